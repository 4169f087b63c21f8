"""Where a stream's stamps lie against its nominal grid.

A sample's offset is its stamp less its place on that grid. Bursts and stamps given on delivery
raise the offset for a moment, and a crystal's error moves it slowly. Only lost samples, or a clock
that was set, move it at once and for good.
"""

import math
from collections import deque
from statistics import median

import numpy as np

_LEAST_TOLERANCE, _MOST_TOLERANCE = 0.1, 0.75  # seconds above the usual offset
_SCATTERS_TOLERATED = 8
_HISTORY, _SETTLED = 15, 5  # seconds of offsets
_LARGEST_DRIFT_STEP = 0.25  # seconds in a second
_STEP_BACK_SECONDS = 1.0


class Grid:
    """`usual` is the offset of a sample that follows on, give or take `tolerance`."""

    def __init__(self, sampling_frequency: float) -> None:
        self._second = round(sampling_frequency)
        self._lows: deque[float] = deque(maxlen=_HISTORY)  # each second's lowest offset
        self.tolerance = _LEAST_TOLERANCE
        self.usual = 0.0
        self._low, self._high, self._counted = math.inf, -math.inf, 0  # of this second

    def rebase(self, offset: float) -> None:
        """Take `offset` as the usual one from now on."""
        self.usual = float(offset)
        self._lows.clear()
        self._begin_second()

    def following_on(self, offsets: np.ndarray) -> int:
        """How many samples come before any rise that has not ended."""
        (level,) = np.nonzero(offsets <= self.usual + self.tolerance)
        return int(level[-1]) + 1 if len(level) else 0

    def accept(self, offsets: np.ndarray) -> tuple[float, float]:
        """Learn from samples that follow on. Gives the seconds drifted, and those stepped back."""
        drifted = stepped_back = 0.0
        while len(offsets):
            room = self._second - self._counted
            part, offsets = offsets[:room], offsets[room:]
            self._low = min(self._low, float(part.min()))
            self._high = max(self._high, float(part.max()))
            self._counted += len(part)
            if self._counted < self._second:
                break
            if self._high < self.usual - _STEP_BACK_SECONDS:
                stepped_back += self.usual - self._low
                self.rebase(self._low)
            else:
                drifted += self._end_second()
        return drifted, stepped_back

    def _begin_second(self) -> None:
        self._low, self._high, self._counted = math.inf, -math.inf, 0

    def _end_second(self) -> float:
        self._lows.append(self._low)
        self._begin_second()
        before, self.usual = self.usual, median(self._lows)
        scatter = median(abs(low - self.usual) for low in self._lows)
        self.tolerance = min(_LEAST_TOLERANCE + _SCATTERS_TOLERATED * scatter, _MOST_TOLERANCE)
        change = self.usual - before
        return change if len(self._lows) > _SETTLED and change > -_LARGEST_DRIFT_STEP else 0.0
