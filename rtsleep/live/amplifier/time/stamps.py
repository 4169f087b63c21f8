"""What can be learnt of timestamps whose origin nobody declared."""

from typing import NamedTuple

#: A stamp this near a known clock is taken to be on it, and so to show the sample's age.
_AHEAD_SECONDS, _BEHIND_SECONDS = 1.0, 300.0


class SenderClocks(NamedTuple):
    """The time now on the clocks that a sender is likely to stamp with.

    `unix` is known only for a sender on this computer. `running` is the stream's own age.
    """

    lsl: float
    unix: float | None
    running: float

    def began_at_zero(self, stamp: float) -> bool:
        """Whether the stamps seem to count from the stream's own start."""
        return abs(stamp) <= self.running + _AHEAD_SECONDS

    def age_of(self, stamp: float) -> float | None:
        """How old a sample is, or None if its stamp is on none of these clocks."""
        if self.began_at_zero(stamp):
            return None
        ages = (clock - stamp for clock in (self.lsl, self.unix) if clock is not None)
        return next((max(a, 0.0) for a in ages if -_AHEAD_SECONDS <= a <= _BEHIND_SECONDS), None)
