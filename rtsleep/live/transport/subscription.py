"""Following one marker stream through outages, without a thread and without blocking."""

import math
from concurrent.futures import Future

from rtsleep.live.transport.marker_streams import MarkerInlet, StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting

_RETRY_SECONDS = 1.0


class Subscription:
    """Reads `stream`, and connects afresh after `patience` seconds without a marker.

    A connection can die without an error: its sender gave up on it while the network was down.
    """

    def __init__(self, network: Network, stream: Sighting, patience: float) -> None:
        self._network, self.stream, self._patience = network, stream, patience
        self._inlet: MarkerInlet | None = None
        self._opening: Future[MarkerInlet] | None = None
        self._heard_at = self._failed_at = -math.inf
        self.problem = ""  # why the last try to connect failed
        self.about: dict[str, str] = {}  # what the stream says of itself, once it has answered

    @property
    def is_connected(self) -> bool:
        return self._inlet is not None

    @property
    def is_connecting(self) -> bool:
        return self._opening is not None and not self._opening.done()

    def read(self) -> list[tuple[str, float]]:
        """Call often. Gives new markers, each with when it was sent on the network's clock."""
        now = self._network.now()
        if self._inlet is None:
            self._connect(now)
        if self._inlet is None:
            return []
        try:
            markers = self._inlet.read()
        except StreamLostError:
            self.close()
            return []
        if markers:
            self._heard_at = now
        elif now - self._heard_at > self._patience:
            self.close()
        return [(text, now - max(age, 0.0)) for text, age in markers]

    def close(self) -> None:
        """Drop the connection. Another `read` makes a new one."""
        if self._inlet is not None:
            self._network.discard(self._inlet)
        self._inlet = None

    def _connect(self, now: float) -> None:
        if self._opening is None:
            if now - self._failed_at >= _RETRY_SECONDS:
                network, stream = self._network, self.stream
                self._opening = network.in_background(lambda: network.marker_inlet(stream))
        elif self._opening.done():
            opening, self._opening = self._opening, None
            if error := opening.exception():
                self._failed_at, self.problem = now, str(error)
            else:
                self._inlet, self._heard_at, self.problem = opening.result(), now, ""
                self.about = self._inlet.about
