"""The record hour by hour: whether it repeats every 24 h, and the best hours to stimulate.

The measures are those of actigraphy. The usual chi-square test takes hours to be independent and
all present, and they are neither. Here each day is turned round the clock by chance instead, with
its bouts and its gaps.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Self

import numpy as np

from rtsleep.report.content import Content
from rtsleep.report.table import Column, Row, Table, Unit, Values
from rtsleep.report.withheld import USES, GateUse
from rtsleep.signal.faults import GAP
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, HOUR_SECONDS, UNSCORED, WAKE

HOURS = 24
#: So many hours of the clock must each have a value on two days.
FEWEST_REPEATED_HOURS = 20
#: With fewer days of values, even a strong rhythm may not be told from chance.
DAYS_TO_BE_SURE = 5
PRESENT_P, POSSIBLE_P = 0.01, 0.05
#: How far stability lies from chance towards 1. These words are ours, and no standard.
_STRENGTHS = {"strong": 0.6, "moderate": 0.3, "weak": -np.inf}
_SHUFFLES = 1999
#: An hour with fewer epochs (10 min) has no value.
FEWEST_EPOCHS = 20
STRETCH_HOURS, _MOST_STRETCHES = 2, 3
#: A stretch is good on a day if this share of it was in the gate's stages with a good signal.
GOOD_SHARE = 0.5
#: Standard deviations between hours, under which nothing can be said to change.
_LEAST_SPREAD_OF_WAKE, _LEAST_SPREAD_OF_ENTROPY = 0.03, 1e-3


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


@dataclass(frozen=True)
class Hourly:
    """`means` has shape (days, 24), and is NaN where too little is known.

    `days` counts from 1970, and holds only those with an epoch.
    """

    days: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, content: Content, values: np.ndarray, counted: np.ndarray | None = None) -> Self:
        """Average a value of each epoch that is `counted`, or else of each that has one."""
        counted = np.isfinite(values) if counted is None else counted
        day, hour = np.divmod((content.middles // HOUR_SECONDS).astype(np.int64), HOURS)
        days, row = np.unique(day, return_inverse=True)
        places, size = (row * HOURS + hour)[counted], len(days) * HOURS
        counts = np.bincount(places, minlength=size)
        sums = np.bincount(places, values[counted], size)
        means = sums / np.where(counts >= FEWEST_EPOCHS, counts, np.nan)
        return cls(days, means.reshape(-1, HOURS))

    @property
    def mean_day(self) -> np.ndarray:
        return _mean_day(self.means)

    def series(self) -> tuple[np.ndarray, np.ndarray]:
        """The hours that have a value, counted from 1970, and those values."""
        row, hour = np.nonzero(np.isfinite(self.means))
        return self.days[row] * HOURS + hour, self.means[row, hour]


def _mean_day(means: np.ndarray, fewest_days: int = 1) -> np.ndarray:
    days = np.isfinite(means).sum(axis=0)
    return np.nansum(means, axis=0) / np.where(days >= fewest_days, days, np.nan)


class BestHours(NamedTuple):
    """`STRETCH_HOURS` from an hour of the clock: shares of its time, and counts of days."""

    hour: int
    ready: float  # in a stage that the gate is for, with a good signal
    gate_open: float
    vigilance: float
    good_days: int
    days: int

    def __str__(self) -> str:
        return f"{self.hour:02}:00 to {(self.hour + STRETCH_HOURS) % HOURS:02}:00"


class Trial(NamedTuple):
    """Each day's share ready in the stretch that was best on the other days, and in any stretch."""

    chosen: float
    any_time: float


