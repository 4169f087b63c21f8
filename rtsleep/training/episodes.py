"""Endless, varied runs of epochs for training a model with memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtsleep.files.feature_tables import Night
from rtsleep.models.recurrent import DESCRIPTORS, HORIZON, LEVEL, describe, in_context
from rtsleep.stages import COVERS, WAKE, collapse
from rtsleep.training import amplifiers
from rtsleep.training.imitation import Artefacts, Imitator
from rtsleep.training.sources import DEEP_SLEEP, Sort, Source, source_of

# How often training draws each night, and how much each of its epochs counts.

# The share of training epochs from each sort of night, where the data have that sort.
_SHARES = {
    Sort.STAGED: 0.71,
    Sort.PARTIAL: 0.1,
    Sort.AWAKE: 0.11,
    Sort.ASLEEP: 0.03,
    Sort.ANAESTHESIA: 0.035,
    Sort.ABNORMAL: 0.015,
}
_DEEP_ANYWAY = 0.2  # added to a night's share of deep sleep, for its odds of being imitated

# Imitation blurs the stages, and doubt falls to the commonest. So these count for more in it.
_IMITATED_WAKE_WEIGHT, _IMITATED_DEEP_WEIGHT = 1.6, 1.4
# Wake that lasts is what the gate is for, so on other amplifiers it counts for more again. Wake
# at the edge of sleep does not: to be sure of that would open the gate as the patient drops off.
_SETTLED_WAKE_WEIGHT, _SETTLED_EPOCHS = 4.0, 5
_OTHER_SETS_WAKE_WEIGHT = 3.0  # real wake, in sets that are not whole nights
#: So much of the weight on wake is taken back from a trained network, in log odds. That keeps the
#: gate open in under 1% of sleep at its default thresholds.
WAKE_DISCOUNT = 0.4
#: The weight also makes a network slow to give up wake. Asking this probability of the newest 10 s,
#: and not 0.5, closes the gate about 10 s sooner in N2, and costs under a point of wake.
WAKE_IN_NEWEST = 0.7


def source_odds(sources: Sequence[Source], imitated: bool) -> np.ndarray:
    """How likely a run is to come from each source."""
    sorts = np.array([source.sort for source in sources])
    weights = np.sqrt([len(source.stages) for source in sources])
    if imitated:  # Sleep-EDF's people are mostly old and have little deep sleep
        weights *= [_DEEP_ANYWAY + _share_of_deep_sleep(source) for source in sources]
    for sort in set(sorts):
        weights[sorts == sort] *= _SHARES[sort] / weights[sorts == sort].sum()
    weights /= [source.typical_run for source in sources]
    return weights / weights.sum()


def _share_of_deep_sleep(source: Source) -> float:
    return float(np.isin(source.stages, DEEP_SLEEP).mean()) if source.sort is Sort.STAGED else 0.0


def epoch_weights(source: Source, imitated: bool) -> np.ndarray:
    """How much each of the source's epochs counts."""
    awake = source.stages == WAKE
    weights = np.ones(len(awake), np.float32)
    if source.sort is not Sort.STAGED:
        weights[awake] = _OTHER_SETS_WAKE_WEIGHT
    elif imitated:
        weights[awake] = _IMITATED_WAKE_WEIGHT
        weights[np.isin(source.stages, DEEP_SLEEP)] = _IMITATED_DEEP_WEIGHT
        weights[minimum_filter1d(awake, _SETTLED_EPOCHS, mode="nearest")] *= _SETTLED_WAKE_WEIGHT
    return weights


_AS_RECORDED = 0.55  # runs left on their own amplifier. The next two are shares of the others.
_WRONG_GAIN = 0.35  # those whose gain is far off
_JUMPING = 0.3  # those joined from stretches of a few stages, so that N3 need not follow N2
_ONE_STATE = 0.1  # runs that stay in one state for hours, as a patient may
_LASTING_N1 = 0.2  # N1 is drawn less for both: it never lasts, and calm wake would be taken for it
_BRIEF = 0.4  # runs of a few minutes, so that starting from nothing is well practised
_CARRY_ON = 0.1  # runs that inherit the memory of an unrelated one, as after a moved electrode
_SHOWN_AGAIN = 0.75  # making a run costs about as much as learning from it
_FEWEST_RUNS = 1500  # before any is shown again

# Each run is shifted by nearly the spread between people, so that no one is known by heart.
# These are the standard deviations of each descriptor between the subjects of Sleep-EDF.
_HABIT = 0.9 * np.array(
    [0.53, 0.3, 0.18, 0.09, 0.32, 1.04, 0.43, 0.11, 0.19, 0.38, 0.63, 0.56, 0.11, 0.05, 0.06, 0.06,
     0.09, 0.23, 0.41, 0.6, 0.62]
)  # fmt: skip


