"""A hold that outlives the scorer: a patient's, or a bed's."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

from rtsleep.system.atomic import put_in_place
from rtsleep.system.folders import records_folder

BED_FORMAT_VERSION = 1


class KeptHold:
    """An empty file, named `held` or `not-held`. Renaming it works on a full disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held, self._free = folder / "held", folder / "not-held"

    @property
    def is_on(self) -> bool:
        return self._held.exists()

    def prepare(self) -> None:
        """Make the file while there is room for it."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.is_on:
            self._free.touch(0o600)

    def set(self, held: bool) -> None:
        """Once this returns, a power cut does not undo it."""
        if held == self.is_on:
            return
        if held:
            self.prepare()
            put_in_place(self._free, self._held)
        else:
            put_in_place(self._held, self._free)
        if sys.platform != "win32":  # there a folder cannot be opened
            with suppress(OSError):
                folder = os.open(self._folder, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)


class _BedsHold(KeptHold):
    """A bed has no record to give the format's version, so a second empty file does."""

    def prepare(self) -> None:
        super().prepare()
        with suppress(OSError):  # the hold matters more
            (self._folder / f"format-{BED_FORMAT_VERSION}").touch(0o600)


def hold_of_bed(bed: str) -> KeptHold:
    """A bed's ID may be any text, so its folder is named by a digest."""
    name = hashlib.sha256(bed.encode("utf-8", "replace")).hexdigest()[:16]
    return _BedsHold(records_folder() / "beds" / name)
