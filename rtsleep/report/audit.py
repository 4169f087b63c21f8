"""The lists of what people did and what happened: marks, alarms, observations and the audit."""

from collections.abc import Iterable
from datetime import datetime

from rtsleep.errors import RtsleepError, describe
from rtsleep.records import marks, observations
from rtsleep.records.audit import LOSS, AuditEntry, journal_of, read_audit
from rtsleep.records.differences import table_differences
from rtsleep.records.journal_file import Owner, has_lost_entries
from rtsleep.records.patients import Patient, owner_of_session
from rtsleep.report.content import Content
from rtsleep.report.table import Column, Row, Table, Unit, Values
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS

_ALARM, _ALARM_OVER = "alarm", "alarm over"
#: The settings whose values can tell one arm of a study from the other.
_OF_THE_ARM = {
    "stimulus_label",
    "stimulus_electrical",
    "marker_stream",
    "marker_texts",
    "open_code",
}
#: A session's report has the observations made this near to it.
_NEAR_SECONDS = HOUR_SECONDS
_WHAT, _TEXT, _BY = (Column(heading, Unit.TEXT) for heading in ("What", "Text", "By"))
_SINCE = Column("Since then", Unit.TEXT)


class Audit:
    """What the journal has on a report's patient or session. A recording has none.

    `differences` say where a session's table is not as the journal has it. `problem` says why
    entries may be missing.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self.entries: list[AuditEntry] = []
        self.observations: list[observations.Observation] = []
        self.differences: list[str] = []
        self.study = self.problem = ""
        try:
            if isinstance(content.source, Patient):
                self._read(content.source.owner, content.source)
            elif content.sessions and (owner := journal_of(content.source)) is not None:
                self._read(owner, owner_of_session(content.source))
                self._keep_to_session(content.source.resolve().name)
            for folder in content.sessions:
                found = table_differences(folder)
                self.differences += [f"Session {folder.resolve().name}: {each}" for each in found]
        except (RtsleepError, OSError) as error:
            self.problem = f"The audit is not complete. {describe(error)}"

    def count(self, kind: str) -> int:
        return sum(entry.kind == kind for entry in self.entries)

    def study_table(self) -> Table:
        entries = (entry for entry in self.entries if entry.kind in marks.STUDY_KINDS)
        return Table("study", self._entry_rows(entries))

    def table(self) -> Table:
        """Every entry but those of alarms, which have a list of their own."""
        entries = (entry for entry in self.entries if entry.kind not in (_ALARM, _ALARM_OVER))
        return Table("audit", self._entry_rows(entries))

    def difference_table(self) -> Table:
        rows = [Row(str(place), {_TEXT: text}) for place, text in enumerate(self.differences, 1)]
        return Table("differences from the journal", rows)

    def alarm_table(self) -> Table:
        """An alarm that was still up when the scorer stopped has no length."""
        raised: list[AuditEntry] = []
        lasted: dict[int, float] = {}
        up: dict[str, AuditEntry] = {}  # by title
        for entry in self.entries:
            if entry.kind == _ALARM:
                raised.append(entry)
                up[entry.text.partition(": ")[0]] = entry
            elif entry.kind == _ALARM_OVER and (began := up.pop(entry.text, None)):
                lasted[began.number] = (entry.time - began.time).total_seconds() / 60
        rows = []
        for entry in raised:
            title, _, detail = entry.text.partition(": ")
            values: Values = {
                Column("Minutes", Unit.DECIMAL_MINUTES): lasted.get(entry.number),
                Column("Alarm", Unit.TEXT): _in_replay(title, entry),
                # It may name a stimulus, or the fault that its artefact caused.
                Column("Detail", Unit.TEXT): "" if self._content.blinded else detail,
            }
            rows.append(self._row(entry.time, values))
        return Table("alarms", rows)

    def observation_table(self) -> Table:
        rows = []
        for seen in self.observations:
            values: Values = {_WHAT: seen.summary, _TEXT: seen.text, _BY: seen.by, _SINCE: ""}
            if seen.withdrawn:
                values[_SINCE] = f"withdrawn by {seen.withdrawn.by}: {seen.withdrawn.text}"
            rows.append(self._row(seen.time, values))
        return Table("observations", rows)

    def mark_table(self) -> Table:
        """The sessions' marks as they stand. Orders are left to the audit, from when it begins."""
        content, rows = self._content, []
        audited_from = min((entry.time.timestamp() for entry in self.entries), default=None)
        for mark in sorted([*content.marks, *content.withdrawn]):
            if mark.kind in marks.CORRECTABLE or audited_from is None or mark.time < audited_from:
                values: Values = {_WHAT: mark.kind, _TEXT: mark.text, _SINCE: mark.history}
                rows.append(content.event(mark.time, mark.clock, values))
        return Table("marks", rows)

    def _read(self, owner: Owner, patient: Patient | None) -> None:
        self.entries = read_audit(owner)
        self.problem = LOSS if has_lost_entries(owner) else ""
        if patient is not None:
            self.observations = observations.observations(patient)
            if (enrolment := patient.enrolment()) is not None:
                self.study = enrolment.study.name

    def _keep_to_session(self, name: str) -> None:
        """And to what the study had come to by its end."""
        first, last = self._content.epochs["time"][[0, -1]]
        end = last + EPOCH_SECONDS

        def is_own(entry: AuditEntry) -> bool:
            if entry.kind in marks.STUDY_KINDS:
                return entry.time.timestamp() <= end
            is_its_unblinding = entry.kind == marks.UNBLINDING and entry.time.timestamp() >= first
            return (
                entry.session == name or is_its_unblinding or first <= entry.time.timestamp() <= end
            )

        self.entries = list(filter(is_own, self.entries))
        self.observations = [
            seen
            for seen in self.observations
            if first - _NEAR_SECONDS <= seen.time.timestamp() <= end + _NEAR_SECONDS
        ]
        self.study = self.study if self.count(marks.ENROLMENT) else ""

    def _entry_rows(self, entries: Iterable[AuditEntry]) -> list[Row]:
        rows = []
        for entry in entries:
            summary = entry.summary
            for change in entry.changes:
                if self._content.blinded and change.key in _OF_THE_ARM:
                    summary = summary.replace(str(change), f"{change.key}: hidden")
            values: Values = {
                _WHAT: _in_replay(entry.kind, entry),
                Column("Detail", Unit.TEXT): summary,
                _BY: entry.by,
                Column("Reason or text", Unit.TEXT): entry.text,
            }
            rows.append(self._row(entry.time, values))
        return rows

    def _row(self, time: datetime, values: Values) -> Row:
        offset = time.utcoffset()
        clock = time.timestamp() + (offset.total_seconds() if offset else 0.0)
        return self._content.event(time.timestamp(), clock, values)


def _in_replay(words: str, entry: AuditEntry) -> str:
    return f"{words} (in a replay)" if entry.replay else words
