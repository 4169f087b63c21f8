"""A record's charts with what goes with them: totals, spans, an epoch's EEG and the marks."""

import math
import time
from functools import partial

from PyQt6.QtWidgets import QVBoxLayout, QWidget

from rtsleep.report.table import hours_and_minutes
from rtsleep.stages import DAY_SECONDS, HOUR_SECONDS
from rtsleep.ui.looking_back.epoch_view import EpochView
from rtsleep.ui.looking_back.marks_dialog import MarksDialog
from rtsleep.ui.looking_back.night import NightCharts
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.parts import theme

_SPANS = {"1 h": HOUR_SECONDS, "8 h": 8 * HOUR_SECONDS, "24 h": DAY_SECONDS, "All": math.inf}
_KEY = "Click to see the EEG.  Green: gate open.  Violet: stimulus."
_REDRAW_SECONDS = 0.5
#: However fast things change, drawing the charts takes about this share of the time at most.
_DRAWING_SHARE = 0.05


class LookBack(QWidget):
    """Call `refresh` often. The totals cover the last 24 h, or with `whole` the whole record."""

    def __init__(self, record: Record, *, whole: bool = False) -> None:
        super().__init__()
        self._record, self._whole = record, whole
        self._drawn: int | None = None
        self._next_drawing = 0.0
        self.night, self.totals = NightCharts(), theme.label()
        self.legend = theme.label(_KEY, "key", wrap=True)
        self.night.setMinimumHeight(130)
        self.night.sizeHint = self.night.minimumSize  # so that the stretch shares out the room
        self.epoch_view, self.marks_dialog = EpochView(self, record), MarksDialog(self, record)
        self.night.chosen.connect(self.epoch_view.show_at)
        self.marks_dialog.chosen.connect(self.epoch_view.show_at)
        self.epoch_view.moved.connect(self.night.point_at)
        spans = [theme.button(text, partial(self.night.follow, s)) for text, s in _SPANS.items()]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(theme.row((self.totals, 1), (self.legend, 1), *spans))
        layout.addWidget(self.night, 1)
        if whole:
            self.night.follow(math.inf)

    def refresh(self) -> None:
        if self.isVisible():  # any sooner, it would slow the window's opening
            self._record.fill_in(gently=not self._whole)
        if self._drawn == self._record.changes or time.monotonic() < self._next_drawing:
            return
        self._drawn, started = self._record.changes, time.thread_time()
        self.night.draw(self._record.parts, self._record.observations)
        since = -math.inf if self._whole else self._record.newest - DAY_SECONDS
        minutes, stimuli = self._record.minutes_since(since), self._record.stimuli_since(since)
        totals = ", ".join(f"{key} {hours_and_minutes(value)}" for key, value in minutes.items())
        if stimuli:
            totals += f"; stimuli: {len(stimuli)}"
        key = [_KEY, *self.night.key()]
        if attended := sum(one.attended for one in stimuli):
            key.append(f"★ {attended} attended")
        self.legend.setText("  ".join(key))
        self.totals.setText(f"{'In all' if self._whole else 'Last 24 h'}: {totals}")
        self.marks_dialog.refresh()
        rest = (time.thread_time() - started) / _DRAWING_SHARE
        self._next_drawing = time.monotonic() + max(rest, _REDRAW_SECONDS)
