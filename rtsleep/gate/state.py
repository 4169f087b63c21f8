"""What the gate says at one moment."""

from typing import NamedTuple

from rtsleep.gate.reasons import Reason


class GateState(NamedTuple):
    """Whether a stimulator may fire, and why in plain words."""

    is_open: bool
    reason: Reason
