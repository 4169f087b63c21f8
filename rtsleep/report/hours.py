"""The record hour by hour: its rhythm, and the best hours to stimulate."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rtsleep.report.content import Content
from rtsleep.report.rhythm import HOURS, Rhythm, find_rhythm, relative_amplitude
from rtsleep.report.withheld import USES, GateUse
from rtsleep.signal.faults import GAP
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS, UNSCORED, WAKE

#: An hour with fewer epochs (10 min) has no value.
FEWEST_EPOCHS = 20
STRETCH_HOURS, _MOST_STRETCHES = 2, 3
#: A stretch is good on a day if this share of it was awake with a good signal.
GOOD_SHARE = 0.5
#: Standard deviations between hours, under which nothing can be said to change.
_LEAST_SPREAD_OF_WAKE, _LEAST_SPREAD_OF_ENTROPY = 0.03, 1e-3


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


class Stretch(NamedTuple):
    """`STRETCH_HOURS` from an hour of the clock: shares of its time, and counts of days."""

    hour: int
    awake: float
    gate_open: float
    vigilance: float
    good_days: int
    days: int

    def __str__(self) -> str:
        return f"{self.hour:02}:00 to {(self.hour + STRETCH_HOURS) % HOURS:02}:00"


class Trial(NamedTuple):
    """Each day's share awake in the stretch that was best on the other days, and in any stretch."""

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
        self._ready = _stretches(Hourly.of(content, is_awake, was_seen).means)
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
        """The stretches seen on two of these days, most awake first. The gate breaks near ties."""
        awake = _mean_day(self._ready[days], fewest_days=2)
        gate_open = np.nan_to_num(_mean_day(self._gate_stretches[days]))
        hours = np.flatnonzero(np.isfinite(awake)).tolist()
        return sorted(hours, key=lambda hour: (-round(awake[hour], 2), -gate_open[hour]))

    def _best(self) -> list[Stretch]:
        best: list[Stretch] = []
        taken: set[int] = set()
        awake, gate_open = _mean_day(self._ready), _mean_day(self._gate_stretches)
        vigilance = _mean_day(_stretches(self._vigilance.means))
        for hour in self._ranked(np.arange(len(self._ready))):
            hours = {(hour + step) % HOURS for step in range(STRETCH_HOURS)}
            is_worth_naming = awake[hour] > (best[0].awake / 2 if best else 0)
            if is_worth_naming and not hours & taken:
                good = int((self._ready[:, hour] >= GOOD_SHARE).sum())
                days = int(np.isfinite(self._ready[:, hour]).sum())
                best.append(
                    Stretch(hour, awake[hour], gate_open[hour], vigilance[hour], good, days)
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
