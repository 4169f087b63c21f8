"""The figures for each day and night, for all days, all nights, and the whole record."""

from collections import Counter
from collections.abc import Callable
from itertools import groupby

import numpy as np

from rtsleep.report.content import Content, Period, rows_at, states_for
from rtsleep.report.days import is_night
from rtsleep.report.eeg import BANDS
from rtsleep.report.statistics import SleepStatistics, sleep_statistics
from rtsleep.report.table import Column, Row, Table, Unit, Value, percent
from rtsleep.report.withheld import USES
from rtsleep.stages import COVERS, DAY_SECONDS, EPOCH_SECONDS, STATES, UNSCORED, WAKE, collapse
from rtsleep.trust.agreement import Agreement

Values = dict[Column, Value]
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
STIMULI = Column("Stimuli", Unit.COUNT)
GATE_CLOSED = Column("Against a closed gate", Unit.COUNT)
ATTENDED = Column("Attended", Unit.COUNT)
BREACHES = Column("Beyond the protocol", Unit.COUNT)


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
            is_day = content.has_clock and not is_night(period.numbers[0])
            broken = None if is_day else found.wake_after_onset  # between naps it means nothing
            values[Column("Wake after sleep onset", Unit.MINUTES)] = broken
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


def eeg_figures(content: Content, period: Period) -> Values:
    def median(name: str, scale: float = 1.0) -> float | None:
        values = content.epochs[name][period.rows]
        values = values[np.isfinite(values)]
        return scale * float(np.median(values)) if len(values) >= FEWEST_EPOCHS else None

    return {
        GOOD_EEG: np.isfinite(content.epochs["delta"][period.rows]).sum() * EPOCH_MINUTES,
        **{column: median(band, 100) for band, column in SHARES.items()},
        SPECTRAL_ENTROPY: median("spectral_entropy"),
        Column("Permutation entropy", Unit.FINE_INDEX): median("permutation_entropy"),
        Column("Vigilance", Unit.PERCENTILE): median("vigilance"),
    }


def gate_table(content: Content) -> Table:
    """Time open, and time closed for each kind of reason that came up."""
    seconds = content.epochs["gate"]
    came_up = [place for place in range(len(USES)) if place == 0 or seconds[:, place].any()]

    def figures(period: Period) -> Values:
        minutes = seconds[period.rows].sum(axis=0, dtype=float) / 60
        return {Column(USES[place].value, Unit.MINUTES): minutes[place] for place in came_up}

    return by_period("gate", content, figures)


def quality_table(content: Content) -> Table:
    """Time without a stage, under the word in the scores' `quality` column."""
    qualities, is_unscored = content.epochs["quality"], content.epochs["stage"] == UNSCORED
    came_up = [word for word, _ in Counter(qualities[is_unscored].tolist()).most_common()]

    def figures(period: Period) -> Values:
        counts = Counter(qualities[period.rows][is_unscored[period.rows]].tolist())
        return {Column(word, Unit.MINUTES): counts[word] * EPOCH_MINUTES for word in came_up}

    return by_period("no stage", content, figures)


def agreement_figures(agreement: Agreement) -> Values:
    values: Values = {}
    for eyes, tally in (("Eyes open", agreement.eyes_open), ("Eyes closed", agreement.eyes_closed)):
        values[Column(f"{eyes}: checks", Unit.COUNT)] = tally.checks
        values[Column(f"{eyes}: agreed", Unit.COUNT)] = tally.agreed
        values[Column(f"{eyes}: gate open", Unit.COUNT)] = tally.gate_open
    unscored = agreement.eyes_open.withheld + agreement.eyes_closed.withheld
    return values | {Column("Checks with no stage", Unit.COUNT): unscored}


def agreement_table(content: Content) -> Table:
    def figures(period: Period) -> Values:
        by_model = (content.agreements.get(number, {}) for number in period.numbers)
        return agreement_figures(sum((a for own in by_model for a in own.values()), Agreement()))

    return by_period("agreement", content, figures)


class StimulusCounts:
    """Counts any choice of a report's stimuli, given by their places."""

    def __init__(self, content: Content) -> None:
        self._stimuli = stimuli = content.stimuli
        self._knows_the_gate = all(given.gate_was_open is not None for given in stimuli)
        self._any_ended_early = any(given.ended_early for given in stimuli)
        self._attended = np.array([given.attended for given in stimuli], bool)
        rows = rows_at(content.epochs, np.array([given.time for given in stimuli]))
        self._in_sleep = (rows >= 0) & ~np.isin(content.epochs["stage"][rows], (WAKE, UNSCORED))

    def figures(self, places: np.ndarray) -> Values:
        own = [self._stimuli[place] for place in places]
        gates = [given.gate_was_open for given in own]
        values: Values = {
            STIMULI: len(own),
            Column("Electrical", Unit.COUNT): sum(given.electrical for given in own),
            Column("Minutes", Unit.DECIMAL_MINUTES): sum(given.seconds for given in own) / 60,
        }
        if self._any_ended_early:
            granted = sum(given.granted for given in own) / 60
            values[Column("Minutes granted", Unit.DECIMAL_MINUTES)] = granted
            values[Column("Ended early", Unit.COUNT)] = sum(given.ended_early for given in own)
        attended, in_sleep = self._attended[places], self._in_sleep[places]
        if self._attended.any():
            values[ATTENDED] = attended.sum()
            values[Column("Attended, EEG asleep", Unit.COUNT)] = (in_sleep & attended).sum()
        return values | {
            GATE_CLOSED: gates.count(False) if self._knows_the_gate else None,
            Column("In an epoch of sleep", Unit.COUNT): (in_sleep & ~attended).sum(),
            BREACHES: sum(bool(given.breach) for given in own),
        }


def stimulus_tables(content: Content, most_labels: int = 12) -> tuple[Table, Table]:
    """By period, and by label. A script may give each stimulus its own, so rare ones are joined."""
    counts, stimuli = StimulusCounts(content), content.stimuli
    numbers = content.daytime.period_of([given.clock for given in stimuli])
    everything = np.arange(len(stimuli))

    def figures(period: Period) -> Values:
        if len(period.rows) == len(content.epochs):  # with those of periods that have no epoch
            return counts.figures(everything)
        return counts.figures(everything[np.isin(numbers, period.numbers)])

    common = dict(Counter(given.label for given in stimuli).most_common(most_labels))

    def label(place: int) -> str:
        own = stimuli[place].label
        return (own or "(no label)") if own in common else "(other labels)"

    groups = groupby(sorted(everything.tolist(), key=label), key=label)
    rows = [Row(name, counts.figures(np.array(list(places)))) for name, places in groups]
    return by_period("stimuli", content, figures), Table("stimuli by label", rows)
