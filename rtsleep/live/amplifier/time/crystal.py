"""Telling a slow crystal from lag, where the stamps only count samples and so show neither.

Both make samples come ever later. A crystal does so by very little, and at the same pace from the
start. So only that much is forgiven, and only while the stream is not plainly behind.
"""

import math

_WINDOW_SECONDS = 5.0  # the promptest sample of so long a time is taken to have had no delay
_JITTER_SECONDS, _PLAINLY_BEHIND_SECONDS = 0.05, 1.0
#: Seconds a second: the most that a crystal may be slow, and by how much that may later change.
_SLOWEST, _WANDER = 0.0015, 0.0002
LEARNING_SECONDS = 600.0


class Crystal:
    """`slowness` is the amplifier's error so far in seconds a second; negative if it is fast."""

    def __init__(self) -> None:
        self._window_began: float | None = None
        self._least_lag = math.inf
        self._forgiven = self.watched_seconds = 0.0

    @property
    def slowness(self) -> float:
        return self._forgiven / self.watched_seconds if self.watched_seconds else 0.0

    @property
    def at_most(self) -> float:
        """How slow it may be now, by how slow it has been."""
        return min(max(self.slowness, 0.0) + _WANDER, _SLOWEST)

    def came_early(self, seconds: float) -> None:
        """A sample was this much earlier than thought possible."""
        self._forgiven -= seconds

    def forgive(self, now: float, lag: float) -> float:
        """A sample came `lag` seconds late. Gives the seconds of that which are the crystal's."""
        self._least_lag = min(self._least_lag, lag)
        if self._window_began is None:
            self._window_began = now
        if (seconds := now - self._window_began) < _WINDOW_SECONDS:
            return 0.0
        least_lag = self._least_lag
        self._window_began, self._least_lag = now, math.inf
        if least_lag > _PLAINLY_BEHIND_SECONDS or seconds > 2 * _WINDOW_SECONDS:
            return 0.0
        learnt = self.watched_seconds > LEARNING_SECONDS
        pace = self.at_most if learnt else _SLOWEST
        forgiven = min(max(least_lag - _JITTER_SECONDS, 0.0), pace * seconds)
        self._forgiven += forgiven
        self.watched_seconds += seconds
        return forgiven
