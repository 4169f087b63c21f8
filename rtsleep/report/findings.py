"""Every figure of a report, worked out once, and the few plain sentences that sum them up."""

import math

from rtsleep.records.audit import LOSS
from rtsleep.records.marks import AMENDMENT, DEPARTURE, Signature
from rtsleep.records.observations import ADVERSE_EVENT
from rtsleep.report import by_period, eyes, rhythm, stimuli
from rtsleep.report.audit import Audit
from rtsleep.report.by_period import AWAKE_SHARE, RECORDED, SPECTRAL_ENTROPY, UNSTAGED
from rtsleep.report.content import Content, is_night
from rtsleep.report.rhythm import DAYS_TO_BE_SURE, FEWEST_REPEATED_HOURS, HOURS, Finding, Hours
from rtsleep.report.table import Column, Row, Table, Unit, hours_and_minutes
from rtsleep.report.withheld import GateUse
from rtsleep.signal.faults import ABNORMAL, STIMULUS
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS

#: Day is set against night only with this much of each.
_FEWEST_MINUTES = 120
#: Percentage points by which wake at night must exceed wake by day to be remarked on.
_REVERSED_POINTS = 10
#: A gap of this share of the record's length is worth a word.
_NOTABLE_GAP = 0.02
_WORDS = Column("Words", Unit.TEXT)


class Findings:
    """Each `Table` here is in the CSV. One with no rows or no columns is left off the page.

    A report that shows a blinded study's arm has the signature of whoever `unblinded` it.
    """

    def __init__(self, content: Content, unblinded: Signature | None = None) -> None:
        self.content, self.unblinded = content, unblinded
        self.blinding = _blinding(content, unblinded)
        self.hours = Hours(content)
        self.agreements = eyes.agreements_of(content)
        self.overall, self.overall_stages = by_period.statistics_tables(content)
        self.rhythm = rhythm.rhythm_table(self.hours)
        self.best_hours = rhythm.best_hours_table(content, self.hours)
        self.by_hour = rhythm.hour_table(content, self.hours)
        self.sleep = by_period.sleep_table(content)
        self.stages = by_period.stage_table(content)
        self.eeg = by_period.eeg_table(content)
        self.spectra = by_period.spectrum_table(content)
        self.gate = by_period.gate_table(content)
        self.no_stage = by_period.quality_table(content)
        self.agreement = eyes.agreement_table(content)
        self.models = eyes.model_table(content, self.agreements)
        self.eyes = eyes.eye_table(content)
        self.witnesses = eyes.witness_table(content, self.agreements)
        self.stimuli, self.labels = stimuli.stimulus_tables(content)
        self.protocols, self.breaches = stimuli.protocol_tables(content)
        self.doses = stimuli.dose_table(content)
        self.stimulus_list = stimuli.stimulus_list(content)
        self.audit = audit = Audit(content)
        self.study, self.observations = audit.study_table(), audit.observation_table()
        self.marks, self.alarms = audit.mark_table(), audit.alarm_table()
        self.entries = audit.table()
        self.differences = audit.difference_table()

    def tables(self) -> list[Table]:
        return [value for value in vars(self).values() if isinstance(value, Table)]


def _blinding(content: Content, unblinded: Signature | None) -> Table:
    """Its row, if it has one, stands at the top of the page and of the CSV."""
    if unblinded is not None:
        words = (
            "This report shows the patient's arm. Keep it from everyone who must stay blind. "
            f"It was asked for by {unblinded.by}, with the reason: {unblinded.reason}"
        )
        return Table("blinding", [Row("UNBLINDED", {_WORDS: words})])
    if not content.blinded:
        return Table("blinding", [])
    words = "Active and sham look alike here: the EEG under a stimulus is hidden until it settles."
    if masked := int((content.epochs["quality"] == STIMULUS).sum()):
        words += f" That leaves {_time(masked * by_period.EPOCH_MINUTES)} without a stage."
    return Table("blinding", [Row("Blinded", {_WORDS: words})])


def summary(findings: Findings) -> list[str]:
    """One short paragraph for each thing that a clinician asks."""
    of_the_patient = (_extent, _abnormal, _trust, _eyes, _rhythm, _day_and_night, _spindles)
    parts = (_study, *of_the_patient, _gate, _stimuli, _target, _events, _best_hours)
    return [text for part in parts if (text := part(findings))]


def _total(table: Table, column: Column) -> float:
    return table.number(table.rows[-1].name, column)


def _time(minutes: float) -> str:
    return hours_and_minutes(round(minutes, 1))


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _study(findings: Findings) -> str:
    audit = findings.audit
    if not audit.study:
        return ""
    changes = " and ".join(_counted(audit.count(kind), kind) for kind in (DEPARTURE, AMENDMENT))
    since = " since the journal began anew" if audit.problem == LOSS else ""
    return f"The patient is in the study “{audit.study}”, with {changes}{since}."


