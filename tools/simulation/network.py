"""Simulated marker streams, and another computer that listens to them."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import SEARCH_SECONDS, Sighting

from .amplifier import HERE
from .clock import Clock

#: After so many seconds without a network, a sender gives a connection up and tells nobody.
TCP_PATIENCE = 10.0
_UIDS = itertools.count()


class Outlet:
    def __init__(self, clock: Clock, name: str, on_send: Callable[[str, str], bool]) -> None:
        self._clock, self._on_send = clock, on_send
        self.source = f"markers-{next(_UIDS)}"
        self.sighting = Sighting(name, self.source, HERE, self.source)
        self.inlets: list[Inlet] = []
        self.is_running, self.is_heard = True, False

    def send(self, marker: str) -> None:
        if self._on_send(self.sighting.name, marker):
            for inlet in self.inlets:
                inlet.waiting.append((marker, self._clock.now))

    def close(self) -> None:
        self.is_running = False


class Inlet:
    def __init__(self, outlet: Outlet, computer: "Computer") -> None:
        self.outlet, self._computer = outlet, computer
        self.waiting: deque[tuple[str, float]] = deque(maxlen=200)
        self._opened_at = computer.now()
        outlet.inlets.append(self)

    def close(self) -> None:
        self.outlet.inlets.remove(self)

    def read(self) -> list[tuple[str, float]]:
        if self._computer.is_cut_off or self._opened_at < self._computer.given_up_at:
            return []
        if not self.outlet.is_running:
            raise StreamLostError
        markers, now = list(self.waiting), self._computer.now()
        self.waiting.clear()
        return [(marker, now - sent) for marker, sent in markers]


class Computer(Network):
    """A stimulator's or a ward's computer. `outlets` are the marker streams that it can see."""

    def __init__(self, clock: Clock, outlets: list[Outlet]) -> None:
        self.clock, self.outlets = clock, outlets
        self.is_cut_off, self.given_up_at = False, -math.inf

    def lsl_time(self) -> float:
        return self.clock.now

    def slept(self) -> float:
        return 0.0

    def in_background(self, work: Callable[[], object]) -> Future:
        future: Future = Future()

        def finish() -> None:
            try:
                future.set_result(work())
            except StreamLostError as error:
                future.set_exception(error)

        self.clock.after(SEARCH_SECONDS, finish)
        return future

    def discard(self, inlet: Inlet) -> None:
        inlet.close()

    def search(self) -> list[Sighting]:
        running = [outlet.sighting for outlet in self.outlets if outlet.is_running]
        return [] if self.is_cut_off else running

    def marker_outlet(self, name: str) -> Outlet:
        self.outlets.append(Outlet(self.clock, name, self._on_send))
        return self.outlets[-1]

    def _on_send(self, stream: str, marker: str) -> bool:
        """Whether the marker leaves this computer."""
        return True

    def marker_inlet(self, stream: Sighting) -> Inlet:
        if stream not in self.search():
            raise StreamLostError
        return Inlet(next(o for o in self.outlets if o.sighting == stream), self)
