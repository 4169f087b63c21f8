"""The ward view: a tile for each bed."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QGridLayout, QScrollArea, QVBoxLayout, QWidget

from rtsleep.gate.reasons import Cause, cause_of
from rtsleep.live.alarms import Alarm, Topic
from rtsleep.live.receivers.ward import BedState, Ward
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.banner import SilenceButton
from rtsleep.ui.parts.signs import Sign, flag_face, gate_face, with_day, with_purpose
from rtsleep.ui.wording import RUNNING_OUT, WARMING_UP, lasted

_REFRESH_MS = 200
_MOST_COLUMNS = 5


class Tile(QWidget):
    """One bed. All of it turns grey when its heartbeat stops."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.alarm = theme.label(), theme.label(style="alarm", wrap=True)
        self.flag, self.gate = Sign(flag_face(None, ""), 54), Sign(gate_face(False, ""), 54)
        self.doses = theme.label(wrap=True)
        self.running_out = theme.label(f"{RUNNING_OUT}.", "caution", wrap=True)
        layout = QVBoxLayout(self)
        layout.setSpacing(3)
        layout.setContentsMargins(6, 2, 6, 4)
        for part in (self.title, self.alarm, self.flag, self.gate, self.doses, self.running_out):
            layout.addWidget(part)
        self.setMaximumHeight(340)
        self.alarm.setStyleSheet("font-size: 14px;")
        self.alarms: tuple[Alarm, ...] = ()
        self._shown: object = None
        self._heard_at, self._was_stopped = time.monotonic(), False

    def set_state(self, state: BedState) -> None:
        self.alarms = self._alarms_of(state)
        if (state, self.alarms) == self._shown:
            return
        self._shown = (state, self.alarms)
        title = f"Bed {state.bed}" if state.bed else "Bed with no ID"
        title += f": {state.patient}" if state.patient else ""
        self.title.setText(f"{title} (replay)" if state.replay else title)
        lines = [f"{alarm.topic.title} ({lasted(alarm.seconds)})." for alarm in self.alarms]
        advice = [alarm.topic.advice for alarm in self.alarms[:1]]
        self.alarm.setText("\n".join([" ".join(lines[:1] + advice), *lines[1:]]))
        self.alarm.setVisible(bool(self.alarms))
        colour = theme.TEXT if state.alive else theme.DIM
        self.title.setStyleSheet(f"font-size: 18px; font-weight: bold; color: {colour};")
        if state.stage:
            detail = f"stage {state.stage}" + f", {WARMING_UP}" * state.is_warming_up
        else:
            detail = "no current score" if state.alive else "scorer is silent"
        self.flag.set_face(flag_face(state.stage, detail))
        is_held = cause_of(state.reason) is Cause.HOLD
        # At a bed, "no heartbeat" would be read as the patient's.
        reason = state.reason.replace(Cause.SILENT.value, "the scorer does not answer")
        face = gate_face(state.is_open, reason, is_held=is_held, is_alarm=bool(state.alarms))
        face = with_purpose(with_day(face, state.day), state.stages)
        detail, _, doses = face.detail.partition("\n")  # a small sign has no room for both
        face = face._replace(detail=detail)
        self.doses.setText(doses)
        self.doses.setVisible(bool(doses))
        self.running_out.setVisible(state.day.is_running_out)
        self.gate.set_face(face if state.alive else face._replace(colour=theme.DIM))

    def _alarms_of(self, state: BedState) -> tuple[Alarm, ...]:
        """A scorer that falls silent is an alarm, unless it said that it was being stopped."""
        if state.alive:
            self._heard_at = time.monotonic()
            self._was_stopped = cause_of(state.reason) is Cause.STOPPED
            return state.alarms
        silence = int(time.monotonic() - self._heard_at)
        if self._was_stopped or state.replay or silence < Topic.SCORER.patience:
            return ()
        return (Alarm(Topic.SCORER, state.reason, silence),)


class WardWindow(QWidget):
    """Shows whatever `states` gives, five times a second."""

    def __init__(self, states: Callable[[], Sequence[BedState]]) -> None:
        super().__init__()
        self.setWindowTitle("rtsleep: ward")
        self._states, self._summary = states, theme.label(style="dim")
        self.tiles: dict[str, Tile] = {}
        area, board = QScrollArea(), QWidget()
        self._grid = QGridLayout(board)
        self._grid.setContentsMargins(0, 0, 0, 0)
        area.setWidget(board)
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        layout = QVBoxLayout(self)
        layout.addWidget(area, 1)
        self.silence = SilenceButton()
        layout.addLayout(theme.row((self._summary, 1), self.silence))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)
        self.refresh()

    def refresh(self) -> None:
        states = self._states()
        if len(states) != len(self.tiles):
            columns = min(math.ceil(math.sqrt(len(states))), _MOST_COLUMNS)
            self.tiles = {state.bed: self.tiles.get(state.bed) or Tile() for state in states}
            for place, tile in enumerate(self.tiles.values()):
                self._grid.removeWidget(tile)
                self._grid.addWidget(tile, *divmod(place, columns))
        for state in states:
            self.tiles[state.bed].set_state(state)
        alarms = [(bed, alarm.topic) for bed, tile in self.tiles.items() for alarm in tile.alarms]
        self.silence.hear(alarms)
        self.silence.setVisible(bool(alarms))
        silent = sum(not state.alive for state in states)
        found = (
            f"{len(states)} bed(s), {silent} silent."
            if states
            else "Searching. A bed shows here once it is being scored."
        )
        self._summary.setText(f"{found}   {self.silence.speaker.problem or theme.DISCLAIMER}")


def show_ward(ward: Ward, stop: threading.Event) -> None:
    theme.application()
    window = WardWindow(ward.states)
    theme.fit_to_screen(window, *theme.SCREEN)
    theme.run_until_closed(window, stop)
