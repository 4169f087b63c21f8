"""Shows spectral feature rows as another amplifier and another derivation would give them.

A table has no raw signal to filter. But twelve of its columns are linear in the power spectrum,
so a plausible spectrum can be recovered for each epoch. That spectrum is filtered, noise is
added, and each column is moved by as much as the spectrum's own value for it moved.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rtsleep.features.spectral import SPECTRAL, spectral_features
from rtsleep.models.recurrent import FLAT_ENTROPY
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

_EDGES = np.array(
    [0.02, 0.1, 0.2, 0.35, 0.55, 0.8, 1.2, 1.7, 2.3, 3, 3.8, 4.8, 6, 7.2, 8.4, 9.6, 10.8, 12, 13,
     14.2, 16, 18, 21, 24, 27, 30, 33, 36, 39, 42, 45, 47.5, 50]
)  # fmt: skip
FREQUENCIES = (_EDGES[1:] + _EDGES[:-1]) / 2
_WIDTHS = np.diff(_EDGES)
GAUSSIAN_ENTROPY = FLAT_ENTROPY - 0.73
_LEVEL_CELLS = (FREQUENCIES > 4) & (FREQUENCIES < 13)
_COLOUR_OCTAVES = 0.7  # a colouring is about this smooth, so it adds no rhythm of its own
_BORROWED_SHARE = (0.6, 1.1)  # of the difference between two spectra, in log power
_LARGEST_COLOUR = 6.0  # in log power


@dataclass(frozen=True)
class Amplifier:
    """Power gain at each of `FREQUENCIES`, and noise as a share of the night's 4–13 Hz density."""

    gain: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True)
class Intruder:
    """A second signal in each row: its power in each cell, and its six wavelet entropies."""

    spectra: np.ndarray
    entropies: np.ndarray


def _linear_columns(features: np.ndarray) -> np.ndarray:
    total = features[:, 19:]
    return np.concatenate([features[:, :6], features[:, 12:17] * total, total], axis=1)


@cache
def _response() -> np.ndarray:
    """What unit power in each cell adds to each linear column, measured with tones."""
    time = np.arange(EPOCH_SAMPLES) / SCORING_FREQUENCY
    response = np.empty((len(FREQUENCIES), 12))
    for cell in range(len(FREQUENCIES)):
        tones = [
            np.sqrt(2) * np.sin(2 * np.pi * (_EDGES[cell] + _WIDTHS[cell] * part) * time + phase)
            for part in (0.1, 0.3, 0.5, 0.7, 0.9)
            for phase in (0.3, 0.3 + np.pi / 2)
        ]
        rows = np.array([spectral_features(tone[None]) for tone in tones])
        response[cell] = _linear_columns(rows).mean(axis=0)
    return response


def recover_spectra(features: np.ndarray) -> np.ndarray:
    """Power in each cell for each row, by Richardson–Lucy steps from a 1/f spectrum."""
    response, target = _response(), _linear_columns(features) + 1e-9
    spectra = np.outer(target[:, -1], _WIDTHS / (0.5 + FREQUENCIES) ** 1.5)
    weights = response / response.max(axis=0)
    weights /= weights.sum(axis=1, keepdims=True)
    for _ in range(60):
        spectra *= (target / (spectra @ response)) @ weights.T
    return spectra


def middle_density(spectra: np.ndarray) -> float:
    """A night's typical power per Hz at 4–13 Hz."""
    return float(np.median(spectra[:, _LEVEL_CELLS].sum(axis=1)) / _WIDTHS[_LEVEL_CELLS].sum())


def high_pass(cutoff: float, order: float) -> np.ndarray:
    return 1 / (1 + (cutoff / FREQUENCIES) ** (2 * order))


def low_pass(cutoff: float, order: float) -> np.ndarray:
    return 1 / (1 + (FREQUENCIES / cutoff) ** (2 * order))


def bump(centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((FREQUENCIES - centre) / width) ** 2)


def own_conditioning() -> Amplifier:
    """What `Conditioner` does to a signal that a table holds unfiltered."""
    gain = high_pass(SPECTRAL.band.low, SPECTRAL.band.order) * low_pass(48, 30)
    return Amplifier(gain, np.zeros_like(gain))


