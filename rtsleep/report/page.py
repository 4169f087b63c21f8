"""The report as HTML: its sections, their order, and what each says of its method."""

from collections.abc import Iterator

from rtsleep import __version__
from rtsleep.report import by_period, figures, markup
from rtsleep.report.findings import Findings, summary
from rtsleep.report.markup import listing, paragraph, section, table
from rtsleep.report.rhythm import Finding
from rtsleep.report.table import Unit, Value, hours_and_minutes
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.stages import EPOCH_SECONDS

_LIMITS = (
    "This report describes what was recorded. It predicts no outcome and makes no diagnosis. "
    f"Scored automatically by rtsleep {__version__}: research software, not a medical device. "
    "Wake is the EEG's pattern of arousal, not awareness, and the shipped models have not been "
    "validated in disorders of consciousness."
)
#: The page shows so many of the latest rows of a list, and of the audit.
_MOST_LISTED, _MOST_AUDITED = 200, 1000
#: With fewer hours, the timeline says it all.
_FEWEST_HOURS = 3


def render(findings: Findings) -> Iterator[str]:
    """The page in pieces, so that it need never be in memory whole."""
    content = findings.content
    first, last = content.epochs["clock"][[0, -1]]
    span = f"{content.when(first)} to {content.when(last + EPOCH_SECONDS)}"
    named = content.facts | {"The gate is for": content.gate_stages}
    facts = " · ".join(f"{name}: {value}" for name, value in named.items() if value)
    kind = "UNBLINDED sleep report" if findings.unblinded else "Sleep report"
    yield markup.opening(f"{kind}: {content.title}")
    yield paragraph(span if content.has_clock else "Start time unknown")
    yield paragraph(facts, "note")
    for name, words, *_ in findings.blinding.rows:
        yield paragraph(f"{name}. {next(iter(words.values()))}", "warning")
    warnings = [*content.notes, findings.audit.problem]
    if findings.audit.differences:
        warnings.append("A session's table differs from the journal. The audit, below, says where.")
    yield section(
        "In brief",
        markup.bullets(summary(findings)),
        *(paragraph(note, "warning") for note in warnings),
        note=_LIMITS,
    )
    if content.is_within_a_day:
        parts = [_statistics, _timelines, _rhythm, _days, _eeg, _spindles, *_OF_THE_GATE]
    else:
        parts = [_rhythm, _best_hours, _days, _eeg, _spindles, *_OF_THE_GATE, _timelines]
    for part in [_study, *parts, _events]:
        yield from part(findings)
    yield markup.ENDING


def _statistics(findings: Findings) -> Iterator[str]:
    def in_words(value: Value, unit: Unit) -> str:
        if value is None:
            return "never"
        number = round(float(value), 1)
        return f"{number:.1f}%" if unit is Unit.PERCENT else hours_and_minutes(number)

    if not findings.content.has_sleep:
        return
    values = findings.overall.rows[0].values
    overall = [(str(column), in_words(value, column.unit)) for column, value in values.items()]
    yield section(
        "Sleep statistics",
        markup.side_by_side(
            markup.pairs(overall), table(findings.overall_stages.without_zero_rows())
        ),
        note="The first and the last epoch stand for lights out and lights on. By the AASM's "
        "definitions, REM latency counts from the first sleep, and wake after sleep onset goes on "
        "to the end. By those of the library YASA, latencies count from the first epoch, and wake "
        "after the last sleep is left out. Efficiency is sleep over all time, unscored time "
        "included.",
    )


