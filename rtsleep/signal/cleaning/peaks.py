"""Narrow peaks in the spectra of stretches of signal at 100 Hz."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtsleep.numerics.fourier import power_spectra, roots_of_unity
from rtsleep.numerics.lanes import LANES, first_over, larger, load, store, zeros_for
from rtsleep.numerics.sums import single_log
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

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
    """The peaks that pass `ratio` and `power`, largest first, in the stretch before each end.

    `length` is even. Up to `LANES` stretches take little longer than one.
    """
    peaks: list[list[Peak]] = [[] for _ in ends]
    if ends:
        starts = np.array([end - length for end in ends])
        found = _peaks(signal, starts, *_taper_and_roots(length), ratio, power)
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
def _taper_and_roots(length: int) -> tuple[np.ndarray, np.ndarray]:
    """A Hann window, scaled so that a sine's peak is its RMS, and what the FFT needs."""
    taper = np.hanning(length)
    return taper * np.sqrt(2) / taper.sum(), roots_of_unity(length, np.float32)


@summing_kernel
def _peaks(
    signal: np.ndarray,
    starts: np.ndarray,
    taper: np.ndarray,
    roots: np.ndarray,
    ratio: float,
    power: float,
) -> np.ndarray:
    """Rows of (stretch, Hz, power, ratio). Each lane has a stretch, and each row a frequency."""
    bin_hz, bins = SCORING_FREQUENCY / len(taper), len(taper) // 2 + 1
    near, far = round(_FLANK_FROM_HZ / bin_hz), round(_FLANK_TO_HZ / bin_hz)
    # The mean log of noise power lies below the log of its mean by Euler's constant.
    needed, smallest = np.log(ratio) + np.euler_gamma, np.log(power)
    sums, flanks = np.empty((bins + 1, LANES), np.float32), np.empty(LANES, np.float32)
    found, count = np.empty((len(starts) * (bins // near + 1), 4)), 0
    for first in range(0, len(starts), LANES):
        logs = power_spectra(signal, starts[first : first + LANES], taper, roots)
        _take_logs(logs, sums)
        for index in range(round(LOWEST_HZ / bin_hz), round(HIGHEST_HZ / bin_hz)):
            reach = min(far, bins - 1 - index, index - near)
            lower = load(sums, (index - near + 1, 0)) - load(sums, (index - reach, 0))
            upper = load(sums, (index + reach + 1, 0)) - load(sums, (index + near, 0))
            flank = larger(lower, upper) * (1 / (reach - near + 1))
            if first_over(load(logs, (index, 0)) - larger(flank + needed, smallest), 0) == LANES:
                continue
            store(flanks, 0, flank)
            for lane in range(min(LANES, len(starts) - first)):
                below, top, above = logs[index - 1, lane], logs[index, lane], logs[index + 1, lane]
                is_tall = top > max(flanks[lane] + needed, smallest)
                if is_tall and logs[index - near : index + near + 1, lane].argmax() == near:
                    offset = (above - below) / (2 * (2 * top - below - above) + 1e-12)
                    found[count, 0] = first + lane
                    found[count, 1] = round((index + offset) * bin_hz, 3)
                    found[count, 2] = np.exp(np.float64(top))
                    found[count, 3] = np.exp(top - flanks[lane] - np.euler_gamma)
                    count += 1
    return found[:count]


@summing_kernel
def _take_logs(powers: np.ndarray, sums: np.ndarray) -> None:
    """Turn `powers` into their logs, and make each row of `sums` the sum of the rows before it."""
    values = powers.reshape(-1)
    for index in range(len(values)):
        values[index] = single_log(values[index] + np.float32(1e-18))
    running = zeros_for(sums)
    store(sums, (0, 0), running)
    for row in range(len(powers)):
        running += load(powers, (row, 0))
        store(sums, (row + 1, 0), running)