def _events(findings: Findings) -> str:
    standing = (seen for seen in findings.audit.observations if not seen.withdrawn)
    adverse = [seen for seen in standing if seen.kind == ADVERSE_EVENT]
    said = []
    if adverse:
        serious = sum(seen.values["serious"] for seen in adverse)
        said.append(f"{_counted(len(adverse), ADVERSE_EVENT)} ({serious or 'none'} serious)")
    if findings.alarms.rows:
        said.append(_counted(len(findings.alarms.rows), "alarm"))
    return f"The journal has {' and '.join(said)}." if said else ""


def _extent(findings: Findings) -> str:
    times = findings.content.epochs["time"]
    recorded, unstaged = _total(findings.sleep, RECORDED), _total(findings.sleep, UNSTAGED)
    length = (times[-1] + EPOCH_SECONDS - times[0]) / 60
    text = f"{_time(recorded)} were recorded"
    if length - recorded > _NOTABLE_GAP * length:
        days = 60 * length / DAY_SECONDS
        text += f", with gaps, over {f'{days:.1f} days' if days >= 2 else _time(length)}"
    if unstaged == recorded:
        return f"{text}, and none of it could be scored."
    scored = int(100 - 100 * unstaged / recorded)  # rounded down, so that 100% means all
    return (
        f"{text}, and {scored}% of that could be scored. Of the scored time, "
        f"{_total(findings.sleep, AWAKE_SHARE):.0f}% was wake."
    )


def _abnormal(findings: Findings) -> str:
    kinds = [column for column in findings.no_stage.columns if column.heading in ABNORMAL]
    if not kinds:
        return ""
    times = ", ".join(f"{kind.heading} {_time(_total(findings.no_stage, kind))}" for kind in kinds)
    return (
        f"Some EEG looked abnormal, and got no stage: {times}. That is no diagnosis, and the "
        "detector both errs and misses: have the EEG read."
    )


def _trust(findings: Findings) -> str:
    if not findings.agreements:
        return "The scoring has not been checked against marks of this patient's eyes."
    latest = findings.agreements[-1]
    return f"Scoring by the model “{latest.model}”: {latest.headline.lower()}. {latest.details}"


def _eyes(findings: Findings) -> str:
    return " ".join(
        f"{name} agreed in {values[eyes.AGREED]} of {values[eyes.COMPARED]} "
        f"{values[eyes.COUNTED_IN]}."
        for name, values, *_ in findings.witnesses.rows
        if name.startswith(("Blinks", "Eyelids"))
    )


def _rhythm(findings: Findings) -> str:
    rhythm = findings.hours.rhythm
    if findings.content.is_within_a_day:
        return "It takes two days or more to say whether there is a sleep-wake rhythm."
    if rhythm.finding is Finding.TOO_LITTLE_DATA:
        return (
            "There is too little data to say whether there is a sleep-wake rhythm. That takes "
            f"{FEWEST_REPEATED_HOURS} of the clock's 24 hours scored on two days each, and there "
            f"are {rhythm.repeated_hours}."
        )
    if rhythm.finding is Finding.UNCHANGING:
        return "No sleep-wake rhythm was found: the share of wake hardly changed from hour to hour."
    days = rhythm.hours / HOURS
    opening = {
        Finding.PRESENT: f"There is a {rhythm.strength} 24-hour rhythm of sleep and wake",
        Finding.POSSIBLE: "There may be a 24-hour rhythm of sleep and wake; more days would tell",
        Finding.NOT_FOUND: "No 24-hour rhythm of sleep and wake was found",
    }[rhythm.finding]
    text = (
        f"{opening} (interdaily stability {rhythm.stability:.2f}, where chance gives "
        f"{rhythm.stability_by_chance:.2f} and identical days 1)."
    )
    if rhythm.finding is Finding.NOT_FOUND:
        few = days < DAYS_TO_BE_SURE
        text += f" {days:.1f} days of data can miss {'even a strong' if few else 'a weak'} one."
        if findings.hours.entropy_rhythm.finding is Finding.PRESENT:
            text += " The EEG's entropy does have one, which the scoring may not be following."
    return text


