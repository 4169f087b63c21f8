"""The gate on a serial line, with a thread and a watchdog of its own."""

import queue
import threading
import time

from rtsleep.live.markers import SILENCE_SECONDS
from rtsleep.live.outputs.box import Box

_STUCK_SECONDS = 1.0  # a driver that does not return for so long has failed
_STALE_SECONDS = 0.5  # an open gate that waited so long for its turn is not sent


class TriggerLine:
    """Passes the gate's newest state to a box, and drops the line if the scorer falls silent."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._busy_since: float | None = None
        self._states: queue.SimpleQueue[tuple[bool, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="trigger line", daemon=True)
        self._thread.start()

    @property
    def has_failed(self) -> bool:
        since = self._busy_since
        is_stuck = since is not None and time.monotonic() - since > _STUCK_SECONDS
        return self._box.has_failed or is_stuck

    def send(self, is_open: bool) -> None:
        """Call on every change and heartbeat."""
        self._states.put((is_open, time.monotonic()))

    def close(self) -> None:
        """Leave the line at zero."""
        self._states.put(None)
        self._thread.join(_STUCK_SECONDS)

    def _run(self) -> None:
        try:
            while (state := self._newest()) is not None:
                is_open, sent_at = state
                self._busy_since = time.monotonic()
                self._box.show(is_open and self._busy_since - sent_at < _STALE_SECONDS)
                self._busy_since = None
        finally:
            self._box.close()

    def _newest(self) -> tuple[bool, float] | None:
        try:
            state = self._states.get(timeout=SILENCE_SECONDS)
        except queue.Empty:
            return False, 0.0
        while state is not None and not self._states.empty():
            state = self._states.get()
        return state
