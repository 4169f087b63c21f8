"""Vigilance: where an epoch's spectral entropy lies among this patient's own past epochs."""

from bisect import bisect_left, bisect_right, insort
from collections import deque

import numpy as np

from rtsleep.numerics.fourier import power_spectra, roots_of_unity
from rtsleep.numerics.lanes import LANES, larger, load, smaller, store
from rtsleep.numerics.sums import log
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

#: Scored epochs: ten minutes before there is an index, and a day to compare with.
FEWEST_EPOCHS, MOST_EPOCHS = 20, 2880
_SEGMENT_SECONDS = 2
#: Blinks lie below this band and muscle above it. Either would outweigh the EEG in wake.
_LOWEST_HZ, _HIGHEST_HZ = 2, 30
_TAPER = np.hanning(_SEGMENT_SECONDS * SCORING_FREQUENCY)
_ROOTS = roots_of_unity(len(_TAPER))
_LOWEST_BIN = _LOWEST_HZ * _SEGMENT_SECONDS
_BINS = (_HIGHEST_HZ - _LOWEST_HZ) * _SEGMENT_SECONDS + 1


@summing_kernel
def spectral_entropy(signal: np.ndarray) -> float:
    """From 0 for a tone to 1 for white noise, of an epoch at 100 Hz without its offset.

    The spectrum is the median over the epoch's segments, which a brief artefact leaves alone.
    """
    starts = np.arange(0, len(signal), len(_TAPER))
    spectra = power_spectra(signal, starts, _TAPER, _ROOTS)
    power = _median_of_rows(spectra[_LOWEST_BIN : _LOWEST_BIN + _BINS, : len(starts)]) + 1e-30
    whole, entropy = power.sum(), 0.0
    for index in range(_BINS):
        entropy -= power[index] / whole * log(power[index] / whole)
    return entropy / np.log(_BINS)


@summing_kernel
def _median_of_rows(table: np.ndarray) -> np.ndarray:
    """Sorts half of each row by swapping, `LANES` rows at once."""
    count, middle = len(table), table.shape[1] // 2
    columns = np.empty((table.shape[1], count + -count % LANES))
    columns[:, count:] = 0
    for row in range(count):
        for column in range(len(columns)):
            columns[column, row] = table[row, column]
    for rank in range(middle + 1):
        for row in range(0, count, LANES):
            least = load(columns, (rank, row))
            for other in range(rank + 1, len(columns)):
                values = load(columns, (other, row))
                store(columns, (other, row), larger(least, values))
                least = smaller(least, values)
            store(columns, (rank, row), least)
    return columns[middle, :count]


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
