"""Shows a night's epochs as another laboratory might have recorded them."""

import numpy as np

from rtsleep.stages import WAKE
from rtsleep.training import amplifiers
from rtsleep.training.artefacts import Artefacts
from rtsleep.training.blinks import draw_blinks
from rtsleep.training.derivations import move_off_the_forehead
from rtsleep.training.sources import Sort, Source

# Shares of the runs that are imitated.
_OTHER_SITE = 0.65  # whole nights that are moved off the forehead
_WITH_ARTEFACT = 0.4
_BLINKING = 0.4  # of those with no artefact


class Imitator:
    """Draws an amplifier and a site for each run, and mixes `artefacts` into some."""

    def __init__(self, artefacts: Artefacts | None) -> None:
        self._artefacts = artefacts

    def rerecord(self, source: Source, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The features of these rows, as if another amplifier had recorded them."""
        features, spectra = source.features[rows], source.spectra[rows]
        told_by_colour = source.sort in (Sort.ANAESTHESIA, Sort.ABNORMAL)
        amplifier = amplifiers.random_amplifier(random, 0.5 if told_by_colour else 1.0)
        gain, intruder = amplifier.gain, None
        if source.sort is Sort.STAGED and random.random() < _OTHER_SITE:
            features, site = move_off_the_forehead(features, source.stages[rows], random)
            gain = gain * site
        if self._artefacts and random.random() < _WITH_ARTEFACT:
            intruder = self._artefacts.draw(len(rows), np.median(spectra.sum(axis=1)), random)
        elif random.random() < _BLINKING:
            blinks = draw_blinks(source.stages[rows] == WAKE, source.density, random)
            intruder = amplifiers.Intruder(blinks.spectra * amplifier.gain, blinks.entropies)
        noise = amplifier.noise * source.density
        return amplifiers.rerecord(features, spectra, gain, noise, intruder)
