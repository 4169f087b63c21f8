"""Shows a night's epochs as another laboratory might have recorded them."""

from collections.abc import Sequence

import numpy as np

from rtsleep.stages import WAKE
from rtsleep.training import amplifiers
from rtsleep.training.artefacts import Artefacts
from rtsleep.training.blinks import draw_blinks
from rtsleep.training.derivations import move_off_the_forehead
from rtsleep.training.sources import Sort, Source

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
