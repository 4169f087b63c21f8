"""What a stimulus script needs of the gate."""

import atexit
import math
import threading
import time
from typing import Self

from rtsleep.live import markers, network
from rtsleep.live.receivers.listener import MarkerListener
from rtsleep.reasons import Cause


class GateClient:
    """Follows one bed's gate. It is closed after 1.5 s of silence, or if two claim the bed.

    It finds the scorer in the background, also after a restart. Ask `is_open` immediately before
    each stimulus.
    """

    def __init__(self, bed: str | int | None = None) -> None:
        name = markers.for_bed(markers.GATE_STREAM, bed)
        network.check_name(name, "The bed")
        self._clock = network.lsl().local_clock
        self._last: tuple[str | None, float] = (None, -math.inf)
        self._news = threading.Condition()
        self._closed = False
        self._listener = MarkerListener(name, self._hear)
        atexit.register(self.close)  # liblsl must not be in use while the process ends

    @property
    def is_open(self) -> bool:
        """Whether a stimulus may be given now."""
        return self._current() == markers.OPEN

    @property
    def reason(self) -> str:
        """Why the gate is as it is, in plain words."""
        marker = self._current()
        if marker is None:
            return markers.TWINS if self._listener.ambiguous else markers.SILENT
        return Cause.AWAKE.value if marker == markers.OPEN else marker.removeprefix(markers.CLOSED)

    def wait_until_open(self, timeout: float | None = None) -> bool:
        """Wait until the gate is open. Gives False if `timeout` seconds pass first."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with self._news:
            while not self.is_open:
                if self._closed or (left := deadline - time.monotonic()) <= 0:
                    return False
                self._news.wait(min(left, 0.2))  # short, so that Ctrl-C works on Windows
        return True

    def close(self) -> None:
        """Stop listening. The gate then reads as closed."""
        self._closed = True
        self._listener.close()
        atexit.unregister(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        """So that a mistaken `if gate:` is safe."""
        return self.is_open

    def _hear(self, marker: str | None, sent: float) -> None:
        with self._news:
            self._last = (marker, min(sent, self._clock()))
            self._news.notify_all()

    def _current(self) -> str | None:
        marker, sent = self._last
        return (
            marker if self._clock() - sent <= markers.SILENCE_SECONDS and not self._closed else None
        )
