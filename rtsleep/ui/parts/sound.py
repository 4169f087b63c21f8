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
from PyQt6.QtCore import QObject, pyqtSignal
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


def _chime_file() -> Path | None:
    """Write the chime while the disk has room: a full one is among the alarms."""
    with suppress(OSError):
        path, content = cache_folder() / "alarm.wav", chime()
        if not path.is_file() or path.stat().st_size != len(content):
            path.write_bytes(content)
        return path
    return None


class Speaker(QObject):
    """Plays without waiting. If the system's player fails it beeps, and keeps the `problem`."""

    played = pyqtSignal(bool, arguments=["was_heard"])

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
        self.problem = ""
        self.played.connect(self._played)
        _chime_file()

    def play(self) -> None:
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self) -> None:
        was_heard = play_chime()
        with suppress(RuntimeError):  # its window has closed meanwhile
            self.played.emit(was_heard)

    def _played(self, was_heard: bool) -> None:
        self.problem = "" if was_heard else "The alarm's sound fails: check the loudspeaker."
        if not was_heard:
            QApplication.beep()


def play_chime() -> bool:
    """Sound once, and say whether that worked."""
    if sys.platform == "win32":
        import winsound

        with suppress(RuntimeError):  # there is no loudspeaker
            winsound.PlaySound(chime(), winsound.SND_MEMORY)
            return True
    elif path := _chime_file():
        for player in filter(shutil.which, _PLAYERS):
            with suppress(OSError, subprocess.SubprocessError):
                command = [player, str(path)]
                subprocess.run(command, capture_output=True, timeout=_PLAYER_SECONDS, check=True)
                return True
    return False
