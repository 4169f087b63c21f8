"""Every figure of a report, worked out once for the page and the CSV."""

from collections import Counter
from functools import partial

import numpy as np

from rtsleep.config import StimulationSettings
from rtsleep.report import by_period
from rtsleep.report.by_period import FEWEST_EPOCHS, Values
from rtsleep.report.content import Content, Period, as_datetime
from rtsleep.report.eeg import FREQUENCIES, LOWEST_HZ
from rtsleep.report.eyes import eye_table, witness_table
from rtsleep.report.hours import Hours
from rtsleep.report.rhythm import HOURS, Rhythm
from rtsleep.report.table import Column, Row, Table, Unit, percent
from rtsleep.stages import DAY_SECONDS, WAKE
from rtsleep.trust.agreement import Agreement, add_up

#: Of the stimuli that ended early, so many of the latest are listed.
MOST_LISTED = 30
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


class Findings:
    """Each `Table` here is in the CSV. One with no rows or no columns is left off the page."""

    def __init__(self, content: Content) -> None:
        self.content = content
        self.hours = Hours(content)
        self.agreements = _agreements(content)
        self.overall, self.overall_stages = _overall(content)
        self.rhythm = _rhythm(self.hours)
        self.best_hours = _best_hours(self.hours)
        self.by_hour = _by_hour(content, self.hours)
        self.sleep = by_period.sleep_table(content)
        self.stages = by_period.stage_table(content)
        self.eeg = by_period.by_period("eeg", content, partial(by_period.eeg_figures, content))
        self.spectra = _spectra(content)
        self.gate = by_period.gate_table(content)
        self.no_stage = by_period.quality_table(content)
        self.agreement = by_period.agreement_table(content)
        self.models = Table("agreement by model", [_model(each) for each in self.agreements])
        self.eyes, self.witnesses = eye_table(content), witness_table(content, self.agreements)
        self.stimuli, self.labels = by_period.stimulus_tables(content)
        self.protocols, self.breaches = _protocols(content)
        self.ended_early = _ended_early(content)

    def tables(self) -> list[Table]:
        return [value for value in vars(self).values() if isinstance(value, Table)]


def _overall(content: Content) -> tuple[Table, Table]:
    """The usual statistics of one night. Over several days they would mean nothing."""
    if not content.is_within_a_day:
        return Table("sleep statistics", []), Table("sleep stages", [])
    found = by_period.statistics_of(content, content.whole)
    minutes = partial(Column, unit=Unit.MINUTES)
    values: Values = {
        minutes("Time from first to last epoch"): found.recorded,
        minutes("Total sleep time"): found.total_sleep,
        Column("Sleep efficiency", Unit.PERCENT): 100 * found.efficiency,
        minutes("Sleep period"): found.sleep_period,
        minutes("Sleep onset latency"): found.sleep_latency,
        minutes("Wake after sleep onset"): found.wake_after_onset,
        minutes("Unscored"): found.unscored,
        minutes("Gate open"): content.epochs["gate"][:, 0].sum(dtype=float) / 60,
    }
    stages = []
    for stage, time in found.minutes.items():
        own: Values = {minutes("Time"): time}
        if stage != WAKE:
            own[Column("Of sleep", Unit.PERCENT)] = percent(time, found.total_sleep)
            own[minutes("Latency")] = found.latencies[stage]
        stages.append(Row(stage, own))
    return Table("sleep statistics", [Row("Whole record", values)]), Table("sleep stages", stages)


def _rhythm(hours: Hours) -> Table:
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


def _best_hours(hours: Hours) -> Table:
    awake = Column("Awake with a good signal", Unit.PERCENT)
    rows = [
        Row(
            str(stretch),
            {
                awake: 100 * stretch.awake,
                Column("Gate open but for limits", Unit.PERCENT): 100 * stretch.gate_open,
                Column("Vigilance in wake", Unit.PERCENTILE): stretch.vigilance,
                Column("Days mostly awake", Unit.COUNT): stretch.good_days,
                Column("Days seen", Unit.COUNT): stretch.days,
            },
        )
        for stretch in hours.best
    ]
    if trial := hours.trial:
        rows.append(Row("Best by the other days", {awake: 100 * trial.chosen}, is_total=True))
        rows.append(Row("Any time", {awake: 100 * trial.any_time}, is_total=True))
    return Table("best hours", rows)


def _by_hour(content: Content, hours: Hours) -> Table:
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


def _spectra(content: Content) -> Table:
    """The mean spectrum by day and by night, or else of the whole."""
    is_good = np.isfinite(content.spectra[:, 0])

    def row(period: Period) -> Row:
        mean = content.spectra[period.rows[is_good[period.rows]]].mean(axis=0, dtype=float)
        bins = zip(FREQUENCIES.tolist(), mean.tolist(), strict=True)
        values = {Column(f"{hz:g} Hz", Unit.DECIBELS): db for hz, db in bins if hz >= LOWEST_HZ}
        return Row(period.name, values)

    periods = content.days_and_nights or [content.whole]
    return Table("spectrum", [row(p) for p in periods if is_good[p.rows].sum() >= FEWEST_EPOCHS])


def _agreements(content: Content) -> list[Agreement]:
    """Each model's, if it has any check. The one that was checked last comes last."""
    in_order = [by_model for _, by_model in sorted(content.agreements.items())]
    checked = [key for by_model in in_order for key, own in by_model.items() if own != Agreement()]
    totals = add_up(in_order)
    return [totals[key] for key in reversed(dict.fromkeys(reversed(checked)))]


def _model(agreement: Agreement) -> Row:
    verdict: Values = {Column("Verdict", Unit.TEXT): agreement.headline}
    return Row(agreement.model, verdict | by_period.agreement_figures(agreement))


def _protocols(content: Content) -> tuple[Table, Table]:
    """How many stimuli were given under each protocol, and how many passed each limit."""

    def counted(name: str, counts: Counter[str]) -> Table:
        return Table(name, [Row(words, {by_period.STIMULI: n}) for words, n in counts.items()])

    protocols = Counter[str]()
    for protocol, count in Counter(given.protocol for given in content.stimuli).items():
        protocols[_in_words(protocol)] += count
    breaches = Counter(given.breach for given in content.stimuli if given.breach)
    return counted("protocol", protocols), counted("limits passed", breaches)


def _ended_early(content: Content) -> Table:
    rows = []
    for given in [given for given in content.stimuli if given.ended_early][-MOST_LISTED:]:
        values: Values = {
            Column("Label", Unit.TEXT): given.label,
            Column("Seconds delivered", Unit.SECONDS): given.seconds,
            Column("Seconds granted", Unit.SECONDS): given.granted,
        }
        name = f"{content.when(given.clock)}:{as_datetime(given.clock):%S}"
        rows.append(Row(name, values, content.stamp(given.time, given.clock)))
    return Table("stimuli that ended early", rows)


def _in_words(protocol: StimulationSettings) -> str:
    vigilance = f"{protocol.min_vigilance:g} to {protocol.max_vigilance:g}"
    values = vars(protocol) | {
        "hours": ", ".join(protocol.hours),
        "vigilance": "" if vigilance == "0 to 100" else vigilance,
    }
    limits = [words.format(values[key]) for key, words in _LIMITS.items() if values[key]]
    return "; ".join(limits) or "no limits"
