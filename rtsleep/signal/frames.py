"""Converts between an amplifier's samples, samples at 100 Hz and checks, in whole numbers."""

from fractions import Fraction
from typing import TypeVar

import numpy as np

from rtsleep.stages import EPOCH_SECONDS, SCORING_FREQUENCY

FRAMES_PER_SECOND = 2
FRAMES_PER_STEP = 5 * FRAMES_PER_SECOND
FRAMES_PER_EPOCH = EPOCH_SECONDS * FRAMES_PER_SECOND
#: Samples at 100 Hz in a check.
FRAME_SAMPLES = SCORING_FREQUENCY // FRAMES_PER_SECOND
#: Resampling delays the signal by this many samples at 100 Hz (0.12 s), whatever its own rate.
DELAY = 12
_MAX_TAPS = 500_000  # of the resampler's filter

_Count = TypeVar("_Count", int, np.ndarray)


def rate_ratio(sampling_frequency: float) -> Fraction:
    """Input samples for each output sample. Exact for every rate that amplifiers use."""
    ratio = sampling_frequency / SCORING_FREQUENCY
    return Fraction(ratio).limit_denominator(int(_MAX_TAPS / (2 * DELAY * ratio)))


class Grid:
    """Every count runs from the signal's first sample, so rounding never adds up."""

    def __init__(self, sampling_frequency: float) -> None:
        ratio = rate_ratio(sampling_frequency)
        # So many of the amplifier's samples last as long as so many at 100 Hz.
        self._recorded, self._resampled = ratio.numerator, ratio.denominator

    def samples_for(self, checks: _Count) -> _Count:
        """How many of the amplifier's samples it takes to complete so many checks."""
        return _divide_up(checks * FRAME_SAMPLES * self._recorded, self._resampled)

    def edges(self, first: int, last: int, origin: int) -> np.ndarray:
        """`samples_for` each count of checks from `first` to `last`, less `origin`."""
        step, rounding_up = FRAME_SAMPLES * self._recorded, self._resampled - 1
        start = first * step + rounding_up - origin * self._resampled
        return np.arange(start, start + (last - first + 1) * step, step) // self._resampled

    def frames_in(self, samples: int) -> int:
        """How many checks so many of the amplifier's samples complete."""
        return samples * self._resampled // (FRAME_SAMPLES * self._recorded)

    def resampled_from(self, samples: int) -> int:
        """How many samples at 100 Hz so many of the amplifier's yield."""
        return _divide_up(samples * self._resampled, self._recorded)


def _divide_up(dividend: _Count, divisor: int) -> _Count:
    return (dividend + divisor - 1) // divisor
