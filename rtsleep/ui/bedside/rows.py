"""The rows under the signs: which electrodes are in use, and how far to trust the model."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from PyQt6.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from rtsleep.gate.reasons import Cause
from rtsleep.signal.electrodes import IN_USE, LEFT_OUT, RETURNING, ElectrodeState
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.trust.agreement import ENOUGH_CHECKS, Agreement, Verdict, agreement_in
from rtsleep.trust.suggestions import Suggester
from rtsleep.ui.bedside.history import History
from rtsleep.ui.parts import theme

# A row that says of each electrode whether it is in use.

#: A shape and a colour, each enough on its own.
_LOOKS = {IN_USE: ("●", theme.TEXT), RETURNING: ("◐", theme.DIM), LEFT_OUT: ("✕", theme.WARNING)}
_MOST_SHOWN = 5


class _Cell(NamedTuple):
    text: str
    colour: str = theme.TEXT
    tip: str = ""


def _words(state: ElectrodeState, is_traced: bool) -> str:
    fault = "" if state.quality == OK else f" ({state.quality})"
    shape, _ = _LOOKS[state.use]
    traced = ", shown below" if is_traced else ""
    return f"{shape} {state.name.removeprefix('EEG ')}: {state.use}{fault}{traced}"


class ElectrodeRow(QWidget):
    """Hidden for one electrode, whose state is the gate's own. Of many, it lists those out."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: object = None
        self.labels: list[QLabel] = [theme.label() for _ in range(_MOST_SHOWN)]
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for label in self.labels:
            row.addWidget(label, 1)
        self.hide()

    def set_states(self, states: Sequence[ElectrodeState], live: bool, traced: int) -> None:
        """States that are not `live` are out of date, and are not shown."""
        if self._shown == (states, live, traced):
            return
        self._shown = (states, live, traced)
        self.setVisible(len(states) > 1)
        cells = [
            _Cell(_words(state, n == traced), _LOOKS[state.use][1], FAULTS.get(state.quality, ""))
            for n, state in enumerate(states)
        ]
        if len(states) > _MOST_SHOWN:
            out = [cell for cell, state in zip(cells, states, strict=True) if state.use != IN_USE]
            count = _Cell(f"{len(states) - len(out)} of {len(states)} electrodes in use")
            cells = [count, *out]
        if not live:
            cells = [_Cell("EEG electrodes: not being checked", theme.DIM)]
        for place, label in enumerate(self.labels):
            label.setVisible(place < len(cells))
            if place < len(cells):
                label.setText(cells[place].text)
                label.setStyleSheet(f"color: {cells[place].colour};")
                label.setToolTip(cells[place].tip)


# The line under the signs that says how far to trust them.

_COLOURS = {
    Verdict.UNCHECKED: theme.TEXT,
    Verdict.AGREES: theme.OPEN,
    Verdict.SELDOM_OPENS: theme.AWAKE,
    Verdict.MISSES_WAKE: theme.AWAKE,
    Verdict.FALSE_WAKE: theme.WARNING,
}
#: For this long after a mark, new scores and the mark's own row may still change the agreement.
_SETTLING_SECONDS = 240


def _checks_needed(agreement: Agreement) -> str:
    tallies = {"open": agreement.eyes_open, "closed": agreement.eyes_closed}
    return ", ".join(
        f"{count} with {eyes} eyes"
        for eyes, tally in tallies.items()
        if (count := ENOUGH_CHECKS - tally.checks) > 0
    )


class TrustRow(QWidget):
    """It reads the agreement from the sessions in `folders`, away from the window's thread.

    Its owner may add to `line`.
    """

    def __init__(self, history: History, folders: Callable[[], Sequence[Path]]) -> None:
        super().__init__()
        self._history, self._folders = history, folders
        self._reader = ThreadPoolExecutor(1)
        self._reading: Future[Agreement] | None = None
        self._model, self._requires_check = "", False
        self._read_for: object = None
        self._shown_for: object = None
        self._suggester = Suggester()
        self.agreement = Agreement()
        self.headline, self.details = theme.label(fits=True), theme.label(style="dim")
        self.caution = theme.label(style="caution", wrap=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 0, 0, 0)
        layout.addWidget(self.caution)
        self.line = theme.row(self.headline, (self.details, 1))
        layout.addLayout(self.line)

    def set_model(self, fingerprint: str, *, requires_check: bool) -> None:
        self._requires_check = requires_check
        self._model, self.agreement, self._reading = fingerprint, Agreement(), None
        self._read_for = self._shown_for = None
        self._suggester = Suggester()

    def set_caution(self, caution: str) -> None:
        self.caution.setText(caution)
        self.caution.setVisible(bool(caution))

    def refresh(self) -> None:
        if self._reading is not None and self._reading.done():
            self.agreement, self._reading = self._reading.result(), None
        changes, headline = self._history.record.changes, self._headline()
        state = (changes, headline, self.agreement, self._reading, self.isVisible())
        if state == self._shown_for:
            return
        self._shown_for = state
        may_read = self._reading is None and self.isVisible()  # the window opens first
        if may_read and (evidence := self._evidence()) != self._read_for:
            self._read_for = evidence
            self._reading = self._reader.submit(self._read, self._model)
        self._show()

    def _read(self, model: str) -> Agreement:
        return agreement_in(self._folders(), model).of_gate(self._history.config.gate.is_for_wake)

    def _evidence(self) -> tuple[int, float]:
        """It changes whenever the agreement may have."""
        live, parts = self._history.live, self._history.record.parts
        marked_at = max((mark.onset for mark in live.marks), default=-_SETTLING_SECONDS)
        scored_to = live.scores[-1].onset if live.scores else 0.0
        versions = sum(len(own) for part in parts for own in part.versions)
        return versions, min(scored_to, marked_at + _SETTLING_SECONDS)

    def _headline(self) -> tuple[str, str]:
        """Its words and its colour. The gate's sign has room for only one reason."""
        if self._history.is_distrusted:
            return f"The gate is closed: {Cause.DISTRUSTED.value}", theme.WARNING
        if self._requires_check and (needed := _checks_needed(self.agreement)):
            return f"The gate needs more checks: {needed}", theme.AWAKE
        return self.agreement.headline, _COLOURS[self.agreement.verdict]

    def _show(self) -> None:
        history, suggestion = self._history, ""
        may_suggest = history.clock is None and not history.is_distrusted
        if may_suggest and history.status and history.status.onset:
            marks = [
                mark._replace(onset=part.zero + mark.onset - history.live.zero)
                for part in history.record.parts
                for mark in part.marks
            ]
            suggestion = self._suggester.suggestion(
                history.status.onset, self.agreement, history.scores, marks
            )
        headline, colour = self._headline()
        self.headline.setText(f"{headline}.")
        self.headline.setStyleSheet(f"font-weight: bold; color: {colour};")
        self.details.setText(suggestion or self.agreement.details)
        self.details.setStyleSheet(f"color: {theme.AWAKE if suggestion else theme.DIM};")
        self.setToolTip(self.agreement.details)
