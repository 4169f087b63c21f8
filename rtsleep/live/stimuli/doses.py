"""Writing doses down without waiting for the disk."""

import threading
from pathlib import Path

from rtsleep.files.doses import HEADER, dose_line, file_name, read_doses
from rtsleep.stimulation.protocol import Dose
from rtsleep.system.disk import AppendFile, DiskQueue


class Doses:
    """Only `earlier` blocks."""

    def __init__(self, folder: Path, disk: DiskQueue) -> None:
        self._folder, self.disk = folder, disk

    def earlier(self) -> list[Dose]:
        return read_doses(self._folder)

    def store(self, dose: Dose, was_refused: bool = False) -> threading.Event:
        """Gives an event that is set once the dose would outlast a power cut."""
        stored = threading.Event()

        def write() -> None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = AppendFile(self._folder / file_name(dose), HEADER)
            try:
                file.append(dose_line(dose, was_refused=was_refused))
                file.sync()
            finally:
                file.close()
            stored.set()

        self.disk.submit(write)
        return stored
