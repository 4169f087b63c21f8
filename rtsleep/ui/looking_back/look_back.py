"""A record's charts with what goes with them: totals, spans, an epoch's EEG and the marks."""

import math
import time
from collections.abc import Mapping
from functools import partial

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QHideEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import QDialog, QVBoxLayout, QWidget

from rtsleep.errors import RtsleepError, describe
from rtsleep.gate.reasons import Cause
from rtsleep.records.session_view import SessionView
from rtsleep.report.table import hours_and_minutes
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import FAULTS
from rtsleep.stager import MODEL_FAILED
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, HOUR_SECONDS, SCORING_FREQUENCY
from rtsleep.ui.looking_back.marks_dialog import MarksDialog
from rtsleep.ui.looking_back.night import NightCharts
from rtsleep.ui.looking_back.record import Record, observation_words, state_of
from rtsleep.ui.looking_back.stored_eeg import EYES, stored_epoch
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.charts import plain, scale_for
from rtsleep.ui.wording import DISAGREEING

# One epoch's EEG, as it was recorded, with what was made of it.

_ROW_SCALES = 3  # how many scale bars high each signal's row is


def _verdict(score: EpochScore) -> str:
    if score.quality == MODEL_FAILED:
        words = f"Not scored: {Cause.MODEL_FAILED.value}."
    elif score.p_wake is None:
        words = f"Not scored: {FAULTS.get(score.quality, score.quality)}."
    else:
        state = state_of(score).capitalize()
        words = f"{state}, stage {score.stage}, wake probability {score.p_wake:.0%}."
    if score.disagreement:
        words += f" {DISAGREEING}: {score.disagreement}."
    if score.blinks is not None:
        words += f" Blinks seen: {score.blinks}."
    if score.eyelids is not None:
        words += f" Eyelids open for {score.eyelids:.0%} of the time."
    return f"{words} Gate {score.gate}: {score.reason}."


class EpochView(QDialog):
    """`moved` gives the Unix time of the epoch's middle, or None once it is closed."""

    moved = pyqtSignal(object, arguments=["time"])

    def __init__(self, parent: QWidget, record: Record) -> None:
        super().__init__(parent)
        self.setWindowTitle("rtsleep: an earlier epoch")
        self._record, self._start = record, 0.0
        self.traces: Mapping[str, np.ndarray] = {}
        self.title, self.details = theme.label(style="title"), theme.label(wrap=True)
        self.scale = theme.label(style="dim")
        chart = pg.PlotWidget()
        self._plot = plain(chart.getPlotItem())
        self._plot.setMouseEnabled(False, False)
        self._plot.setXRange(0, EPOCH_SECONDS, padding=0.01)
        self._plot.getAxis("left").setWidth(None)
        self._plot.getAxis("bottom").setTicks([[(s, f"{s} s") for s in range(0, 31, 5)]])
        self.earlier = theme.button("◀ Earlier", partial(self._step, later=False))
        self.later = theme.button("Later ▶", partial(self._step, later=True))
        QShortcut(QKeySequence("Left"), self, self.earlier.click)
        QShortcut(QKeySequence("Right"), self, self.later.click)
        layout = QVBoxLayout(self)
        layout.addWidget(self.title)
        layout.addWidget(self.details)
        layout.addWidget(chart, 1)
        close = theme.button("Close", self.hide)
        layout.addLayout(theme.row(self.earlier, self.later, (self.scale, 1), close))
        theme.fit_to_screen(self, 1200, 420)

    def show_at(self, time: float) -> None:
        """Open on the epoch at this Unix time, or else on the last one before it."""
        if found := self._record.epoch_at(time) or self._record.epoch_beside(time, later=False):
            self._show_epoch(*found)
            theme.bring_up(self)

    def _step(self, later: bool) -> None:
        if found := self._record.epoch_beside(self._start, later):
            self._show_epoch(*found)

    def _show_epoch(self, part: SessionView, score: EpochScore) -> None:
        self._start = part.zero + score.onset
        self.title.setText(f"Looking back: {theme.clock(self._start)}")
        words = [_verdict(score)]
        words += [
            f"Marked: {mark.kind} ({mark.text})." if mark.text else f"Marked: {mark.kind}."
            for mark in part.marks
            if 0 <= mark.onset - score.onset < EPOCH_SECONDS
        ]
        words += [
            f"Observed: {observation_words(one)}."
            for one in self._record.observations
            if 0 <= one.time.timestamp() - self._start < EPOCH_SECONDS and not one.withdrawn
        ]
        if any(s.attended and 0 <= s.onset - score.onset < EPOCH_SECONDS for s in part.stimuli):
            words.append("An attended stimulus began: a mark of open eyes stood in for wake.")
        if part.masks(score.onset, score.onset + EPOCH_SECONDS):
            words.append("The study is blinded, so the signal around a stimulus is masked.")
        self.traces = {}
        try:
            self.traces = stored_epoch(part, score)
        except (RtsleepError, OSError) as error:
            words.append(describe(error))
        self.details.setText(" ".join(words))
        self._draw(score)
        self.moved.emit(self._start + EPOCH_SECONDS / 2)

    def _draw(self, score: EpochScore) -> None:
        self._plot.clear()
        eeg = [label for label in self.traces if not label.startswith(EYES)]
        used = [label for label in eeg if label in (score.electrodes or eeg)]
        scale = scale_for(np.concatenate([[], *(self.traces[label] for label in used)]))
        for row, (label, trace) in enumerate(self.traces.items()):
            heights = np.clip(trace / scale / _ROW_SCALES, -0.75, 0.75) - row
            pen = theme.TEXT if label in used else theme.FAINT if label in eeg else theme.EYES
            times = np.arange(len(trace)) / SCORING_FREQUENCY
            self._plot.plot(times, heights, pen=pen, connect="finite")
        self._plot.plot([-0.15] * 2, np.array([-0.5, 0.5]) / _ROW_SCALES, pen=theme.bar_pen())
        self._plot.getAxis("left").setTicks([[(-n, name) for n, name in enumerate(self.traces)]])
        self._plot.setYRange(0.4 - max(len(self.traces), 1), 0.6, padding=0)
        left_out = " A faint electrode was left out." if len(used) < len(eeg) else ""
        self.scale.setText(f"The bar on the left is {scale} µV.{left_out}")

    def hideEvent(self, event: QHideEvent | None) -> None:
        self.moved.emit(None)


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
