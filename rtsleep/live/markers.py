"""The names and words of the marker streams. Receivers depend on them."""

GATE_STREAM, STAGE_STREAM = "rtsleep-gate", "rtsleep-stage"
STATUS_STREAM = "rtsleep-status"
OPEN, CLOSED = "OPEN", "CLOSED:"
HEARTBEAT_SECONDS = 0.5
#: A receiver counts this much silence as closed.
SILENCE_SECONDS = 1.5


def for_bed(stream: str, bed: str | int | None) -> str:
    """A marker stream's name for one bed."""
    return stream if bed in (None, "") else f"{stream}-{bed}"
