"""What can be learnt of timestamps whose origin and unit nobody declared."""

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

UNIT_NAMES = {1: "seconds", 10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_VOTE_SECONDS, _VOTES = 0.25, 5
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


class StampUnit:
    """Finds how many of a stream's stamps make a second, from how fast they grow."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._votes: deque[int] = deque(maxlen=_VOTES)
        self._since: float | None = None
        self._count = 0
        self.per_second = 1

    def watch(self, stamps: np.ndarray) -> None:
        """Take the next stamps."""
        if self._since is None:
            self._since, self._count = float(stamps[0]), -1
        self._count += len(stamps)
        growth, seconds = float(stamps[-1]) - self._since, self._count / self._rate
        if seconds < _VOTE_SECONDS or not growth:
            return
        self._since, self._count = float(stamps[-1]), 0
        if 0 < growth < math.inf:
            # Generous downwards, so that a stream that is merely slow keeps its unit.
            fitting = [unit for unit in UNIT_NAMES if growth / seconds >= unit / 10]
            self._votes.append(max(fitting, default=1))
            self.per_second = median_low(self._votes)
