import ast
import subprocess
import sys
from pathlib import Path

import pytest

import rtsleep

PACKAGE = Path(rtsleep.__file__).parent
OUTER = {"batch", "report", "live", "ui", "training", "cli"}
FORBIDDEN = {
    **dict.fromkeys(["signal", "features", "models", "scorer", "gate", "files", "config"], OUTER),
    "batch": OUTER - {"batch"},
    "report": {"live", "ui", "training", "cli"},
    "training": {"live", "ui", "cli"},
    "live": {"training", "ui", "cli"},
    "ui": {"training", "cli"},
}


def imports(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_point_towards_the_core(part):
    used = {name.split(".")[1] for name in imports(part) if name.startswith("rtsleep.")}
    assert used
    assert not used & FORBIDDEN[part]


@pytest.mark.parametrize("part", ["scorer", "gate", "signal", "features"])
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
            "import rtsleep.live.running.job, rtsleep.live.running.terminal, rtsleep.ui.display, "
            "rtsleep.scorer as s\n"
            "for name in ('default', 'jain2021', 'ganesan2020'): s.warm_up(s.load_model(name))",
            {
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
        "score_file",
    ]
    assert all(callable(getattr(rtsleep, name)) for name in rtsleep.__all__)
