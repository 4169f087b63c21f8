"""The audit: the journal's events as people read them."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from rtsleep.errors import RtsleepError
from rtsleep.records.changes import Change, changes_between
from rtsleep.records.journal_file import (
    DISTRUST,
    JOURNAL,
    Owner,
    StoredEvent,
    bed_owner,
    log_event,
    read_events,
)
from rtsleep.records.marks import (
    ACCEPT,
    CORRECTION,
    HOLD,
    RELEASE,
    SETTINGS,
    UNBLINDING,
    WITHDRAWN,
    Signature,
    signed,
)
from rtsleep.records.patients import owner_of_session
from rtsleep.records.session import Session

LOSS = (
    "The journal was damaged or deleted, so its earlier observations, departures, amendments and "
    "audit are missing."
)


class AuditEntry(NamedTuple):
    """One event. `summary` is in rtsleep's words, and `text` in a person's or an alarm's.

    `session` names the folder of the start that it follows, and `replay` is empty if it was real.
    """

    number: int
    time: datetime
    kind: str
    summary: str
    text: str
    by: str
    details: dict[str, Any]
    changes: tuple[Change, ...] = ()
    session: str = ""
    replay: str = ""


def read_audit(owner: Owner, kinds: Sequence[str] = ()) -> list[AuditEntry]:
    """Every event, or those of these kinds, oldest first. It writes nothing."""
    try:
        return list(_in_context(map(_entry, read_events(owner, kinds))))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RtsleepError(
            f"'{owner.folder / JOURNAL}' has an event that rtsleep did not write; restore it from "
            "a backup."
        ) from None


def log_unblinding(owner: Owner, what: str, signature: Signature) -> None:
    """Call it before showing the arms in a report or an export. If it raises, show nothing."""
    by, reason = signed(*signature)
    log_event(owner, UNBLINDING, reason, by, {"summary": f"unblinded {what}"})


def journal_of(folder: Path) -> Owner | None:
    """Whose journal a session has: its patient's, or its bed's if that is on this computer."""
    if not (runs := Session(folder).runs):
        return None
    if (patient := owner_of_session(folder)) is not None:
        return patient.owner
    owner = bed_owner(runs[-1].get("config", {}).get("output", {}).get("bed", ""))
    is_kept = runs[-1].get("journal") == owner.name and (owner.folder / JOURNAL).exists()
    return owner if is_kept else None


def _entry(stored: StoredEvent) -> AuditEntry:
    kind, text, _, time, by, encoded = stored.event
    details = json.loads(encoded or "{}")
    if kind == SETTINGS and not details:  # format 1 has the config's tables as the text
        tables, text = json.loads(text).values(), ""
        details = {"settings": {key: table[key] for table in tables for key in table}}
    elif kind in (DISTRUST, ACCEPT):
        details["fingerprint"], _, text = text.partition(": ")
    summary = _corrected(details) if kind == CORRECTION else details.get("summary", "")
    changes = tuple(map(Change._make, details.get("changes", ())))
    when = datetime.fromisoformat(time)
    return AuditEntry(
        stored.number, when, kind, summary, text, by, details, changes, replay=stored.replay
    )


def _in_context(entries: Iterator[AuditEntry]) -> Iterator[AuditEntry]:
    """Add what only the earlier entries can tell."""
    settings: dict[str, Any] = {}
    session, is_held = "", False
    for entry in entries:
        summary, changes, details = entry.summary, entry.changes, entry.details
        if "settings" in details:
            now = details["settings"]
            news = {key: now[key] for key in now if key in settings and key != "session"}
            changes, settings = changes_between(settings, {**settings, **news}), now
            session = details.get("session", session)
            summary = f"started with the model {details.get('model', now.get('model'))}"
        elif entry.kind == HOLD and is_held:
            details, summary = {**details, "again": True}, "still held"
        if entry.kind in (HOLD, RELEASE):
            is_held = entry.kind == HOLD
        summary = "; ".join(filter(None, [summary, *map(str, changes)]))
        yield entry._replace(summary=summary, details=details, changes=changes, session=session)


def _corrected(row: dict[str, Any]) -> str:
    start = datetime.fromisoformat(row["session_start"])
    first, then = (start + timedelta(seconds=row[key]) for key in ("first_onset", "onset"))
    outcome = WITHDRAWN if row["mark"] == WITHDRAWN else f"'{row['mark']}' at {then:%H:%M:%S}"
    return f"'{row['first_mark']}' of {first:%Y-%m-%d %H:%M:%S} → {outcome}"
