"""What clinicians observe and give: scales, adverse events and medication, kept in the journal."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from rtsleep.errors import RtsleepError, suggest
from rtsleep.records.audit import AuditEntry, read_audit
from rtsleep.records.journal_file import iso, log_event
from rtsleep.records.marks import WITHDRAWN, Signature, initials, signed
from rtsleep.records.patients import Patient

CRS_R, SECONDS, ADVERSE_EVENT, MEDICATION = "CRS-R", "SECONDs", "adverse event", "medication"
KINDS = (CRS_R, SECONDS, ADVERSE_EVENT, MEDICATION)
#: The highest score of each subscale. The lowest is 0.
SCALES = {
    CRS_R: {
        "auditory": 4,
        "visual": 5,
        "motor": 6,
        "oromotor": 3,
        "communication": 2,
        "arousal": 3,
    },
    SECONDS: {"score": 8},
}
SEVERITIES = ("mild", "moderate", "severe")
LONGEST_TEXT = 1000
#: A watch may be this far ahead of the computer. An older time than that is taken for a slip.
_LATEST, _EARLIEST = timedelta(minutes=5), timedelta(days=-366)


class Observation(NamedTuple):
    """Made at a `time`, and `entered` then or later. Its `number` is that of its audit entry."""

    number: int
    kind: str
    time: datetime
    by: str
    values: dict[str, Any]
    text: str
    entered: datetime
    withdrawn: AuditEntry | None = None

    @property
    def total(self) -> int | None:
        """A scale's total score."""
        return sum(self.values.values()) if self.kind in SCALES else None

    @property
    def summary(self) -> str:
        """Without its free text."""
        return _summary(self.kind, self.values)


def observe(
    patient: Patient,
    kind: str,
    values: Mapping[str, Any],
    by: str,
    text: str = "",
    time: datetime | None = None,
) -> Observation:
    """Check an observation and store it. A `time` with no zone is local, and None is now.

    `values` are a scale's scores, or an adverse event's `severity` and whether it is `serious`.
    """
    now, text = datetime.now().astimezone(), " ".join(text.split())
    values, by = _checked(kind, values), initials(by)
    if not text and kind not in SCALES:
        what = "the drug and its dose" if kind == MEDICATION else "what happened"
        raise RtsleepError(f"The {kind} has no text; give {what}.")
    if len(text) > LONGEST_TEXT:
        raise RtsleepError(f"The text has {len(text)} letters; give at most {LONGEST_TEXT}.")
    time = time or now
    clock = now if time.tzinfo else now.replace(tzinfo=None)
    if not _EARLIEST < time - clock < _LATEST:
        when = "in the future" if time > clock else "over a year ago"
        raise RtsleepError(f"{time:%Y-%m-%d %H:%M} is {when}; give the time of the observation.")
    time = time if time.tzinfo else time.astimezone()
    summary = f"{_summary(kind, values)} at {time:%Y-%m-%d %H:%M}"
    details = {"time": iso(time), "values": values, "summary": summary}
    number = log_event(patient.owner, kind, text, by, details)
    return _observation(patient, number)


def observations(patient: Patient) -> list[Observation]:
    """In order of time, with those that were withdrawn."""
    found: dict[int, Observation] = {}
    for entry in read_audit(patient.owner, (*KINDS, WITHDRAWN)):
        details = entry.details
        if entry.kind != WITHDRAWN:
            time = datetime.fromisoformat(details["time"])
            found[entry.number] = Observation(
                entry.number, entry.kind, time, entry.by, details["values"], entry.text, entry.time
            )
        elif (number := details["number"]) in found:
            found[number] = found[number]._replace(withdrawn=entry)
    return sorted(found.values(), key=lambda observation: observation.time)


def withdraw(patient: Patient, number: int, signature: Signature) -> None:
    """Take an observation back. It stays in the record, and shows as withdrawn."""
    (by, reason), wrong = signed(*signature), _observation(patient, number)
    if wrong.withdrawn:
        raise RtsleepError(f"Observation {number} was withdrawn already, by {wrong.withdrawn.by}.")
    details = {"number": number, "summary": f"{wrong.summary} at {wrong.time:%Y-%m-%d %H:%M}"}
    log_event(patient.owner, WITHDRAWN, reason, by, details)


def _observation(patient: Patient, number: int) -> Observation:
    for observation in observations(patient):
        if observation.number == number:
            return observation
    raise RtsleepError(
        f"{patient.id} has no observation {number}; rtsleep observe --patient {patient.id} lists "
        "them."
    )


def _checked(kind: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of this kind, in their usual order."""
    if kind not in KINDS:
        raise RtsleepError(f"There is no observation '{kind}'; {suggest(kind, KINDS)}")
    names = ["severity", "serious"] if kind == ADVERSE_EVENT else list(SCALES.get(kind, ()))
    if set(values) != set(names):
        raise RtsleepError(f"For {kind}, give {', '.join(names) or 'only a text'}.")
    for name, highest in SCALES.get(kind, {}).items():
        if type(values[name]) is not int or not 0 <= values[name] <= highest:
            raise RtsleepError(
                f"{kind} {name} is {values[name]}; give a whole number from 0 to {highest}."
            )
    if kind == ADVERSE_EVENT and values["severity"] not in SEVERITIES:
        raise RtsleepError(f"Give the adverse event's severity: {', '.join(SEVERITIES)}.")
    if kind == ADVERSE_EVENT and not isinstance(values["serious"], bool):
        raise RtsleepError("Say whether the adverse event is serious: true or false.")
    return {name: values[name] for name in names}


def _summary(kind: str, values: Mapping[str, Any]) -> str:
    if kind in SCALES:
        parts = f" ({'-'.join(map(str, values.values()))})" if len(values) > 1 else ""
        return f"{kind} {sum(values.values())}{parts}"
    if kind == ADVERSE_EVENT:
        return f"{kind}, {values['severity']}{', serious' if values['serious'] else ''}"
    return kind
