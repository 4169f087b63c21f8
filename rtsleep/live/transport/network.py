"""The clock, the threads and the streams, in one object that a simulation can stand in for."""

import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import nullcontext
from typing import TypeVar

from rtsleep.live.transport.liblsl import lsl
from rtsleep.live.transport.marker_streams import MarkerInlet, MarkerOutlet
from rtsleep.live.transport.search import Sighting, search, taking_turns
from rtsleep.system.sleep import seconds_slept

Result = TypeVar("Result")
_LETTING_GO_SECONDS = 0.1  # by then the caller has dropped its own reference
_CROWD = 12  # streams on this computer, beyond which liblsl's ports may run out


class Network:
    """The real one. Whatever blocks is said to, and is meant to be given to `in_background`."""

    def __init__(self) -> None:
        self._local_clock = lsl().local_clock
        self._slept_before = seconds_slept()
        self._is_crowded = False

    def lsl_time(self) -> float:
        """LSL's clock, which may stand still while the computer sleeps."""
        return self._local_clock()

    def slept(self) -> float:
        """Seconds that LSL's clock has stood still."""
        return round(seconds_slept() - self._slept_before, 1)

    def now(self) -> float:
        """Seconds on a clock that never stops and is never set."""
        return self.lsl_time() + self.slept()

    def wait(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))

    def in_background(self, work: Callable[[], Result]) -> Future[Result]:
        """Do `work` in a thread that does not keep the process from ending."""
        future: Future[Result] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="network", daemon=True).start()
        return future

    def discard(self, inlet: object) -> None:
        """Let go of an inlet in the background, since closing a dead connection can take time."""
        kept = [inlet]

        def let_go() -> None:
            self.wait(_LETTING_GO_SECONDS)
            kept.clear()

        self.in_background(let_go)

    def search(self) -> list[Sighting]:
        """Every stream that answers. It blocks."""
        with taking_turns() if self._is_crowded else nullcontext():
            found = search()
        self._is_crowded = sum(stream.host == socket.gethostname() for stream in found) > _CROWD
        return found

    def marker_inlet(self, stream: Sighting) -> MarkerInlet:
        """Connect to a marker stream. It blocks."""
        return MarkerInlet(stream)

    def marker_outlet(self, name: str, about: Mapping[str, str] | None = None) -> MarkerOutlet:
        return MarkerOutlet(name, about)
