"""Writing each hold and release down, so that a kill, a new session or a reboot keeps it."""

import logging
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress

from rtsleep.errors import describe
from rtsleep.files.holds import KeptHold
from rtsleep.records.marks import HOLD, RELEASE, Mark

_log = logging.getLogger(__name__)
STILL_HELD = "The hold is still on. Release it in the window, or: rtsleep release"
#: A stuck disk delays the next order by no more than this.
_DISK_SECONDS = 0.2


def keep_hold(holds: Sequence[KeptHold], held: bool) -> None:
    for hold in holds:
        try:
            hold.set(held)
        except OSError as error:
            _log.error("ALARM: a restart would not know of this order: %s", describe(error))


class KeptOrders(queue.SimpleQueue[Mark]):
    """The run loop's queue of marks. A hold is written as it is given, however busy the loop is."""

    def __init__(self, holds: Sequence[KeptHold]) -> None:
        super().__init__()
        self._holds = holds
        self._held = False
        self._writing = threading.Lock()
        for hold in holds:
            with suppress(OSError):
                hold.prepare()

    def put(self, item: Mark, block: bool = True, timeout: float | None = None) -> None:
        """Call it from any thread but the loop's."""
        super().put(item)
        if item.mark in (HOLD, RELEASE):
            self._held = item.mark == HOLD
            writer = threading.Thread(target=self._write, name="hold", daemon=True)
            writer.start()
            writer.join(_DISK_SECONDS)

    def _write(self) -> None:
        with self._writing:
            keep_hold(self._holds, self._held)