def random_amplifier(random: np.random.Generator, strength: float = 1.0) -> Amplifier:
    """Draw filters, a smooth colouring as from another electrode site, and a noise floor."""

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    octaves = np.log2(np.maximum(FREQUENCIES, 0.5) / 6)
    colour = random.normal(0.05, 0.17) * octaves
    for centre in (-3, -1.5, 0, 1, 2, 3):
        colour += random.normal(0, 0.25) * np.exp(
            -0.5 * ((octaves - centre) / _COLOUR_OCTAVES) ** 2
        )
    gain = np.exp(strength * colour)
    if random.random() < 0.5:
        cutoff = log_uniform(0.1, 0.7) if random.random() < 0.75 else log_uniform(0.7, 2.5)
        gain *= high_pass(cutoff, random.choice([1, 2, 4]))
    if random.random() < 0.6:
        gain *= low_pass(random.uniform(28, 50), random.choice([1, 2, 4, 8, 16]))
    if random.random() < 0.3:  # the skirt of a mains notch
        gain *= 1 - 0.98 * bump(50, random.uniform(2, 8))
    noise = np.zeros_like(gain)
    if random.random() < 0.45:
        noise += log_uniform(0.002, 0.25) * (FREQUENCIES / 10) ** -random.uniform(0, 1)
        noise *= np.sqrt(gain / gain.max()) if random.random() < 0.5 else 1
    conditioning = own_conditioning().gain
    return Amplifier(gain * conditioning + 1e-5, noise * conditioning)


def borrowed_gain(own: np.ndarray, theirs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A smooth power gain that takes one night's spectra most of the way to another's."""
    difference = np.log((np.median(theirs, axis=0) + 1e-9) / (np.median(own, axis=0) + 1e-9))
    octaves = np.log2(np.maximum(FREQUENCIES, 0.4))
    near = np.exp(-0.5 * ((octaves[:, None] - octaves) / _COLOUR_OCTAVES) ** 2)
    near *= np.gradient(octaves)
    colour = np.clip(near @ difference / near.sum(axis=1), -_LARGEST_COLOUR, _LARGEST_COLOUR)
    return np.exp(colour * random.uniform(*_BORROWED_SHARE)) * own_conditioning().gain + 1e-5


def rerecord(
    features: np.ndarray,
    spectra: np.ndarray,
    gain: np.ndarray,
    noise: np.ndarray,
    intruder: Intruder | None = None,
) -> np.ndarray:
    """Give `features` after a power `gain` and an added `noise` density, by cell or by row too."""
    response = _response()
    signal = spectra * gain
    changed = signal + noise * _WIDTHS + (intruder.spectra if intruder else 0)
    before, after = spectra @ response, changed @ response
    linear = _linear_columns(features) * after / before
    result = np.empty_like(features)
    result[:, :6], result[:, 19] = linear[:, :6], linear[:, 11]
    result[:, 12:17] = np.minimum(linear[:, 6:11] / linear[:, 11:], 1)
    kept = signal @ response[:, :6] / after[:, :6]
    result[:, 6:12] = GAUSSIAN_ENTROPY + kept**1.5 * (features[:, 6:12] - GAUSSIAN_ENTROPY)
    if intruder:
        share = intruder.spectra @ response[:, :6] / after[:, :6]
        result[:, 6:12] += share**1.5 * (intruder.entropies - GAUSSIAN_ENTROPY)
    (old_entropy, old_edge), (new_entropy, new_edge) = _shape(spectra), _shape(changed)
    result[:, 17] = features[:, 17] + new_entropy - old_entropy
    result[:, 18] = np.clip(np.round(2 * features[:, 18] * new_edge / old_edge) / 2, 0.5, 50)
    return result


@cache
def _leakage() -> np.ndarray:
    """How a 2 s Hann window spreads each cell's power over the 101 Fourier bins."""
    window = np.hanning(201)[:-1]
    tones = np.linspace(_EDGES[:-1], _EDGES[1:], 17)[1::2, :, None]
    spread = np.fft.fft(window * np.exp(2j * np.pi * tones * np.arange(200) / SCORING_FREQUENCY))
    power = (np.abs(spread) ** 2).mean(axis=0)
    return (power[:, :101] + power[:, -np.arange(101)]).astype(np.float32)


def _shape(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectral entropy and edge that these spectra would give."""
    shares = (spectra / spectra.sum(axis=1, keepdims=True)).astype(np.float32) @ _leakage() + 1e-9
    shares /= shares.sum(axis=1, keepdims=True)
    edge = 0.5 * np.maximum((np.cumsum(shares, axis=1) < 0.95).sum(axis=1), 1)
    return -(shares * np.log(shares)).sum(axis=1), edge
