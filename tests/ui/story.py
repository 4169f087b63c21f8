"""A nurse at the real windows."""

import os
from pathlib import Path

from PyQt6.QtCore import QPointF, Qt

from rtsleep.live.events import Ended
from rtsleep.ui.bedside.station import Station
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.theme import SCREEN

PATIENCE_MS = 120_000


def opened(qtbot, window):
    theme.application()
    qtbot.addWidget(window, before_close_func=lambda w: w.history.take(Ended()))
    window.resize(1366, 736)
    with qtbot.waitActive(window):
        window.show()
    return window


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

    def signs(self, dialog, initials=None, reason=""):
        """With no `initials`, those that the dialog remembers stay."""
        if initials is not None:
            dialog.initials.clear()
            self._qtbot.keyClicks(dialog.initials, initials)
        self._qtbot.keyClicks(dialog.reason, reason)
        self.clicks(dialog.agree)
        assert dialog.problem.text() == ""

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
