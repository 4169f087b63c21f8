"""The alarm's sound, through what the system has already, and when it is due."""

import io
import math
import shutil
import subprocess
import sys
import threading
import wave
from collections.abc import Collection, Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np
from PyQt6.QtWidgets import QApplication

from rtsleep.system.folders import cache_folder

SILENCE_MINUTES = 15
_REPEAT_SECONDS = 10
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")
_PLAYER_SECONDS = 5
_RATE, _NOTES_HZ, _NOTE_SECONDS, _LOUDNESS = 22_050, (784, 622, 784), 0.25, 0.5


class Bell:
    """Decides when to sound. Silencing covers the alarms that are up, never a new one."""

    def __init__(self) -> None:
        self._silent_until: dict[Hashable, float] = {}
        self._sounded_at = -math.inf
        self.is_sounding = False

    def is_due(self, now: float, alarms: Collection[Hashable]) -> bool:
        """Call it often, with whatever tells the present alarms apart."""
        self._silent_until = {key: self._silent_until.get(key, -math.inf) for key in alarms}
        self.is_sounding = any(until <= now for until in self._silent_until.values())
        if not self.is_sounding or now - self._sounded_at < _REPEAT_SECONDS:
            return False
        self._sounded_at = now
        return True

    def silence(self, now: float, for_good: Collection[Hashable] = ()) -> None:
        """Those `for_good` stay silent for as long as they last."""
        for key in self._silent_until:
            self._silent_until[key] = math.inf if key in for_good else now + 60 * SILENCE_MINUTES
        self.is_sounding = False


def chime() -> bytes:
    """Three soft notes, as a WAV file."""
    time = np.arange(round(_RATE * _NOTE_SECONDS)) / _RATE
    notes = [np.sin(2 * np.pi * hz * time) * np.hanning(len(time)) for hz in _NOTES_HZ]
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, _RATE, 0, "NONE", ""))
        file.writeframes((np.concatenate(notes) * _LOUDNESS * 32_767).astype("<i2").tobytes())
    return content.getvalue()


def prepare() -> Path | None:
    """Write the chime while the disk has room: a full one is among the alarms."""
    with suppress(OSError):
        path, content = cache_folder() / "alarm.wav", chime()
        if not path.is_file() or path.stat().st_size != len(content):
            path.write_bytes(content)
        return path
    return None


def play() -> None:
    """Sound once, without waiting. With no player, the system's beep must do."""
    if sys.platform == "win32":
        threading.Thread(target=_play_on_windows, daemon=True).start()
    elif (players := list(filter(shutil.which, _PLAYERS))) and (path := prepare()):
        threading.Thread(target=_play_with, args=(players, path), daemon=True).start()
    else:
        QApplication.beep()


def _play_on_windows() -> None:
    if sys.platform == "win32":
        import winsound

        with suppress(RuntimeError):  # there is no loudspeaker
            winsound.PlaySound(chime(), winsound.SND_MEMORY)


def _play_with(players: list[str], path: Path) -> None:
    for player in players:
        with suppress(OSError, subprocess.SubprocessError):
            subprocess.run([player, path], capture_output=True, timeout=_PLAYER_SECONDS, check=True)
            return
