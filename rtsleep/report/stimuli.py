"""Stimuli as the report sees them: the limits that they passed, their counts and their list."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, timedelta

import numpy as np

from rtsleep.config import StimulationSettings
from rtsleep.gate.grants import Dose, DoseLedger
from rtsleep.gate.protocol import limit_objections
from rtsleep.gate.reasons import BY_PROTOCOL
from rtsleep.report.by_period import by_period
from rtsleep.report.content import UNIX_ORIGIN, Content, Given, Period, as_datetime, rows_at
from rtsleep.report.table import Column, Row, Table, Unit, Values
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, UNSCORED

#: Wider than the scorer's blanking: a marker may be late, and the report's filters ring after it.
_SECONDS_BEFORE, _SECONDS_AFTER = 1.0, 5.0
#: Onsets follow the EEG, and the scorer granted by its own clock. A stimulator that fires the
#: moment it may must not seem early for that.
_CLOCK_DOUBT_SECONDS = 3.0
#: Like stimuli that start at most this far apart are listed as one series.
_SERIES_SECONDS, _MOST_SERIES = 120.0, 10_000
_MOST_LABELS = 12
#: The limits of a protocol as a clinician reads them, by their keys in the config.
_LIMITS = {
    "days": "on the days {}",
    "hours": "hours {}",
    "day_starts": "a day starts at {}",
    "target_stimuli_per_day": "a target of {} stimuli {day}",
    "target_minutes_per_day": "a target of {:g} min {day}",
    "min_interval_seconds": "at least {:g} s between stimuli",
    "max_stimuli_per_day": "at most {} stimuli {day}",
    "max_minutes_per_day": "at most {:g} min {day}",
    "max_block_seconds": "each at most {:g} s long",
    "min_awake_seconds": "after {:g} s in the gate's stages",
    "vigilance": "vigilance {}",
    "require_check": "only after checks of the eyes",
    "attended_minutes": "attended for {:g} min after a mark of open eyes",
}
STIMULI = Column("Stimuli", Unit.COUNT)
_MINUTES = Column("Minutes", Unit.DECIMAL_MINUTES)
GATE_CLOSED = Column("Against a closed gate", Unit.COUNT)
ATTENDED = Column("Attended", Unit.COUNT)
BREACHES = Column("Beyond the protocol", Unit.COUNT)
OUTCOME, MET, MISSED = Column("Outcome", Unit.TEXT), "target met", "target missed"


def with_breaches(stimuli: Iterable[Given]) -> list[Given]:
    """In order of time, each judged by its own protocol. All sessions' doses count towards it."""
    stimuli = sorted(stimuli, key=lambda given: given.time)
    ledger, judged = DoseLedger(), []
    for key, given in enumerate(stimuli):
        judged.append(given._replace(breach=_breach(given, ledger)))
        ledger.add(Dose(key, given.time, given.seconds, given.seconds))
    return judged


def _breach(given: Given, ledger: DoseLedger) -> str:
    """It passed a limit only if it did so by each clock that the scorer may have had."""
    doubt, limits = _doubt_of(given), given.protocol
    objections = []
    for shift in (0, -doubt, doubt):
        clock = as_datetime(given.clock + shift).replace(tzinfo=UTC)
        into_day = clock.timestamp() - limits.schedule.day_began(clock) - shift
        day_began = given.time + doubt - into_day if limits.day_starts else None
        doses = ledger.state(given.time + doubt, day_began)
        if not (objection := next(limit_objections(doses, limits, clock, given.seconds), "")):
            return ""
        objections.append(objection)
    return objections[0].removeprefix(BY_PROTOCOL)


def _doubt_of(given: Given) -> float:
    return 0.0 if given.gate_was_open is False else _CLOCK_DOUBT_SECONDS


def hidden_by(stimuli: Sequence[Given], starts: np.ndarray) -> np.ndarray:
    """For epochs that start at these rising times, whether an electrical stimulus touches each."""
    hidden = np.zeros(len(starts), bool)
    starts = np.ascontiguousarray(starts)  # or each search would copy it
    for given in stimuli:
        if given.electrical:
            end = given.time + given.seconds + given.protocol.settle_seconds + _SECONDS_AFTER
            first, last = starts.searchsorted([given.time - _SECONDS_BEFORE - EPOCH_SECONDS, end])
            hidden[first:last] = True
    return hidden


