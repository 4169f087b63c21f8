"""What a bed or a patient was given, kept apart from any session so that it outlasts them.

Format 1 is a folder of files named `doses-1_<UTC date>.csv`, with a row of `time` and `seconds` for
each stimulus. A row is written before its stimulus is granted, so there may be one too many.
One that is then refused has its row again, with `,refused` after it.
"""

import re
import threading
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from rtsleep.live.recording.disk import AppendFile, DiskQueue
from rtsleep.stimulation.protocol import Dose
from rtsleep.system.folders import records_folder

_PREFIX, _HEADER = "doses-1_", "time,seconds\n"
_REFUSED = "refused"
_FILES_READ = 3  # enough for any 24 h
#: Seconds by which a stimulus may have begun later than its row says.
LATEST_START = 1.0


def bed_doses(bed: str) -> Path:
    """The folder for a bed that is scored without a patient's record."""
    readable = re.sub("[^a-z0-9-]", "_", bed.lower())[:40]
    return records_folder() / "doses" / f"bed-{readable}-{sha256(bed.encode()).hexdigest()[:8]}"


class Doses:
    """Only `earlier` blocks."""

    def __init__(self, folder: Path, disk: DiskQueue) -> None:
        self._folder, self.disk = folder, disk

    def earlier(self) -> list[Dose]:
        """The doses of the last days, in the order that they were given."""
        doses: list[Dose] = []
        for path in sorted(self._folder.glob(f"{_PREFIX}*.csv"))[-_FILES_READ:]:
            for row in path.read_text("ascii", "replace").splitlines():
                with suppress(ValueError):  # the heading, or a row that a power cut left unfinished
                    time, seconds, *remark = row.split(",")
                    at = datetime.fromisoformat(time).timestamp() + LATEST_START
                    if remark == [_REFUSED]:
                        doses.remove(Dose(at, float(seconds)))
                    elif not remark:
                        doses.append(Dose(at, float(seconds)))
        return doses

    def store(self, dose: Dose, was_refused: bool = False) -> threading.Event:
        """Gives an event that is set once the dose would outlast a power cut."""
        stored, time = threading.Event(), datetime.fromtimestamp(dose.at, UTC)
        cells = [time.isoformat(timespec="milliseconds"), str(dose.seconds)]
        cells += [_REFUSED] * was_refused

        def write() -> None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = AppendFile(self._folder / f"{_PREFIX}{time:%Y-%m-%d}.csv", _HEADER)
            try:
                file.append(",".join(cells) + "\n")
                file.sync()
            finally:
                file.close()
            stored.set()

        self.disk.submit(write)
        return stored
