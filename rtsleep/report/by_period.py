"""The figures for each day and night, for all days, all nights, and the whole record."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtsleep.report.content import Content, Period, is_night, rows_at, states_for
from rtsleep.report.eeg import BANDS, FREQUENCIES, LOWEST_HZ
from rtsleep.report.table import Column, Row, Table, Unit, Values, percent
from rtsleep.report.withheld import FOR_OTHER_STAGES, USES
from rtsleep.stages import (
    COVERS,
    DAY_SECONDS,
    EPOCH_SECONDS,
    STATES,
    UNSCORED,
    WAKE,
    collapse,
    is_sleep,
)

EPOCH_MINUTES = EPOCH_SECONDS / 60
#: A median or a density needs this many good epochs (5 min).
FEWEST_EPOCHS = 10

RECORDED, UNSTAGED = Column("Recorded", Unit.MINUTES), Column("No stage", Unit.MINUTES)
AWAKE_SHARE = Column("Awake, of scored time", Unit.PERCENT)
GOOD_EEG = Column("Good EEG", Unit.MINUTES)
SPECTRAL_ENTROPY = Column("Spectral entropy", Unit.INDEX)
SHARES = {band: Column(band.capitalize(), Unit.PERCENT) for band in BANDS}
SPINDLES_IN_SLEEP = Column("Spindles a minute of sleep", Unit.PER_MINUTE)
SPINDLES_IN_WAKE = Column("Detections a minute of wake", Unit.PER_MINUTE)
GOOD_SLEEP = Column("Sleep with good EEG", Unit.MINUTES)
_AASM_WASO = Column("Wake after sleep onset (AASM)", Unit.MINUTES)
_YASA_WASO = Column("Wake after sleep onset", Unit.MINUTES, "The same, to the last sleep (YASA)")


def by_period(name: str, content: Content, figures: Callable[[Period], Values]) -> Table:
    """A row for each day and night, and then for each total that says something more."""
    totals = [period for period in content.days_and_nights if len(content.periods) > 2]
    if len(content.periods) > 1:
        totals.append(content.whole)
    rows = []
    for place, period in enumerate([*content.periods, *totals]):
        first, last = content.epochs[period.rows[[0, -1]]]
        start = content.stamp(first["time"], first["clock"])
        end = content.stamp(last["time"] + EPOCH_SECONDS, last["clock"] + EPOCH_SECONDS)
        rows.append(Row(period.name, figures(period), start, end, place >= len(content.periods)))
    return Table(name, rows)


@dataclass(frozen=True)
class SleepStatistics:
    """As YASA defines them. Times are in minutes, and latencies count from the start.

    None means that it never came. `wake_after_onset` ends with the last sleep. The AASM's goes on
    to the end of the record, and its REM latency counts from the first sleep.
    """

    recorded: float
    sleep_period: float
    total_sleep: float
    efficiency: float
    wake_after_onset: float
    sleep_latency: float | None
    unscored: float
    minutes: dict[str, float]
    latencies: dict[str, float | None]
    aasm_wake_after_onset: float
    aasm_rem_latency: float | None


def sleep_statistics(stages: Sequence[str], scheme: Sequence[str]) -> SleepStatistics:
    """Summarise consecutive epochs. Unscored ones count as recorded, but as neither state."""
    labels = np.array(stages)
    (asleep,) = np.nonzero([is_sleep(stage) for stage in stages])
    onset, end = (asleep[0], asleep[-1] + 1) if len(asleep) else (len(labels), len(labels))
    period = labels[onset:end]

    def first(places: np.ndarray) -> float | None:
        return float(places[0] * EPOCH_MINUTES) if len(places) else None

    return SleepStatistics(
        recorded=len(labels) * EPOCH_MINUTES,
        sleep_period=len(period) * EPOCH_MINUTES,
        total_sleep=len(asleep) * EPOCH_MINUTES,
        efficiency=len(asleep) / max(len(labels), 1),
        wake_after_onset=float((period == WAKE).sum() * EPOCH_MINUTES),
        sleep_latency=first(asleep),
        unscored=float((labels == UNSCORED).sum() * EPOCH_MINUTES),
        minutes={stage: float((labels == stage).sum() * EPOCH_MINUTES) for stage in scheme},
        latencies={stage: first(np.flatnonzero(labels == stage)) for stage in scheme},
        aasm_wake_after_onset=float((labels[onset:] == WAKE).sum() * EPOCH_MINUTES),
        aasm_rem_latency=first(np.flatnonzero(period == "REM")),
    )


def statistics_of(content: Content, period: Period) -> SleepStatistics:
    """Of one stretch of time, from its first epoch to its last. A gap counts as unscored."""
    stages, times = content.epochs["stage"][period.rows], content.epochs["time"][period.rows]
    states = states_for(stages)
    names = {stage: collapse(stage, states) for stage in np.unique(stages).tolist()}
    missing = np.round(np.diff(times, prepend=times[0]) / EPOCH_SECONDS).astype(int) - 1
    unbroken: list[str] = []
    for stage, count in zip(stages.tolist(), missing.tolist(), strict=True):
        unbroken += [*[UNSCORED] * count, names[stage]]
    return sleep_statistics(unbroken, STATES[states])


def sleep_table(content: Content) -> Table:
    stages, times = content.epochs["stage"], content.epochs["time"]
    is_scored, is_awake = stages != UNSCORED, stages == WAKE
    is_asleep = is_scored & ~is_awake
    before = rows_at(content.epochs, times + EPOCH_SECONDS / 2 - DAY_SECONDS)
    is_compared = is_scored & (before >= 0) & is_scored[before]
    is_same = is_compared & (is_awake == is_awake[before])

    def figures(period: Period) -> Values:
        rows = period.rows
        values: Values = {
            RECORDED: len(rows) * EPOCH_MINUTES,
            UNSTAGED: (~is_scored[rows]).sum() * EPOCH_MINUTES,
            Column("Awake", Unit.MINUTES): is_awake[rows].sum() * EPOCH_MINUTES,
            Column("Asleep", Unit.MINUTES): is_asleep[rows].sum() * EPOCH_MINUTES,
            AWAKE_SHARE: percent(is_awake[rows].sum(), is_scored[rows].sum()),
            Column("Longest wake", Unit.MINUTES): _longest(times[rows][is_awake[rows]]),
            Column("Longest sleep", Unit.MINUTES): _longest(times[rows][is_asleep[rows]]),
        }
        if len(period.numbers) == 1:
            found = statistics_of(content, period)
            values[Column("Sleep efficiency", Unit.PERCENT)] = 100 * found.efficiency
            # Between naps it means nothing.
            is_day = content.has_clock and not is_night(period.numbers[0])
            values[_AASM_WASO] = None if is_day else found.aasm_wake_after_onset
            values[_YASA_WASO] = None if is_day else found.wake_after_onset
        if not content.is_within_a_day:
            compared = is_compared[rows].sum()
            share = percent(is_same[rows].sum(), compared) if compared >= FEWEST_EPOCHS else None
            values[Column("Same as 24 h before", Unit.PERCENT)] = share
        return values

    return by_period("sleep", content, figures)


def _longest(times: np.ndarray) -> float:
    """Minutes in the longest unbroken row of epochs that start at these times."""
    bouts = np.cumsum(np.diff(times, prepend=times[:1]) > 1.5 * EPOCH_SECONDS)
    return float(np.bincount(bouts).max(initial=0) * EPOCH_MINUTES)


def stage_table(content: Content) -> Table:
    """Each stage of sleep as its model named it, and spindles."""
    stages, spindles = content.epochs["stage"], content.epochs["spindles"]
    seen = set(np.unique(stages).tolist())
    names = sorted(seen & (set(COVERS) - {WAKE}), key=lambda name: (name == "REM", name))
    is_good = np.isfinite(spindles)
    is_good_sleep = is_good & np.isin(stages, names)
    kinds = {
        SPINDLES_IN_SLEEP: is_good_sleep,
        Column("Spindles a minute of N2", Unit.PER_MINUTE): is_good & np.isin(stages, ("N2", "S2")),
        SPINDLES_IN_WAKE: is_good & (stages == WAKE),
    }

    def figures(period: Period) -> Values:
        rows, counts = period.rows, Counter(stages[period.rows].tolist())
        values: Values = {Column(n, Unit.MINUTES): counts[n] * EPOCH_MINUTES for n in names}
        values[GOOD_SLEEP] = is_good_sleep[rows].sum() * EPOCH_MINUTES
        for column, is_counted in kinds.items():
            own = spindles[rows][is_counted[rows]]
            values[column] = own.mean() / EPOCH_MINUTES if len(own) >= FEWEST_EPOCHS else None
        return values

    return by_period("stages and spindles", content, figures)


def eeg_table(content: Content) -> Table:
    def median(name: str, period: Period, scale: float = 1.0) -> float | None:
        values = content.epochs[name][period.rows]
        values = values[np.isfinite(values)]
        return scale * float(np.median(values)) if len(values) >= FEWEST_EPOCHS else None

    def figures(period: Period) -> Values:
        return {
            GOOD_EEG: np.isfinite(content.epochs["delta"][period.rows]).sum() * EPOCH_MINUTES,
            **{column: median(band, period, 100) for band, column in SHARES.items()},
            SPECTRAL_ENTROPY: median("spectral_entropy", period),
            Column("Permutation entropy", Unit.FINE_INDEX): median("permutation_entropy", period),
            Column("Vigilance", Unit.PERCENTILE): median("vigilance", period),
        }

    return by_period("eeg", content, figures)


def gate_table(content: Content) -> Table:
    """Time open, and time closed for each kind of reason that came up."""
    seconds = content.epochs["gate"]
    headings = {} if content.is_for_wake else FOR_OTHER_STAGES
    came_up = {
        Column(headings.get(use, use.value), Unit.MINUTES): place
        for place, use in enumerate(USES)
        if place == 0 or seconds[:, place].any()
    }

    def figures(period: Period) -> Values:
        minutes = seconds[period.rows].sum(axis=0, dtype=float) / 60
        return {column: minutes[place] for column, place in came_up.items()}

    return by_period("gate", content, figures)


def quality_table(content: Content) -> Table:
    """Time without a stage, under the word in the scores' `quality` column."""
    qualities, is_unscored = content.epochs["quality"], content.epochs["stage"] == UNSCORED
    came_up = [word for word, _ in Counter(qualities[is_unscored].tolist()).most_common()]

    def figures(period: Period) -> Values:
        counts = Counter(qualities[period.rows][is_unscored[period.rows]].tolist())
        return {Column(word, Unit.MINUTES): counts[word] * EPOCH_MINUTES for word in came_up}

    return by_period("no stage", content, figures)