def stimulus_tables(content: Content) -> tuple[Table, Table]:
    """By period, and by label. A script may give each stimulus its own, so rare ones are joined."""
    stimuli, counts = content.stimuli, _counts(content)
    numbers = content.daytime.period_of([given.clock for given in stimuli])

    def figures(is_chosen: np.ndarray | slice) -> Values:
        return {column: float(each[is_chosen].sum()) for column, each in counts.items()}

    def of_period(period: Period) -> Values:
        is_whole = len(period.rows) == len(content.epochs)  # with periods that have no epoch
        return figures(slice(None) if is_whole else np.isin(numbers, period.numbers))

    common = Counter(given.label for given in stimuli).most_common(_MOST_LABELS)
    names = {label: label or "(no label)" for label, _ in common}
    labels = np.array([names.get(given.label, "(other labels)") for given in stimuli], object)
    rows = [Row(name, figures(labels == name)) for name in sorted(set(labels))]
    by_label = Table("stimuli by label", [] if content.blinded else rows)
    return by_period("stimuli", content, of_period), by_label


def _counts(content: Content) -> dict[Column, np.ndarray]:
    """For each column that has something to say, what each stimulus adds to it."""
    stimuli, epochs = content.stimuli, content.epochs

    def each(field: str) -> np.ndarray:
        return np.array([getattr(given, field) for given in stimuli], float)  # None becomes NaN

    rows, attended = rows_at(epochs, each("time")), each("attended")
    is_astray = (rows >= 0) & (epochs["stage"][rows] != UNSCORED) & ~epochs["wanted"][rows]
    counts = {STIMULI: np.ones(len(stimuli))}
    # A blinded scorer stores a sham as electrical too.
    if not (content.blinded or any(given.protocol.blinded for given in stimuli)):
        counts[Column("Electrical", Unit.COUNT)] = each("electrical")
    counts[_MINUTES] = each("seconds") / 60
    if (ended_early := each("ended_early")).any():
        counts[Column("Minutes granted", Unit.DECIMAL_MINUTES)] = each("granted") / 60
        counts[Column("Ended early", Unit.COUNT)] = ended_early
    if attended.any():
        counts[ATTENDED] = attended
    counts[GATE_CLOSED] = 1 - each("gate_was_open")
    if not content.blinded:  # or their epochs have no stage
        if attended.any():
            counts[Column("Attended, EEG asleep", Unit.COUNT)] = is_astray * attended
        astray = "In an epoch of sleep" if content.is_for_wake else "Outside the gate's stages"
        counts[Column(astray, Unit.COUNT)] = is_astray * (1 - attended)
    return counts | {BREACHES: np.array([bool(given.breach) for given in stimuli])}


def protocol_tables(content: Content) -> tuple[Table, Table]:
    """How many stimuli were given under each protocol, and how many passed each limit."""

    def counted(name: str, counts: Counter[str]) -> Table:
        return Table(name, [Row(words, {STIMULI: n}) for words, n in counts.items()])

    protocols = Counter[str]()
    for protocol, count in Counter(given.protocol for given in content.stimuli).items():
        protocols[_in_words(protocol)] += count
    breaches = Counter(given.breach for given in content.stimuli if given.breach)
    return counted("protocol", protocols), counted("limits passed", breaches)


def dose_table(content: Content) -> Table:
    """A row for each of the protocol's days, or each date if it has none, against its target.

    A day is judged by the protocol of the last run that began before it ended.
    """
    days: dict[date, StimulationSettings] = {}
    ends = [*(start.clock for start in content.starts[1:]), content.epochs["clock"][-1]]
    for (begin, config), end in zip(content.starts, ends, strict=True):
        first, last = (config.stimulation.schedule.day_of(as_datetime(at)) for at in (begin, end))
        for number in range((last - first).days + 1):
            days[first + timedelta(number)] = config.stimulation
    given: dict[date, list[Given]] = defaultdict(list)
    for one in content.stimuli:  # one that waited for its day to begin belongs to that day
        day = one.protocol.schedule.day_of(as_datetime(one.clock + _doubt_of(one)))
        given[day].append(one)
        days.setdefault(day, one.protocol)
    has_days = any(protocol.day_starts or protocol.days for protocol in days.values())
    listed = sorted(days) if content.has_clock and (has_days or len(given) > 1) else []
    return Table("daily doses", [_day_row(content, day, days[day], given[day]) for day in listed])


