"""The scores CSV, which `score` writes and a session keeps."""

import csv
import io
import os
import shutil
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rtsleep.files.text import spreadsheet_safe
from rtsleep.stages import OTHER
from rtsleep.system.disk import replacing

if TYPE_CHECKING:
    from rtsleep.scorer import EpochScore

_FIRST_COLUMNS = ("epoch", "onset", "stage", "p_wake", "quality", "gate", "reason")
#: Every class but wake that any model can have. A session may be continued with another model.
_CLASSES = ("N1", "N2", "N3", "REM", OTHER, "S1", "S2", "S3", "S4", "LIGHT", "NREM", "SLEEP")
_SHARED_COLUMNS = (*_FIRST_COLUMNS, "electrodes", "entropy", "vigilance")
_LAST_COLUMNS = ("blinks", "eyelids", "disagreement", "warming_up")
COLUMNS = (*_SHARED_COLUMNS, *(f"p_{name.lower()}" for name in _CLASSES), "time", *_LAST_COLUMNS)


class Clock(NamedTuple):
    """The time of onset 0. An anonymised recording's date is made up, and is left out."""

    start: datetime
    has_date: bool = True

    def reading(self, onset: float) -> str:
        """ISO 8601, to the second. A start with a UTC offset gives this computer's local time."""
        time = self.start + timedelta(seconds=onset)
        time = time.astimezone() if time.tzinfo else time
        return (time if self.has_date else time.time()).isoformat(timespec="seconds")


def score_fields(score: "EpochScore") -> dict[str, Any]:
    """The fields that the CSV and the stage markers share, rounded as they give them."""
    fields = {name: getattr(score, name) for name in (*_SHARED_COLUMNS, *_LAST_COLUMNS)}
    onset = round(score.onset, 3)
    fields["onset"] = int(onset) if onset == int(onset) else onset
    fields["p_wake"] = None if score.p_wake is None else round(score.p_wake, 6)
    return fields


def csv_line(cells: Iterable[Any]) -> str:
    """One row, in which text stays text in a spreadsheet and on one line."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        spreadsheet_safe(" ".join(cell.splitlines())) if isinstance(cell, str) else cell
        for cell in cells
    )
    return line.getvalue()


def score_line(score: "EpochScore", clock: Clock | None = None) -> str:
    """One row of the CSV."""
    fields = {**score_fields(score), "electrodes": "+".join(score.electrodes)}
    fields |= {f"p_{name.lower()}": round(p, 6) for name, p in score.probabilities.items()}
    fields["warming_up"] = str(score.warming_up).lower()
    fields["time"] = clock.reading(score.onset) if clock else None
    return csv_line(map(fields.get, COLUMNS))


def add_new_columns(path: Path, columns: Sequence[str] = COLUMNS) -> None:
    """Ready a session's CSV for more rows, if it was begun when there were fewer columns.

    Its rows gain empty cells, and nothing else changes. A kill leaves it as it was, or whole.
    """
    if not path.is_file():
        return
    with path.open("rb") as old:
        headings = old.readline().decode("utf-8-sig", "replace").strip().split(",")
    added = columns[len(headings) :]
    if not added or [*headings, *added] != list(columns):
        return
    rows = [line + b"," * len(added) for line in path.read_bytes().rstrip(b"\0").splitlines()[1:]]
    with replacing(path) as scratch, scratch.open("wb") as file:
        shutil.copymode(path, scratch)
        file.writelines(line + b"\n" for line in [",".join(columns).encode(), *rows])
        file.flush()
        os.fsync(file.fileno())
