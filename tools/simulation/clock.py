"""True time, and the scripts that play out in it."""

import heapq
import itertools
from collections.abc import Callable, Iterator

#: A script yields the seconds that it waits before it goes on.
Script = Iterator[float]


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._due, (self.now + seconds, next(self._order), action))

    def play(self, script: Script) -> None:
        if (seconds := next(script, None)) is not None:
            self.after(seconds, lambda: self.play(script))

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        """Let time pass, and stop early once `until` holds."""
        end = self.now + seconds
        while not until():
            if not self._due or self._due[0][0] > end:
                self.now = end
                return
            self.now, _, action = heapq.heappop(self._due)
            action()