def statistics_tables(content: Content) -> tuple[Table, Table]:
    """The usual statistics of one night. Over several days they would mean nothing."""
    if not content.is_within_a_day:
        return Table("sleep statistics", []), Table("sleep stages", [])
    found = statistics_of(content, content.whole)
    minutes = partial(Column, unit=Unit.MINUTES)
    values: Values = {
        minutes("Time from first to last epoch"): found.recorded,
        minutes("Total sleep time"): found.total_sleep,
        Column("Sleep efficiency", Unit.PERCENT): 100 * found.efficiency,
        minutes("Sleep period"): found.sleep_period,
        minutes("Sleep onset latency"): found.sleep_latency,
        _AASM_WASO: found.aasm_wake_after_onset,
        _YASA_WASO: found.wake_after_onset,
        minutes("Unscored"): found.unscored,
        minutes("Gate open"): content.epochs["gate"][:, 0].sum(dtype=float) / 60,
    }
    if "REM" in found.minutes:
        values[minutes("REM latency (AASM)")] = found.aasm_rem_latency
    stages = []
    for stage, time in found.minutes.items():
        own: Values = {minutes("Time"): time}
        if stage != WAKE:
            own[Column("Of sleep", Unit.PERCENT)] = percent(time, found.total_sleep)
            own[minutes("Latency", fuller="Latency from the start (YASA)")] = found.latencies[stage]
        stages.append(Row(stage, own))
    return Table("sleep statistics", [Row("Whole record", values)]), Table("sleep stages", stages)


def spectrum_table(content: Content) -> Table:
    """The mean spectrum by day and by night, or else of the whole."""
    is_good = np.isfinite(content.spectra[:, 0])

    def row(period: Period) -> Row:
        mean = content.spectra[period.rows[is_good[period.rows]]].mean(axis=0, dtype=float)
        bins = zip(FREQUENCIES.tolist(), mean.tolist(), strict=True)
        values = {Column(f"{hz:g} Hz", Unit.DECIBELS): db for hz, db in bins if hz >= LOWEST_HZ}
        return Row(period.name, values)

    periods = content.days_and_nights or [content.whole]
    return Table("spectrum", [row(p) for p in periods if is_good[p.rows].sum() >= FEWEST_EPOCHS])
