"""Choosing a session's folder, making it private, and holding it against other processes."""

import re
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.records.session import MANIFEST
from rtsleep.system.folders import sessions_folder
from rtsleep.system.private import make_private_folder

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