def _rhythm(findings: Findings) -> Iterator[str]:
    if len(findings.hours.gate_open.series()[0]) < _FEWEST_HOURS:
        return
    picture = figures.by_hour(findings.by_hour, findings.content.has_clock)
    pieces = [
        markup.image(picture, "Percent of time awake in each hour"),
        paragraph(
            "Percent of scored time awake, and of recorded time with the gate open. An hour with "
            "under 10 min is grey: it is left out, and never filled in.",
            "note",
        ),
    ]
    if findings.hours.rhythm.finding is Finding.TOO_LITTLE_DATA:
        yield section("Wake by hour of day", *pieces)
        return
    yield section(
        "Sleep-wake rhythm",
        *pieces,
        table(findings.rhythm),
        note="Interdaily stability is 1 if every day is alike. Chance, and p, come from turning "
        "each day round the clock at random; present means p ≤ 0.01. Intradaily variability is "
        "near 0 for one long wake and one long sleep, and 2 if hours are unrelated. Relative "
        "amplitude sets the most wakeful 10 h against the least wakeful 5 h. The entropy's rhythm "
        "does not rest on the stages. Ward routine or drugs can impose a rhythm, and bad signal "
        "at the same hours each day can bend one.",
    )


def _best_hours(findings: Findings) -> Iterator[str]:
    if findings.best_hours.rows:
        trial = (
            " Below them is a fairer test: each day in the hours that were best on the other "
            "days. If that is no better than any time, the clock is no guide."
        )
        yield section(
            "Best hours to stimulate",
            table(findings.best_hours),
            note="The two-hour stretches that were most often in the stages that the gate is for. "
            "The limits are the protocol's and the gate's rests. This does not say whether "
            "stimulation helps." + trial * bool(findings.hours.trial),
        )


def _days(findings: Findings) -> Iterator[str]:
    content = findings.content
    if len(content.periods) > 1:
        clock = f"Day is {content.daytime}, and a night is named by the date on which it begins. "
        yield section(
            "Each day and night" if content.has_clock else "Each 12 hours",
            table(findings.sleep),
            note=clock * content.has_clock + "Efficiency is sleep over the time from a period's "
            "first epoch to its last, so gaps lower it. An epoch with no stage ends a bout.",
        )


def _eeg(findings: Findings) -> Iterator[str]:
    if not findings.eeg.has(by_period.SPECTRAL_ENTROPY):
        return
    spectra = findings.spectra
    contrast = ", day against night" if findings.content.days_and_nights else ""
    yield section(
        f"Spectrum and entropy{contrast}",
        markup.image(figures.spectra(spectra), "Mean spectrum") if spectra.rows else "",
        table(findings.eeg),
        note="From the electrodes in use, without bad or abnormal signal, or any near an "
        "electrical stimulus. The table gives medians; a band is its share of the power from 0.5 "
        "to 30 Hz. Higher entropy is a less regular EEG, and muscle raises it too. Other "
        "electrodes or another amplifier give other values.",
    )


def _spindles(findings: Findings) -> Iterator[str]:
    if not findings.content.has_sleep:
        return
    if findings.content.is_within_a_day and not findings.stages.has(by_period.SPINDLES_IN_SLEEP):
        return  # the sleep statistics have the stages
    yield section(
        "Stages of sleep, and spindles",
        table(findings.stages),
        note="A spindle is a burst at 12 to 15 Hz of 0.5 to 3 s, counted for each electrode and "
        "averaged. The detector was checked against YASA's on ordinary sleep, and not after brain "
        "injury, where spindles may be slower or smaller. Detections in wake show how often it "
        "errs. A low count does not show that there are none: have the EEG read.",
    )


def _withheld(findings: Findings) -> Iterator[str]:
    yield section(
        "Time that the gate was open, and why it was closed",
        table(findings.gate),
        note="Each moment counts under the one reason that was shown then. The gate is closed "
        "too whenever nothing is recorded.",
    )
    meanings = {OK: "a good signal, but neither wake nor natural sleep", **FAULTS}
    words = [column.heading for column in findings.no_stage.columns]
    yield section(
        "Time without a stage, and why",
        table(findings.no_stage.without_zero_rows()),
        note=" ".join(f"“{word}”: {meanings[word]}." for word in words if word in meanings),
    )


