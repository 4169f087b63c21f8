"""Endless, varied runs of epochs for training a model with memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtsleep.files.night import Night
from rtsleep.models.kinds.recurrent import DESCRIPTORS, HORIZON, LEVEL, describe, in_context
from rtsleep.stages import COVERS, OTHER, WAKE, collapse
from rtsleep.training import amplifiers
from rtsleep.training.derivations import move_off_the_forehead

# The share of training epochs from each sort of night, where the data have that sort.
_SHARES = {"staged": 0.83, "coarse": 0.08, "awake": 0.03, "other": 0.06}
_AS_RECORDED = 0.45  # runs left on their own amplifier
_WRONG_GAIN = 0.35  # of the others, those whose gain is far off
_OTHER_SITE = 0.65  # and those moved off the forehead
_ONE_STATE = 0.15  # runs that stay in one state for hours, as a patient may
_AWAKE = 32  # epochs in a typical run from a recording with nothing but wake
_BRIEF = 0.4  # runs of a few minutes, so that starting from nothing is well practised
_CARRY_ON = 0.1  # runs that inherit the memory of an unrelated one, as after a moved electrode

# Each run is shifted by about half the spread between people, so that no one is known by heart.
_HABIT = 0.45 * np.array(
    [0.53, 0.3, 0.18, 0.09, 0.32, 1.04, 0.43, 0.11, 0.19, 0.38, 0.63, 0.56, 0.11, 0.05, 0.06, 0.06,
     0.09, 0.23, 0.41, 0.6, 0.62]
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class _Source:
    features: np.ndarray
    spectra: np.ndarray
    density: float
    stages: np.ndarray
    allowed: np.ndarray  # (epochs, classes): the classes that fit the label; all, if there is none
    sort: str


class Episodes:
    """Draws runs from nights. A label such as `SLEEP` allows every class that it covers."""

    def __init__(self, nights: Sequence[Night], classes: Sequence[str], states: int) -> None:
        self._sources = [
            source for night in nights if (source := _source(night, classes, states)) is not None
        ]
        sorts = np.array([source.sort for source in self._sources])
        weights = np.sqrt([len(source.stages) for source in self._sources])
        # Sleep-EDF's people are mostly old and have little deep sleep, so its share is raised.
        weights *= [0.2 + np.isin(s.stages, ("S3", "S4", "N3")).mean() for s in self._sources]
        for sort in set(sorts):
            weights[sorts == sort] *= _SHARES[sort] / weights[sorts == sort].sum()
        weights /= [_mean_length(source) for source in self._sources]
        self._odds = weights / weights.sum()

    def windows(
        self, random: np.random.Generator, length: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """Yield (inputs, allowed classes, whether memory starts empty), `length` epochs each."""
        while True:
            running, fresh = np.zeros(DESCRIPTORS + 1), True
            while fresh or random.random() < _CARRY_ON:
                one_state = random.random() < _ONE_STATE
                described, allowed = self._run(random, length, one_state)
                if one_state and random.random() < 0.7:  # as if it had already lasted for hours
                    running = np.append(described.mean(axis=0), HORIZON)
                inputs = in_context(described, running)
                for start in range(0, len(inputs), length):
                    yield inputs[start : start + length], allowed[start : start + length], fresh
                    fresh = False

    def _run(
        self, random: np.random.Generator, window: int, one_state: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        source = self._sources[random.choice(len(self._sources), p=self._odds)]
        pool, typical = np.arange(len(source.stages)), _mean_length(source)
        if one_state:  # short stages get a fairer share than their length would give them
            labels, counts = np.unique(source.stages, return_counts=True)
            odds = np.minimum(counts, 100) / np.minimum(counts, 100).sum()
            pool = np.flatnonzero(source.stages == random.choice(labels, p=odds))
            typical = min(typical, 128)
        elif source.sort != "awake" and random.random() < _BRIEF:
            typical = window
        length = window * max(1, round(random.uniform(0.1, 1.9) * typical / window))
        # A quarter start where the recording does. At its end, a run goes on from its start.
        first = 0 if random.random() < 0.25 else random.integers(len(pool))
        rows = pool[(first + np.arange(length)) % len(pool)]
        habit = _HABIT * random.normal(size=DESCRIPTORS)
        return _vary(source, rows, random) + habit, source.allowed[rows]


def _mean_length(source: _Source) -> int:
    return _AWAKE if source.sort == "awake" else min(max(len(source.stages), 64), 400)


def _source(night: Night, classes: Sequence[str], states: int) -> _Source | None:
    usable = np.isfinite(night.features).all(axis=1)
    stages = night.stages[usable]
    fitting = {label: _fitting(label, classes, states) for label in set(stages)}
    labels = {label for label, fits in fitting.items() if not all(fits)}
    if not labels:
        return None
    if OTHER in labels:
        sort = "other"
    elif labels == {WAKE}:
        sort = "awake"
    else:
        sort = "coarse" if any(sum(fitting[label]) > 1 for label in labels) else "staged"
    features = night.features[usable]
    spectra = amplifiers.recover_spectra(features)
    allowed = np.array([fitting[label] for label in stages])
    return _Source(features, spectra, amplifiers.middle_density(spectra), stages, allowed, sort)


def _fitting(label: str, classes: Sequence[str], states: int) -> list[bool]:
    if label == OTHER and OTHER in classes:
        return [name == OTHER for name in classes]
    if label not in COVERS:
        return [True] * len(classes)
    exact = collapse(label, states)
    return [name == exact or (name in COVERS and COVERS[name] <= COVERS[label]) for name in classes]


def _vary(source: _Source, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Describe these rows, mostly as if another amplifier had recorded them."""
    features, spectra = source.features[rows], source.spectra[rows]
    if random.random() < _AS_RECORDED:
        if random.random() < 0.5:
            return describe(features)
        own = amplifiers.own_conditioning()
        return describe(amplifiers.rerecord(features, spectra, own.gain, own.noise))
    # Anaesthesia is told from sleep by its colour, so that is varied less.
    amplifier = amplifiers.random_amplifier(random, 0.5 if source.sort == "other" else 1.0)
    gain = amplifier.gain
    if source.sort == "staged" and random.random() < _OTHER_SITE:
        features, site = move_off_the_forehead(features, source.stages[rows], random)
        gain = gain * site
    noise = amplifier.noise * source.density
    described = describe(amplifiers.rerecord(features, spectra, gain, noise))
    # In log power. Some gains are wrong by up to a factor of 4 in amplitude.
    wrong = random.random() < _WRONG_GAIN
    described[:, LEVEL] += random.uniform(-2.8, 2.8) if wrong else random.normal(0.1, 0.5)
    return described