def _day_and_night(findings: Findings) -> str:
    content, sleep = findings.content, findings.sleep
    if not content.days_and_nights:
        return ""
    if len(content.periods) > 2:
        names = [period.name for period in content.days_and_nights]
    else:
        names = [p.name for p in sorted(content.periods, key=lambda p: is_night(p.numbers[0]))]
    if min(sleep.number(n, RECORDED) - sleep.number(n, UNSTAGED) for n in names) < _FEWEST_MINUTES:
        return ""
    by_day, by_night = (sleep.number(name, AWAKE_SHARE) for name in names)
    reversed_ = ", the reverse of the usual" if by_night > by_day + _REVERSED_POINTS else ""
    text = f"Wake was {by_day:.0f}% by day and {by_night:.0f}% by night{reversed_}."
    if all(findings.eeg.number(name, by_period.GOOD_EEG) >= _FEWEST_MINUTES for name in names):
        delta = [findings.eeg.number(name, by_period.SHARES["delta"]) for name in names]
        entropy = [findings.eeg.number(name, SPECTRAL_ENTROPY) for name in names]
        text += (
            f" Slow (delta) waves held {delta[0]:.0f}% of the EEG's power by day and "
            f"{delta[1]:.0f}% by night. Its spectral entropy was {entropy[0]:.2f} against "
            f"{entropy[1]:.2f}{_how_often_higher(findings)}."
        )
    return text


def _how_often_higher(findings: Findings) -> str:
    """Compare each day with the night that follows it."""
    entropies = {
        period.numbers[0]: row.values[SPECTRAL_ENTROPY]
        for period, row in zip(findings.content.periods, findings.eeg.rows, strict=False)
        if float(row.values[by_period.GOOD_EEG] or 0) >= _FEWEST_MINUTES
    }
    higher = [
        float(entropies[number] or 0) > float(entropies[number + 1] or 0)
        for number in entropies
        if not is_night(number) and number + 1 in entropies
    ]
    if len(higher) < 2:
        return ""
    return f", and higher by day than in the night after on {sum(higher)} of {len(higher)} days"


def _spindles(findings: Findings) -> str:
    in_sleep = _total(findings.stages, by_period.SPINDLES_IN_SLEEP)
    if math.isnan(in_sleep):
        words = "There was too little sleep with a good EEG to count spindles."
        return words if findings.content.has_sleep else ""
    searched = _time(_total(findings.stages, by_period.GOOD_SLEEP))
    in_wake = _total(findings.stages, by_period.SPINDLES_IN_WAKE)
    beside = "" if math.isnan(in_wake) else f", against {in_wake:.2f} in wake"
    return f"The detector found {in_sleep:.2f} spindles a minute in {searched} of sleep{beside}."


def _gate(findings: Findings) -> str:
    minutes = {c.heading: _total(findings.gate, c) for c in findings.gate.columns}
    recorded, opened = sum(minutes.values()), minutes.pop(GateUse.OPEN.value)
    text = f"The gate was open for {_time(opened)}, {opened / recorded:.0%} of the recorded time."
    if not findings.content.is_for_wake:
        text += f" It was set to open in {findings.content.gate_stages}."
    commonest = sorted(minutes, key=minutes.__getitem__, reverse=True)[:3]
    reasons = [
        f"{words[0].lower()}{words[1:]} ({share:.0%})"
        for words in commonest
        if (share := minutes[words] / recorded) >= 0.005
    ]
    return f"{text} The main reasons for the rest: {', '.join(reasons)}." if reasons else text


def _stimuli(findings: Findings) -> str:
    if not findings.content.stimuli:
        return ""
    given = len(findings.content.stimuli)
    kinds = [
        f"{round(count) or 'none'} {column.heading.lower()}"
        for column in (stimuli.GATE_CLOSED, stimuli.BREACHES)
        if not math.isnan(count := _total(findings.stimuli, column))
    ]
    were = "stimulus was" if given == 1 else "stimuli were"
    text = f"{given} {were} recorded: {', and '.join(kinds)}."
    if (attended := _total(findings.stimuli, stimuli.ATTENDED)) > 0:
        text += f" Attended, with a mark of open eyes standing in for wake: {attended:.0f}."
    return text


def _target(findings: Findings) -> str:
    outcomes = [row.values[stimuli.OUTCOME] for row in findings.doses.rows]
    met, missed = outcomes.count(stimuli.MET), outcomes.count(stimuli.MISSED)
    return (
        f"The daily target was met on {met} of {_counted(met + missed, 'day')}."
        if met + missed
        else ""
    )


def _best_hours(findings: Findings) -> str:
    content, hours = findings.content, findings.hours
    if not (content.has_clock and hours.has_repeated_stretch):
        return ""
    if not hours.best:
        return f"No hours can be named for stimulation: none was scored as {content.gate_stages}."
    best, ready = hours.best[0], "awake" if content.is_for_wake else "in the gate's stages"
    how = f"{best.ready:.0%} {ready}, and mostly so on {best.good_days} of {best.days} days"
    if hours.rhythm.finding is Finding.PRESENT:
        return f"The best hours to stimulate have been {best}: {how}. The gate still decides."
    return (
        f"The likeliest hours were {best} ({how}). With no rhythm shown, they may not recur: "
        "go by the gate, not the clock."
    )
