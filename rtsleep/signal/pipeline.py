"""The signal's path, from an amplifier's samples to checked frames and cleaned windows.

Live scoring, files and training all use it. It is causal, and indifferent to chunking. `_stages`
lists what each signal goes through, and each stage's class says what it keeps across a break.

A break is a gap, or a train of stimuli that hides the EEG. A late marker is no break: every stage
is put back to a copy of itself from before the stimulus, and the samples since are taken again.
So each keeps what it would have had from a marker on time.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.abnormal import AbnormalDetection
from rtsleep.signal.blanking import Blanking, Blanks
from rtsleep.signal.cleaning import Cleaning
from rtsleep.signal.conditioning import Conditioning, validate_frequency
from rtsleep.signal.faults import GAP, OK, STIMULUS
from rtsleep.signal.frames import (
    FRAME_SAMPLES,
    FRAMES_PER_EPOCH,
    FRAMES_PER_STEP,
    Frame,
    Grid,
    Segment,
)
from rtsleep.signal.passband import PassbandCheck
from rtsleep.signal.quality import QualityChecks

_LARGEST_BATCH = 2**17  # samples
#: A late marker can be undone as far back as the start of this epoch, and of the two before it.
_CHECKPOINTS = 3


class Stage(Protocol):
    """One link in a signal's path. It must survive `deepcopy`."""

    def push(self, segment: Segment) -> None:
        """Work on the next frames."""

    def skip(self, segment: Segment) -> None:
        """Pass over frames that have no signal, for the cause `segment.absence`."""


def _stages(frequency: float, band: Band, kind: str, withhold_abnormal: bool) -> list[Stage]:
    stages: list[Stage] = [
        Blanking(frequency),  # bridges pulses, and tells how much EEG the trains have left
        Conditioning(frequency, band),  # to 100 Hz, without mains
        Cleaning(),  # takes out lines and the heartbeat, and makes the windows
        QualityChecks(frequency, kind),  # names each frame's fault, and each epoch's quality
    ]
    if kind == "eeg" and withhold_abnormal:
        stages.append(AbnormalDetection())  # overrules both where the EEG looks abnormal
        stages.append(PassbandCheck())  # and where a filter has removed a band of it
    return stages


class _Checkpoint(NamedTuple):
    """Every signal's stages as they were after so many `frames`, and the samples taken since."""

    frames: int
    paths: list[list[Stage]]
    samples: list[np.ndarray]


