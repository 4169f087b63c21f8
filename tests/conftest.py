"""Keeps every test on this machine and out of the user's own folders."""

import os
import uuid
from contextlib import ExitStack
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # before NumPy loads
    os.environ.setdefault(_name, "1")
os.environ["QT_QPA_PLATFORM"] = "offscreen"

import pytest
from hypothesis import HealthCheck, settings

from tools.simulation.rig import isolate

_SESSION = ExitStack()
_SESSION.enter_context(isolate())


def pytest_sessionstart(session):
    """Compile the kernels once. Otherwise each worker would, within its first test's time."""
    config = session.config
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        from rtsleep import load_model
        from rtsleep.scorer import warm_up

        warm_up(load_model())


def pytest_collection_modifyitems(items):
    """The stories take minutes of real time, so the other workers should be busy meanwhile."""
    items.sort(key=lambda item: not item.path.name.endswith("story.py"))


def pytest_unconfigure():
    _SESSION.close()


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real recordings in ../shared")
    return folder


# Every property test is seeded, so a failure is the same on every machine.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def name():
    """A stream name or bed ID that no other test uses."""
    return f"t{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def nights(tmp_path_factory):
    """A folder of four synthetic subjects, each with two EEG channels, an EOG and a hypnogram."""
    from tests.recordings import write_scored_night

    folder = tmp_path_factory.mktemp("nights")
    for seed in range(4):
        write_scored_night(folder / f"subject{seed}.edf", seed)
    return folder


pytest_plugins = ["tests.live.fixtures", "tests.disks"]
