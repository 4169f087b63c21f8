import pytest

from rtsleep.ui.bedside.window import BedsideWindow
from rtsleep.ui.parts import sound
from tests.ui.story import opened


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Each test has its own patients and beds."""
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def sounds(monkeypatch):
    """Counts the chimes, in place of the loudspeaker."""
    played = []
    monkeypatch.setattr(sound.Speaker, "play", lambda _: played.append("chime"))
    return played


@pytest.fixture
def showing(qtbot):
    waiting = []
    window = opened(
        qtbot, BedsideWindow(lambda: [waiting.pop(0) for _ in list(waiting)], [].append)
    )

    def show(*events):
        waiting.extend(events)
        window.refresh()
        return window

    return show
