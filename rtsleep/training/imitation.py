"""Shows a night's epochs as another laboratory might have recorded them."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rtsleep.features.spectral import spectral_features
from rtsleep.models.recurrent import FLAT_ENTROPY
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, SCORING_FREQUENCY, WAKE
from rtsleep.training import amplifiers
from rtsleep.training.amplifiers import (
    GAUSSIAN_ENTROPY,
    Intruder,
    bump,
    high_pass,
    low_pass,
    recover_spectra,
)
from rtsleep.training.sources import DEEP_SLEEP, Sort, Source

# Mixes real artefacts into spectral feature rows. Independent signals add in power.

_BRIEF = 0.4  # the share of runs that get bursts. The others get an artefact that lasts.


class _Bank(NamedTuple):
    features: np.ndarray
    spectra: np.ndarray


class Artefacts:
    """Spectral rows of artefact alone: `lasting` ones in order of time, and `brief` bursts."""

    def __init__(self, lasting: np.ndarray, brief: np.ndarray) -> None:
        self._lasting = _Bank(lasting, recover_spectra(lasting))
        self._brief = _Bank(brief, recover_spectra(brief))

    def draw(self, epochs: int, eeg_power: float, random: np.random.Generator) -> Intruder:
        """An artefact for some of these epochs, from far weaker than the EEG to far stronger."""
        if random.random() < _BRIEF:
            bank = self._brief
            rows = random.integers(len(bank.features), size=epochs)
            sizes = random.lognormal(0.7, 1.8, epochs) / bank.spectra[rows].sum(axis=1)
            share_touched = random.uniform(0.05, 0.4)
        else:
            bank = self._lasting
            rows = (random.integers(len(bank.features)) + np.arange(epochs)) % len(bank.features)
            sizes = random.lognormal(random.normal(0, 1.2), 0.8, epochs)
            sizes /= np.median(bank.spectra[rows].sum(axis=1))
            share_touched = random.uniform(0.1, 1.5)  # over 1: all of them
        gains = eeg_power * sizes * (random.random(epochs) < share_touched)
        return Intruder(bank.spectra[rows] * gains[:, None], bank.features[rows, 6:12])


# Adds blinks to feature rows of wake.
#
# Between the forehead and an ear, blinks dwarf the EEG. Sleep-EDF's are small, so without these a
# model takes large ones for K-complexes, or for an artefact on top of sleep.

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


# Shows frontal feature rows as an electrode further back would give them.
#
# The sizes follow the differences, stage by stage, between Sleep-EDF's Fpz-Cz and other channels.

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


# Shares of the runs that are imitated.
# A set with only wake would teach that its amplifier means wake. So some whole nights, with their
# sleep, take on its spectrum.
_BORROWED = 0.25
_OTHER_SITE = 0.65  # of the other whole nights, those moved off the forehead
_WITH_ARTEFACT = 0.4
_BLINKING = 0.4  # of those with no artefact


class Imitator:
    """Draws an amplifier and a site for each run, and mixes `artefacts` into some."""

    def __init__(self, sources: Sequence[Source], artefacts: Artefacts | None) -> None:
        self._lenders = [source for source in sources if source.sort is Sort.AWAKE]
        self._artefacts = artefacts

    def rerecord(self, source: Source, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The features of these rows, as if another amplifier had recorded them."""
        features, spectra = source.features[rows], source.spectra[rows]
        told_by_colour = source.sort in (Sort.ANAESTHESIA, Sort.ABNORMAL)
        amplifier = amplifiers.random_amplifier(random, 0.5 if told_by_colour else 1.0)
        gain, intruder = amplifier.gain, None
        if self._can_borrow(source) and random.random() < _BORROWED:
            lender = self._lenders[random.integers(len(self._lenders))]
            own_wake = source.spectra[source.stages == WAKE]
            gain = amplifiers.borrowed_gain(own_wake, lender.spectra, random)
        elif source.sort is Sort.STAGED and random.random() < _OTHER_SITE:
            features, site = move_off_the_forehead(features, source.stages[rows], random)
            gain = gain * site
        if self._artefacts and random.random() < _WITH_ARTEFACT:
            intruder = self._artefacts.draw(len(rows), np.median(spectra.sum(axis=1)), random)
        elif random.random() < _BLINKING:
            blinks = draw_blinks(source.stages[rows] == WAKE, source.density, random)
            intruder = amplifiers.Intruder(blinks.spectra * amplifier.gain, blinks.entropies)
        noise = amplifier.noise * source.density
        return amplifiers.rerecord(features, spectra, gain, noise, intruder)

    def _can_borrow(self, source: Source) -> bool:
        return bool(self._lenders) and source.sort is Sort.STAGED and WAKE in source.stages
