"""Writing a file whole or not at all."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsleep.errors import RtsleepError

#: Under a second in all, after which a session's disk counts as slow.
_TRIES, _PAUSE_SECONDS = 40, 0.02


class FileInUseError(RtsleepError, PermissionError):
    """Windows lets no one replace a file that a spreadsheet or a viewer has open."""

    @classmethod
    def of(cls, path: Path) -> "FileInUseError":
        return cls(
            f"'{path}' is open in another program, such as Excel, or is read-only; close it "
            "there and try again, or give another name."
        )


def put_in_place(scratch: Path, path: Path) -> None:
    """Rename `scratch` to `path`.

    Windows refuses while either is open, so wait out a brief reader: our own window, a virus
    scanner or a backup.
    """
    for _ in range(_TRIES if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(_PAUSE_SECONDS)
    scratch.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if all goes well."""
    if path.is_dir():
        raise RtsleepError(f"'{path}' is a folder; give the name of a file to write.")
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        try:
            put_in_place(scratch, path)
        except PermissionError:
            raise FileInUseError.of(path) from None
    except OSError as error:
        if error.filename in (scratch, str(scratch)):  # a name that the user has never seen
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()
