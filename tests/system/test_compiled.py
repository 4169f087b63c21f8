"""The cache of compiled kernels, in real processes that run a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rtsleep

MODULES = {
    "factor": "FACTOR = 2\n",
    "inner": """
from rtsleep.factor import FACTOR
from rtsleep.system.compiled import kernel

@kernel
def scaled(x):
    return FACTOR * x
""",
    "outer": """
from rtsleep import (
    inner,
)
from rtsleep.system.compiled import kernel

@kernel
def answer(x):
    return inner.scaled(x) + 2
""",
    "unrelated": "",
}
PROGRAM = """
from rtsleep.outer import answer
print(answer({}), "compiled" if answer.stats.cache_misses else "loaded")
"""


class Installation:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "rtsleep"
        source, junk = Path(rtsleep.__file__).parent, shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "system", self.package / "system", ignore=junk)
        shutil.copy(source / "errors.py", self.package)
        for name, text in {"__init__": "", **MODULES}.items():
            (self.package / f"{name}.py").write_text(text)
        self.environment = {**os.environ, "RTSLEEP_HOME": str(folder / "home")}
        self.environment.pop("NUMBA_CACHE_DIR", None)

    def start(self, argument=20, first=""):
        own_copy = (
            "import os, sys; sys.path.insert(0, os.getcwd())\n"  # an embedded Python does not
        )
        command = [sys.executable, "-B", "-c", own_copy + first + PROGRAM.format(argument)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, text=True, **pipes)

    def run(self, *arguments, **options):
        return self.start(*arguments, **options).communicate()[0].strip()

    def edit(self, module, old, new):
        path = self.package / f"{module}.py"
        path.write_text(path.read_text().replace(old, new))

    def cached(self):
        return sorted(self.folder.glob("**/*kernels-*/*"))


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


def test_a_second_start_compiles_nothing_whatever_its_home_or_an_unrelated_edit(installation):
    assert installation.run() == "42 compiled"
    assert not (installation.folder / "home").exists()
    installation.edit("unrelated", "", "CHANGED = True\n")
    installation.environment["RTSLEEP_HOME"] += "-of-another"
    assert installation.run() == "42 loaded"


def test_a_change_in_another_file_leaves_no_old_code_running_or_stored(installation):
    assert installation.run() == "42 compiled"
    installation.edit("inner", "FACTOR * x", "FACTOR + x")
    assert installation.run() == "24 compiled"
    installation.edit("factor", "2", "3")
    assert installation.run() == "25 compiled"
    assert installation.run() == "25 loaded"
    assert len(installation.cached()) == 2


def test_the_code_of_a_module_that_an_update_removed_is_removed(installation):
    installation.run()
    (installation.package / "inner.py").rename(installation.package / "moved.py")
    installation.edit("outer", "inner", "moved")
    assert installation.run() == "42 compiled"
    modules = [path.name.split("-")[0] for path in installation.cached()]
    assert modules == ["rtsleep.moved", "rtsleep.outer"]


def test_a_process_from_before_an_update_stores_nothing_for_those_after_it(installation):
    update = "import rtsleep.outer\nopen('rtsleep/factor.py', 'w').write('FACTOR = 3')\n"
    assert installation.run(first=update) == "42 compiled"
    assert installation.run() == "62 compiled"


FAILING = """
import numpy as np
from rtsleep.system.compiled import kernel

@kernel
def put(x):
    np.zeros(3)[:] = np.ones(x)
    return x

@kernel
def answer(x):
    if x < 0:
        raise IndexError("negative")
    return put(x)
"""


def test_a_loaded_kernel_raises_what_a_compiled_one_does_and_needs_no_scipy(installation):
    (installation.package / "outer.py").write_text(FAILING)
    compiled = installation.run(20).splitlines()[-1]
    assert compiled.startswith("ValueError")
    assert installation.run(20).splitlines()[-1] == compiled
    assert installation.run(-1).endswith("IndexError: negative")
    without_linalg = "import sys; sys.modules['numba.np.linalg'] = None\n"
    assert installation.run(3, first=without_linalg) == "3 loaded"


def one_byte_changed(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut off": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one byte changed": one_byte_changed,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_afresh_and_mended(installation, damage):
    installation.run()
    for path in installation.cached():
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [installation.run(), installation.run()] == ["42 compiled", "42 loaded"]


def test_files_that_cannot_be_replaced_are_kept_in_the_users_cache(installation):
    installation.run()
    for path in installation.cached():
        path.unlink()
        path.mkdir()  # a folder in a file's place stops even an administrator
    assert [installation.run(), installation.run()] == ["42 compiled", "42 loaded"]


def test_kernels_run_where_nothing_can_be_written(installation):
    (installation.package / "__pycache__").touch()
    (installation.folder / "home").touch()
    assert [installation.run(), installation.run()] == ["42 compiled", "42 compiled"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot limit a file's size")
def test_a_full_disk_leaves_no_part_of_a_file(installation):
    full = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert (installation.run(first=full), installation.cached()) == ("42 compiled", [])


def test_numbas_own_variable_moves_the_cache(installation):
    chosen = installation.folder / "chosen"
    installation.environment["NUMBA_CACHE_DIR"] = str(chosen)
    assert [installation.run(), installation.run()] == ["42 compiled", "42 loaded"]
    assert {path.parents[1] for path in installation.cached()} == {chosen}


def test_processes_that_compile_at_once_do_not_mix_their_code(installation):
    processes = [installation.start(argument) for argument in (20, 20, 0.25)]
    assert [process.communicate()[0].split()[0] for process in processes] == ["42", "42", "2.5"]
    assert [installation.run(20), installation.run(0.25)] == ["42 loaded", "2.5 loaded"]
