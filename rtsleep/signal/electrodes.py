"""Which of several electrodes count, frame by frame. A pure state machine."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtsleep.signal.faults import ABNORMAL, HISS, OK
from rtsleep.signal.frames import FRAMES_PER_SECOND, BlankingState, Frame
from rtsleep.stages import EPOCH_SECONDS

#: Whole epochs without a fault, after which an electrode can again keep the gate open alone.
EPOCHS_TO_RETURN = 2
#: A window with no more failed frames than this (2 s) is nearly clean.
_PASSING_FRAMES = 4
#: A fault of the last trusted electrode may pass. After this long, a good one takes over.
_HANDOVER_SECONDS = 4
#: The jolt of a lead that comes off or back can pass for abnormal EEG: in this many frames at
#: most, and no later than this after a plain fault.
_JOLT_FRAMES, _JOLT_SECONDS = 3, 3

IN_USE, RETURNING, LEFT_OUT = "in use", "returning", "left out"


class ElectrodeState(NamedTuple):
    """`use` is `IN_USE`, `RETURNING` or `LEFT_OUT`, and `quality` is that of the newest frame."""

    name: str
    use: str
    quality: str


class Selection(NamedTuple):
    """What the electrodes together amount to at one frame.

    `fault` is what the gate should hear, and `quality` the epoch's, if one has ended. The windows
    of those `heard` are to be pooled. With `handed_over`, wake must be confirmed afresh.
    """

    fault: str
    quality: str
    heard: list[int]
    handed_over: bool


class _Record:
    """One electrode's recent frames."""

    def __init__(self) -> None:
        self.fault = OK
        self.failed_at = -math.inf
        self.was_scorable = True  # in the last epoch
        self._seconds = 0.0
        self._plain_fault_at = -math.inf
        self._failures = deque[float](maxlen=_PASSING_FRAMES + 1)
        self._abnormal_frames = deque[float](maxlen=_JOLT_FRAMES + 1)

    def note(self, seconds: float, fault: str) -> None:
        self._seconds, self.fault = seconds, fault
        if fault == OK:
            return
        self.failed_at = seconds
        self._failures.append(seconds)
        if fault in ABNORMAL:
            self._abnormal_frames.append(seconds)
        else:
            self._plain_fault_at = seconds

    @property
    def is_nearly_clean(self) -> bool:
        return self.fault == OK and self._in_window(self._failures) <= _PASSING_FRAMES

    @property
    def is_steady(self) -> bool:
        """An epoch in which it came off or came back may be scorable, but is partly rubbish."""
        return self.is_nearly_clean or (self.fault == OK and self.was_scorable)

    @property
    def shows_abnormal_eeg(self) -> bool:
        if self.fault not in ABNORMAL:
            return False
        has_just_failed = self._seconds - self._plain_fault_at <= _JOLT_SECONDS
        return not has_just_failed or self._in_window(self._abnormal_frames) > _JOLT_FRAMES

    def _in_window(self, times: Iterable[float]) -> int:
        return sum(self._seconds - time < EPOCH_SECONDS for time in times)


def _are_well(frames: Sequence[Frame]) -> bool:
    for frame in frames:
        if not frame.fault == frame.quality == OK:
            return False
    return frames[0].blanking is BlankingState.CLEAR


