"""Finding from their time stamps where samples are missing, in a live stream or a recorded one.

A sample's offset is its stamp less its place at the nominal rate. Bursts and stamps given on
delivery raise the offset for a moment, and a crystal's error moves it slowly. Only lost samples, or
a clock that was set, move it at once and for good. The receiver's clock tells those two apart.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from enum import Enum
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from rtsleep.stages import DAY_SECONDS

UNIT_NAMES = {1: "seconds", 10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_VOTE_SECONDS, _VOTES = 0.25, 5
_LEAST_TOLERANCE, _MOST_TOLERANCE = 0.1, 0.75  # seconds above the usual offset
_SCATTERS_TOLERATED = 8
_HISTORY, _SETTLED = 15, 5  # seconds of offsets
_LARGEST_DRIFT_STEP = 0.25  # seconds in a second
_STEP_BACK_SECONDS = 1.0
#: The share by which a rate may differ from the declared one.
RATE_TOLERANCE = 0.05

# All in seconds.
AGREEMENT = 0.5  # the stamps and the receiver's clock agree if they differ by less
LONGEST_BELIEVED_GAP = DAY_SECONDS  # where there is no clock to check the stamps by
SETTLING = 5.0  # at first, the stamps' unit and the least delay are still being found
_PROOF, _LONGEST_PROOF = 1.0, 10.0  # how long a raised offset must last to be a gap


class TimingKind(Enum):
    """What was found out about a stream's time. Each value is its sentence, with one detail."""

    GAP = "{:.1f} s of signal are missing."
    CLOCK_STEPPED = "The sender's clock was set by {:+.1f} s. No sample was lost by that."
    STAMP_UNIT = "The stream's timestamps are in {}, and are read so."
    SLOW_CRYSTAL = "The amplifier runs {:.0f} ppm slower than its timestamps say. That is no lag."
    SLEPT = "This computer slept for {:.0f} s. Set it never to sleep."


class TimingEvent(NamedTuple):
    kind: TimingKind
    detail: float | str

    def __str__(self) -> str:
        return self.kind.value.format(self.detail)


class Piece(NamedTuple):
    """Samples that follow on, after `missing` lost ones."""

    missing: int
    samples: np.ndarray


