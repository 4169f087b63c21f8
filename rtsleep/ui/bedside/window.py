"""The bedside window."""

from collections.abc import Callable, Iterable

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from rtsleep.live.events import Began, Event, Marked, Status, Stimulated
from rtsleep.records.marks import Mark
from rtsleep.scorer import EpochScore
from rtsleep.stages import STATES, flag_stage
from rtsleep.ui.bedside.history import History
from rtsleep.ui.bedside.holding import Holding
from rtsleep.ui.bedside.live_eeg import TRACE_SECONDS
from rtsleep.ui.bedside.marking import MarkingRow
from rtsleep.ui.bedside.rows import ElectrodeRow
from rtsleep.ui.looking_back.look_back import LookBack
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.banner import Banner
from rtsleep.ui.parts.charts import Probabilities, Trace
from rtsleep.ui.parts.signs import (
    Sign,
    flag_face,
    gate_face,
    with_attendance,
    with_day,
    with_purpose,
)
from rtsleep.ui.wording import DISAGREEING, RUNNING_OUT, WARMING_UP, doses_given, lasted

_REFRESH_MS = 200
_MASKED = "Masked around a stimulus: the study is blinded"


class BedsideWindow(QWidget):
    """Shows what `events` gives, after the `record`, and passes the operator's marks to `send`.

    Its owner may add to `top_row`, `under_signs` and `under_charts`, and follow `refreshed`.
    """

    refreshed = pyqtSignal(arguments=[])

    def __init__(
        self,
        events: Callable[[], Iterable[Event]],
        send: Callable[[Mark], None],
        record: Record | None = None,
    ) -> None:
        super().__init__()
        self._events, self._send = events, send
        self.history = History(record)
        self._may_close = False
        self.setWindowTitle("rtsleep")
        self._build()
        self._lay_out()
        self.question = theme.question(self, self.close_now)
        self.question.setText("Stop scoring? The gate will close and the recording will end.")
        self.setFocusProxy(self.marking.note)  # type: ignore[arg-type]
        theme.application().installEventFilter(self.holding)  # type: ignore[arg-type]
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)
        self.setFocus()
        self.refresh()

    def _build(self) -> None:
        self.heading, self.alarm = theme.label(), Banner(self._send)
        self.flag, self.gate = Sign(flag_face(None, ""), 110), Sign(gate_face(False, ""), 110)
        self.holding = Holding(self._send, self.history.record)
        self.hold = self.holding.button
        self.running_out = theme.label(style="caution")
        self.electrodes, self.countdown = ElectrodeRow(), theme.label()
        self.trace, self.bars = Trace(TRACE_SECONDS), Probabilities()
        self.past = LookBack(self.history.record)
        self.marking = MarkingRow(self.history, self._send)

    def _lay_out(self) -> None:
        self.top_row = theme.row((self.heading, 1))
        self.under_signs, self.under_charts = QHBoxLayout(), QHBoxLayout()
        signs, side = QVBoxLayout(), QVBoxLayout()
        signs.addLayout(theme.row((self.flag, 1), (self.gate, 1)), 1)
        signs.addWidget(self.holding)
        side.addWidget(self.countdown)
        side.addWidget(self.bars, 1)
        page = QVBoxLayout(self)
        page.setContentsMargins(10, 6, 10, 8)
        page.setSpacing(4)
        page.addLayout(self.top_row)
        page.addWidget(self.alarm)
        page.addLayout(theme.row((signs, 1), self.hold), 6)
        page.addWidget(self.running_out)
        page.addLayout(self.under_signs)
        page.addWidget(self.electrodes)
        page.addLayout(theme.row((self.trace, 4), (side, 1)), 4)
        page.addWidget(self.past, 10)
        page.addLayout(self.under_charts)
        page.addWidget(self.marking)

    def refresh(self) -> None:
        """Take what has happened, and draw it."""
        for event in self._events():
            self._take(event)
        history, status, alarms = self.history, self.history.status, self.history.alarms
        score, why_none = history.current()
        detail = self._about(score) if score else why_none
        flag = flag_face(flag_stage(score.stage, score.probabilities) if score else None, detail)
        self.flag.set_face(flag._replace(eye=history.eye()))
        gate = gate_face(*history.gate, is_held=self.hold.isChecked(), is_alarm=bool(alarms))
        gate = with_day(with_attendance(gate, history.attended_seconds), history.day)
        self.gate.set_face(with_purpose(gate, history.config.gate.stages))
        self.running_out.setText(f"{RUNNING_OUT}: {doses_given(history.day)}.")
        self.running_out.setVisible(history.day.is_running_out)
        self.bars.set_values(score.probabilities if score else {})
        if history.eeg is not None:
            self.trace.set_samples(history.eeg.trace)
            self.trace.set_name(_MASKED if history.eeg.is_masked else "")
        self.trace.redraw(live=not history.trouble)
        self.electrodes.set_states(*history.electrodes(), history.traced)
        words = [f"Next score in {status.due:.0f} s"] if status and not history.trouble else []
        if score is not None and score.vigilance is not None:
            words.append(f"Vigilance {score.vigilance:.0f}")
        self.countdown.setText("     ".join(words))
        self.alarm.show_alarms(alarms, status.question if status and not history.ended else None)
        self.marking.setEnabled(history.ended is None)
        self.holding.refresh()
        self.past.refresh()
        self.refreshed.emit()

    def _about(self, score: EpochScore) -> str:
        words = [f"for {lasted(self.history.seconds_like(score))}"]
        if score.stage not in STATES[2]:
            words.append(f"stage {score.stage}")
        if self.history.status is not None and self.history.status.is_warming_up:
            words.append(WARMING_UP)
        about = ", ".join(words)
        return f"{about}\n{DISAGREEING}: {score.disagreement}" if score.disagreement else about

    def _take(self, event: Event) -> None:
        self.history.take(event)
        if isinstance(event, Stimulated) and self.history.live.blinded:
            self.trace.forget_scale()
        elif isinstance(event, Began):
            self.marking.setEnabled(True)
            self.marking.note.setFocus()
        elif isinstance(event, Status) and event.hold and self.holding.hold_on:
            self.holding.show_hold(event.hold)  # the journal knows best who, when and why
        elif isinstance(event, Marked):
            self.marking.marked(event)
            self.holding.take(event.mark)  # it may come from a command

    def close_now(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event is not None and self.history.ended is None and not self._may_close:
            event.ignore()
            self.question.show()
            return
        self._timer.stop()
        theme.application().removeEventFilter(self.holding)  # type: ignore[arg-type]
        self.history.record.close()
        theme.close_children(self)
