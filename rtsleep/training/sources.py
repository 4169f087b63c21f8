"""A night as a model with memory learns from it: its sort, and the classes that fit each label."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rtsleep.files.feature_tables import Night
from rtsleep.stages import COVERS, OTHER, WAKE, collapse
from rtsleep.training import amplifiers

#: A label for EEG that must not pass for wake, whatever else it is called.
NOT_WAKE = "NOT-W"
#: The labels of deep sleep, by either set of scoring rules.
DEEP_SLEEP = ("S3", "S4", "N3")
_SHORT = 16  # epochs


class Sort(Enum):
    """What a recording can teach."""

    STAGED = auto()
    PARTIAL = auto()  # wake and sleep, but no light sleep that is named as such
    AWAKE = auto()
    ASLEEP = auto()  # a few minutes of sleep
    ANAESTHESIA = auto()
    ABNORMAL = auto()


@dataclass(frozen=True, eq=False)
class Source:
    """The usable epochs of a night. `density` is its typical power per Hz at 4–13 Hz."""

    features: np.ndarray
    spectra: np.ndarray
    density: float
    stages: np.ndarray
    allowed: np.ndarray  # (epochs, classes): the classes that fit the label; all, if there is none
    sort: Sort

    @property
    def typical_run(self) -> int:
        """How many epochs a run from it has, on average."""
        if len(self.stages) < _SHORT:
            return _SHORT
        return 2 * _SHORT if self.sort is Sort.AWAKE else min(max(len(self.stages), 64), 400)


def source_of(night: Night, classes: Sequence[str], states: int) -> Source | None:
    """None if the night has no label. One such as `SLEEP` allows every class that it covers."""
    usable = np.isfinite(night.features).all(axis=1)
    stages = night.stages[usable]
    fitting = {label: _fitting(label, classes, states) for label in set(stages)}
    labels = {label for label, fits in fitting.items() if not all(fits)}
    if not labels:
        return None
    features = night.features[usable]
    spectra = amplifiers.recover_spectra(features)
    allowed = np.array([fitting[label] for label in stages])
    sort = _sort(labels, len(stages))
    return Source(features, spectra, amplifiers.middle_density(spectra), stages, allowed, sort)


def _sort(labels: set[str], epochs: int) -> Sort:
    if OTHER in labels:
        return Sort.ANAESTHESIA
    if NOT_WAKE in labels:
        return Sort.ABNORMAL
    if labels == {WAKE}:
        return Sort.AWAKE
    if WAKE not in labels and epochs < _SHORT:
        return Sort.ASLEEP
    return Sort.STAGED if any(collapse(label, 4) == "LIGHT" for label in labels) else Sort.PARTIAL


def _fitting(label: str, classes: Sequence[str], states: int) -> list[bool]:
    if label == OTHER and OTHER in classes:
        return [name == OTHER for name in classes]
    if label == NOT_WAKE:
        return [name != WAKE for name in classes]
    if label not in COVERS:
        return [True] * len(classes)
    exact = collapse(label, states)
    return [name == exact or (name in COVERS and COVERS[name] <= COVERS[label]) for name in classes]
