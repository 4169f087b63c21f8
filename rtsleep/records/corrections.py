"""Correcting a session's marks. A correction is a row of its own, so every version is kept."""

import os
from datetime import datetime
from pathlib import Path

from rtsleep.files.scores import csv_line
from rtsleep.records import session
from rtsleep.records.audit import journal_of
from rtsleep.records.journal_file import iso, log_event
from rtsleep.records.marks import CORRECTION


def correct_mark(
    folder: Path, original: session.Event, corrected: session.Event, by: str = "", reason: str = ""
) -> None:
    """Put `corrected`, whose kind may be `WITHDRAWN`, in the place of a mark as it was first made.

    The scorer never writes this file, so it works on a session that is being recorded too.
    """
    now = iso(datetime.now().astimezone())
    cells = [now, round(original.onset, 3), original.kind, round(corrected.onset, 3)]
    cells += [corrected.kind, corrected.text]
    if (owner := journal_of(folder)) is not None:
        details = dict(zip(session.CORRECTION_COLUMNS, cells, strict=True))
        details["session_start"] = session.Session(folder).runs[0]["start"]
        log_event(owner, CORRECTION, reason, by, details)
    row = csv_line(cells)
    with open(folder / session.CORRECTIONS, "a+b", opener=_private) as file:
        file.seek(0)
        before = file.read()
        if not before:
            row = csv_line(session.CORRECTION_COLUMNS) + row
        elif not before.endswith(b"\n"):
            row = "\n" + row
        file.write(row.encode("utf-8", "replace"))
        file.flush()
        os.fsync(file.fileno())


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
