"""When each of a stream's samples was taken, and so its gaps, its lag and its true onsets.

There are two witnesses. Our own clock says how much time has passed, and alone decides lag. The
stamps say only where samples are missing, so their origin and unit do not matter:

    samples come   the stamps        it is
    on time        jump              a clock that was set
    late           jump as far       a gap
    late           run on            lag, or if it grows very slowly a slow crystal
    early          (are believed)    a playback
"""

import math
from typing import NamedTuple

import numpy as np

from rtsleep.live.amplifier.time.crystal import LEARNING_SECONDS, Crystal
from rtsleep.live.amplifier.time.rate import RateCheck
from rtsleep.live.amplifier.time.stamps import SenderClocks
from rtsleep.signal.gaps import (
    AGREEMENT,
    LONGEST_BELIEVED_GAP,
    SETTLING,
    UNIT_NAMES,
    Finding,
    Found,
    GapFinder,
    Piece,
    StampUnit,
)
from rtsleep.stages import EPOCH_SECONDS

# All in seconds.
_FRESH = 1.0
_LARGEST_CRYSTAL_GAIN = 0.05
_PLAYBACK_GAIN, _GAIN_MEMORY = 4.0, 30.0  # a stream that lately gained this much is a playback
_RECORDING_GAIN = 10.0  # more than an amplifier holds back when it starts
_GAP_AT_WRONG_RATE = 2.0
_NOTABLE_SLOWNESS = 50e-6


class _Break(NamedTuple):
    """What has happened since the last samples, besides a new connection."""

    restarted: bool = False
    slept: float = 0.0


