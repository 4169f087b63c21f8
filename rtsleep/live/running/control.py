"""Holding, releasing, confirming and accepting from a command on the scorer's own computer.

A scorer listens on the loopback address alone, and obeys only whoever can read its secret from the
user's own folder. So nothing on the network, and no other user, can release a hold. The port and
the secret are the name of an empty file, since a hold must work on a full disk.
"""

import json
import logging
import queue
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from filelock import FileLock, Timeout

from rtsleep.errors import RtsleepError, describe
from rtsleep.live.alarms import Question
from rtsleep.records.marks import ACCEPT, CONFIRM, HOLD, RELEASE, Mark
from rtsleep.system.folders import running_folder

if TYPE_CHECKING:  # a hold must not wait for the scorer's libraries to load
    from rtsleep.live.events import Status

_log = logging.getLogger(__name__)
#: A mark of the eyes can stand in for wake, so it is taken from the bed's own window alone.
_ORDERS = (HOLD, RELEASE, CONFIRM, ACCEPT)
_LOOPBACK = "127.0.0.1"
_LONGEST_LINE, _LONGEST_BED = 4096, 48  # bytes
_READ_SECONDS, _OBEY_SECONDS, _POLL_SECONDS = 1.0, 4.0, 0.01


class Answer(NamedTuple):
    """How a scorer stands. `obeyed` is False if it is too busy to have taken the order yet.

    In a study it `asks_who` gives any order but a hold.
    """

    obeyed: bool
    is_held: bool
    reason: str
    question: Question | None
    is_distrusted: bool = False
    asks_who: bool = False


class Address(NamedTuple):
    """A scorer that runs on this computer."""

    bed: str
    port: int
    secret: str

    def order(self, mark: Mark | None = None) -> Answer:
        """Give an order, or with None only ask."""
        try:
            with socket.create_connection((_LOOPBACK, self.port), 2 * _OBEY_SECONDS) as link:
                link.sendall(json.dumps([self.secret, mark]).encode() + b"\n")
                obeyed, is_held, reason, question, *rest = json.loads(
                    link.makefile("rb").readline()
                )
        except (OSError, ValueError):
            raise RtsleepError(
                f"The scorer of bed '{self.bed}' does not answer; stop the stimulator by hand."
            ) from None
        return Answer(obeyed, is_held, reason, question and Question(*question), *rest)


def running_here() -> list[Address]:
    """This user's scorers on this computer. What a killed one left is cleared away."""
    found = []
    for path in sorted(running_folder().glob("scorer-*-*-*.lock")):
        try:
            with FileLock(path, timeout=0):
                pass
        except Timeout:
            with suppress(ValueError):
                _, port, secret, bed = path.stem.split("-")
                found.append(
                    Address(bytes.fromhex(bed).decode(errors="replace"), int(port), secret)
                )
        else:
            _remove(path)
    return found


@contextmanager
def taking_orders(
    bed: str,
    marks: "queue.SimpleQueue[Mark]",
    status: Callable[[], "Status | None"],
    asks_who: bool,
) -> Iterator[None]:
    """Put orders into `marks`. If that cannot be set up, scoring goes on with a warning."""
    with ExitStack() as stack:
        try:
            server = stack.enter_context(socket.create_server((_LOOPBACK, 0)))
            port, secret = server.getsockname()[1], secrets.token_hex(16)
            name = f"scorer-{port}-{secret}-{short_name(bed).encode().hex()}.lock"
            stack.callback(_remove, path := running_folder() / name)
            stack.enter_context(FileLock(path, timeout=1))
        except OSError as error:
            _log.warning("The command rtsleep hold will not work: %s", describe(error))
        else:
            serving = (server, secret, marks, status, asks_who)
            threading.Thread(target=_serve, args=serving, name="orders", daemon=True).start()
        yield


def short_name(bed: str) -> str:
    """As much of a bed's ID as a file's name has room for. Addresses name beds by it."""
    return bed.encode(errors="replace")[:_LONGEST_BED].decode(errors="ignore")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _serve(
    server: socket.socket,
    secret: str,
    marks: "queue.SimpleQueue[Mark]",
    status: Callable[[], "Status | None"],
    asks_who: bool,
) -> None:
    server.settimeout(_READ_SECONDS)
    while server.fileno() >= 0:
        with (
            suppress(OSError, ValueError, TypeError, LookupError, RecursionError),
            server.accept()[0] as link,
        ):
            link.settimeout(_READ_SECONDS)
            given, mark = json.loads(link.makefile("rb").readline(_LONGEST_LINE))
            if secrets.compare_digest(given, secret) and (not mark or mark[0] in _ORDERS):
                answer = _obey(mark and Mark(*map(str, mark)), marks, status)
                link.sendall(json.dumps(answer._replace(asks_who=asks_who)).encode() + b"\n")


def _obey(
    mark: Mark | None, marks: "queue.SimpleQueue[Mark]", status: Callable[[], "Status | None"]
) -> Answer:
    """Answer only with a status that was made after the loop took the order."""
    deadline = time.monotonic() + _OBEY_SECONDS
    if mark is not None:
        marks.put(mark)
    while not marks.empty() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    before = status()
    while status() is before and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    if (after := status()) is None or after is before or not marks.empty():
        return Answer(False, False, "", None)
    return Answer(True, after.is_held, after.gate.reason, after.question, after.is_distrusted)
