"""Stimuli as the report sees them: which passed a limit, and which epochs they hide."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC
from itertools import groupby

import numpy as np

from rtsleep.config import StimulationSettings
from rtsleep.gate.grants import Dose, DoseLedger
from rtsleep.gate.protocol import limit_objections
from rtsleep.gate.reasons import BY_PROTOCOL
from rtsleep.report.by_period import by_period
from rtsleep.report.content import Content, Given, Period, as_datetime, rows_at
from rtsleep.report.table import Column, Row, Table, Unit, Values
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE

#: Wider than the scorer's blanking: a marker may be late, and the report's filters ring after it.
_SECONDS_BEFORE, _SECONDS_AFTER = 1.0, 5.0
#: Onsets follow the EEG, and the scorer granted by its own clock. A stimulator that fires the
#: moment it may must not seem early for that.
_CLOCK_DOUBT_SECONDS = 3.0
#: Like stimuli that start at most this far apart are listed as one series.
_SERIES_SECONDS = 120.0
#: The limits of a protocol as a clinician reads them, by their keys in the config.
_LIMITS = {
    "hours": "hours {}",
    "min_interval_seconds": "at least {:g} s between stimuli",
    "max_stimuli_per_day": "at most {} stimuli in 24 h",
    "max_minutes_per_day": "at most {:g} min in 24 h",
    "max_block_seconds": "each at most {:g} s long",
    "min_awake_seconds": "after {:g} s awake",
    "vigilance": "vigilance {}",
    "require_check": "only after checks of the eyes",
    "attended_minutes": "attended for {:g} min after a mark of open eyes",
}
STIMULI = Column("Stimuli", Unit.COUNT)
GATE_CLOSED = Column("Against a closed gate", Unit.COUNT)
ATTENDED = Column("Attended", Unit.COUNT)
BREACHES = Column("Beyond the protocol", Unit.COUNT)


def with_breaches(stimuli: Iterable[Given]) -> list[Given]:
    """In order of time, each judged by its own protocol. All sessions' doses count towards it."""
    stimuli = sorted(stimuli, key=lambda given: given.time)
    ledger, judged = DoseLedger(), []
    for key, given in enumerate(stimuli):
        judged.append(given._replace(breach=_breach(given, ledger)))
        ledger.add(Dose(key, given.time, given.seconds, given.seconds))
    return judged


def _breach(given: Given, ledger: DoseLedger) -> str:
    doubt = 0.0 if given.gate_was_open is False else _CLOCK_DOUBT_SECONDS
    doses = ledger.state(given.time + doubt)
    clocks = (as_datetime(given.clock + by).replace(tzinfo=UTC) for by in (0, -doubt, doubt))
    objections = [
        next(limit_objections(doses, given.protocol, clock, given.seconds), "") for clock in clocks
    ]
    return objections[0].removeprefix(BY_PROTOCOL) if all(objections) else ""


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


def protocol_tables(content: Content) -> tuple[Table, Table]:
    """How many stimuli were given under each protocol, and how many passed each limit."""

    def counted(name: str, counts: Counter[str]) -> Table:
        return Table(name, [Row(words, {STIMULI: n}) for words, n in counts.items()])

    protocols = Counter[str]()
    for protocol, count in Counter(given.protocol for given in content.stimuli).items():
        protocols[_in_words(protocol)] += count
    breaches = Counter(given.breach for given in content.stimuli if given.breach)
    return counted("protocol", protocols), counted("limits passed", breaches)


def stimulus_list(content: Content) -> Table:
    """A row for each stimulus, or for each series of like ones, so that pulses stay readable."""
    series: list[list[Given]] = []
    for given in content.stimuli:
        last = series[-1][-1] if series else None
        is_alike = last is not None and given._replace(time=last.time, clock=last.clock) == last
        if last is not None and is_alike and given.time - last.time <= _SERIES_SECONDS:
            series[-1].append(given)
        else:
            series.append([given])
    return Table("list of stimuli", [_series_row(content, own) for own in series])


def _series_row(content: Content, series: Sequence[Given]) -> Row:
    first, last = series[0], series[-1]
    remarks = {
        "against a closed gate": first.gate_was_open is False,
        f"beyond the protocol: {first.breach}": first.breach,
        "attended": first.attended,
        f"ended early, of {first.granted:g} s granted": first.ended_early,
        f"the last at {as_datetime(last.clock):%H:%M:%S}": len(series) > 1,
    }
    values: Values = {
        STIMULI: len(series),
        Column("Seconds delivered", Unit.SECONDS, "Seconds each"): first.seconds,
        Column("Label", Unit.TEXT): first.label,
        Column("Remarks", Unit.TEXT): "; ".join(words for words, holds in remarks.items() if holds),
    }
    row = content.event(first.time, first.clock, values)
    return row._replace(end=content.stamp(last.time + last.seconds, last.clock + last.seconds))


def _in_words(protocol: StimulationSettings) -> str:
    vigilance = f"{protocol.min_vigilance:g} to {protocol.max_vigilance:g}"
    values = vars(protocol) | {
        "hours": ", ".join(protocol.hours),
        "vigilance": "" if vigilance == "0 to 100" else vigilance,
    }
    limits = [words.format(values[key]) for key, words in _LIMITS.items() if values[key]]
    return "; ".join(limits) or "no limits"
