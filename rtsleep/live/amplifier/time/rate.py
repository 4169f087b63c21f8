"""Whether a stream runs at the rate that it declares, by its stamps and by our own clock."""

import math
from collections import deque
from typing import NamedTuple

from rtsleep.signal.gaps import RATE_TOLERANCE

#: Faster than this many times real time, a stream is a playback and not a mistaken amplifier.
PLAYBACK_SPEED = 4.5
#: A longer silence, beyond what a slow stream needs to fill its chunk, is a stall. That
#: says nothing about the rate.
_STALL_SECONDS = 1.6


class _Test(NamedTuple):
    """The rate is wrong if it is off by `tolerance` in `repeats` spans of `seconds` in a row."""

    seconds: float
    repeats: int
    tolerance: float
    fastest: float  # a stream that is further ahead than this is left to the quicker test


_GROSS = _Test(seconds=2, repeats=3, tolerance=0.25, fastest=PLAYBACK_SPEED)
_SLIGHT = _Test(seconds=20, repeats=2, tolerance=RATE_TOLERANCE, fastest=1.5)


class RateCheck:
    """`wrong_rate` is the rate in Hz that the stream was found to have, or None if all is well."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._meters = [_Meter(_GROSS), _Meter(_SLIGHT)]
        self._heard_at = -math.inf
        self.wrong_rate: float | None = None

    def count(self, samples: int, now: float, stamp: float, is_behind: bool) -> None:
        """Samples came at `now`, the last with `stamp` in seconds."""
        longest_wait = _STALL_SECONDS + PLAYBACK_SPEED * samples / self._rate
        unbroken = now - self._heard_at <= longest_wait
        self._heard_at = now
        for meter in self._meters:
            if unbroken:
                meter.count(samples / self._rate, now, stamp, is_behind)
            else:
                meter.begin_span(now, stamp)
        speed = next(filter(None, (meter.wrong_speed for meter in self._meters)), None)
        if speed is None:
            self.wrong_rate = None
        elif self.wrong_rate is None:  # it is kept, so that the gate's reason stays as it is
            self.wrong_rate = speed * self._rate


class _Meter:
    """One `_Test`. A speed is seconds of signal, at the declared rate, in one second."""

    def __init__(self, test: _Test) -> None:
        self._test = test
        self._speeds: deque[float] = deque(maxlen=test.repeats)  # of the wrong spans in a row
        self._has_kept_pace = False
        self.begin_span(0.0, 0.0)

    @property
    def wrong_speed(self) -> float | None:
        return self._speeds[-1] if len(self._speeds) == self._test.repeats else None

    def begin_span(self, now: float, stamp: float) -> None:
        self._began_at, self._first_stamp = now, stamp
        self._signal_seconds, self._was_behind = 0.0, False

    def count(self, seconds: float, now: float, stamp: float, is_behind: bool) -> None:
        self._signal_seconds += seconds
        self._was_behind |= is_behind
        if max(self._signal_seconds, now - self._began_at) < self._test.seconds:
            return
        by_arrival = self._signal_seconds / max(now - self._began_at, 1e-9)
        by_stamps = self._signal_seconds / max(stamp - self._first_stamp, 1e-9)
        if speed := self._judge(by_arrival, by_stamps):
            self._speeds.append(speed)
        else:
            self._speeds.clear()
        self.begin_span(now, stamp)

    def _judge(self, by_arrival: float, by_stamps: float) -> float | None:
        """The span's speed, if it is a wrong one."""
        tolerance = self._test.tolerance
        if abs(by_stamps - 1) > tolerance and by_stamps < PLAYBACK_SPEED:
            return by_stamps
        # The stamps may only count samples, so arrival is the witness that is left.
        if by_arrival < 1 - tolerance:  # in a stream that once kept pace, this is lag
            return None if self._has_kept_pace else by_arrival
        if 1 + tolerance < by_arrival < self._test.fastest and not self._was_behind:
            return by_arrival
        self._has_kept_pace = True
        return None