class Hours:
    """Everything that the report says by the hour."""

    def __init__(self, content: Content) -> None:
        epochs = content.epochs
        is_awake, is_scored = epochs["stage"] == WAKE, epochs["stage"] != UNSCORED
        open_share = epochs["gate"][:, USES.index(GateUse.OPEN)] / EPOCH_SECONDS
        # A bad signal counts against an hour. A stimulus that hid the EEG, or a lost stream, not.
        was_seen = is_scored | ~(epochs["hidden"] | (epochs["quality"] == GAP))
        self.awake = Hourly.of(content, is_awake, is_scored)
        self.gate_open = Hourly.of(content, open_share)
        self._ready = _stretches(Hourly.of(content, epochs["wanted"], was_seen).means)
        self._vigilance = Hourly.of(content, np.where(is_awake, epochs["vigilance"], np.nan))
        entropy = Hourly.of(content, epochs["spectral_entropy"])
        self.rhythm: Rhythm = find_rhythm(*self.awake.series(), _LEAST_SPREAD_OF_WAKE)
        self.entropy_rhythm: Rhythm = find_rhythm(*entropy.series(), _LEAST_SPREAD_OF_ENTROPY)
        self.relative_amplitude = (
            None if self.rhythm.stability is None else relative_amplitude(*self.awake.series())
        )
        # Under a protocol the gate is seldom open, however ready the patient is.
        limited_share = epochs["gate"][:, USES.index(GateUse.LIMITS)] / EPOCH_SECONDS
        self._gate_stretches = _stretches(Hourly.of(content, open_share + limited_share).means)
        self.has_repeated_stretch = bool(np.isfinite(_mean_day(self._ready, 2)).any())
        self.best = self._best() if content.has_clock else []
        self.trial = self._trial() if self.best else None

    def _ranked(self, days: np.ndarray) -> list[int]:
        """The stretches seen on two of these days, most ready first. The gate breaks near ties."""
        ready = _mean_day(self._ready[days], fewest_days=2)
        gate_open = np.nan_to_num(_mean_day(self._gate_stretches[days]))
        hours = np.flatnonzero(np.isfinite(ready)).tolist()
        return sorted(hours, key=lambda hour: (-round(ready[hour], 2), -gate_open[hour]))

    def _best(self) -> list[BestHours]:
        best: list[BestHours] = []
        taken: set[int] = set()
        ready, gate_open = _mean_day(self._ready), _mean_day(self._gate_stretches)
        vigilance = _mean_day(_stretches(self._vigilance.means))
        for hour in self._ranked(np.arange(len(self._ready))):
            hours = {(hour + step) % HOURS for step in range(STRETCH_HOURS)}
            is_worth_naming = ready[hour] > (best[0].ready / 2 if best else 0)
            if is_worth_naming and not hours & taken:
                good = int((self._ready[:, hour] >= GOOD_SHARE).sum())
                days = int(np.isfinite(self._ready[:, hour]).sum())
                best.append(
                    BestHours(hour, ready[hour], gate_open[hour], vigilance[hour], good, days)
                )
                taken |= hours
        return best[:_MOST_STRETCHES]

    def _trial(self) -> Trial | None:
        """The best of 24 looks good even by chance, so try the choice on days it has not seen."""
        results = []
        for day, shares in enumerate(self._ready):
            ranked = self._ranked(np.delete(np.arange(len(self._ready)), day))
            if ranked and np.isfinite(shares[ranked[0]]):
                results.append((shares[ranked[0]], np.nanmean(shares)))
        return Trial(*np.mean(results, axis=0).tolist()) if len(results) >= 2 else None


def _stretches(means: np.ndarray) -> np.ndarray:
    """The mean of `STRETCH_HOURS` from each hour. The last wraps round to the same date's first."""
    return np.mean([np.roll(means, -step, axis=1) for step in range(STRETCH_HOURS)], axis=0)


def rhythm_table(hours: Hours) -> Table:
    def figures(rhythm: Rhythm) -> Values:
        words = ", ".join(filter(None, [rhythm.finding.value, rhythm.strength]))
        return {
            Column("24 h rhythm", Unit.TEXT): words,
            Column("Hours with data", Unit.COUNT): rhythm.hours,
            Column("Interdaily stability", Unit.INDEX): rhythm.stability,
            Column("Stability by chance", Unit.INDEX): rhythm.stability_by_chance,
            Column("p", Unit.FINE_INDEX): rhythm.p_value,
            Column("Intradaily variability", Unit.INDEX): rhythm.variability,
        }

    amplitude = {Column("Relative amplitude", Unit.INDEX): hours.relative_amplitude}
    rows = [
        Row("Sleep and wake", figures(hours.rhythm) | amplitude),
        Row("Spectral entropy", figures(hours.entropy_rhythm)),
    ]
    return Table("rhythm", rows)


def best_hours_table(content: Content, hours: Hours) -> Table:
    words = "awake" if content.is_for_wake else "in the gate's stages"
    ready = Column(f"{words.capitalize()} with a good signal", Unit.PERCENT)
    rows = [
        Row(
            str(stretch),
            {
                ready: 100 * stretch.ready,
                Column("Gate open but for limits", Unit.PERCENT): 100 * stretch.gate_open,
                Column("Vigilance in wake", Unit.PERCENTILE): stretch.vigilance,
                Column(f"Days mostly {words}", Unit.COUNT): stretch.good_days,
                Column("Days seen", Unit.COUNT): stretch.days,
            },
        )
        for stretch in hours.best
    ]
    if trial := hours.trial:
        rows.append(Row("Best by the other days", {ready: 100 * trial.chosen}, is_total=True))
        rows.append(Row("Any time", {ready: 100 * trial.any_time}, is_total=True))
    return Table("best hours", rows)


def hour_table(content: Content, hours: Hours) -> Table:
    """The share of scored time awake in each hour of each date, then the mean day."""

    def row(name: str, shares: np.ndarray, is_total: bool = False) -> Row:
        values = {
            Column(f"{hour:02}:00", Unit.PERCENT): 100 * shares[hour] for hour in range(HOURS)
        }
        return Row(name, values, is_total=is_total)

    days = zip(hours.awake.days.tolist(), hours.awake.means, strict=True)
    rows = [row(content.date(day * DAY_SECONDS), shares) for day, shares in days]
    if not content.is_within_a_day:
        rows.append(row("awake, all days", hours.awake.mean_day, is_total=True))
    rows.append(row("gate open", hours.gate_open.mean_day, is_total=True))
    return Table("by hour", rows)