class Window(NamedTuple):
    """A few epochs of a run: the network's inputs, the classes that fit, and what each counts."""

    inputs: np.ndarray
    allowed: np.ndarray
    weights: np.ndarray
    starts_afresh: bool


class _Run(NamedTuple):
    described: np.ndarray
    allowed: np.ndarray
    weights: np.ndarray
    is_one_state: bool


class Episodes:
    """Draws runs from nights, and mixes `artefacts` into some."""

    def __init__(
        self,
        nights: Sequence[Night],
        classes: Sequence[str],
        states: int,
        artefacts: Artefacts | None = None,
    ) -> None:
        self._sources = [
            source for night in nights if (source := source_of(night, classes, states)) is not None
        ]
        self._imitator = Imitator(self._sources, artefacts)
        self._odds = {imitated: source_odds(self._sources, imitated) for imitated in (False, True)}

    def lanes(self, count: int, length: int, random: np.random.Generator) -> list[Iterator[Window]]:
        """Endless streams of windows of `length` epochs. They share the runs that they make."""
        made: list[_Run] = []
        return [self._lane(length, made, random) for _ in range(count)]

    def _lane(self, length: int, made: list[_Run], random: np.random.Generator) -> Iterator[Window]:
        while True:
            running, fresh = np.zeros(DESCRIPTORS + 1), True
            while fresh or random.random() < _CARRY_ON:
                if len(made) >= _FEWEST_RUNS and random.random() < _SHOWN_AGAIN:
                    run = made[random.integers(len(made))]
                else:
                    made.append(run := self._run(length, random))
                described = run.described + _HABIT * random.normal(size=DESCRIPTORS)
                if run.is_one_state and random.random() < 0.7:  # as if it had lasted for hours
                    running = np.append(described.mean(axis=0), HORIZON)
                inputs = in_context(described, running)
                for start in range(0, len(inputs), length):
                    part = slice(start, start + length)
                    yield Window(inputs[part], run.allowed[part], run.weights[part], fresh)
                    fresh = False

    def _run(self, window: int, random: np.random.Generator) -> _Run:
        imitated = random.random() >= _AS_RECORDED
        source = self._sources[random.choice(len(self._sources), p=self._odds[imitated])]
        one_state = random.random() < _ONE_STATE
        typical = source.typical_run
        if one_state:
            typical = min(typical, 128)
        elif random.random() < _BRIEF:
            typical = window
        length = window * max(1, round(random.uniform(0.1, 1.9) * typical / window))
        if one_state:
            rows = _one_state(source.stages, length, random)
        elif imitated and random.random() < _JUMPING:
            rows = _jumping(source.stages, length, random)
        else:
            rows = _stretch(np.arange(len(source.stages)), length, random)

        record = self._imitator.rerecord if imitated else _own
        described = describe(record(source, rows, random))
        if imitated:  # in log power. Some gains are wrong by up to a factor of 4 in amplitude.
            wrong = random.random() < _WRONG_GAIN
            described[:, LEVEL] += random.uniform(-2.8, 2.8) if wrong else random.normal(0.1, 0.5)
        weights = epoch_weights(source, imitated)[rows]
        return _Run(described.astype(np.float32), source.allowed[rows], weights, one_state)


def _own(source: Source, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """These rows on their own amplifier. A table may not have passed our filters, so half do."""
    if source.sort is not Sort.STAGED or random.random() < 0.5:
        return source.features[rows]
    own = amplifiers.own_conditioning()
    return amplifiers.rerecord(source.features[rows], source.spectra[rows], own.gain, own.noise)


def _stretch(pool: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """A quarter start where `pool` does. At its end, a stretch goes on from its start."""
    first = 0 if random.random() < 0.25 else random.integers(len(pool))
    return pool[(first + np.arange(length)) % len(pool)]


def _rows_by_stage(stages: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Each stage's rows, and its odds. Short stages get more than their length would give them."""
    labels, which = np.unique(stages, return_inverse=True)
    five = np.array([collapse(label, 5) if label in COVERS else label for label in labels])
    names = np.unique(five)
    pools = [np.flatnonzero(five[which] == name) for name in names]
    odds = np.minimum([len(pool) for pool in pools], 100) * np.where(names == "N1", _LASTING_N1, 1)
    return pools, odds / odds.sum()


def _one_state(stages: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    pools, odds = _rows_by_stage(stages)
    return _stretch(pools[random.choice(len(pools), p=odds)], length, random)


def _jumping(stages: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """Stretches of 2 to 20 min from two to four of the stages, in any order."""
    pools, odds = _rows_by_stage(stages)
    count = min(int(random.integers(2, 5)), len(pools))
    kept = random.choice(len(pools), count, replace=False, p=odds)
    rows: list[int] = []
    while len(rows) < length:
        pool = pools[random.choice(kept, p=odds[kept] / odds[kept].sum())]
        rows += _stretch(pool, int(random.integers(4, 40)), random).tolist()
    return np.array(rows[:length])
