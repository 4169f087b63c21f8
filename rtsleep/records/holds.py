"""Holding and releasing, so that neither a kill nor a full disk can lose a hold.

A hold is an entry of the journal. But writing one takes time and space, so an empty file is first
renamed from `not-held` to `held`, which takes neither. The gate is held if either says so.
"""

import logging
import os
import queue
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

from rtsleep.errors import describe
from rtsleep.records.journal_file import Owner, Standing, log_event, read_events
from rtsleep.records.marks import HOLD, RELEASE, Hold, Mark
from rtsleep.system.disk import put_in_place

_log = logging.getLogger(__name__)
_HELD, _NOT_HELD = "held", "not-held"
#: A stuck disk delays the next order by no more than this.
_DISK_SECONDS = 0.2


def current_hold(owner: Owner) -> Hold | None:
    """The hold that is on. Nothing is known of one that only the file `held` tells of."""
    standing = Standing()
    with suppress(OSError):
        for stored in read_events(owner, (HOLD, RELEASE)):
            standing = standing.after(stored.event)
    return standing.hold or (Hold() if (owner.folder / _HELD).exists() else None)


def is_held(owner: Owner) -> bool:
    return current_hold(owner) is not None


def order_without_scorer(
    owners: Sequence[Owner], held: bool, by: str = "", reason: str = ""
) -> None:
    """Hold or release while no scorer runs. The first of `owners` has the journal."""
    to_tell = [owner for owner in owners[:1] if held or is_held(owner)]
    _latch(owners, held)
    with suppress(OSError):  # a hold is kept even so, and a release is not
        for owner in to_tell:
            log_event(owner, HOLD if held else RELEASE, reason, by, {"without_scorer": True})


class Orders(queue.SimpleQueue[Mark]):
    """The run loop's queue of marks. A hold is latched as it is given, however busy the loop is."""

    def __init__(self, owners: Sequence[Owner]) -> None:
        super().__init__()
        self._owners, self._held = owners, False
        self._ordering, self._writing = threading.Lock(), threading.Lock()
        for owner in owners:
            with suppress(OSError):
                _prepare(owner)

    def put(self, item: Mark, block: bool = True, timeout: float | None = None) -> None:
        """Call it from any thread but the loop's. A hold acts first, and a release is written."""
        if item.mark not in (HOLD, RELEASE):
            super().put(item)
            return
        with self._ordering:
            self._held = item.mark == HOLD
            if self._held:
                super().put(item)
        writer = threading.Thread(target=self._write, name="hold", daemon=True)
        writer.start()
        writer.join(_DISK_SECONDS)
        with self._ordering:
            if item.mark == RELEASE and not self._held:  # or a later hold has overtaken it
                super().put(item)

    def _write(self) -> None:
        with self._writing:
            _latch(self._owners, self._held)


def _prepare(owner: Owner) -> None:
    """Make the file while there is room for it."""
    owner.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not (owner.folder / _HELD).exists():
        (owner.folder / _NOT_HELD).touch(0o600)


def _latch(owners: Sequence[Owner], held: bool) -> None:
    for owner in owners:
        on, off = owner.folder / _HELD, owner.folder / _NOT_HELD
        try:
            if held != on.exists():
                _prepare(owner)
                put_in_place(*((off, on) if held else (on, off)))
                _sync(owner)
        except OSError as error:
            _log.error("ALARM: a restart might not know of this order: %s", describe(error))


def _sync(owner: Owner) -> None:
    if sys.platform != "win32":  # there a folder cannot be opened
        with suppress(OSError):
            folder = os.open(owner.folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
