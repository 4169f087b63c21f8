"""Features of the spectrum: the 20 of the default model, which docs/models.md defines, and one
of eye movement.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsleep.features.base import Band, FeatureSet
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY
from rtsleep.system.compiled import kernel, summing_kernel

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
_LEVELS, _OVERHANG = len(WAVELET_BANDS) - 1, len(_LOW) - 2
#: Where d1 to d5, and then a5, begin among an epoch's wavelet coefficients, and where a5 ends.
_STARTS = np.cumsum([0, 1503, 755, 381, 194, 100, 100])
_COEFFICIENTS = int(_STARTS[-1])
_SEGMENTS = EPOCH_SAMPLES // _HOP + 1
_EDGE_SHARE = 0.95
_TINY = 1e-300

# Where each kind of column begins.
_VARIANCES, _ENTROPIES, _SHARES = 0, len(WAVELET_BANDS), 2 * len(WAVELET_BANDS)
_ENTROPY, _EDGE, _TOTAL = range(len(COLUMNS) - 3, len(COLUMNS))


def spectral_features(epoch: np.ndarray) -> np.ndarray:
    """The values of `COLUMNS` for an epoch of shape (1, 3000), in µV at 100 Hz."""
    signal, row = np.ascontiguousarray(epoch[0], float), np.empty(len(COLUMNS))
    if len(signal) != EPOCH_SAMPLES:
        raise ValueError(f"an epoch has {EPOCH_SAMPLES} samples, not {len(signal)}")
    coefficients, logs = np.empty(_COEFFICIENTS), np.empty(_COEFFICIENTS)
    _wavelet_transform(signal, coefficients, logs)
    _describe_wavelets(coefficients, np.log(logs, out=logs), row)
    segments = np.empty((_SEGMENTS, _SEGMENT))
    _cut_segments(signal, segments)
    _describe_spectra(np.fft.rfft(segments), row)
    return row


@summing_kernel
def _wavelet_transform(signal: np.ndarray, coefficients: np.ndarray, squares: np.ndarray) -> None:
    """The coefficients of each band in turn, with symmetric extension, and their squares."""
    extended = np.empty(len(signal) + 2 * len(_LOW))
    for level in range(_LEVELS):
        start, count = _STARTS[level], _STARTS[level + 1] - _STARTS[level]
        for index in range(len(signal)):
            extended[_OVERHANG + index] = signal[index]
        for index in range(_OVERHANG):
            extended[_OVERHANG - 1 - index] = signal[index]
        for index in range(_OVERHANG + 1):
            extended[_OVERHANG + len(signal) + index] = signal[-1 - index]
        # The approximation lies after the detail, until the next level takes its place.
        detail, signal = coefficients[start:], coefficients[start + count : start + 2 * count]
        for index in range(count):
            low = high = 0.0
            for tap in range(len(_LOW)):
                low += _LOW[tap] * extended[2 * index + tap]
                high += _HIGH[tap] * extended[2 * index + tap]
            signal[index], detail[index] = low, high
    for index in range(_COEFFICIENTS):
        squares[index] = coefficients[index] ** 2 + _TINY


@summing_kernel
def _describe_wavelets(coefficients: np.ndarray, log_squares: np.ndarray, row: np.ndarray) -> None:
    """Fill in the variance and the entropy of each band."""
    for band in range(len(WAVELET_BANDS)):
        start, stop = _STARTS[_LEVELS - band], _STARTS[_LEVELS - band + 1]
        values, logs = coefficients[start:stop], log_squares[start:stop]
        total = energy = weighted = 0.0
        for index in range(len(values)):
            square = values[index] ** 2 + _TINY
            total += values[index]
            energy += square
            weighted += square * logs[index]
        row[_VARIANCES + band] = max(energy / len(values) - (total / len(values)) ** 2, 0.0)
        row[_ENTROPIES + band] = math.log(energy) - weighted / energy


@kernel
def _cut_segments(signal: np.ndarray, segments: np.ndarray) -> None:
    """Tapered segments that overlap by half. The first and the last hang over the ends."""
    for index in range(_HOP):
        segments[0, index] = segments[-1, _HOP + index] = 0
    for hop in range(_SEGMENTS - 1):
        for index in range(_HOP):
            sample = signal[hop * _HOP + index]
            segments[hop, _HOP + index] = sample * _WINDOW[_HOP + index]
            segments[hop + 1, index] = sample * _WINDOW[index]


@summing_kernel
def _describe_spectra(spectra: np.ndarray, row: np.ndarray) -> None:
    """Fill in the rest, from each segment's complex spectrum."""
    power, total = np.zeros(_SEGMENT // 2 + 1), _TINY
    for segment in range(_SEGMENTS):
        for index in range(len(power)):
            square = spectra[segment, index].real ** 2 + spectra[segment, index].imag ** 2
            power[index] += square * (1 / _SEGMENTS)
            total += square * (1 / _SEGMENTS)
    for band in range(len(_BINS)):
        row[_SHARES + band] = 0
        for index in range(_BINS[band, 0], _BINS[band, 1] + 1):
            row[_SHARES + band] += power[index] / total
    entropy, running, edge = 0.0, 0.0, 0
    for index in range(len(power)):
        edge = index if running < _EDGE_SHARE * total else edge
        running += power[index]
        entropy -= power[index] / total * math.log(power[index] / total + _TINY)
    row[_ENTROPY], row[_EDGE], row[_TOTAL] = entropy, edge * _BIN_HZ, total


SPECTRAL = FeatureSet("spectral", COLUMNS, ("eeg",), Band(0.3, None, 2), spectral_features)

_SLOW_SEGMENT = 1000  # 10 s, for bins of 0.1 Hz
_SLOW_WINDOW = np.hanning(_SLOW_SEGMENT + 1)[:-1]


def slow_power(signal: np.ndarray) -> float:
    """The sum of Welch's density from 0.2 to 2 Hz, over half-overlapping Hann windows."""
    segments = sliding_window_view(signal, _SLOW_SEGMENT)[:: _SLOW_SEGMENT // 2]
    tapered = (segments - segments.mean(axis=1, keepdims=True)) * _SLOW_WINDOW
    power = np.abs(np.fft.rfft(tapered)[:, 2:21]) ** 2
    return float(2 * power.mean(axis=0).sum() / (SCORING_FREQUENCY * _SLOW_WINDOW @ _SLOW_WINDOW))
