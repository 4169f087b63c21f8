"""Narrow peaks in the spectra of stretches of signal at 100 Hz."""

from collections.abc import Sequence
from functools import lru_cache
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


def narrow_peaks(
    signal: np.ndarray, ends: Sequence[int], length: int, ratio: float, power: float
) -> list[list[Peak]]:
    """The peaks that pass `ratio` and `power`, largest first, in the stretch before each end."""
    peaks: list[list[Peak]] = [[] for _ in ends]
    if ends:
        stretches = np.array([signal[end - length : end] for end in ends])
        spectra = np.fft.rfft(stretches * _taper(length))
        log_powers = np.log(spectra.real**2 + spectra.imag**2 + 1e-18)
        found = _find_peaks(log_powers, SCORING_FREQUENCY / length, ratio, power)
        for stretch, *peak in sorted(found.tolist(), key=lambda row: -row[2]):
            peaks[int(stretch)].append(Peak(*peak))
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


@lru_cache(maxsize=8)
def _taper(length: int) -> np.ndarray:
    """A Hann window, scaled so that a sine's peak is its RMS."""
    taper = np.hanning(length)
    return taper * np.sqrt(2) / taper.sum()


@kernel
def _find_peaks(log_powers: np.ndarray, bin_hz: float, ratio: float, power: float) -> np.ndarray:
    """Rows of (spectrum, Hz, power, ratio), from a row of log power for each spectrum."""
    spectra, bins = log_powers.shape
    near, far = round(_FLANK_FROM_HZ / bin_hz), round(_FLANK_TO_HZ / bin_hz)
    # The mean log of noise power lies below the log of its mean by Euler's constant.
    needed, smallest = np.log(ratio) + np.euler_gamma, np.log(power)
    sums, found, count = np.zeros(bins + 1), np.empty((spectra * (bins // near + 1), 4)), 0
    for spectrum in range(spectra):
        logs, total = log_powers[spectrum], 0.0
        for index in range(bins):
            total += logs[index]
            sums[index + 1] = total
        for index in range(round(LOWEST_HZ / bin_hz), round(HIGHEST_HZ / bin_hz)):
            top = logs[index]
            if not top > smallest:
                continue
            reach = min(far, bins - 1 - index, index - near)
            lower = sums[index - near + 1] - sums[index - reach]
            upper = sums[index + reach + 1] - sums[index + near]
            flank = max(lower, upper) / (reach - near + 1)
            if not top > flank + needed:
                continue
            for other in range(1, near + 1):
                if logs[index - other] >= top or logs[index + other] > top:
                    break
            else:
                below, above = logs[index - 1], logs[index + 1]
                offset = (above - below) / (2 * (2 * top - below - above))
                found[count, 0] = spectrum
                found[count, 1] = round(1000 * (index + offset) * bin_hz) / 1000
                found[count, 2] = np.exp(top)
                found[count, 3] = np.exp(top - flank - np.euler_gamma)
                count += 1
    return found[:count]