class Timeline(GapFinder):
    """`lag` is the newest sample's age when it came."""

    def __init__(self, sampling_frequency: float, is_replay: bool = False) -> None:
        super().__init__(sampling_frequency)
        self._is_replay, self._unit = is_replay, StampUnit(sampling_frequency)
        self._rate_check, self._crystal = RateCheck(sampling_frequency), Crystal()
        self._began_at: float | None = None  # when the first sample was taken, on our clock
        self._break: _Break | None = None
        self._now = 0.0
        self._gained = 0.0
        self._first_lag = 0.0  # what is left of the first sample's age, which hides no crystal
        self._drifts = {0: 0.0}  # at the start of each recent epoch
        self._crystal_is_named = False
        self.lag = 0.0
        self.lead = 0.0  # what a playback has gained on the clock in all

    @property
    def wrong_rate(self) -> float | None:
        """The stream's true rate, while that is known not to be the declared one."""
        return self._rate_check.wrong_rate

    @property
    def is_ahead(self) -> bool:
        """Whether it has lately gained so much on the clock that it must be a recording."""
        return bool(self._gained > _RECORDING_GAIN)

    @property
    def stamps_per_second(self) -> int:
        return self._unit.per_second

    def onset(self, epoch: int) -> float:
        """True seconds from the first sample to an epoch's start. Ask in rising order."""
        latest = max(number for number in self._drifts if number <= epoch)
        self._drifts = {number: drift for number, drift in self._drifts.items() if number >= latest}
        return epoch * EPOCH_SECONDS + self._drifts[latest]

    def reconnect(self, *, restarted: bool = False, slept: float = 0.0) -> None:
        """The next samples come by a new connection.

        The sender may have been `restarted`. This computer may have `slept`, and the sender's
        clock stood still with it.
        """
        if self._began_at is not None:
            before, self._held = self._break or _Break(), None
            self._break = _Break(before.restarted or restarted, before.slept + slept)
        if restarted:
            self._rate_check = RateCheck(self._rate)
        if slept:
            self.findings.append(Finding(Found.SLEPT, slept))

    def take_as_on_time(self) -> None:
        """The operator has seen that the samples are not late, so the lag is time that was lost."""
        self.drift += self.lag
        self.lag = 0.0

    def push(
        self, samples: np.ndarray, stamps: np.ndarray, now: float, clocks: SenderClocks
    ) -> list[Piece]:
        """Give samples back in order. Those that may follow a gap are held for about a second."""
        self._now, stamps, missing = now, self._in_seconds(stamps, now), 0
        if not self._is_replay:
            self._rate_check.count(len(stamps), now, stamps[-1], self.lag > AGREEMENT)
        samples, stamps = self._after_held(samples, stamps)
        if self._began_at is None:
            self._begin(stamps, now, clocks.age_of(stamps[-1]))
        elif self._break is not None:
            missing = self._resume(self._break, stamps, now, clocks)
        if self.wrong_rate:
            pieces = [Piece(missing + self._follow_wrong_rate(stamps, now), samples)]
        else:
            pieces = self._cut_at_gaps(missing, samples, stamps)
        self._measure_lag(now, len(stamps))
        self._note_drift()
        return pieces

    def _in_seconds(self, stamps: np.ndarray, now: float) -> np.ndarray:
        if not np.isfinite(stamps).all():
            return np.full(len(stamps), now)
        before = self._unit.per_second
        self._unit.watch(stamps)
        stamps = stamps / self._unit.per_second
        if self._unit.per_second != before:
            self.findings.append(Finding(Found.STAMP_UNIT, UNIT_NAMES[self._unit.per_second]))
            self._baseline.rebase(self._offsets(stamps).min())
            if self._held is not None:
                self._held = self._held[0], self._held[1] * before / self._unit.per_second
        return stamps

    def _room(self, count: int) -> float:
        return LONGEST_BELIEVED_GAP if self._is_playback else self._lateness(self._now, count)

    def _lateness(self, now: float, count: int) -> float:
        """How late the last of `count` more samples is, if none is missing before them."""
        return now - (self._began_at or 0.0) - self.seconds - count / self._rate

    @property
    def _is_playback(self) -> bool:
        return self._is_replay or self._gained > _PLAYBACK_GAIN

    def _begin(self, stamps: np.ndarray, now: float, age: float | None) -> None:
        self._gained, self._first_lag = len(stamps) / self._rate, age or 0.0
        self._began_at = now - (age or 0.0) - len(stamps) / self._rate
        self._baseline.rebase(self._offsets(stamps).min())

    def _resume(self, broken: _Break, stamps: np.ndarray, now: float, clocks: SenderClocks) -> int:
        """Find how much a break has cost. The stamps may now be on another clock."""
        late, age = self._lateness(now, len(stamps)), clocks.age_of(stamps[-1])
        has_new_clock = broken.restarted and clocks.began_at_zero(stamps[-1])
        jump = float(self._offsets(stamps).min()) - self._baseline.usual
        if self._is_playback and not broken.slept and 0 < jump < late + LONGEST_BELIEVED_GAP:
            gap = jump
        elif age is not None and age <= _FRESH:
            gap = late - age
        elif not has_new_clock and -AGREEMENT <= jump <= late + AGREEMENT:
            # The stamps miss what a slow crystal lost meanwhile, and a sleep that stopped them too.
            stood_still = late - jump >= broken.slept / 2
            gap = min(late, jump * (1 + self._crystal.at_most) + broken.slept * stood_still)
        else:
            lag_that_goes_on = 0.0 if broken.restarted else self.lag
            gap = late - (lag_that_goes_on if age is None else age)
        missing, self._break = self._leap(gap), None
        self._baseline.rebase(self._offsets(stamps).min())
        return missing

    def _follow_wrong_rate(self, stamps: np.ndarray, now: float) -> int:
        """Every sample is off the grid, so only a long jump is a gap. Gives the samples missing."""
        count, seconds = len(stamps), len(stamps) / self._rate
        moved = float(self._offsets(stamps)[-1]) - self._baseline.usual
        moved = min(max(moved, -seconds), max(self._lateness(now, count), 0.0))
        missing = self._leap(moved) if moved > _GAP_AT_WRONG_RATE + seconds else 0
        self.drift += 0.0 if missing else moved
        self._baseline.rebase(self._offsets(stamps)[-1])
        self.position += count
        return missing

    def _stepped(self, seconds: float) -> None:
        if seconds > 0 or not self._is_playback:  # a playback may stamp samples as it sends them
            super()._stepped(seconds)

    def _leap(self, seconds: float) -> int:
        missing = super()._leap(seconds)
        self._note_drift()
        return missing

    def _measure_lag(self, now: float, count: int) -> None:
        late = self._lateness(now, 0 if self._held is None else len(self._held[1]))
        self._gained *= math.exp(-count / self._rate / _GAIN_MEMORY)
        self._first_lag = min(self._first_lag, max(late, 0.0))
        if late < 0:
            self._came_early(-late)
        elif not self._is_playback:
            self.drift += self._crystal.forgive(now, late - self._first_lag)
            self._name_crystal()
        self.lag = max(late, 0.0)

    def _came_early(self, seconds: float) -> None:
        """No sample comes before it is taken, so our reckoning was late."""
        slight = seconds < _LARGEST_CRYSTAL_GAIN and self.seconds > SETTLING
        if self.wrong_rate:
            self.drift -= seconds
        elif slight and not self._is_playback:
            self.drift -= seconds
            self._crystal.came_early(seconds)
        else:
            self._began_at = (self._began_at or 0.0) - seconds
            self._gained += seconds
            self.lead += seconds

    def _name_crystal(self) -> None:
        learnt = self._crystal.watched_seconds > LEARNING_SECONDS
        if learnt and not self._crystal_is_named and self._crystal.slowness > _NOTABLE_SLOWNESS:
            self._crystal_is_named = True
            self.findings.append(Finding(Found.SLOW_CRYSTAL, 1e6 * self._crystal.slowness))

    def _note_drift(self) -> None:
        self._drifts.setdefault(int(self.position / self._rate // EPOCH_SECONDS), self.drift)
