"""A session's folder: choosing it, holding it, and going on elsewhere once it is gone."""

import json
import logging
import re
import tempfile
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.records.session import MANIFEST
from rtsleep.system.disk import AppendFile, write_whole
from rtsleep.system.folders import make_private_folder, sessions_folder

# Choosing a session's folder, making it private, and holding it against other processes.

_LOCK = ".lock"


def session_folder(config: Config) -> Path:
    """The folder that the user named, or a new one among their sessions."""
    if config.output.session:
        return Path(config.output.session).expanduser()
    bed = re.sub("[^A-Za-z0-9-]", "_", config.output.bed)[:40]
    return sessions_folder() / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{bed}".rstrip("_")


def claim_folder(folder: Path) -> FileLock:
    """Make the folder private, and lock it. One that holds something else is not touched."""
    if folder.is_file():
        raise RtsleepError(f"'{folder}' is a file; give a folder as --session.")
    names = {path.name for path in folder.glob("*") if not path.name.startswith(".")}
    if names and MANIFEST not in names:
        raise RtsleepError(
            f"'{folder}' holds other files and is not a session; give a new or empty folder."
        )
    make_private_folder(folder)
    lock = FileLock(folder / _LOCK, timeout=0, mode=0o600, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise RtsleepError(
            f"The session '{folder}' is in use by another rtsleep; stop that one, or give "
            "another --session."
        ) from None
    return lock


# Where a run's files go: its session folder, or another once that one is gone or broken.

_log = logging.getLogger(__name__)


class Place:
    """The disk's threads ask it before each write. The other folder is a session of its own.

    `patients_sessions` is the folder in the patient's record, if there is one.
    """

    def __init__(
        self, folder: Path, manifest: dict[str, Any], patients_sessions: Path | None = None
    ) -> None:
        self.first = self.folder = folder
        self._patients_sessions = patients_sessions
        self._manifest = _encode(manifest)
        self._moving = threading.RLock()

    def current(self) -> Path:
        """The folder to write to. Writing to a file that was deleted would raise nothing."""
        with self._moving:
            if not (self.folder / MANIFEST).exists():
                self.move()
            return self.folder

    def set_manifest(self, manifest: dict[str, Any]) -> None:
        self._manifest = _encode(manifest)

    def write_manifest(self) -> None:
        write_whole(self.current() / MANIFEST, self._manifest)

    def move(self) -> None:
        """Go on in a new folder: in the patient's record, the user's sessions or the temp files."""
        parents = [sessions_folder(), Path(tempfile.gettempdir())]
        with self._moving:
            with suppress(OSError):  # a record that was taken away must not be made again
                if self._patients_sessions is not None and self._patients_sessions.is_dir():
                    parents.insert(0, self._patients_sessions)
            for parent in parents:
                if (folder := self._begin_in(parent)) is not None:
                    _log.error("ALARM: the rest of this session is saved in '%s'.", folder)
                    self.folder = folder
                    return
        raise RtsleepError(f"'{self.folder}' was deleted or moved, and no other folder works")

    def _begin_in(self, parent: Path) -> Path | None:
        folder = None
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"{self.first.name[:60]}_rest_", dir=parent))
            write_whole(folder / MANIFEST, self._manifest)
        except OSError:
            if folder is not None:
                with suppress(OSError):
                    folder.rmdir()
            return None
        return folder


class Rows:
    """One of the session's text files, wherever the session is."""

    def __init__(self, place: Place, name: str, header: str = "") -> None:
        self._place, self._name, self._header = place, name, header
        self._folder = place.folder
        self._file = AppendFile(self._folder / name, header)

    def append(self, text: str) -> None:
        if (folder := self._place.current()) != self._folder:
            before, self._file = self._file, AppendFile(folder / self._name, self._header)
            self._folder = folder
            with suppress(OSError):
                before.close()
        self._file.append(text)

    def overwrite_after(self, text: str, following: str) -> None:
        if self._folder == self._place.current():
            self._file.overwrite_after(text, following)

    def sync(self) -> None:
        if self._folder == self._place.current():
            self._file.sync()

    def close(self) -> None:
        self._file.close()


def _encode(manifest: dict[str, Any]) -> bytes:
    return json.dumps(manifest, indent=1).encode()
