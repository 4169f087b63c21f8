"""What a bed or a patient was given, kept apart from any session so that it outlasts them.

Format 1 is a folder of files named `doses-1_<UTC date>.csv`, with a row of `time` and `seconds` for
each stimulus. A row is written before its stimulus is granted, so there may be one too many.
One that is then refused has its row again, with `,refused` after it.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.stimulation.protocol import Dose
from rtsleep.system.folders import records_folder

FORMAT_VERSION = 1
HEADER = "time,seconds\n"
#: Seconds by which a stimulus may have begun later than its row says.
LATEST_START = 1.0
_FILE_NAME = re.compile(r"doses-([0-9]+)_.*\.csv")
_REFUSED = "refused"
_FILES_READ = 3  # enough for any 24 h


def bed_doses(bed: str) -> Path:
    """The folder for a bed that is scored without a patient's record."""
    readable = re.sub("[^a-z0-9-]", "_", bed.lower())[:40]
    return records_folder() / "doses" / f"bed-{readable}-{sha256(bed.encode()).hexdigest()[:8]}"


def holds_doses(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def file_name(dose: Dose) -> str:
    return f"doses-{FORMAT_VERSION}_{datetime.fromtimestamp(dose.at, UTC):%Y-%m-%d}.csv"


def dose_line(dose: Dose, *, was_refused: bool) -> str:
    time = datetime.fromtimestamp(dose.at, UTC).isoformat(timespec="milliseconds")
    remark = f",{_REFUSED}" if was_refused else ""
    return f"{time},{dose.seconds}{remark}\n"


def read_doses(folder: Path) -> list[Dose]:
    """The doses of the last days, in the order that they were given."""
    names = [match for path in folder.glob("*") if (match := _FILE_NAME.fullmatch(path.name))]
    if any(int(name[1]) > FORMAT_VERSION for name in names):  # passing them over would add doses
        raise RtsleepError(
            f"The doses in '{folder}' were kept by a newer rtsleep; upgrade to go on."
        )
    doses: list[Dose] = []
    for name in sorted(name[0] for name in names)[-_FILES_READ:]:
        for row in (folder / name).read_text("ascii", "replace").splitlines():
            with suppress(ValueError):  # the heading, or a row that a power cut left unfinished
                time, seconds, *remark = row.split(",")
                dose = Dose(datetime.fromisoformat(time).timestamp() + LATEST_START, float(seconds))
                if remark == [_REFUSED]:
                    doses.remove(dose)
                elif not remark:
                    doses.append(dose)
    return doses
