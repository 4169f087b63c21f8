"""Blinks and eyelids, and how well they, the EEG and the marks agree about wake."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from rtsleep.records.session import Event
from rtsleep.report.by_period import EPOCH_MINUTES, FEWEST_EPOCHS, by_period
from rtsleep.report.content import Content, Period
from rtsleep.report.table import Column, Row, Table, Unit, Values, percent
from rtsleep.stages import UNSCORED, WAKE
from rtsleep.trust.agreement import Agreement, add_up
from rtsleep.trust.spot_checks import SpotCheck, spot_checks

COMPARED, AGREED = Column("Compared", Unit.COUNT), Column("Agreed", Unit.COUNT)
COUNTED_IN = Column("Counted in", Unit.TEXT)
#: By whether the first witness and the second said awake.
_OUTCOMES = {
    (True, True): Column("Both say awake", Unit.COUNT),
    (False, False): Column("Neither does", Unit.COUNT),
    (True, False): Column("Only the first", Unit.COUNT),
    (False, True): Column("Only the second", Unit.COUNT),
}
#: The eyelids say awake in an epoch if they were open for more than this share of it.
_MOSTLY_OPEN = 0.5
Outcomes = Counter[tuple[bool, bool]]


def eye_table(content: Content) -> Table:
    """Each way in which the eyes were watched, in the EEG's wake and in its sleep."""
    stages = content.epochs["stage"]
    states = {"wake": stages == WAKE, "sleep": ~np.isin(stages, (WAKE, UNSCORED))}
    ways = {
        "blinks": ("Blinks a minute of", Unit.PER_MINUTE, 1 / EPOCH_MINUTES),
        "eyelids": ("Eyelids open in", Unit.PERCENT, 100),
    }

    def figures(period: Period) -> Values:
        values: Values = {}
        for name in content.eye_measures:
            (heading, unit, scale), own = ways[name], content.epochs[name][period.rows]
            is_seen = np.isfinite(own)
            watched = Column(f"{name.capitalize()} watched", Unit.MINUTES)
            values[watched] = is_seen.sum() * EPOCH_MINUTES
            for state, is_in_state in states.items():
                seen = own[is_seen & is_in_state[period.rows]]
                mean = scale * float(seen.mean()) if len(seen) >= FEWEST_EPOCHS else None
                values[Column(f"{heading} {state}", unit)] = mean
        return values

    return by_period("eyes", content, figures)


def witness_table(content: Content, agreements: Sequence[Agreement]) -> Table:
    """A row for each two witnesses that ever spoke together. `agreements` are the models' own."""
    epochs, pairs = content.epochs, {}
    eyes = {
        "blinks": _says_awake(epochs["blinks"] > 0, np.isfinite(epochs["blinks"])),
        "eyelids": _says_awake(epochs["eyelids"] > _MOSTLY_OPEN, np.isfinite(epochs["eyelids"])),
    }
    eeg = _says_awake(epochs["stage"] == WAKE, epochs["stage"] != UNSCORED)
    for (first, one), (second, other) in combinations([*eyes.items(), ("EEG", eeg)], 2):
        both = np.isfinite(one + other)
        outcomes = zip((one[both] > 0).tolist(), (other[both] > 0).tolist(), strict=True)
        pairs[f"{first.capitalize()} and {second}", "half minutes"] = Counter(outcomes)
    marks = [Event(mark.time, mark.kind, mark.text) for mark in content.marks]
    checks = spot_checks(marks, np.ascontiguousarray(epochs["time"]))
    for name, says_awake in eyes.items():
        pairs[f"{name.capitalize()} and marks", "checks"] = _against_marks(says_awake, checks)
    if content.eye_measures:  # otherwise the table of agreement says it all
        pairs["EEG and marks", "checks"] = _outcomes_of(sum(agreements, Agreement()))
    rows = [_row(*pair, outcomes) for pair, outcomes in pairs.items() if outcomes.total()]
    return Table("eyes, EEG and marks", rows)


def _says_awake(is_awake: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """For each epoch 1 or 0, or NaN where the witness says nothing."""
    return np.where(is_known, is_awake, np.nan)


def _against_marks(says_awake: np.ndarray, checks: Iterable[SpotCheck]) -> Outcomes:
    """As for the EEG, a check agrees if most of its epochs do, and a tie does not."""
    outcomes = Outcomes()
    for check in checks:
        own = says_awake[check.rows]
        if len(own := own[np.isfinite(own)]):
            agrees = bool(np.mean(own == check.eyes_open) > 0.5)
            outcomes[agrees == check.eyes_open, check.eyes_open] += 1
    return outcomes


def _outcomes_of(agreement: Agreement) -> Outcomes:
    outcomes = Outcomes()
    for is_open, tally in ((True, agreement.eyes_open), (False, agreement.eyes_closed)):
        outcomes[is_open, is_open] = tally.agreed
        outcomes[not is_open, is_open] = tally.checks - tally.agreed
    return outcomes


def _row(name: str, counted_in: str, outcomes: Outcomes) -> Row:
    agreed = outcomes[True, True] + outcomes[False, False]
    values: Values = {
        COUNTED_IN: counted_in,
        COMPARED: outcomes.total(),
        AGREED: agreed,
        Column("Share agreed", Unit.PERCENT): percent(agreed, outcomes.total()),
    }
    return Row(name, values | {column: outcomes[key] for key, column in _OUTCOMES.items()})


def _agreement_figures(content: Content, agreement: Agreement) -> Values:
    values: Values = {}
    for eyes, tally in (("Eyes open", agreement.eyes_open), ("Eyes closed", agreement.eyes_closed)):
        values[Column(f"{eyes}: checks", Unit.COUNT)] = tally.checks
        values[Column(f"{eyes}: agreed", Unit.COUNT)] = tally.agreed
        if content.is_for_wake:
            values[Column(f"{eyes}: gate open", Unit.COUNT)] = tally.gate_open
    unscored = agreement.eyes_open.withheld + agreement.eyes_closed.withheld
    return values | {Column("Checks with no stage", Unit.COUNT): unscored}


def agreement_table(content: Content) -> Table:
    def figures(period: Period) -> Values:
        by_model = (content.agreements.get(number, {}) for number in period.numbers)
        return _agreement_figures(
            content, sum((a for own in by_model for a in own.values()), Agreement())
        )

    return by_period("agreement", content, figures)


def agreements_of(content: Content) -> list[Agreement]:
    """Each model's, if it has any check. The one that was checked last comes last."""
    in_order = [by_model for _, by_model in sorted(content.agreements.items())]
    checked = [key for by_model in in_order for key, own in by_model.items() if own != Agreement()]
    totals = add_up(in_order)
    agreements = [totals[key] for key in reversed(dict.fromkeys(reversed(checked)))]
    return [each.of_gate(content.is_for_wake) for each in agreements]


def model_table(content: Content, agreements: Sequence[Agreement]) -> Table:
    verdict = Column("Verdict", Unit.TEXT)
    rows = [
        Row(own.model, {verdict: own.headline, **_agreement_figures(content, own)})
        for own in agreements
    ]
    return Table("agreement by model", rows)
