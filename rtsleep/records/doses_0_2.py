"""Reading the doses that release 0.2 kept, so that the journal can take them over.

They are a folder of files named `doses-1_<UTC date>.csv`, with a row of `time` and `seconds` for
each stimulus. One that was refused after it was written has its row again, ending in `,refused`.
"""

import re
from collections import Counter
from datetime import datetime
from pathlib import Path

from rtsleep.config import MAX_STIMULUS_SECONDS
from rtsleep.gate.grants import Dose
from rtsleep.stages import DAY_SECONDS

#: Release 0.2 takes this empty file for doses of a newer format, and so refuses to start with a
#: fresh allowance. It also tells a journal that was deleted from one that was never begun.
_REPLACED = "doses-2_are-in-the-journal.csv"
#: Seconds by which a stimulus may have begun later than its row says.
_LATEST_START = 1.0
_ROW = re.compile(r"([0-9-]{10}T[0-9:.]{12}\+00:00),([0-9.]+(?:e-[0-9]+)?)(,refused)?")
#: What a power cut leaves of a row: its start, or a row's length of zeros.
_UNFINISHED = re.compile(r"([0-9]{1,4}|[0-9]{4}-[0-9T:.+-]*(,[0-9.e-]*(,[a-z]*)?)?)?\0{0,64}")


def holds_doses(path: Path) -> bool:
    return re.fullmatch(r"doses-[0-9]+_.*\.csv", path.name) is not None


def files_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("doses-1_????-??-??.csv"))


def is_replaced(folder: Path) -> bool:
    return (folder / _REPLACED).exists()


def mark_as_replaced(folder: Path) -> None:
    if not is_replaced(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / _REPLACED).touch(0o600)


def read(path: Path, now: float, unix: float) -> tuple[list[Dose], float | None]:
    """A file's doses, and if some cannot be read, the latest that those may have begun.

    Times are on the clock that reads `now` when Unix time is `unix`. None lies in the future,
    though the computer's clock may have been set back since. The rows do not say which were
    electrical, so all are taken to be.
    """

    def place(time: str, later: float = 0.0) -> float:
        return now + min(datetime.fromisoformat(time).timestamp() + later - unix, 0) + _LATEST_START

    try:
        heading, *lines = path.read_text("utf-8-sig", "replace").splitlines()
    except (OSError, ValueError):  # it cannot be opened, or is empty
        heading, lines = "", []
    is_whole, given = heading == "time,seconds", Counter[tuple[str, float]]()
    for line in lines:
        if (row := _parse(line)) is not None:
            given[row] += -1 if line.endswith(",refused") else 1
        elif not _UNFINISHED.fullmatch(line):
            is_whole = False
    doses, key = [], 0
    for time, seconds in sorted(given.elements()):
        key = max(key + 1, round(1e6 * datetime.fromisoformat(time).timestamp()))
        doses.append(
            Dose(key, place(time), seconds, seconds, True, stopped_by="upgraded", time=time)
        )
    return doses, None if is_whole else place(f"{path.stem[-10:]}T00:00+00:00", DAY_SECONDS)


def _parse(line: str) -> tuple[str, float] | None:
    row = _ROW.fullmatch(line)
    try:
        is_sound = row and datetime.fromisoformat(row[1]) and float(row[2]) <= MAX_STIMULUS_SECONDS
    except ValueError:
        return None
    return (row[1], float(row[2])) if row and is_sound else None
