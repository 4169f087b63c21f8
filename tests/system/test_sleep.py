"""What is asked of Windows, with a stand-in for its kernel."""

import ctypes
from types import SimpleNamespace

import pytest

from rtsleep.system import sleep


@pytest.mark.parametrize(("line", "warns"), [(0, True), (1, False), (255, False)])
def test_windows_keeps_its_screen_on_and_warns_on_battery(monkeypatch, caplog, line, warns):
    def power_status(status):
        status[0] = line
        return 1

    asked = []
    kernel = SimpleNamespace(
        SetThreadExecutionState=asked.append, GetSystemPowerStatus=power_status
    )
    monkeypatch.setattr(sleep, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    with sleep.staying_awake():
        assert asked == [0x80000003]
    assert asked[1:] == [0x80000000]
    assert ("on battery" in caplog.text) == warns
