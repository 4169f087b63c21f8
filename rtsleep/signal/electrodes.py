"""Several electrodes side by side: each is cut and checked alone, and the roster says who counts.

An electrode here is whatever gives a model one input: a channel, a derivation, or for a model of
several signals all of them together.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.epochs import EpochCutter, Moment
from rtsleep.signal.faults import ABNORMAL, HISS, OK
from rtsleep.signal.quality import CHECKS_PER_SECOND
from rtsleep.stages import EPOCH_SECONDS

#: A window with no more failed checks than this (2 s) is nearly clean.
_PASSING_CHECKS = 2 * CHECKS_PER_SECOND
#: Whole epochs without a fault, after which an electrode can again keep the gate open alone.
EPOCHS_TO_RETURN = 2
#: A good electrode takes over from a failed last one at the next multiple of this.
_HANDOVER_SECONDS = 5

IN_USE, RETURNING, LEFT_OUT = "in use", "returning", "left out"


class ElectrodeState(NamedTuple):
    """`use` is `IN_USE`, `RETURNING` or `LEFT_OUT`, and `quality` is that of the newest check."""

    name: str
    use: str
    quality: str


class Cutters:
    """An `EpochCutter` for each electrode. They yield every electrode's moment at the same time."""

    def __init__(self, count: int, frequency: float, band: Band, kinds: Sequence[str]) -> None:
        self._cutters = [EpochCutter(frequency, band, kinds) for _ in range(count)]
        self._width = len(kinds)

    @property
    def position(self) -> int:
        return self._cutters[0].position

    @property
    def samples_due(self) -> int:
        return self._cutters[0].samples_due

    def push(self, samples: np.ndarray) -> Iterator[list[Moment]]:
        """Take samples of shape (samples, electrodes × signals of each)."""
        return _side_by_side(
            [
                cutter.push(samples[:, number * self._width : (number + 1) * self._width])
                for number, cutter in enumerate(self._cutters)
            ]
        )

    def skip(self, count: int) -> Iterator[list[Moment]]:
        return _side_by_side([cutter.skip(count) for cutter in self._cutters])


def _side_by_side(streams: Sequence[Iterable[Moment]]) -> Iterator[list[Moment]]:
    """Join moments by their time. A cutter says nothing of a check that is plainly good."""

    def time(numbered: tuple[int, Moment]) -> float:
        return numbered[1].seconds

    numbered = [zip(repeat(number), stream) for number, stream in enumerate(streams)]
    for seconds, group in groupby(heapq.merge(*numbered, key=time), key=time):
        moments = [Moment(seconds, OK)] * len(streams)
        for number, moment in group:
            moments[number] = moment
        yield moments


class Verdict(NamedTuple):
    """What the electrodes together amount to at one moment.

    `fault` is what the gate should hear, and `quality` the epoch's, if one has ended. The windows
    of those `heard` are to be pooled. With `handed_over`, wake must be confirmed afresh.
    """

    fault: str
    quality: str
    heard: list[int]
    handed_over: bool


class Roster:
    """Says which electrodes count. With one electrode, that is always the one.

    The gate rests on the `trusted`. One that fails a check loses that trust at once, unless it is
    the last: then the fault is the gate's. Once it works again it is heard in the stage, and may
    count against wake, but it is trusted only after `epochs_to_return` faultless epochs.
    Abnormal EEG is no failure of an electrode: on any of them, it withholds the result.
    """

    def __init__(self, count: int, epochs_to_return: int = EPOCHS_TO_RETURN) -> None:
        self._all = range(count)
        self.trusted = list(self._all)
        self._seconds_to_return = epochs_to_return * EPOCH_SECONDS
        self._seconds = 0.0
        self._faults = [OK] * count
        self._scorable = list(self._all)  # in the last epoch
        self._failed_at = [deque[float](maxlen=_PASSING_CHECKS + 1) for _ in self._all]

    def states(self, names: Sequence[str]) -> tuple[ElectrodeState, ...]:
        def use(number: int) -> str:
            if self._faults[number] != OK and self._faults[number] not in ABNORMAL:
                return LEFT_OUT
            return IN_USE if number in self.trusted else RETURNING

        return tuple(ElectrodeState(names[n], use(n), self._faults[n]) for n in self._all)

    def hear(self, moments: Sequence[Moment]) -> Verdict:
        """Take every electrode's moment."""
        self._seconds = moments[0].seconds
        self._faults = [moment.fault for moment in moments]
        for number, fault in enumerate(self._faults):
            if fault != OK:
                self._failed_at[number].append(self._seconds)
        good = [number for number in self._all if self._faults[number] == OK]
        handed_over = self._drop_failed(good)
        if moments[0].epoch is not None:
            return self._end_epoch([moment.quality for moment in moments], good, handed_over)
        heard = [n for n in self._all if n in self.trusted or self._is_nearly_clean(n)]
        return Verdict(self._fault(), OK, heard, handed_over)

    def _drop_failed(self, good: list[int]) -> bool:
        """Tell whether the gate had to be handed to an electrode that was not trusted."""
        if still_good := [number for number in self.trusted if number in good]:
            self.trusted = still_good
            return False
        if good and self._seconds % _HANDOVER_SECONDS == 0:
            self.trusted = [min(good, key=self._last_failure)]
            return True
        # The gate hears of one fault, the mildest. Only those that have no other stay trusted.
        faults = [self._faults[number] for number in self.trusted]
        mildest = HISS if HISS in faults else faults[0]
        self.trusted = [number for number in self.trusted if self._faults[number] == mildest]
        return False

    def _end_epoch(self, qualities: list[str], good: list[int], handed_over: bool) -> Verdict:
        self.trusted = [n for n in self._all if n in self.trusted or self._has_earned_trust(n)]
        scorable = [number for number in self._all if qualities[number] == OK]
        # An epoch in which an electrode came off or came back is scorable, but partly rubbish.
        steady = [n for n in good if n in self._scorable or self._is_nearly_clean(n)]
        heard = [n for n in scorable if n in self.trusted or n in steady] or scorable
        self._scorable = scorable
        if heard and not any(number in self.trusted for number in heard):
            self.trusted = [min(heard, key=self._last_failure)]
            handed_over = True
        if withheld := _abnormal(qualities):
            return Verdict(self._fault(), withheld, [], handed_over)
        quality = OK if heard else qualities[self.trusted[0]]
        return Verdict(self._fault(), quality, heard, handed_over)

    def _fault(self) -> str:
        return _abnormal(self._faults) or self._faults[self.trusted[0]]

    def _last_failure(self, number: int) -> float:
        return self._failed_at[number][-1] if self._failed_at[number] else -np.inf

    def _has_earned_trust(self, number: int) -> bool:
        return self._seconds - self._last_failure(number) >= self._seconds_to_return

    def _is_nearly_clean(self, number: int) -> bool:
        recent = sum(self._seconds - time < EPOCH_SECONDS for time in self._failed_at[number])
        return self._faults[number] == OK and recent <= _PASSING_CHECKS


def _abnormal(qualities: Iterable[str]) -> str | None:
    return next((quality for quality in qualities if quality in ABNORMAL), None)
