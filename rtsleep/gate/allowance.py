"""The gate's optional limit on open time."""

import math

from rtsleep.config import GateSettings


class Allowance:
    """The time that the gate may stay open, and the rest that follows it."""

    def __init__(self, settings: GateSettings) -> None:
        self._longest, self._rest = settings.max_open_seconds or math.inf, settings.rest_seconds
        self._ends_at, self._rest_until = math.inf, -math.inf

    def start(self, now: float) -> None:
        self._ends_at = now + self._longest

    def stop(self, now: float) -> None:
        """The rest is owed however wake ends, once the time is used up."""
        if self.is_used_up(now):
            self._rest_until = self._ends_at + self._rest
        self._ends_at = math.inf

    def is_used_up(self, now: float) -> bool:
        return self._ends_at <= now < math.inf

    def is_resting(self, now: float) -> bool:
        return self.is_used_up(now) or now < self._rest_until
