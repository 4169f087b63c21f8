"""Whether a stimulator may fire, and why. Nothing here has a clock, a file or a thread."""

from rtsleep.gate.gate import Gate
from rtsleep.gate.reasons import GateState

__all__ = ["Gate", "GateState"]