def _day_row(content: Content, day: date, protocol: StimulationSettings, given: list[Given]) -> Row:
    schedule, minutes = protocol.schedule, sum(one.seconds for one in given) / 60
    start = (day - UNIX_ORIGIN.date()).days * DAY_SECONDS + schedule.day_starts
    count_goal, minutes_goal = protocol.target_stimuli_per_day, protocol.target_minutes_per_day
    if not schedule.allows_day(day):
        outcome, count_goal, minutes_goal = "not a day for stimulation", 0, 0
    elif not (count_goal or minutes_goal):
        outcome = ""
    elif len(given) >= count_goal and round(minutes, 3) >= minutes_goal:
        outcome = MET
    elif start + DAY_SECONDS > content.epochs["clock"][-1] + EPOCH_SECONDS:
        outcome = "not yet met when the record ends"
    else:
        outcome = MISSED
    number = (day - schedule.day_one).days + 1 if schedule.day_one else 0
    values: Values = {
        Column("Study day", Unit.COUNT): number if number > 0 else None,
        STIMULI: len(given),
        Column("Target", Unit.COUNT): count_goal or None,
        _MINUTES: minutes,
        Column("Target in minutes", Unit.DECIMAL_MINUTES): minutes_goal or None,
        BREACHES: sum(bool(one.breach) for one in given),
        OUTCOME: outcome,
    }
    return Row(content.date(start), values)


def stimulus_list(content: Content) -> Table:
    """A row for each series of like stimuli, even if others come between, or for one alone.

    It goes back from the last, since labels that never repeat would make it endless.
    """
    series: list[list[Given]] = []
    latest: dict[Given, list[Given]] = {}  # by all but the time
    for given in content.stimuli[::-1]:
        kind = given._replace(time=0, clock=0)
        if kind not in latest or latest[kind][-1].time - given.time > _SERIES_SECONDS:
            if len(series) == _MOST_SERIES:
                break
            latest[kind] = []
            series.append(latest[kind])
        latest[kind].append(given)
    series.sort(key=lambda own: own[-1].time)
    return Table("list of stimuli", [_series_row(content, own[::-1]) for own in series])


def _series_row(content: Content, series: Sequence[Given]) -> Row:
    first, last = series[0], series[-1]
    remarks = {
        "against a closed gate": first.gate_was_open is False,
        f"beyond the protocol: {first.breach}": first.breach,
        "attended": first.attended,
        f"ended early, of {first.granted:g} s granted": first.ended_early,
        f"the last on {content.when(last.clock)}": len(series) > 1,
    }
    values: Values = {
        STIMULI: len(series),
        Column("Seconds delivered", Unit.SECONDS, "Seconds each"): first.seconds,
    }
    if not content.blinded:
        values[Column("Label", Unit.TEXT)] = first.label
        values[Column("Current", Unit.MILLIAMPERES, "mA")] = first.details.current_ma
        values[Column("Frequency", Unit.HERTZ, "Hz")] = first.details.frequency_hz
        values[Column("Site", Unit.TEXT)] = first.details.site or ""
    values[Column("Remarks", Unit.TEXT)] = "; ".join(filter(remarks.get, remarks))
    row = content.event(first.time, first.clock, values)
    return row._replace(end=content.stamp(last.time + last.seconds, last.clock + last.seconds))


def _in_words(protocol: StimulationSettings) -> str:
    vigilance = f"{protocol.min_vigilance:g} to {protocol.max_vigilance:g}"
    values = vars(protocol) | {
        "hours": ", ".join(protocol.hours),
        "days": ", ".join(protocol.days),
        "vigilance": "" if vigilance == "0 to 100" else vigilance,
    }
    day = "a day" if protocol.day_starts else "in 24 h"
    limits = [words.format(values[key], day=day) for key, words in _LIMITS.items() if values[key]]
    return "; ".join(limits) or "no limits"
