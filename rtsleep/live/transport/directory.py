"""Which streams are about. A scorer, a client or a ward has one, for all that it looks for."""

import math
from concurrent.futures import Future

from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting

_PAUSE_SECONDS, _EAGER_PAUSE_SECONDS = 2.0, 0.2


class Directory:
    """Searches over and over, one search at a time. `streams` is what the last one found."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._search: Future[list[Sighting]] | None = None
        self.streams: list[Sighting] = []
        self.found_at = -math.inf

    def refresh(self, *, eager: bool) -> bool:
        """Call often. Gives True when `streams` is new. Be `eager` while a stream is missing."""
        if self._search is None:
            pause = _EAGER_PAUSE_SECONDS if eager else _PAUSE_SECONDS
            if self._network.now() - self.found_at >= pause:
                self._search = self._network.in_background(self._network.search)
            return False
        if not self._search.done():
            return False
        search, self._search, self.found_at = self._search, None, self._network.now()
        self.streams = [] if search.exception() else search.result()
        return True

    @property
    def is_searching(self) -> bool:
        return self._search is not None and not self._search.done()
