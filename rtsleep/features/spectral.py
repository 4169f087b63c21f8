"""The 20 wavelet and Fourier features of the default model. docs/models.md defines them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsleep.features.base import Band, FeatureSet
from rtsleep.numerics.fourier import power_spectra, roots_of_unity
from rtsleep.numerics.lanes import LANES, load, store, total, zeros_for
from rtsleep.numerics.sums import log, padded
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

WAVELET_BANDS = ("a5", "d5", "d4", "d3", "d2", "d1")
FOURIER_BANDS = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
COLUMNS = (
    *(f"dwt_variance_{band}" for band in WAVELET_BANDS),
    *(f"dwt_entropy_{band}" for band in WAVELET_BANDS),
    *(f"relative_{band}" for band in FOURIER_BANDS),
    "spectral_entropy",
    "spectral_edge",
    "total_power",
)

_SEGMENT, _HOP, _BIN_HZ = 200, 100, 0.5
_WINDOW = np.hanning(_SEGMENT + 1)[:-1] / (_SEGMENT / 2)
_BINS = (np.array(list(FOURIER_BANDS.values())) / _BIN_HZ).astype(np.int64)
_ROOTS = roots_of_unity(_SEGMENT)
#: Daubechies' db4 low-pass, and its high-pass mirror.
_LOW = np.array(
    [
        0.2303778133088965,
        0.7148465705529157,
        0.6308807679298589,
        -0.027983769416859854,
        -0.18703481171909309,
        0.030841381835560764,
        0.0328830116668852,
        -0.010597401785069032,
    ]
)
_HIGH = _LOW[::-1] * np.tile([1, -1], len(_LOW) // 2)
_EDGE_SHARE = 0.95
_SHORTEST = LANES * 2**5  # samples, for the fifth level to fill the lanes
_TINY = 1e-300

# Where each kind of column begins.
_VARIANCES, _ENTROPIES, _SHARES = 0, len(WAVELET_BANDS), 2 * len(WAVELET_BANDS)
_ENTROPY, _EDGE, _TOTAL = range(len(COLUMNS) - 3, len(COLUMNS))


def spectral_features(epoch: np.ndarray) -> np.ndarray:
    """The values of `COLUMNS` for an epoch of shape (1, 3000), in µV at 100 Hz."""
    row = np.empty(len(COLUMNS))
    _describe(np.ascontiguousarray(epoch[0], float), row)
    return row


@summing_kernel
def _describe(signal: np.ndarray, row: np.ndarray) -> None:
    if len(signal) < _SHORTEST:
        raise IndexError
    approximation = signal
    for band in range(len(WAVELET_BANDS) - 1, 0, -1):
        approximation, detail = _halve(approximation)
        row[_VARIANCES + band], row[_ENTROPIES + band] = _variance_and_entropy(detail)
    row[_VARIANCES], row[_ENTROPIES] = _variance_and_entropy(approximation)

    power = _mean_spectrum(signal)
    row[_TOTAL] = whole = power.sum() + _TINY
    for band in range(len(_BINS)):
        row[_SHARES + band] = power[_BINS[band, 0] : _BINS[band, 1] + 1].sum() / whole
    entropy = 0.0
    for index in range(len(power)):
        entropy -= power[index] / whole * log(power[index] / whole + _TINY)
    edge, running = 0, power[0]
    while running < _EDGE_SHARE * whole and edge < len(power) - 1:
        edge += 1
        running += power[edge]
    row[_ENTROPY], row[_EDGE] = entropy, edge * _BIN_HZ


@summing_kernel
def _halve(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One level of the wavelet transform with symmetric extension: approximation and detail."""
    length, count = len(signal), (len(signal) + 7) // 2
    even, odd = np.empty(count + 3), np.empty(count + 3)
    for index in range(length // 2):
        even[index + 3], odd[index + 3] = signal[2 * index], signal[2 * index + 1]
    for index in range(3):
        even[index], odd[index] = signal[5 - 2 * index], signal[4 - 2 * index]
    for index in range(length // 2, count):
        even[index + 3] = signal[min(2 * index, 2 * length - 1 - 2 * index)]
        odd[index + 3] = signal[2 * length - 2 - 2 * index]
    low, high = np.empty(count), np.empty(count)
    for start in range(0, count, LANES):
        at = min(start, count - LANES)
        smooth = rough = zeros_for(low)
        for pair in range(len(_LOW) // 2):
            first, second = load(even, at + pair), load(odd, at + pair)
            smooth = smooth + _LOW[2 * pair] * first + _LOW[2 * pair + 1] * second
            rough = rough + _HIGH[2 * pair] * first + _HIGH[2 * pair + 1] * second
        store(low, at, smooth)
        store(high, at, rough)
    return low, high


@summing_kernel
def _variance_and_entropy(band: np.ndarray) -> tuple[float, float]:
    level = energy = weighted = 0.0
    for index in range(len(band)):
        square = band[index] ** 2 + _TINY
        level += band[index]
        energy += square
        weighted += square * log(square)
    variance = max(energy / len(band) - (level / len(band)) ** 2, 0.0)
    return variance, np.log(energy) - weighted / energy


@summing_kernel
def _mean_spectrum(signal: np.ndarray) -> np.ndarray:
    """Over segments that overlap by half. The first and the last hang over the ends."""
    samples = padded(signal, _HOP, _HOP)
    starts, power = np.arange(0, len(signal) + 1, _HOP), np.zeros(_SEGMENT // 2 + 1)
    for first in range(0, len(starts), LANES):
        spectra = power_spectra(samples, starts[first : first + LANES], _WINDOW, _ROOTS)
        for index in range(len(power)):
            power[index] += total(load(spectra, (index, 0))) / len(starts)
    return power


SPECTRAL = FeatureSet("spectral", COLUMNS, ("eeg",), Band(0.3, None, 2), spectral_features, True)

_SLOW_SEGMENT = 1000  # 10 s, for bins of 0.1 Hz
_SLOW_WINDOW = np.hanning(_SLOW_SEGMENT + 1)[:-1]


def slow_power(signal: np.ndarray) -> float:
    """The sum of Welch's density from 0.2 to 2 Hz, over half-overlapping Hann windows."""
    segments = sliding_window_view(signal, _SLOW_SEGMENT)[:: _SLOW_SEGMENT // 2]
    tapered = (segments - segments.mean(axis=1, keepdims=True)) * _SLOW_WINDOW
    power = np.abs(np.fft.rfft(tapered)[:, 2:21]) ** 2
    return float(2 * power.mean(axis=0).sum() / (SCORING_FREQUENCY * _SLOW_WINDOW @ _SLOW_WINDOW))
