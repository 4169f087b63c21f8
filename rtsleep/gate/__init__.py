"""The gate: whether a stimulator may fire, and why."""

from rtsleep.gate.rules import Gate
from rtsleep.gate.state import GateState

__all__ = ["Gate", "GateState"]
