"""A patient on a real stream, and a nurse at the real windows."""

import os
import threading
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QPointF, Qt

from rtsleep.live.events import Ended
from rtsleep.ui.bedside.station import Station
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.theme import SCREEN
from tests.faults import eeg

ELECTRODES, RATE = ("C3", "C4"), 128
_HURRY = 150  # times real time
PATIENCE_MS = 120_000


def opened(qtbot, window):
    theme.application()
    qtbot.addWidget(window, before_close_func=lambda w: w.history.take(Ended()))
    window.resize(1366, 736)
    with qtbot.waitActive(window):
        window.show()
    return window


class Sleeper:
    """Sends EEG of its `state` in real time, or faster while it has seconds to `hurry` through."""

    def __init__(self, amplifier):
        self.state, self.dead, self.hurry = "W", [], 0
        self._amplifier, self._done = amplifier, threading.Event()
        self._eeg = {
            state: np.column_stack([eeg(state, 1800, RATE, seed) for seed in (0, 1)])
            for state in ("W", "N2", "N3")
        }
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def close(self):
        self._done.set()
        self._thread.join()

    def _send(self):
        second = 0
        while not self._done.is_set():
            samples = self._eeg[self.state][second % 1800 * RATE :][:RATE].copy()
            samples[:, [ELECTRODES.index(name) for name in self.dead]] = 0
            if self.hurry > 0:
                self._amplifier.send(samples, pace=_HURRY, chunk=RATE)
                self.hurry -= 1
            else:
                self._amplifier.send(samples, pace=1)
            second += 1


class Nurse:
    """With RTSLEEP_SCREENSHOTS set to a folder, each `look` leaves a picture there."""

    def __init__(self, qtbot, tidy):
        theme.application()
        self._qtbot, self._tidy, self._looks = qtbot, tidy, 0

    def opens(self, window, size=(1000, 560)):
        self._tidy(window)
        window.resize(*size)
        with self._qtbot.waitActive(window):
            window.show()
        return window

    def starts(self, job):
        station = Station(job, may_leave=True)
        self.opens(station.window, SCREEN)
        return self._tidy(station)

    def clicks(self, button):
        assert button.isVisible()
        assert button.isEnabled()
        self._qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def clicks_at(self, night, time):
        scene = night.stages.getViewBox().mapViewToScene(QPointF(time, -1))
        self._qtbot.mouseClick(
            night.viewport(), Qt.MouseButton.LeftButton, pos=night.mapFromScene(scene)
        )

    def waits(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def looks(self, window, name):
        """Whatever is shown must fit a small laptop's screen."""
        self._looks += 1
        if folder := os.environ.get("RTSLEEP_SCREENSHOTS"):
            self._qtbot.wait(700)
            window.grab().save(str(Path(folder) / f"{self._looks:02}-{name}.png"))
        assert window.isVisible()
        assert window.width() <= SCREEN[0]
        assert window.height() <= SCREEN[1]
