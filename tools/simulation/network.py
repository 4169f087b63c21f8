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
    def __init__(
        self,
        clock: Clock,
        name: str,
        on_send: Callable[[str, str], bool],
        about: dict | None = None,
    ) -> None:
        self._clock, self._on_send, self.about = clock, on_send, about or {}
        self.source = f"markers-{next(_UIDS)}"
        self.sighting = Sighting(name, self.source, HERE, self.source)
        self.inlets: list[Inlet] = []
        self.is_running = True

    @property
    def is_heard(self) -> bool:
        return any(inlet.is_working for inlet in self.inlets)

    def send(self, marker: str, stamp: float = 0.0) -> None:
        if self._on_send(self.sighting.name, marker):
            for inlet in self.inlets:
                inlet.waiting.append((marker, stamp or self._clock.now))

    def close(self) -> None:
        self.is_running = False


class Inlet:
    def __init__(self, outlet: Outlet, computer: "Computer") -> None:
        self.outlet, self._computer, self.about = outlet, computer, outlet.about
        self.waiting: deque[tuple[str, float]] = deque(maxlen=200)
        self._opened_at = computer.clock.now
        outlet.inlets.append(self)

    @property
    def is_working(self) -> bool:
        return not self._computer.is_cut_off and self._opened_at >= self._computer.given_up_at

    def close(self) -> None:
        self.outlet.inlets.remove(self)

    def read(self) -> list[tuple[str, float]]:
        if not self.is_working:
            return []
        if not (self.outlet.is_running or self.waiting):
            raise StreamLostError
        markers, now = list(self.waiting), self._computer.now()
        self.waiting.clear()
        return [(marker, now - sent) for marker, sent in markers]


class Computer(Network):
    """A stimulator's or a ward's computer. `outlets` are the marker streams that it can see."""

    def __init__(self, clock: Clock, outlets: list[Outlet]) -> None:
        self.clock, self.outlets = clock, outlets
        self.is_cut_off, self.given_up_at = False, -math.inf
        self.never_finds = ""  # the name of a stream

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
        return [] if self.is_cut_off else [s for s in running if s.name != self.never_finds]

    def marker_outlet(self, name: str, about: dict | None = None) -> Outlet:
        self.outlets[:] = [outlet for outlet in self.outlets if outlet.is_running]
        self.outlets.append(Outlet(self.clock, name, self._on_send, about))
        return self.outlets[-1]

    def _on_send(self, stream: str, marker: str) -> bool:
        """Whether the marker leaves this computer."""
        return True

    def marker_inlet(self, stream: Sighting) -> Inlet:
        if stream not in self.search():
            raise StreamLostError
        return Inlet(next(o for o in self.outlets if o.sighting == stream), self)
