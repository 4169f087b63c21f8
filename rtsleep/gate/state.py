"""What the gate says at one moment."""

from typing import NamedTuple

from rtsleep.gate.reasons import Reason

#: How tables and scores write the two states.
OPEN, CLOSED = "open", "closed"


class GateState(NamedTuple):
    """Whether a stimulator may fire, and why in plain words."""

    is_open: bool
    reason: Reason

    @property
    def word(self) -> str:
        return OPEN if self.is_open else CLOSED
