"""The bedside window."""

import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import (
    QHBoxLayout,
    QLayout,
    QLineEdit,
    QMessageBox,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from rtsleep.files import session
from rtsleep.files.marks import Mark
from rtsleep.live.events import Began, Ended, Event, Marked
from rtsleep.live.job import Job
from rtsleep.live.process import JobProcess
from rtsleep.report.statistics import hours_and_minutes
from rtsleep.scorer import EpochScore
from rtsleep.ui import theme
from rtsleep.ui.banner import Banner
from rtsleep.ui.charts import NightCharts, Probabilities, Trace
from rtsleep.ui.electrodes import ElectrodeRow
from rtsleep.ui.history import History
from rtsleep.ui.signs import Sign, flag_face, gate_face

_REFRESH_MS = 200
_REDRAW_SECONDS = 0.5  # the night's charts, when epochs come fast
_RELEASE_AFTER = 1.5  # seconds, so that a double click cannot undo a hold
_MARK_KEYS = {
    "O": ("Eyes open", session.EYES_OPEN),
    "C": ("Eyes closed", session.EYES_CLOSED),
    "G": ("Care given", session.CARE),
}


def _button(text: str, action: Callable[[], object]) -> QPushButton:
    button = QPushButton(text)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # a stray space bar must press nothing
    button.clicked.connect(lambda: action())
    return button


def _pack(layout: QHBoxLayout | QVBoxLayout, *parts: tuple[QWidget | QLayout, int]) -> QLayout:
    for part, stretch in parts:
        if isinstance(part, QWidget):
            layout.addWidget(part, stretch)
        else:
            layout.addLayout(part, stretch)
    return layout


class BedsideWindow(QWidget):
    """Shows what `events` gives, and passes the operator's marks to `send`."""

    def __init__(
        self, events: Callable[[], Iterable[Event]], send: Callable[[Mark], None], bed: str = ""
    ) -> None:
        super().__init__()
        self._events, self._send, self._bed = events, send, bed
        self.history = History()
        self._stale_charts, self._drawn_at = False, 0.0
        self._spans_drawn: object = None
        self._held_at: float | None = None
        self._may_close = False
        self.setWindowTitle(f"rtsleep: bed {bed}" if bed else "rtsleep")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._build()
        self._build_question()
        for key, (_, mark) in _MARK_KEYS.items():
            QShortcut(QKeySequence(key), self, partial(send, Mark(mark))).setAutoRepeat(False)
        for key in ("H", "Esc"):  # Esc also works while a note is typed
            for window in (self, self.question, self.alarm.dialog):
                QShortcut(QKeySequence(key), window, partial(self._set_hold, True))
        QShortcut(QKeySequence("N"), self, self.note.setFocus)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)
        self.setFocus()
        self.refresh()

    def _build(self) -> None:
        self.heading, self.alarm = theme.label(), Banner(self._send)
        self.flag, self.gate = Sign(flag_face(None, ""), 120), Sign(gate_face(False, ""), 120)
        self.hold = QPushButton("HOLD")
        self.hold.setObjectName("hold")
        self.hold.setCheckable(True)
        self.hold.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.hold.setToolTip("Closes the gate until released (H or Esc)")
        self.hold.setFixedWidth(210)
        self.hold.setSizePolicy(
            self.hold.sizePolicy().horizontalPolicy(), self.flag.sizePolicy().verticalPolicy()
        )
        self.hold.clicked.connect(self._set_hold)
        self.electrodes = ElectrodeRow()
        self.trace, self.bars, self.night = Trace(15), Probabilities(), NightCharts()
        self.countdown, self.totals, self.receipt = (
            theme.label(),
            theme.label(),
            theme.label(theme.DISCLAIMER, "dim"),
        )
        self.note = QLineEdit(placeholderText="Note (N), then Enter", maxLength=1000)  # type: ignore[call-overload]
        self.note.returnPressed.connect(self._send_note)
        spans = [
            (_button(f"{hours} h", partial(self.night.follow, 3600 * hours)), 0)
            for hours in (1, 8, 24)
        ]
        self._marking = [
            _button(f"{text} ({key})", partial(self._send, Mark(mark)))
            for key, (text, mark) in _MARK_KEYS.items()
        ]
        legend = theme.label("Green: gate open.  Break: no stage.  ▼ mark", "dim")
        side = _pack(QVBoxLayout(), (self.countdown, 0), (self.bars, 1))
        _pack(
            QVBoxLayout(self),
            (self.heading, 0),
            (self.alarm, 0),
            (_pack(QHBoxLayout(), (self.flag, 1), (self.gate, 1), (self.hold, 0)), 6),
            (self.electrodes, 0),
            (_pack(QHBoxLayout(), (self.trace, 4), (side, 1)), 5),
            (_pack(QHBoxLayout(), (self.totals, 3), (legend, 2), *spans), 0),
            (self.night, 8),
            (
                _pack(
                    QHBoxLayout(),
                    *((b, 0) for b in self._marking),
                    (self.note, 1),
                    (self.receipt, 1),
                ),
                0,
            ),
        )
        for chart in (self.trace, self.night):
            chart.setMinimumHeight(90)
            chart.sizeHint = chart.minimumSize  # so that the stretch alone shares out the room

    def refresh(self) -> None:
        """Take what has happened, and draw it."""
        for event in self._events():
            self._take(event)
        history, status = self.history, self.history.status
        score, why_none = history.current()
        detail = f"stage {score.stage}, wake probability {score.p_wake:.0%}" if score else why_none
        self.flag.set_face(flag_face(score.stage if score else None, detail))
        self.gate.set_face(gate_face(*history.gate))
        self.bars.set_values(score.probabilities if score else {})
        self.trace.redraw(live=not history.trouble)
        self.electrodes.set_states(*history.electrodes(), history.traced)
        self.countdown.setText(
            f"Next score in {status.due:.0f} s" if status and not history.trouble else ""
        )
        if status is None or history.ended:
            self.alarm.show_alarms((), None, history.ended.error if history.ended else "")
        else:
            self.alarm.show_alarms(status.alarms, status.question, "")
        if self._stale_charts and time.monotonic() - self._drawn_at > _REDRAW_SECONDS:
            self._stale_charts, self._drawn_at = False, time.monotonic()
            self.night.set_scores(list(history.scores), history.spectra)
            self.night.set_marks([mark.onset for mark in history.marks])
            times = (
                f"{k.capitalize()} {hours_and_minutes(history.epochs[k] / 2)}"
                for k in ("awake", "asleep", "unscored")
            )
            self.totals.setText("     ".join(times))
        if (progress := (history.gate.is_open, self._drawn_at)) != self._spans_drawn:
            self._spans_drawn = progress
            self.night.set_gate(history.open_spans())

    def _take(self, event: Event) -> None:
        if (trace := self.history.take(event)) is not None:
            self.trace.add(trace)
        self._stale_charts |= isinstance(event, EpochScore | Marked | Began)
        if isinstance(event, Began):
            self.night.begin(event.start.timestamp(), event.states)
            facts = [f"Bed {self._bed}"] * bool(self._bed) + [
                "REPLAY, not a patient"
            ] * event.replay
            facts += [f"{event.stream}: {', '.join(event.signals)}", f"model {event.model}"]
            facts.append(f"recording to {event.folder}" if event.folder else "not recorded")
            self.heading.setText("   ·   ".join(facts))
        elif isinstance(event, Marked):
            self.receipt.setText(
                f"{time.strftime('%H:%M')} marked: {event.mark.text or event.mark.mark}"
            )
            QTimer.singleShot(8000, self._clear_receipt)
            if event.mark.mark in (session.HOLD, session.RELEASE):  # a session may start held
                self._show_hold(event.mark.mark == session.HOLD)
        elif isinstance(event, Ended):
            for control in (self.hold, self.note, *self._marking):
                control.setEnabled(False)

    def _clear_receipt(self) -> None:
        self.receipt.setText(theme.DISCLAIMER)

    def _set_hold(self, held: bool) -> None:
        if self._held_at is not None and time.monotonic() - self._held_at < _RELEASE_AFTER:
            held = True
        if held != (self._held_at is not None):
            self._send(Mark(session.HOLD if held else session.RELEASE))
        self._show_hold(held)

    def _show_hold(self, held: bool) -> None:
        self._held_at = (self._held_at or time.monotonic()) if held else None
        self.hold.setChecked(held)
        self.hold.setText("HELD\nrelease" if held else "HOLD")

    def _send_note(self) -> None:
        if text := self.note.text().strip():
            self._send(Mark(session.NOTE, text))
        self.note.clear()
        self.setFocus()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event is not None and self.history.ended is None and not self._may_close:
            event.ignore()
            self.question.show()

    def _answered(self, answer: int) -> None:
        if answer == QMessageBox.StandardButton.Yes:
            self._may_close = True
            self.close()

    def _build_question(self) -> None:
        """It is not modal, so that Hold works while it is up."""
        yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        text = "Stop scoring? The gate will close and the recording will end."
        self.question = QMessageBox(QMessageBox.Icon.Question, "rtsleep", text, yes | no, self)
        self.question.setDefaultButton(no)
        self.question.setTextFormat(Qt.TextFormat.PlainText)
        self.question.setModal(False)
        self.question.finished.connect(self._answered)


def show_job(job: Job, stop: threading.Event) -> str:
    """Run a job behind the window until it is closed. Gives the job's error, if it had one."""
    theme.application()
    process = JobProcess(job)
    try:
        window = BedsideWindow(process.events, process.send, job.config.output.bed)
        theme.fit_to_screen(window, 1366, 736)
        theme.run_until_closed(window, stop)
    finally:
        process.stop()
    return process.ended.error if process.ended else ""