class StampUnit:
    """Finds how many of a stream's stamps make a second, from how fast they grow."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._votes: deque[int] = deque(maxlen=_VOTES)
        self._since: float | None = None
        self._count = 0
        self.per_second = 1

    def watch(self, stamps: np.ndarray) -> None:
        """Take the next stamps."""
        if self._since is None:
            self._since, self._count = float(stamps[0]), -1
        self._count += len(stamps)
        growth, seconds = float(stamps[-1]) - self._since, self._count / self._rate
        if seconds < _VOTE_SECONDS or not growth:
            return
        self._since, self._count = float(stamps[-1]), 0
        if 0 < growth < math.inf:
            # Generous downwards, so that a stream that is merely slow keeps its unit.
            fitting = [unit for unit in UNIT_NAMES if growth / seconds >= unit / 10]
            self._votes.append(max(fitting, default=1))
            self.per_second = median_low(self._votes)


class _Baseline:
    """`usual` is the offset of a sample that follows on, give or take `tolerance`."""

    def __init__(self, sampling_frequency: float) -> None:
        self._second = round(sampling_frequency)
        self._lows: deque[float] = deque(maxlen=_HISTORY)  # each second's lowest offset
        self.tolerance = _LEAST_TOLERANCE
        self.usual = 0.0
        self._low, self._high, self._counted = math.inf, -math.inf, 0  # of this second

    def rebase(self, offset: float) -> None:
        """Take `offset` as the usual one from now on."""
        self.usual = float(offset)
        self._lows.clear()
        self._begin_second()

    def following_on(self, offsets: np.ndarray) -> int:
        """How many samples come before any rise that has not ended."""
        (level,) = np.nonzero(offsets <= self.usual + self.tolerance)
        return int(level[-1]) + 1 if len(level) else 0

    def accept(self, offsets: np.ndarray) -> tuple[float, float]:
        """Learn from samples that follow on. Gives the seconds drifted, and those stepped back."""
        drifted = stepped_back = 0.0
        while len(offsets):
            room = self._second - self._counted
            part, offsets = offsets[:room], offsets[room:]
            self._low = min(self._low, float(part.min()))
            self._high = max(self._high, float(part.max()))
            self._counted += len(part)
            if self._counted < self._second:
                break
            if self._high < self.usual - _STEP_BACK_SECONDS:
                stepped_back += self.usual - self._low
                self.rebase(self._low)
            else:
                drifted += self._end_second()
        return drifted, stepped_back

    def _begin_second(self) -> None:
        self._low, self._high, self._counted = math.inf, -math.inf, 0

    def _end_second(self) -> float:
        self._lows.append(self._low)
        self._begin_second()
        before, self.usual = self.usual, median(self._lows)
        scatter = median(abs(low - self.usual) for low in self._lows)
        self.tolerance = min(_LEAST_TOLERANCE + _SCATTERS_TOLERATED * scatter, _MOST_TOLERANCE)
        change = self.usual - before
        return change if len(self._lows) > _SETTLED and change > -_LARGEST_DRIFT_STEP else 0.0


class GapFinder(ABC):
    """Cuts samples at their gaps. `findings` is for the caller to empty."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate, self._baseline = sampling_frequency, _Baseline(sampling_frequency)
        self._held: tuple[np.ndarray, np.ndarray] | None = None  # what may follow a gap
        self.position = 0  # samples given back or found missing
        self.drift = 0.0  # true seconds less nominal ones
        self.findings: list[TimingEvent] = []

    @property
    def seconds(self) -> float:
        """True seconds from the first sample to the newest."""
        return self.position / self._rate + self.drift

    @abstractmethod
    def _room(self, count: int) -> float:
        """The longest gap that the receiver's clock allows before the next `count` samples."""

    def _after_held(self, samples: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held, self._held = self._held, None
        if held is None:
            return samples, stamps
        return np.concatenate([held[0], samples]), np.concatenate([held[1], stamps])

    def _offsets(self, stamps: np.ndarray) -> np.ndarray:
        return stamps - (self.position + np.arange(len(stamps))) / self._rate

    def _cut_at_gaps(self, missing: int, samples: np.ndarray, stamps: np.ndarray) -> list[Piece]:
        pieces, most = [], round(_LONGEST_PROOF * self._rate)
        while len(stamps):
            offsets = self._offsets(stamps)
            if count := self._baseline.following_on(offsets):
                pieces.append(Piece(missing, samples[:count]))
                self._accept(offsets[:count])
                samples, stamps, missing = samples[count:], stamps[count:], 0
                continue
            jump = float(offsets[:most].min()) - self._baseline.usual
            if jump > self._room(len(stamps)) + AGREEMENT:
                self._stepped(jump)
            elif stamps[-1] - stamps[0] >= _PROOF or len(stamps) > most:
                missing += self._leap(jump)
            else:
                self._held = samples, stamps
                break
            self._baseline.rebase(self._offsets(stamps)[:most].min())
        return pieces

    def _accept(self, offsets: np.ndarray) -> None:
        drifted, stepped_back = self._baseline.accept(offsets)
        self.drift += drifted
        self.position += len(offsets)
        if stepped_back:
            self._stepped(-stepped_back)

    def _stepped(self, seconds: float) -> None:
        if self.seconds > SETTLING:
            self.findings.append(TimingEvent(TimingKind.CLOCK_STEPPED, seconds))

    def _leap(self, seconds: float) -> int:
        missing = max(1, round(seconds * self._rate))
        self.findings.append(TimingEvent(TimingKind.GAP, missing / self._rate))
        self.position += missing
        return missing