class Pipeline:
    """Takes µV at an amplifier's rate, and yields a `Frame` for each electrode, side by side.

    An electrode is whatever gives a model one input: a column for each of `kinds`. A frame that is
    plainly good on all electrodes is left out, unless it ends a step or a fault. Without
    `withhold_abnormal`, a model can learn from abnormal or filtered EEG. Samples under `blanks`
    are bridged or left out.
    """

    def __init__(
        self,
        sampling_frequency: float,
        band: Band,
        kinds: Sequence[str],
        electrodes: int = 1,
        *,
        withhold_abnormal: bool = True,
        blanks: Blanks | None = None,
    ) -> None:
        validate_frequency(sampling_frequency, "The signal")
        self._grid, self._blanks = Grid(sampling_frequency), blanks
        self._signals_each = len(kinds)
        self._paths = [
            _stages(sampling_frequency, band, kind, withhold_abnormal)
            for kind in [*kinds] * electrodes
        ]
        #: Samples so far, with the missing ones.
        self.position = 0
        self._done = 0  # frames that the stages have had
        self._told = 0  # frames that the caller has had: more than that after a late marker
        self._gap_until = 0  # the last frame that a gap touches
        self._had_fault = False  # in the last frame told
        self._waiting: list[np.ndarray] = []  # the newest samples, of shape (signals, samples)
        self._checkpoints: deque[_Checkpoint] = deque(maxlen=_CHECKPOINTS)

    @property
    def samples_due(self) -> int:
        """How many more samples the next frame needs."""
        return self._grid.samples_for(self._told + 1) - self.position

    def push(self, samples: np.ndarray) -> Iterator[list[Frame]]:
        """Take the next samples, of shape (samples, electrodes × signals of each)."""
        last_epoch = (self._grid.frames_in(self.position + len(samples)) - 1) // FRAMES_PER_EPOCH
        checkpoints = [(last_epoch - age) * FRAMES_PER_EPOCH for age in range(_CHECKPOINTS)]
        for start in range(0, len(samples), _LARGEST_BATCH):
            batch = samples[start : start + _LARGEST_BATCH]
            self._waiting.append(np.array(batch.T, float, order="C"))
            self.position += len(batch)
            if self.samples_due <= 0:
                yield from self._pass_gap()
                yield from self._take_waiting(checkpoints)

    def skip(self, count: int) -> Iterator[list[Frame]]:
        """Pass over missing samples. Every epoch that they touch is unscorable."""
        if count <= 0:
            return
        yield from self._take_waiting(())  # what a late marker took back is not lost
        self.position += count
        self._gap_until = self._grid.frames_in(self.position - 1) + 1
        self._waiting.clear()
        self._checkpoints.clear()
        yield from self._pass_gap()

    def follow(self, blocks: Iterable[tuple[int, np.ndarray]]) -> Iterator[list[Frame]]:
        """Take blocks of samples, each with the count of those that are missing before it."""
        for missing, block in blocks:
            yield from self.skip(missing)
            yield from self.push(block)

    def rewind(self, frames: int) -> None:
        """`blanks` has changed after so many frames. The next frame's work begins before that."""
        while self._done > frames and self._checkpoints:
            self._done, self._paths, samples = self._checkpoints.pop()
            self._waiting = samples + self._waiting

    def _pass_gap(self) -> Iterator[list[Frame]]:
        while self._done < (last := min(self._gap_until, self._grid.frames_in(self.position))):
            numbers = range(self._done + 1, min(last, self._done + FRAMES_PER_EPOCH) + 1)
            yield from self._run([Segment(numbers, GAP) for _ in self._paths])

    def _take_waiting(self, checkpoints: Sequence[int]) -> Iterator[list[Frame]]:
        """Take the whole frames that are waiting, with a checkpoint after each of these counts."""
        last = self._grid.frames_in(self.position)
        if last <= self._done:
            return
        joined = np.concatenate(self._waiting, axis=1) if self._waiting[1:] else self._waiting[0]
        begin = self.position - joined.shape[1]
        self._waiting = [joined[:, self._grid.samples_for(last) - begin :].copy()]
        for numbers, is_hidden in self._split(range(self._done + 1, last + 1), checkpoints):
            edges = self._grid.samples_for(np.arange(numbers.start - 1, numbers.stop))
            raw = joined[:, edges[0] - begin : edges[-1] - begin]
            if self._blanks is not None:
                if self._done in checkpoints or not self._checkpoints:
                    self._checkpoints.append(_Checkpoint(self._done, deepcopy(self._paths), []))
                self._checkpoints[-1].samples.append(raw)
            if is_hidden:
                yield from self._run([Segment(numbers, STIMULUS) for _ in self._paths])
            else:
                yield from self._run(self._segments(numbers, raw, edges))
        if self._blanks:
            self._blanks.forget_before(self._done - (_CHECKPOINTS + 1) * FRAMES_PER_EPOCH)

    def _split(self, numbers: range, cuts: Sequence[int]) -> Iterator[tuple[range, bool]]:
        """Split frames after each of `cuts`, and where a train begins or ceases to hide them."""
        hidden, starts = np.zeros(len(numbers), bool), {cut + 1 for cut in cuts}
        if self._blanks:
            hidden = self._blanks.hidden(numbers)
            starts.update(numbers[index + 1] for index in np.flatnonzero(np.diff(hidden)))
        inside = sorted(start for start in starts if start in numbers[1:])
        for start, stop in pairwise([numbers.start, *inside, numbers.stop]):
            yield range(start, stop), hidden[start - numbers.start]

    def _segments(self, numbers: range, raw: np.ndarray, edges: np.ndarray) -> list[Segment]:
        pulses, bridged = [], np.zeros(len(numbers) * FRAME_SAMPLES, bool)
        if self._blanks:
            pulses = self._blanks.pulses(int(edges[0]), int(edges[-1]))
            bridged = self._blanks.bridged(numbers)
        return [Segment(numbers, "", signal, edges - edges[0], pulses, bridged) for signal in raw]

    def _run(self, segments: list[Segment]) -> Iterator[list[Frame]]:
        """Take each signal's segment through its stages, and yield the frames worth hearing of."""
        for path, segment in zip(self._paths, segments, strict=True):
            for stage in path:
                if segment.absence:
                    stage.skip(segment)
                else:
                    stage.push(segment)
        numbers, told = segments[0].numbers, self._told
        self._done, self._told = numbers[-1], max(numbers[-1], told)

        # Of the frames that a late marker took back, only the last step is told again.
        if (last_step := told - told % FRAMES_PER_STEP) in numbers:
            yield [replace(frame, again=True) for frame in self._frames(segments, last_step)]
        noted = set(segments[0].ends(FRAMES_PER_STEP)).union(*(each.noted for each in segments))
        for number in range(max(numbers.start, told + 1), numbers.stop):
            if number in noted or self._had_fault:
                frames = self._frames(segments, number)
                self._had_fault = any(frame.fault != OK for frame in frames)
                yield frames

    def _frames(self, segments: list[Segment], number: int) -> list[Frame]:
        frames, width = [segment[number] for segment in segments], self._signals_each
        if width == 1:
            return frames
        return [_joined(frames[first : first + width]) for first in range(0, len(frames), width)]


def _joined(signals: list[Frame]) -> Frame:
    """One electrode's frame from those of its signals. The first that has a fault names it."""
    return replace(
        signals[0],
        fault=next((frame.fault for frame in signals if frame.fault != OK), OK),
        quality=next((frame.quality for frame in signals if frame.quality != OK), OK),
        suspect=any(frame.suspect for frame in signals),
        windows=[window for frame in signals for window in frame.windows],
    )