class ChannelSelector:
    """Says which electrodes count. With one electrode, that is always the one.

    The gate rests on the `trusted`. One that fails a check loses that trust at once, unless it is
    the last: then the fault is the gate's. Once it works again it is heard in the stage, and may
    count against wake, but it is trusted only after `epochs_to_return` faultless epochs.
    Abnormal EEG is no failure of an electrode: on any of them, it withholds the result.
    """

    def __init__(self, count: int, epochs_to_return: int = EPOCHS_TO_RETURN) -> None:
        self.trusted = list(range(count))
        self._records = {number: _Record() for number in range(count)}
        self._seconds_to_return = epochs_to_return * EPOCH_SECONDS
        self._none_good_since = math.inf  # of the trusted
        self._is_all_well = True  # then a frame that is well too changes nothing
        self._all_well = Selection(OK, OK, list(range(count)), handed_over=False)

    def states(self, names: Sequence[str]) -> tuple[ElectrodeState, ...]:
        def use(number: int, record: _Record) -> str:
            if record.fault == OK:
                return IN_USE if number in self.trusted else RETURNING
            return IN_USE if record.shows_abnormal_eeg else LEFT_OUT

        return tuple(
            ElectrodeState(names[number], use(number, record), record.fault)
            for number, record in self._records.items()
        )

    def hear(self, frames: Sequence[Frame]) -> Selection:
        """Take every electrode's frame."""
        if self._is_all_well and _are_well(frames):
            return self._all_well
        selection = self._weigh(frames)
        self._is_all_well = len(self.trusted) == len(self._records) and all(
            record.fault == OK and record.was_scorable for record in self._records.values()
        )
        return selection

    def _weigh(self, frames: Sequence[Frame]) -> Selection:
        seconds, records = frames[0].seconds, self._records
        if frames[0].blanking is BlankingState.HIDDEN:
            return self._wait(frames)
        for number, frame in enumerate(frames):
            records[number].note(seconds, frame.fault)
        handed_over = self._drop_failed(seconds)
        if frames[0].epoch is not None:
            return self._end_epoch(seconds, [frame.quality for frame in frames], handed_over)
        return Selection(self._fault(), OK, self.heard_between_epochs, handed_over)

    @property
    def heard_between_epochs(self) -> list[int]:
        records = self._records
        return [n for n in records if n in self.trusted or records[n].is_nearly_clean]

    def _wait(self, frames: Sequence[Frame]) -> Selection:
        """While a stimulus hides them, no electrode loses trust, and none earns it."""
        for record in self._records.values():
            record.failed_at += 1 / FRAMES_PER_SECOND
        self._none_good_since += 1 / FRAMES_PER_SECOND
        if frames[0].epoch is None:
            return Selection(frames[0].fault, OK, [], handed_over=False)
        qualities = [frame.quality for frame in frames]
        selection = self._end_epoch(frames[0].seconds, qualities, handed_over=False)
        return selection._replace(fault=frames[0].fault)

    def _drop_failed(self, seconds: float) -> bool:
        """Tell whether the gate had to be handed to an electrode that was not trusted."""
        good = [number for number, record in self._records.items() if record.fault == OK]
        if still_good := [number for number in self.trusted if number in good]:
            self.trusted, self._none_good_since = still_good, math.inf
            return False
        self._none_good_since = min(self._none_good_since, seconds)
        if good and seconds - self._none_good_since >= _HANDOVER_SECONDS:
            self._hand_over(good)
            return True
        # The gate hears of one fault, the mildest. Only those that have no other stay trusted.
        faults = [self._records[number].fault for number in self.trusted]
        mildest = HISS if HISS in faults else faults[0]
        self.trusted = [n for n in self.trusted if self._records[n].fault == mildest]
        return False

    def _end_epoch(self, seconds: float, qualities: list[str], handed_over: bool) -> Selection:
        records = self._records
        self.trusted = [
            number
            for number, record in records.items()
            if number in self.trusted or seconds - record.failed_at >= self._seconds_to_return
        ]
        scorable = [number for number in records if qualities[number] == OK]
        heard = [n for n in scorable if n in self.trusted or records[n].is_steady] or scorable
        for number, record in records.items():
            record.was_scorable = number in scorable
        if heard and not any(number in self.trusted for number in heard):
            self._hand_over(heard)
            handed_over = True
        if abnormal := [quality for quality in qualities if quality in ABNORMAL]:
            return Selection(self._fault(), abnormal[0], [], handed_over)
        quality = OK if heard else qualities[self.trusted[0]]
        return Selection(self._fault(), quality, heard, handed_over)

    def _hand_over(self, candidates: list[int]) -> None:
        """Trust the one that has been good for longest."""
        self.trusted = [min(candidates, key=lambda number: self._records[number].failed_at)]
        self._none_good_since = math.inf

    def _fault(self) -> str:
        abnormal = [record for record in self._records.values() if record.shows_abnormal_eeg]
        return (abnormal[0] if abnormal else self._records[self.trusted[0]]).fault
