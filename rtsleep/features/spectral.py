"""The 20 wavelet and Fourier features of the default model. docs/models.md defines them."""

import numpy as np
import pywt

from rtsleep.features.base import Band, FeatureSet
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
_BANK = np.array(pywt.Wavelet("db4").filter_bank[:2])[:, ::-1].copy()
_TINY = 1e-300


def spectral_features(epoch: np.ndarray) -> np.ndarray:
    """The values of `COLUMNS` for an epoch of shape (1, 3000), in µV at 100 Hz."""
    energies, edges, segments, row = _transform(epoch[0], _BANK, _WINDOW)
    # NumPy's logarithm and FFT are vectorised, so they run between the two kernels.
    _summarise(energies, np.log(energies), edges, np.fft.rfft(segments), _BINS, row)
    return row


@summing_kernel
def _halve(signal: np.ndarray, bank: np.ndarray) -> np.ndarray:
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
    halves = np.empty((2, count))
    for half in range(2):
        output = halves[half]
        a, b, c, d, e, f, g, h = bank[half]
        for n in range(count):
            output[n] = (a * even[n] + b * odd[n] + c * even[n + 1] + d * odd[n + 1]) + (
                e * even[n + 2] + f * odd[n + 2] + g * even[n + 3] + h * odd[n + 3]
            )
    return halves


@summing_kernel
def _transform(
    signal: np.ndarray, bank: np.ndarray, window: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    row, energies, edges = np.zeros(20), np.ones(len(signal) + 40), np.zeros(7, np.int64)
    halves = _halve(signal, bank)
    for level in range(6):  # d1 to d5, then a5
        band = halves[1] if level < 5 else halves[0]
        edges[level + 1] = edges[level] + len(band)
        squares, total, energy = energies[edges[level] : edges[level + 1]], 0.0, 0.0
        for index in range(len(band)):
            squares[index] = band[index] ** 2 + _TINY
            total += band[index]
            energy += band[index] ** 2
        row[5 - level] = max(energy / len(band) - (total / len(band)) ** 2, 0.0)
        if level < 4:
            halves = _halve(halves[0], bank)
    segments = np.zeros((len(signal) // _HOP + 1, _SEGMENT))
    for hop in range(len(segments) - 1):  # each hop ends one segment and starts the next
        part, ending, starting = signal[hop * _HOP :], segments[hop, _HOP:], segments[hop + 1]
        for index in range(_HOP):
            ending[index] = part[index] * window[_HOP + index]
            starting[index] = part[index] * window[index]
    return energies, edges, segments, row


@summing_kernel
def _summarise(
    energies: np.ndarray,
    logs: np.ndarray,
    edges: np.ndarray,
    spectra: np.ndarray,
    bins: np.ndarray,
    row: np.ndarray,
) -> None:
    for level in range(6):
        part, part_logs = energies[edges[level] :], logs[edges[level] :]
        energy = weighted = 0.0
        for index in range(edges[level + 1] - edges[level]):
            energy += part[index]
            weighted += part[index] * part_logs[index]
        row[11 - level] = np.log(energy) - weighted / energy
    power = np.zeros(spectra.shape[1])
    for spectrum in spectra:
        for index in range(len(power)):
            power[index] += spectrum[index].real ** 2 + spectrum[index].imag ** 2
    total, running = power.sum() + _TINY, 0.0
    for band in range(len(bins)):
        row[12 + band] = power[bins[band, 0] : bins[band, 1] + 1].sum() / total
    for index in range(len(power)):
        share = power[index] / total
        row[17] -= share * np.log(share + _TINY)
        if running < 0.95:
            row[18] = index * _BIN_HZ
        running += share
    row[19] = total / len(spectra)


SPECTRAL = FeatureSet("spectral", COLUMNS, ("eeg",), Band(0.3, None, 2), spectral_features, True)
