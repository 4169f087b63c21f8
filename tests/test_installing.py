"""The tools that install rtsleep. What needs the internet is checked by tools/wheels.py."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tools import install

ROOT = Path(__file__).resolve().parents[1]


def run_installer(folder, *arguments):
    command = [sys.executable, shutil.copy(install.__file__, folder), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def offline_folder(folder, system, python):
    note = {"system": system, "pythons": [python], "wheel": "rtsleep-0-py3-none-any.whl"}
    (folder / install.OFFLINE_NOTE).write_text(json.dumps(note))
    return folder


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("No matching distribution found for numba>=0.61", "no wheel for Python"),
        ("WARNING: Retrying (Retry(total=0))\nNo matching distribution found", "internet"),
        ("OSError: [Errno 28] No space left on device", "disk is full"),
        ("OSError: [WinError 5] Access is denied", "close rtsleep"),
    ],
)
def test_only_a_failed_download_is_blamed_on_the_connection(output, cause):
    advice = install.why_pip_failed(output)
    assert cause in advice
    assert ("internet" in advice) == (cause == "internet")


@pytest.mark.parametrize(
    ("system", "python"), [("other", install.THIS_PYTHON), (install.this_system(), "3.0")]
)
def test_a_folder_for_another_computer_says_how_to_make_the_right_one(tmp_path, system, python):
    result = run_installer(offline_folder(tmp_path, system, python), "--into", tmp_path / "new")
    assert f"--system {install.this_system()} --python {install.THIS_PYTHON}" in result.stderr
    assert result.returncode
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("file", "words"), [("thesis.docx", "something else"), ("pyvenv.cfg", "another Python")]
)
def test_a_folder_that_holds_something_else_is_not_installed_into(tmp_path, file, words):
    theirs = tmp_path / "theirs"
    theirs.mkdir()
    (theirs / file).write_text("version = 3.0.1")
    folder = offline_folder(tmp_path, install.this_system(), install.THIS_PYTHON)
    assert words in run_installer(folder, "--into", theirs).stderr
    assert [path.name for path in theirs.iterdir()] == [file]


def test_the_source_distribution_holds_what_the_readme_runs(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    source = tmp_path / "source"
    junk = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=junk)
    folders = ("rtsleep", "tools", "tests", "docs", "examples")
    needed = {path for name in folders for path in (source / name).rglob("*") if path.is_file()}
    code = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    subprocess.run([sys.executable, "-c", code], cwd=source, capture_output=True, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        packed = {source.joinpath(*name.split("/")[1:]) for name in archive.getnames()}
    assert needed | {source / "config.toml"} <= packed


@pytest.mark.parametrize("has_gssc", [False, True])
def test_an_offline_folder_installs_gssc_if_it_was_made_with_it(tmp_path, monkeypatch, has_gssc):
    note = {"system": install.this_system(), "pythons": [install.THIS_PYTHON], "wheel": "a.whl"}
    (tmp_path / install.OFFLINE_NOTE).write_text(json.dumps({**note, "gssc": has_gssc}))
    monkeypatch.setattr(install, "HERE", tmp_path)
    assert install.offline_source(False)[-1].endswith("a.whl[gssc]" if has_gssc else "a.whl")
    if not has_gssc:
        with pytest.raises(SystemExit, match="make it again with --gssc"):
            install.offline_source(True)
