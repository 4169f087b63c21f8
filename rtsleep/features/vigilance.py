"""Vigilance: where an epoch's spectral entropy lies among this patient's own past epochs."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque

import numpy as np

from rtsleep.stages import SCORING_FREQUENCY

#: Scored epochs: ten minutes before there is an index, and a day to compare with.
FEWEST_EPOCHS, MOST_EPOCHS = 20, 2880
_SEGMENT_SECONDS = 2
#: Blinks lie below this band and muscle above it. Either would outweigh the EEG in wake.
_LOWEST_HZ, _HIGHEST_HZ = 2, 30
_TAPER = np.hanning(_SEGMENT_SECONDS * SCORING_FREQUENCY)
_BINS = slice(_LOWEST_HZ * _SEGMENT_SECONDS, _HIGHEST_HZ * _SEGMENT_SECONDS + 1)


def spectral_entropy(signal: np.ndarray) -> float:
    """From 0 for a tone to 1 for white noise, of an epoch at 100 Hz without its offset.

    The spectrum is the median over the epoch's segments, which a brief artefact leaves alone.
    """
    magnitudes = np.abs(np.fft.rfft(signal.reshape(-1, len(_TAPER)) * _TAPER)[:, _BINS])
    magnitudes.sort(axis=0)  # far quicker than `np.median`
    power = magnitudes[len(magnitudes) // 2] ** 2 + 1e-30
    shares = power / power.sum()
    return -float(shares @ np.log(shares)) / math.log(len(shares))


class Vigilance:
    """A percentile from 0 to 100. An epoch is never compared with itself or a later one."""

    def __init__(self) -> None:
        self._in_time: deque[float] = deque()
        self._in_size: list[float] = []

    def rank(self, entropy: float) -> float | None:
        """Give the newest epoch's percentile, and remember it."""
        past = self._in_size
        below = (bisect_left(past, entropy) + bisect_right(past, entropy)) / 2
        percentile = round(100 * below / len(past), 1) if len(past) >= FEWEST_EPOCHS else None
        insort(past, entropy)
        self._in_time.append(entropy)
        if len(past) > MOST_EPOCHS:
            del past[bisect_left(past, self._in_time.popleft())]
        return percentile
