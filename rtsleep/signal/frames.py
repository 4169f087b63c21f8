"""The frame, half a second of signal, is the one unit of position on the signal's path.

Frame n ends n / 2 seconds after the first sample. Ten frames are a step of the sliding window, and
sixty are an epoch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from rtsleep.signal.faults import OK
from rtsleep.stages import EPOCH_SECONDS, SCORING_FREQUENCY

FRAMES_PER_SECOND = 2
FRAMES_PER_STEP = 5 * FRAMES_PER_SECOND
FRAMES_PER_EPOCH = EPOCH_SECONDS * FRAMES_PER_SECOND
#: Samples at 100 Hz in a frame.
FRAME_SAMPLES = SCORING_FREQUENCY // FRAMES_PER_SECOND
#: Resampling delays the signal by this many samples at 100 Hz (0.12 s), whatever its own rate.
DELAY = 12
_MAX_TAPS = 500_000  # of the resampler's filter

_Count = TypeVar("_Count", int, np.ndarray)


def rate_ratio(sampling_frequency: float) -> Fraction:
    """Input samples for each output sample. Exact for every rate that amplifiers use."""
    ratio = sampling_frequency / SCORING_FREQUENCY
    return Fraction(ratio).limit_denominator(int(_MAX_TAPS / (2 * DELAY * ratio)))


class Grid:
    """Converts an amplifier's samples. Counts run from the first, so rounding never adds up."""

    def __init__(self, sampling_frequency: float) -> None:
        ratio = rate_ratio(sampling_frequency)
        # So many of the amplifier's samples last as long as so many at 100 Hz.
        self._recorded, self._resampled = ratio.numerator, ratio.denominator

    def samples_for(self, frames: _Count) -> _Count:
        """How many of the amplifier's samples it takes to complete so many frames."""
        return _divide_up(frames * FRAME_SAMPLES * self._recorded, self._resampled)

    def frames_in(self, samples: int) -> int:
        """How many frames so many of the amplifier's samples complete."""
        return samples * self._resampled // (FRAME_SAMPLES * self._recorded)

    def resampled_from(self, samples: int) -> int:
        """How many samples at 100 Hz so many of the amplifier's yield."""
        return _divide_up(samples * self._resampled, self._recorded)


def _divide_up(dividend: _Count, divisor: int) -> _Count:
    return (dividend + divisor - 1) // divisor


class BlankingState(Enum):
    """What trains of stimuli leave to be seen of the EEG at one frame."""

    CLEAR = auto()
    HIDDEN = auto()  # by a train, or its settling
    RETURNING = auto()  # it is clean again, but there is too little of it yet


@dataclass
class Frame:
    """What was found in one frame of one electrode."""

    number: int
    fault: str = OK
    blanking: BlankingState = BlankingState.CLEAR
    #: At a step: whether the last minute had signs of abnormal EEG, too unsure to withhold it.
    suspect: bool = False
    #: At a step with 30 s behind it: for each signal, a function that gives those 30 s, cleaned.
    windows: Sequence[Callable[[], np.ndarray]] = ()
    #: At an epoch's end: the whole epoch's quality, and the share of it that trains left clean.
    quality: str = OK
    clean: float = 1.0
    #: A past step, as it looks without a stimulus that was announced late.
    again: bool = False

    @property
    def seconds(self) -> float:
        """From the first sample to this frame's end."""
        return self.number / FRAMES_PER_SECOND

    @property
    def epoch(self) -> int | None:
        """The number, from 0, of the epoch that ends here, if one does."""
        return None if self.number % FRAMES_PER_EPOCH else self.number // FRAMES_PER_EPOCH - 1

    @cached_property
    def window(self) -> np.ndarray | None:
        """The cleaned 30 s, of shape (signals, 3000). Most steps' are never asked for."""
        return np.array([window() for window in self.windows]) if self.windows else None


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass
class Segment:
    """Consecutive whole frames of one signal, on their way through the stages.

    A stage adds a form of the signal, or notes what it finds in `segment[number]`. A frame that
    gets no note is plainly good.
    """

    numbers: range
    #: Why there is no signal, if there is none: `gap`, or `stimulus` under a train.
    absence: str = ""
    #: In µV at the amplifier's rate, and where in that each frame begins and the last one ends.
    raw: np.ndarray = field(default_factory=_nothing)
    edges: np.ndarray = field(default_factory=_nothing)
    #: The start and stop in `raw` of what each pulse spoils. They may reach beyond it.
    pulses: Sequence[tuple[int, int]] = ()
    #: At 100 Hz: which samples those are.
    bridged: np.ndarray = field(default_factory=_nothing)
    #: In µV at 100 Hz: without mains; that within the model's band; the first without strong lines
    #: and large QRS complexes.
    broad: np.ndarray = field(init=False)
    banded: np.ndarray = field(init=False)
    notched: np.ndarray = field(init=False)
    noted: dict[int, Frame] = field(default_factory=dict)

    def __getitem__(self, number: int) -> Frame:
        if number not in self.noted:
            self.noted[number] = Frame(number)
        return self.noted[number]

    def ends(self, frames: int) -> range:
        """The numbers at which a stretch of so many frames ends, such as a step or an epoch."""
        return self.numbers[-self.numbers.start % frames :: frames]

    def faults(self) -> list[str]:
        """Each frame's fault, as noted so far."""
        faults = [OK] * len(self.numbers)
        for number, frame in self.noted.items():
            faults[number - self.numbers.start] = frame.fault
        return faults

    def up_to(self, number: int, count: int, per_frame: int = FRAME_SAMPLES) -> slice:
        """Picks the last `count` values up to a frame's end, of any that end with this segment."""
        later = (self.numbers[-1] - number) * per_frame
        return slice(-later - count, -later or None)