def _eyes(findings: Findings) -> Iterator[str]:
    if findings.content.eye_measures:
        yield section(
            "The eyes",
            table(findings.eyes),
            table(findings.witnesses, "First and second witness"),
            note="Wake and sleep are the EEG's. In a half minute, blinks say awake if there was "
            "one, and eyelids if they were mostly open. A mark says awake if it is of open eyes. "
            "No blinks does not mean closed eyes, and eyes can open in coma. None of this is "
            "validated in disorders of consciousness.",
        )


def _agreement(findings: Findings) -> Iterator[str]:
    if findings.agreements:
        yield section(
            "Agreement with the eye marks",
            table(findings.agreement.without_zero_rows())
            if len(findings.agreement.rows) > 1
            else "",
            table(findings.models, "Model"),
            note="A check is one look at the eyes, and speaks for the 2 min after it. Marks from "
            "which a model learnt do not count for it. Closed eyes need not mean sleep.",
        )


def _stimuli(findings: Findings) -> Iterator[str]:
    content = findings.content
    yield section(
        "Daily doses",
        table(findings.doses, "Day"),
        note="A stimulus counts for the day in which it began, and for the time delivered. A day "
        "begins when the protocol says. If it does not say, these are dates, and its limits "
        "count the 24 h before each stimulus. Only the sessions in this report are counted.",
    )
    if not content.stimuli:
        return
    note = (
        "Only stimuli that were announced are known. Each is judged by the protocol in force "
        "then, with those of all sessions in this report counted. Limits on time in a stage and "
        "on vigilance act through the gate."
    )
    if any(given.attended for given in content.stimuli):
        note += (
            " For an attended one, a mark of open eyes stood in for wake, as the protocol allowed. "
            "It is no breach if the EEG said sleep, and is counted apart."
        )
    yield section(
        "Stimuli against the protocol",
        table(findings.stimuli.without_zero_rows()),
        table(findings.labels, "Label") if len(findings.labels.rows) > 1 else "",
        table(findings.protocols, "Protocol in force"),
        table(findings.breaches, "Limit that was passed"),
        note=note,
    )
    yield section(
        "List of stimuli",
        listing(findings.stimulus_list, _MOST_LISTED),
        note="Like stimuli that start at most 2 min apart share a row. Each session's "
        "stimuli.csv has every one.",
    )


_OF_THE_GATE = (_withheld, _eyes, _agreement, _stimuli)


def _timelines(findings: Findings) -> Iterator[str]:
    content = findings.content
    description = "Hypnogram, gate, signal quality, stimuli, marks and spectrogram"
    note = "Night is shaded. " if content.has_clock else "Times count from the start. "
    if content.has_spectra:
        note += "The spectrogram is grey where the EEG was missing or left out."
    if content.eye_measures:
        note += " The eyes' rows are grey where they were not watched."
    for clock, figure in figures.timelines(content, findings.audit.observations):
        title = "Timeline" if content.is_within_a_day else f"Timeline from {content.when(clock)}"
        yield section(title, markup.image(figure, description), note=note)
        note = ""


def _study(findings: Findings) -> Iterator[str]:
    yield section(
        f"The study {findings.audit.study}",
        listing(findings.study),
        note="A departure changes the protocol for this patient, and an amendment for the study.",
    )
    yield section("Observations", listing(findings.observations))


def _events(findings: Findings) -> Iterator[str]:
    yield section("Marks", listing(findings.marks, _MOST_LISTED))
    yield section("Alarms", listing(findings.alarms, _MOST_LISTED))
    differences = findings.audit.differences
    if len(differences) > _MOST_LISTED:
        more = f"The CSV (--csv) has {len(differences) - _MOST_LISTED} more differences."
        differences = [*differences[:_MOST_LISTED], more]
    yield section(
        "Audit",
        *(paragraph(words, "warning") for words in differences),
        listing(findings.entries, _MOST_AUDITED),
        note="From the journal. Initials are not verified: there are no passwords, and anyone who "
        "can use the computer can give any.",
    )
