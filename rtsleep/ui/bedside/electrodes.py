"""A row that says of each electrode whether it is in use."""

from collections.abc import Sequence
from typing import NamedTuple

from PyQt6.QtWidgets import QHBoxLayout, QLabel, QWidget

from rtsleep.signal.electrodes import IN_USE, LEFT_OUT, RETURNING, ElectrodeState
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.ui.parts import theme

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
