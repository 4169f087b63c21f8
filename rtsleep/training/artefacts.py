"""Mixes real artefacts into spectral feature rows. Independent signals add in power."""

from typing import NamedTuple

import numpy as np

from rtsleep.training.amplifiers import Intruder, recover_spectra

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
