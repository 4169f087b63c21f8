"""The gate on a serial line, with a thread and a watchdog of its own."""

import queue
import threading
import time
from typing import NamedTuple

from rtsleep.live.outputs.box import Box
from rtsleep.live.transport.markers import SILENCE_SECONDS

_STUCK_SECONDS = 1.0  # a driver that does not return for so long has failed
_STALE_SECONDS = 0.5  # an open gate that waited so long for its turn is not sent


class _Order(NamedTuple):
    is_open: bool
    at: float
    is_trigger: bool = False


class TriggerLine:
    """Passes the gate's newest state to a box, and drops the line if the scorer falls silent."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._busy_since: float | None = None
        self._orders: queue.SimpleQueue[_Order | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="trigger line", daemon=True)
        self._thread.start()

    @property
    def has_failed(self) -> bool:
        since = self._busy_since
        is_stuck = since is not None and time.monotonic() - since > _STUCK_SECONDS
        return self._box.has_failed or is_stuck

    def send(self, is_open: bool) -> None:
        """Call on every change and heartbeat."""
        self._orders.put(_Order(is_open, time.monotonic()))

    def trigger(self) -> None:
        """Send one pulse, which no heartbeat overtakes."""
        self._orders.put(_Order(True, time.monotonic(), is_trigger=True))

    def close(self) -> None:
        """Leave the line at zero."""
        self._orders.put(None)
        self._thread.join(_STUCK_SECONDS)

    def _run(self) -> None:
        try:
            while (order := self._newest()) is not None:
                self._busy_since = time.monotonic()
                self._box.show(order.is_open and self._busy_since - order.at < _STALE_SECONDS)
                self._busy_since = None
        finally:
            self._box.close()

    def _newest(self) -> _Order | None:
        try:
            order = self._orders.get(timeout=SILENCE_SECONDS)
        except queue.Empty:
            return _Order(False, 0.0)
        while order is not None and not order.is_trigger and not self._orders.empty():
            order = self._orders.get()
        return order
