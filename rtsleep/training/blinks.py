"""Adds blinks to feature rows of wake.

Between the forehead and an ear, blinks dwarf the EEG. Sleep-EDF's are small, so without these a
model takes large ones for K-complexes, or for an artefact on top of sleep.
"""

from functools import cache

import numpy as np

from rtsleep.features.spectral import spectral_features
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, SCORING_FREQUENCY
from rtsleep.training.amplifiers import Intruder, recover_spectra

_PEOPLE, _EPOCHS_EACH = 60, 12
_BLINKS_AN_EPOCH = (2, 20)
_CLOSING_SECONDS = (0.035, 0.08)  # the standard deviation of a blink's rising half
_SLOWER_OPENING = (1.3, 3.0)  # its falling half lasts so many times longer
_MICROVOLTS = (45, 360)  # a blink's height, beside EEG of `_TYPICAL_DENSITY`
_TYPICAL_DENSITY = 3.0  # µV² per Hz at 4–13 Hz
_EYES_OPEN = (0.6, 1.4)  # the share of a run's wake with blinks; over 1: all of it


def draw_blinks(awake: np.ndarray, density: float, random: np.random.Generator) -> Intruder:
    """One person's blinks in the rows that are `awake`, for EEG of this `density` at 4–13 Hz."""
    bank = _bank()
    rows = random.integers(_PEOPLE) * _EPOCHS_EACH + random.integers(_EPOCHS_EACH, size=len(awake))
    height = np.exp(random.uniform(*np.log(_MICROVOLTS)))
    blinking = awake & (random.random(len(awake)) < random.uniform(*_EYES_OPEN))
    gains = blinking * height**2 * density / _TYPICAL_DENSITY
    return Intruder(bank.spectra[rows] * gains[:, None], bank.entropies[rows])


@cache
def _bank() -> Intruder:
    """Epochs of blinks alone, about 1 µV high, one person after another."""
    random = np.random.default_rng(0)
    rows = []
    for _ in range(_PEOPLE):
        rate = random.uniform(*_BLINKS_AN_EPOCH)
        closing = random.uniform(*_CLOSING_SECONDS)
        opening = closing * random.uniform(*_SLOWER_OPENING)
        for _ in range(_EPOCHS_EACH):
            epoch = _blinks(max(random.poisson(rate), 1), closing, opening, random)
            rows.append(spectral_features(epoch[None]))
    features = np.array(rows)
    return Intruder(recover_spectra(features), features[:, 6:12])


def _blinks(count: int, closing: float, opening: float, random: np.random.Generator) -> np.ndarray:
    seconds = np.arange(EPOCH_SAMPLES) / SCORING_FREQUENCY
    from_peak = seconds - random.uniform(1, EPOCH_SECONDS - 1, (count, 1))
    widths = np.where(from_peak < 0, closing, opening) * random.lognormal(0, 0.15, (count, 1))
    waves = np.exp(-0.5 * (from_peak / widths) ** 2) * random.lognormal(0, 0.25, (count, 1))
    return waves.sum(axis=0) - waves.sum(axis=0).mean()
