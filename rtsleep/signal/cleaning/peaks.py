"""Narrow peaks in the spectra of stretches of signal at 100 Hz."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel

LOWEST_HZ = 0.9
HIGHEST_HZ = 49.6
#: A peak is compared with the spectrum between these distances from it, on the side where
#: that is higher, so that the edge of a filter is no peak.
_FLANK_FROM_HZ, _FLANK_TO_HZ = 0.3, 1.0

#: Periodic discharges and rhythmic delta repeat at up to this rate.
FASTEST_DISCHARGES_HZ = 4.5
# Harmonics that may be the brain's: so many in a row, and with so little fast power.
_COMB_TEETH = 4
_COMB_TOLERANCE_HZ = 0.1
_FAST_HZ, _FAST_SHARE = 20.0, 0.1


class Peak(NamedTuple):
    """`power` is the mean square, in µV², of a sine that would make it, at `frequency` Hz.

    `ratio` is its power over that of its flank.
    """

    frequency: float
    power: float
    ratio: float


def narrow_peaks(stretches: np.ndarray, ratio: float, power: float) -> list[list[Peak]]:
    """For each row of `stretches`, the peaks that pass `ratio` and `power`, largest first."""
    length = stretches.shape[1]
    sizes = np.abs(np.fft.rfft(stretches * _taper(length))).astype(np.float32)
    logs = np.log(sizes + np.float32(1e-9))
    peaks: list[list[Peak]] = [[] for _ in stretches]
    for row, *peak in _peaks(logs, SCORING_FREQUENCY / length, ratio, power).tolist():
        peaks[int(row)].append(Peak(*peak))
    for own in peaks:
        own.sort(key=lambda peak: -peak.power)
    return peaks


def may_be_discharges(peaks: Sequence[Peak]) -> bool:
    """Whether these could be the harmonics of very regular epileptiform discharges."""
    if len(peaks) < _COMB_TEETH:
        return False
    frequencies = np.sort([peak.frequency for peak in peaks])
    for first in frequencies[frequencies <= 2 * FASTEST_DISCHARGES_HZ]:
        for second in frequencies[frequencies > first + _FLANK_FROM_HZ]:
            if second - first > FASTEST_DISCHARGES_HZ:
                break
            teeth = first + (second - first) * np.arange(_COMB_TEETH)
            distances = np.abs(teeth[:, None] - frequencies).min(axis=1)
            if (distances < _COMB_TOLERANCE_HZ).all():
                return is_blunt(peaks)
    return False


def is_blunt(harmonics: Sequence[Peak]) -> bool:
    """A device's pulses are briefer than any wave of the brain, so their harmonics reach higher."""
    fast = sum(peak.power for peak in harmonics if peak.frequency > _FAST_HZ)
    return fast < _FAST_SHARE * sum(peak.power for peak in harmonics)


@cache
def _taper(length: int) -> np.ndarray:
    """A Hann window, scaled so that a sine's peak is its RMS."""
    taper = np.hanning(length)
    return taper * np.sqrt(2) / taper.sum()


@kernel
def _peaks(logs: np.ndarray, bin_hz: float, ratio: float, power: float) -> np.ndarray:
    """Rows of (row, Hz, power, ratio), from the logs of each spectrum's magnitudes."""
    rows, bins = logs.shape
    near, far = round(_FLANK_FROM_HZ / bin_hz), round(_FLANK_TO_HZ / bin_hz)
    # The mean log of noise power lies below the log of its mean by Euler's constant.
    needed, smallest = (np.log(ratio) + np.euler_gamma) / 2, np.log(power) / 2
    sums = np.zeros(bins + 1)
    found, count = np.empty((rows * (bins // near + 1), 4)), 0
    for row in range(rows):
        own = logs[row]
        for index in range(bins):
            sums[index + 1] = sums[index] + own[index]
        for index in range(round(LOWEST_HZ / bin_hz), round(HIGHEST_HZ / bin_hz)):
            top = own[index]
            if top < smallest:
                continue
            reach = min(far, bins - 1 - index, index - near)
            lower = sums[index - near + 1] - sums[index - reach]
            upper = sums[index + reach + 1] - sums[index + near]
            flank, width = max(lower, upper), reach - near + 1
            if (top - needed) * width < flank:
                continue
            if own[index - near : index + near + 1].argmax() == near:
                below, above = own[index - 1], own[index + 1]
                offset = (above - below) / (2 * (2 * top - below - above) + 1e-12)
                found[count, 0] = row
                found[count, 1] = round((index + offset) * bin_hz, 3)
                found[count, 2] = np.exp(2 * top)
                found[count, 3] = np.exp(2 * (top - flank / width) - np.euler_gamma)
                count += 1
    return found[:count]
