import pytest

from rtsleep.ui import sound


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Each test has its own patients and beds."""
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def sounds(monkeypatch):
    """Counts the chimes, in place of the loudspeaker."""
    played = []
    monkeypatch.setattr(sound, "play", lambda: played.append("chime"))
    return played
