"""Writing files: whole or not at all, privately, and in threads that try again."""

import errno
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsleep.errors import RtsleepError, describe

# Writing a file whole or not at all.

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


# Private files, and the threads that write them.

_RETRY_SECONDS = 0.2
_BACKLOG_BYTES = 2**26
_TASK_BYTES = 300  # what a task itself weighs


def open_private(path: Path, flags: int) -> int:
    """Open a file for writing. If it is new, only its owner can read it."""
    return os.open(path, flags | os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)


def write_at(file: int, position: int, content: bytes) -> None:
    """Write all of `content`. Doing it again after a failure does no harm."""
    os.lseek(file, position, os.SEEK_SET)
    while content:
        content = content[os.write(file, content) :]


def write_whole(path: Path, content: bytes) -> None:
    """Make `path` hold `content`. A kill leaves it as it was, or whole."""
    scratch = path.with_name(f".{path.name}.part")
    file = open_private(scratch, os.O_TRUNC)
    try:
        write_at(file, 0, content)
        os.fsync(file)
    except OSError:
        os.close(file)
        scratch.unlink(missing_ok=True)
        raise
    os.close(file)
    put_in_place(scratch, path)


def tail(path: Path) -> tuple[int, bytes]:
    """A file's last megabyte, and where that starts."""
    with path.open("rb") as file:
        return file.seek(max(0, path.stat().st_size - 2**20)), file.read()


class AppendFile:
    """A text file that only grows. A new one starts with `header`."""

    def __init__(self, path: Path, header: str = "") -> None:
        self._path, self._file = path, open_private(path, 0)
        start, end = tail(path)
        end = end.rstrip(b"\0")  # a power cut can leave zeros, and a line unfinished
        self._size = self._synced = start + len(end)
        os.ftruncate(self._file, self._size)
        if not end.endswith(b"\n"):
            self.append("\n" if self._size else header)

    def append(self, text: str) -> None:
        content = text.encode("utf-8", "replace")
        write_at(self._file, self._size, content)
        self._size += len(content)

    def overwrite_after(self, text: str, following: str) -> None:
        """Put `following` over what follows the last `text`, if that is near the end."""
        start, end = tail(self._path)
        if (place := end.rfind(text.encode())) >= 0:
            write_at(self._file, start + place + len(text.encode()), following.encode())
            self._synced = -1

    def sync(self) -> None:
        if (size := self._size) != self._synced:
            os.fsync(self._file)
            self._synced = size

    def close(self) -> None:
        os.close(self._file)


class DiskQueue:
    """Does writes in order in a thread. One that fails is tried again until it works.

    At most `limit` bytes wait in memory; beyond that, writes are dropped. A write that takes over
    `patience` seconds is an alarm.
    """

    def __init__(self, name: str, limit: int = _BACKLOG_BYTES, patience: float = 1.0) -> None:
        self._limit, self._patience = limit, patience
        self._tasks: deque[tuple[Callable[[], None], int]] = deque()
        self._submitted = self._done = 0
        self._wake, self._stopping = threading.Event(), False
        self._busy_since: float | None = None
        self._error = ""
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def alarm(self) -> str:
        """What is wrong with the disk, or nothing."""
        since = self._busy_since
        slow = since is not None and time.monotonic() - since > self._patience
        return self._error or ("the disk is slow" if slow else "")

    @property
    def is_failing(self) -> bool:
        """Whether the last write raised an error."""
        return bool(self._error)

    def has_room(self, size: int) -> bool:
        """Tell whether a write of this size would be taken."""
        return self._submitted - self._done + size + _TASK_BYTES <= self._limit

    def submit(self, task: Callable[[], None], size: int = 0) -> None:
        """Queue a write without waiting."""
        if self.has_room(size):
            self._submitted += size + _TASK_BYTES
            self._tasks.append((task, size + _TASK_BYTES))
            self._wake.set()

    def close(self, deadline: float) -> bool:
        """Finish by `deadline` on the monotonic clock. Gives False if something stays unwritten."""
        self._stopping = True
        self._wake.set()
        self._thread.join(max(0.0, deadline - time.monotonic()))
        return not self._thread.is_alive()

    def _run(self) -> None:
        while self._tasks or not self._stopping:
            if not self._tasks:
                self._wake.wait()
                self._wake.clear()
                continue
            task, size = self._tasks[0]
            self._busy_since = time.monotonic()
            try:
                task()
            except Exception as error:
                full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
                cause = describe(error).rstrip(".")
                self._error = "the disk is full" if full else f"the disk failed: {cause}"
                time.sleep(_RETRY_SECONDS)
                continue
            self._tasks.popleft()
            self._done += size
            self._busy_since, self._error = None, ""
