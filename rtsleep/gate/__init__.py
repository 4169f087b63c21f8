"""The gate: whether a stimulator may fire, and why."""

from rtsleep.gate.rules import Gate, GateState

__all__ = ["Gate", "GateState"]
