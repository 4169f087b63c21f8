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
#: With fewer days of values, even a strong rhythm may not be told from chance.
DAYS_TO_BE_SURE = 5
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
    days = np.unique((hours - hours[0]) // HOURS, return_inverse=True)[1]
    deviations = np.full((days[-1] + 1, HOURS), np.nan)
    deviations[days, hours % HOURS] = values - values.mean()
    random = np.random.default_rng(0)  # the same record always gets the same report
    turns = random.integers(HOURS, size=(1 + _SHUFFLES, len(deviations)))
    turns[0] = 0  # the days as they were
    stabilities, likenesses = _likeness_of_days(deviations, turns)
    p_value = float(np.mean(likenesses >= likenesses[0] - 1e-9))
    steps = np.diff(values)[np.diff(hours) == 1]
    return Rhythm(
        _finding(p_value),
        len(hours),
        repeated,
        stability=float(stabilities[0]),
        stability_by_chance=float(stabilities[1:].mean()),
        p_value=p_value,
        variability=float(np.mean(steps**2) / values.var()) if len(steps) else None,
    )


def _finding(p_value: float) -> Finding:
    if p_value <= PRESENT_P:
        return Finding.PRESENT
    return Finding.POSSIBLE if p_value <= POSSIBLE_P else Finding.NOT_FOUND


def _likeness_of_days(deviations: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two measures for each row of `turns`, which has the hours by which each day is turned.

    One is interdaily stability, and the other sums the products of values at the same hour of two
    days. Without gaps they rank alike. Gaps raise the first, since an hour that was seen once
    explains itself, so the test uses the second.
    """
    sums, counts = np.zeros((2, len(turns), HOURS))
    for day, turn in zip(deviations, turns.T, strict=True):
        turned = day[(np.arange(HOURS) - turn[:, None]) % HOURS]
        sums += np.nan_to_num(turned)
        counts += np.isfinite(turned)
    squares = np.nansum(deviations**2)
    stabilities = (sums**2 / np.maximum(counts, 1)).sum(axis=1) / squares
    pairs = np.maximum((counts * (counts - 1)).sum(axis=1), 1)
    return stabilities, ((sums**2).sum(axis=1) / squares - 1) / np.sqrt(pairs)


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
