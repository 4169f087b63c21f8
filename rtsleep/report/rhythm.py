"""Whether an hourly series repeats every 24 h, by the measures of actigraphy.

The usual chi-square test takes hours to be independent and all present, and they are neither. Here
each day is turned round the clock by chance instead, with its bouts and its gaps.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

HOURS = 24
#: So many hours of the clock must each have a value on two days.
FEWEST_REPEATED_HOURS = 20
#: With fewer days of values, only a strong rhythm can be told from chance.
DAYS_FOR_A_WEAK_RHYTHM = 7
PRESENT_P, POSSIBLE_P = 0.01, 0.05
#: How far stability lies from chance towards 1. These words are ours, and no standard.
_STRENGTHS = {"strong": 0.6, "moderate": 0.3, "weak": -np.inf}
_SHUFFLES = 1999


class Finding(Enum):
    TOO_LITTLE_DATA = "too little data"
    UNCHANGING = "hardly changes"
    NOT_FOUND = "not found"
    POSSIBLE = "possible"
    PRESENT = "present"


@dataclass(frozen=True)
class Rhythm:
    """`hours` counts those with a value, and `repeated_hours` the clock's that have two or more.

    `stability` is interdaily stability: the share of the variance that the hour of day explains.
    `variability` is intradaily variability: near 0 for a smooth day, and 2 for noise.
    """

    finding: Finding
    hours: int
    repeated_hours: int
    stability: float | None = None
    stability_by_chance: float | None = None
    p_value: float | None = None
    variability: float | None = None

    @property
    def strength(self) -> str:
        """A word for a rhythm that is present, or nothing."""
        stability, chance = self.stability, self.stability_by_chance
        if self.finding is not Finding.PRESENT or stability is None or chance is None:
            return ""
        beyond_chance = (stability - chance) / (1 - chance)
        return next(word for word, least in _STRENGTHS.items() if beyond_chance >= least)


def find_rhythm(hours: np.ndarray, values: np.ndarray, least_spread: float) -> Rhythm:
    """`hours` are rising whole numbers, with gaps. Nothing is filled in for a missing hour.

    Values whose standard deviation is under `least_spread` are taken not to change.
    """
    repeated = int((np.bincount(hours % HOURS) >= 2).sum())
    if repeated < FEWEST_REPEATED_HOURS:
        return Rhythm(Finding.TOO_LITTLE_DATA, len(hours), repeated)
    if values.std() < least_spread:
        return Rhythm(Finding.UNCHANGING, len(hours), repeated)
    deviations = values - values.mean()
    days = np.unique((hours - hours[0]) // HOURS, return_inverse=True)[1]
    stability, likeness = _likeness_of_days(hours, deviations)
    random = np.random.default_rng(0)  # the same record always gets the same report
    turns = random.integers(HOURS, size=(_SHUFFLES, days[-1] + 1))
    by_chance = np.array([_likeness_of_days(hours + turn[days], deviations) for turn in turns])
    as_alike = int((by_chance[:, 1] >= likeness - 1e-9).sum())
    p_value = (as_alike + 1) / (_SHUFFLES + 1)
    steps = np.diff(values)[np.diff(hours) == 1]
    return Rhythm(
        _finding(p_value),
        len(hours),
        repeated,
        stability=stability,
        stability_by_chance=float(by_chance[:, 0].mean()),
        p_value=p_value,
        variability=float(np.mean(steps**2) / values.var()) if len(steps) else None,
    )


def _finding(p_value: float) -> Finding:
    if p_value <= PRESENT_P:
        return Finding.PRESENT
    return Finding.POSSIBLE if p_value <= POSSIBLE_P else Finding.NOT_FOUND


def _likeness_of_days(hours: np.ndarray, deviations: np.ndarray) -> tuple[float, float]:
    """Interdaily stability, and the summed products of values at the same hour of two days.

    Without gaps the two rank alike. Gaps raise the first, since an hour that was seen once
    explains itself, so the test uses the second.
    """
    counts = np.bincount(hours % HOURS)
    squared_sums = np.bincount(hours % HOURS, deviations) ** 2
    squares = deviations @ deviations
    stability = (squared_sums / np.maximum(counts, 1)).sum() / squares
    pairs = max(int(counts @ (counts - 1)), 1)
    return float(stability), float((squared_sums.sum() - squares) / squares / np.sqrt(pairs))


def relative_amplitude(hours: np.ndarray, values: np.ndarray) -> float | None:
    """(M10 − L5) / (M10 + L5), from the mean day's highest 10 h and lowest 5 h in a row."""
    counts = np.bincount(hours % HOURS, minlength=HOURS)
    if not counts.all() or not values.any():
        return None
    mean_day = np.bincount(hours % HOURS, values) / counts
    twice = np.tile(mean_day, 2)
    highest = max(twice[start : start + 10].mean() for start in range(HOURS))
    lowest = min(twice[start : start + 5].mean() for start in range(HOURS))
    return float((highest - lowest) / (highest + lowest))
