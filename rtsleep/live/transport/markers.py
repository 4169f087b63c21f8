"""The names and words of the marker streams. Receivers depend on them."""

from rtsleep.files import stimulus_markers

GATE_STREAM, STAGE_STREAM = "rtsleep-gate", "rtsleep-stage"
STATUS_STREAM, STIMULUS_STREAM = "rtsleep-status", stimulus_markers.STIMULUS_STREAM
OPEN, CLOSED = "OPEN", "CLOSED:"
#: The warning that both ends give, with the stages.
NOT_FOR_WAKE = "This is no gate on wake: it opens in %s."
#: A request for a stimulus that is not granted within this time is refused.
ANSWER_SECONDS = 0.75
HEARTBEAT_SECONDS = 0.5
#: A receiver counts this much silence as closed.
SILENCE_SECONDS = 1.5


def for_bed(stream: str, bed: str | int | None) -> str:
    """A marker stream's name for one bed."""
    return stream if bed in (None, "") else f"{stream}-{bed}"
