import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import rtsleep

PACKAGE = Path(rtsleep.__file__).parent
OUTER = {"batch", "report", "export", "live", "ui", "training", "cli"}
CORE = [
    "signal",
    "features",
    "models",
    "scorer",
    "stager",
    "eye_track",
    "gate",
    "schedule",
    "config",
]
FORBIDDEN = {
    **dict.fromkeys([*CORE, "system"], OUTER | {"files", "records", "trust"}),
    "files": OUTER | {"records", "trust"},
    **dict.fromkeys(["records", "trust"], OUTER),
    "batch": OUTER - {"batch"},
    "export": {"live", "ui", "training", "cli"},
    "report": {"export", "live", "ui", "training", "cli"},
    "training": {"live", "ui", "cli"},
    "live": {"training", "ui", "cli"},
    "ui": {"training", "cli"},
}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"  # it only hands out the public names, on first use
}


@cache
def names_imported(module):
    """Wherever the statement stands: in a function, or for type checking alone."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names


def modules_imported(module):
    ours = [n.removeprefix("rtsleep.") for n in names_imported(module) if n.startswith("rtsleep.")]
    assert not set(ours) & set(rtsleep.__all__), f"{module} goes through the public names"
    return {name if name in MODULES else name.rpartition(".")[0] for name in ours} - {""}


def modules_of(part):
    return [module for module in MODULES if module.split(".")[0] == part]


def imports(part):
    return {name for module in modules_of(part) for name in names_imported(module)}


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " <- ".join(error.args[1])
    return ""


def between_folders(graph):
    """Each import, as one between the two files or folders that lie side by side."""
    folders = defaultdict(set)
    for module, others in graph.items():
        for other in others:
            paths = module.split("."), other.split(".")
            differing = (n for n, (a, b) in enumerate(zip(*paths, strict=False), 1) if a != b)
            if depth := next(differing, None):
                folders[".".join(paths[0][:depth])].add(".".join(paths[1][:depth]))
    return folders


def test_no_modules_and_no_folders_import_each_other_in_a_circle():
    graph = {module: modules_imported(module) for module in MODULES}
    assert set().union(*graph.values()) <= set(MODULES)
    assert (circle_in(graph), circle_in(between_folders(graph))) == ("", "")


def test_a_circle_of_folders_is_found_where_their_modules_make_none():
    graph = {"live.a.one": {"live.b.one"}, "live.b.two": {"live.a.two"}}
    assert not circle_in(graph)
    assert set(circle_in(between_folders(graph)).split(" <- ")) == {"live.a", "live.b"}


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_point_towards_the_core(part):
    used = {other.split(".")[0] for one in modules_of(part) for other in modules_imported(one)}
    assert used
    assert not used & FORBIDDEN[part]


def test_nothing_that_runs_at_the_bedside_reaches_training_however_indirectly():
    reached, waiting = set(), [*modules_of("live"), *modules_of("ui")]
    while waiting:
        if (module := waiting.pop()) not in reached:
            reached.add(module)
            waiting += modules_imported(module)
    assert "scorer" in reached
    assert not reached & set(modules_of("training"))


@pytest.mark.parametrize("part", CORE)
def test_the_core_has_no_thread_clock_or_socket(part):
    assert not {name.split(".")[0] for name in imports(part)} & {
        "threading",
        "time",
        "socket",
        "pylsl",
        "PyQt6",
    }


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import rtsleep.cli", {"numpy", "numba", "scipy", "pylsl", "PyQt6", "sklearn"}),
        ("from rtsleep import GateClient", {"numba", "scipy", "PyQt6"}),
        (
            "import rtsleep.cli, rtsleep.live.running.job, rtsleep.live.running.terminal, "
            "rtsleep.ui.display, rtsleep.scorer as s\n"
            "for name in ('default', 'jain2021', 'ganesan2020'): s.warm_up(s.load_model(name))",
            {
                "rtsleep.training",
                "PyQt6",
                "pyqtgraph",
                "sklearn",
                "torch",
                "matplotlib",
                "scipy.signal",
                "mne",
                "pyxdf",
            },
        ),
    ],
)
def test_nothing_heavy_is_imported_before_it_is_needed(code, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], text=True
    )
    assert not set(loaded.split()) & unwanted


def test_the_public_names_are_few_and_real():
    assert rtsleep.__all__ == [
        "Gate",
        "GateClient",
        "RtsleepError",
        "Scorer",
        "load_model",
        "outside_model",
        "score_file",
    ]
    assert all(callable(getattr(rtsleep, name)) for name in rtsleep.__all__)
