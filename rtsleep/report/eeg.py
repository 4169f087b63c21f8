"""What the report measures in the EEG itself, an epoch at a time, on good signal alone."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rtsleep.features.base import Band
from rtsleep.features.vigilance import spectral_entropy
from rtsleep.files.signals import Blocks
from rtsleep.signal.faults import ABNORMAL, OK
from rtsleep.signal.pipeline import Pipeline
from rtsleep.signal.spectrogram import BINS, TOP_HZ, spectrum
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

FREQUENCIES = np.arange(BINS) * TOP_HZ / BINS
LOWEST_HZ = 0.5
BANDS = {"delta": (LOWEST_HZ, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, TOP_HZ)}
#: What `measure` gives, beside the spectrum. A band's is its share of the power in all four.
MEASURES = (*BANDS, "spectral_entropy", "permutation_entropy", "spindles")
_FILTER = Band(0.3, None, 2)
_IN_BAND = np.array([(low <= FREQUENCIES) & (high > FREQUENCIES) for low, high in BANDS.values()])

SHORTEST_SECONDS, LONGEST_SECONDS = 0.5, 3.0
#: A spindle lasts while its amplitude is this many times the epoch's median in the same band.
_EDGE_RATIO = 2.0
_PEAK_RATIO = 2.5
#: Its share of all power from 1 to 30 Hz. A spike, a twitch or alpha's flank has less.
_LEAST_SHARE = 0.3
_SMOOTHING = np.ones(round(0.3 * SCORING_FREQUENCY))


def good_windows(
    blocks: Blocks,
    sampling_frequency: float,
    labels: Sequence[str],
    scores: Mapping[int, EpochScore],
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Each good epoch's number, and its cleaned signal from each electrode that was in use.

    `scores` is by epoch from the first sample, and `labels` names the blocks' first columns. The
    signal is checked afresh: a fault too brief to cost an epoch its stage still spoils a spectrum.
    """
    faults: list[set[str]] = [set() for _ in labels]
    pipeline = Pipeline(sampling_frequency, _FILTER, ("eeg",), len(labels))
    for frames in pipeline.follow((missing, block[:, : len(labels)]) for missing, block in blocks):
        for heard, frame in zip(faults, frames, strict=True):
            heard |= {frame.fault, frame.quality} - {OK}
        if (epoch := frames[0].epoch) is None:
            continue
        score = scores.get(epoch)
        if score and score.quality == OK and not any(heard & ABNORMAL for heard in faults):
            windows = [
                frame.window[0]
                for label, frame, heard in zip(labels, frames, faults, strict=True)
                if _was_in_use(label, score) and not heard and frame.window is not None
            ]
            if windows:
                yield epoch, windows
        faults = [set() for _ in labels]


def _was_in_use(label: str, score: EpochScore) -> bool:
    """A score that names none had one electrode. Plus signs join names, and may be in a label."""
    in_use = {part for name in score.electrodes for part in name.split("+")}
    return not in_use or in_use.issuperset(filter(None, label.split("+")))


def measure(windows: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One epoch's spectrum in dB, and its `MEASURES`. Each is the mean over the electrodes."""
    spectra = [spectrum(window) for window in windows]
    measures = [_measures(*pair) for pair in zip(windows, spectra, strict=True)]
    return np.mean(spectra, axis=0), np.mean(measures, axis=0)


def _measures(window: np.ndarray, decibels: np.ndarray) -> list[float]:
    powers = _IN_BAND @ 10 ** (decibels / 10)
    return [
        *powers / powers.sum(),
        spectral_entropy(window),
        permutation_entropy(window),
        len(find_spindles(window)),
    ]


def permutation_entropy(window: np.ndarray) -> float:
    """Bandt and Pompe's, from 0 to 1: how evenly three samples in a row take their six orders."""
    first, second, third = window[:-2], window[1:-1], window[2:]
    orders = 4 * (first > second) + 2 * (second > third) + (first > third)
    counts = np.bincount(orders)
    shares = counts[counts > 0] / len(orders)
    return float(-shares @ np.log(shares)) / math.log(6)


def _analytic_band(low: float, high: float, slope_hz: float) -> np.ndarray:
    """Gains that keep a band's positive frequencies alone, and so give its envelope."""
    frequencies = np.fft.fftfreq(EPOCH_SAMPLES, 1 / SCORING_FREQUENCY)
    inside = np.minimum(frequencies - low, high - frequencies)
    return np.clip(1 + inside / slope_hz, 0, 1)


_SIGMA_AND_BROAD = np.array([_analytic_band(12, 15, 1.5), _analytic_band(1, 30, 0.5)])


def find_spindles(window: np.ndarray) -> list[tuple[float, float]]:
    """The start and end, in seconds, of each spindle in 30 s of signal at 100 Hz.

    It compares the signal with itself, so gain does not matter. The limits were chosen to agree
    with YASA's detector; tools/validation/spindles.py compares the two.
    """
    with_level_ends = window - np.linspace(window[0], window[-1], len(window))
    analytic = np.fft.ifft(np.fft.fft(with_level_ends) * _SIGMA_AND_BROAD)
    powers = analytic.real**2 + analytic.imag**2
    sigma, broad = (np.convolve(power, _SMOOTHING, "same") for power in powers)
    usual = np.median(sigma)
    edges = np.flatnonzero(np.diff(sigma > _EDGE_RATIO**2 * usual, prepend=False, append=False))
    return [
        (start / SCORING_FREQUENCY, end / SCORING_FREQUENCY)
        for start, end in edges.reshape(-1, 2).tolist()
        if SHORTEST_SECONDS <= (end - start) / SCORING_FREQUENCY <= LONGEST_SECONDS
        and sigma[start:end].max() >= _PEAK_RATIO**2 * usual
        and sigma[start:end].sum() >= _LEAST_SHARE * broad[start:end].sum()
    ]
