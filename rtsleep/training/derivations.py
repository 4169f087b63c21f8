"""Shows frontal feature rows as an electrode further back would give them.

The sizes follow the differences, stage by stage, between Sleep-EDF's Fpz-Cz and other channels.
"""

import numpy as np

from rtsleep.models.recurrent import FLAT_ENTROPY
from rtsleep.stages import WAKE
from rtsleep.training.amplifiers import GAUSSIAN_ENTROPY, bump, high_pass, low_pass
from rtsleep.training.sources import DEEP_SLEEP

_OCCIPITAL = 0.2  # the share of sites. The others are central.
_RESTING = 0.4  # central runs whose wake is with the eyes closed and the face still
_ALPHA_IN_DEEP_SLEEP = 0.2  # runs with alpha on their slow waves, which would else pass for wake
_ENTROPIES, _SLOW_ENTROPIES = slice(6, 12), slice(6, 10)
_EVEN = GAUSSIAN_ENTROPY - 0.03
_BURSTINESS = 0.18 * np.array([1, 1, 0.5, 0.3, 0.5, 0.3])  # by wavelet band, in log


def move_off_the_forehead(
    features: np.ndarray, stages: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows with their entropies changed, and each row's power gain for `rerecord`."""
    features = features.copy()
    awake, light = stages == WAKE, np.isin(stages, ("S1", "N1", "REM"))
    site = _occipital if random.random() < _OCCIPITAL else _central
    weaker_slow_waves = np.exp(-random.normal(0.6, 0.25) * low_pass(3, 1.5))
    gain = weaker_slow_waves * site(features, awake, light, random)
    if random.random() < _ALPHA_IN_DEEP_SLEEP:
        alpha = bump(random.uniform(8, 10.5), 1.3) * random.uniform(1, 6)
        gain[np.isin(stages, DEEP_SLEEP)] *= 1 + alpha
    return features, gain


def _weaker_eyes(awake: np.ndarray, light: np.ndarray, loss: float) -> np.ndarray:
    return 1 - np.outer(awake + 0.6 * light, loss * low_pass(3.5, 1.5))


def _occipital(
    features: np.ndarray, awake: np.ndarray, light: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Strong alpha, weak spindles, and few transients. Changes `features`."""
    gain = _weaker_eyes(awake, light, random.uniform(0.4, 0.9))
    alpha = bump(random.uniform(8.5, 11), 1.3) * random.exponential(2.5)
    gain *= 1 + np.outer(awake + 0.2 * light, alpha)
    gain[~(awake | light)] *= 1 - random.uniform(0, 0.4) * bump(12, 2.5)
    features[:, _ENTROPIES] += random.uniform(0, 0.7) * (_EVEN - features[:, _ENTROPIES])
    return gain


def _central(
    features: np.ndarray, awake: np.ndarray, light: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Less of the eyes and the muscles, and more of every rhythm. Changes `features`."""
    deep, loss = ~(awake | light), random.uniform(0, 0.9)
    gain = _weaker_eyes(awake, light, loss)
    gain[awake] *= 1 - random.uniform(0, 0.7) * high_pass(22, 3)
    slow = features[:, _SLOW_ENTROPIES]
    slow[awake] += loss * np.maximum(np.median(slow, axis=0) - slow[awake], 0)  # smaller blinks

    alpha = bump(random.uniform(8.5, 11), 1.3)
    gain *= 1 + np.outer(awake + 0.15 * light, alpha * random.exponential(1.2))
    gain[deep] *= 1 + bump(random.uniform(12, 14), 1.0) * random.exponential(0.6)
    broad = bump(random.uniform(9.5, 13.5), random.uniform(1, 2)) * random.exponential(0.8)
    gain *= 1 + np.outer(np.where(light, random.uniform(0, 0.3), 1), broad)

    if random.random() < _RESTING:  # without this, relaxed wake is taken for REM
        still = (1 - 0.8 * high_pass(20, 2)) * (1 - 0.7 * low_pass(4, 1.5))
        gain[awake] *= still * (1 + alpha * random.uniform(1, 3))
        features[awake, _ENTROPIES] += 0.9 * (_EVEN - features[awake, _ENTROPIES])

    # Slow waves come in bursts. Without this, deep sleep is taken for N2.
    bursts = np.exp(random.normal(1, 0.8) * _BURSTINESS)
    features[deep, _ENTROPIES] = FLAT_ENTROPY - bursts * (FLAT_ENTROPY - features[deep, _ENTROPIES])
    return gain
