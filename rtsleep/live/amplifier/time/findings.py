"""What was found out about a stream's time, for the log."""

from enum import Enum
from typing import NamedTuple


class Found(Enum):
    """Each value is its sentence, with room for one detail."""

    GAP = "{:.1f} s of signal are missing."
    CLOCK_STEPPED = "The sender's clock was set by {:+.1f} s. No sample was lost by that."
    STAMP_UNIT = "The stream's timestamps are in {}, and are read so."
    SLOW_CRYSTAL = "The amplifier runs {:.0f} ppm slower than its timestamps say. That is no lag."
    SLEPT = "This computer slept for {:.0f} s. Set it never to sleep."


class Finding(NamedTuple):
    kind: Found
    detail: float | str

    def __str__(self) -> str:
        return self.kind.value.format(self.detail)
