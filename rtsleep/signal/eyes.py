"""The eye signals' path, from an amplifier's samples to blinks and the electrodes' quality.

It is causal, and indifferent to chunking. It works once a second, at frames that end no step of
the EEG, so that no score waits for it.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.blanking import Blanks
from rtsleep.signal.blinks import LOOK_AHEAD, LOOK_BACK, BlinkFinder
from rtsleep.signal.conditioning import Conditioner, validate_frequency
from rtsleep.signal.eyelids import EyelidReader, Eyelids
from rtsleep.signal.faults import ABNORMAL, GAP, HISS, NON_FINITE, OK
from rtsleep.signal.frames import (
    DELAY,
    FRAME_SAMPLES,
    FRAMES_PER_SECOND,
    FRAMES_PER_STEP,
    Grid,
    Segment,
)
from rtsleep.signal.quality import QualityChecks
from rtsleep.stages import SCORING_FREQUENCY

__all__ = ["BlinkDetector", "EyeFrame", "EyelidReader", "Eyelids"]

_KEPT = LOOK_BACK + SCORING_FREQUENCY + LOOK_AHEAD  # samples at 100 Hz
_UNUSED_BAND = Band(0.1, None, 2)  # a high-pass would ring after a train, so `broad` is used
#: Samples at 100 Hz. Peaks that are nearer are one blink, seen on several signals.
_SAME_BLINK = 20
#: Seconds after and before a stimulus in which a peak is its artefact, or a reflex to it.
_AFTER_STIMULUS, _BEFORE_STIMULUS = 0.25, 0.15
#: Seconds for which a stimulus stays in the signal checks' windows.
_IN_THE_CHECKS = 1.5
#: A step is bad if so many of its frames have a fault.
_BAD_FRAMES = 7
#: Neither a movement nor a pulse causes these, and `noise` has lasted by the time that it is seen.
#: Any other fault must spoil so many steps in a row.
_DEAD, _LASTING_STEPS = frozenset({"flat", NON_FINITE}), 3
#: The checks are made for EEG, and blinks or a frown can pass for these.
_NO_FAILURE = ABNORMAL | {OK, HISS}


class EyeFrame(NamedTuple):
    """One frame of the eye signals. Times are in seconds from the first sample."""

    seconds: float  # at its end
    blinks: tuple[float, ...]  # when each one that was found in this frame had its peak
    quality: str  # `ok` while any signal is usable


class _Electrode:
    """One eye signal's `quality`. It keeps that across a gap or a train."""

    def __init__(self, sampling_frequency: float) -> None:
        self.quality, self.bad_steps = OK, 0
        self.checks, self.finder = QualityChecks(sampling_frequency), BlinkFinder()

    def check(self, segment: Segment, has_pulses: bool) -> None:
        self.checks.push(segment)
        faults = [fault for fault in segment.faults() if fault not in _NO_FAILURE]
        if has_pulses:
            faults = [fault for fault in faults if fault in _DEAD]
        if len(faults) < _BAD_FRAMES:
            self.quality, self.bad_steps = OK, 0
            return
        self.bad_steps += 1
        [(fault, _)] = Counter(faults).most_common(1)
        if fault in (*_DEAD, "noise") or self.bad_steps >= _LASTING_STEPS:
            self.quality = fault


class BlinkDetector:
    """Takes µV of so many eye `signals` at an amplifier's rate, and gives an `EyeFrame` for each
    frame. A blink is told 0.8 to 1.8 s after its peak, unless `blanks` hold a stimulus there by
    then."""

    def __init__(
        self, sampling_frequency: float, signals: int, blanks: Blanks | None = None
    ) -> None:
        validate_frequency(sampling_frequency, "The eye signal")
        self._frequency, self._grid = sampling_frequency, Grid(sampling_frequency)
        self._blanks = Blanks(sampling_frequency, 0) if blanks is None else blanks
        self._electrodes = [_Electrode(sampling_frequency) for _ in range(signals)]
        self._position = self._told = 0  # samples, with the missing ones; frames
        self._last_blink = -float(_SAME_BLINK)
        self._quality = OK
        self._start_after(0)

    def push(self, samples: np.ndarray) -> list[EyeFrame]:
        """Take samples of shape (samples, signals)."""
        in_gap = max(self._grid.samples_for(self._gap_until) - self._position, 0)
        self._waiting.append(np.array(samples[in_gap:].T, float))
        self._position += len(samples)
        return self._tell()

    def skip(self, count: int) -> list[EyeFrame]:
        """Pass over so many missing samples. The frames that they touch have the quality `gap`."""
        if count > 0:
            self._position += count
            self._start_after(self._grid.frames_in(self._position - 1) + 1)
        return self._tell()

    def _start_after(self, frame: int) -> None:
        # The last frame that a gap touches, that was resampled, and that was checked.
        self._gap_until = self._resampled = self._checked = frame
        start = self._grid.samples_for(frame)
        self._conditioner = Conditioner(self._frequency, _UNUSED_BAND, start)
        self._waiting: list[np.ndarray] = []
        self._unchecked: list[np.ndarray] = []
        self._recent: np.ndarray | None = None

    def _tell(self) -> list[EyeFrame]:
        frames = []
        for number in range(self._told + 1, self._grid.frames_in(self._position) + 1):
            is_gap = number <= self._gap_until
            blinks = self._work(number) if number % FRAMES_PER_SECOND and not is_gap else ()
            quality = GAP if is_gap else self._quality_of(number)
            frames.append(EyeFrame(number / FRAMES_PER_SECOND, blinks, quality))
            self._told = number
        return frames

    def _quality_of(self, number: int) -> str:
        if self._quality != OK and self._blanks.hidden(range(number, number + 1))[0]:
            return OK
        return self._quality

    def _work(self, number: int) -> tuple[float, ...]:
        recent, stop = self._resample(number), number * FRAME_SAMPLES
        if number % FRAMES_PER_STEP == FRAMES_PER_STEP // 2:
            self._check(recent, number)
        peaks, blinks = [], []
        for electrode, signal in zip(self._electrodes, recent, strict=True):
            if not electrode.bad_steps:
                peaks += electrode.finder.find(signal, stop, SCORING_FREQUENCY, self._is_spoiled)
        for peak in sorted(peaks):
            if peak - self._last_blink >= _SAME_BLINK:
                self._last_blink = peak
                blinks.append((peak - DELAY) / SCORING_FREQUENCY)
        return tuple(blinks)

    def _resample(self, number: int) -> np.ndarray:
        """Give the signals at 100 Hz, up to this frame's end. Before their start they are level."""
        end = self._grid.samples_for(number)
        count, self._resampled = end - self._grid.samples_for(self._resampled), number
        joined = np.concatenate(self._waiting, axis=1) if self._waiting[1:] else self._waiting[0]
        self._waiting = [joined[:, count:]]
        self._unchecked.append(joined[:, :count])
        broad, _ = self._conditioner.push(joined[:, :count])
        if self._recent is None:
            self._recent = broad[:, :1].repeat(_KEPT, axis=1)
        self._recent = np.concatenate([self._recent[:, -_KEPT:], broad], axis=1)
        early = self._grid.resampled_from(end) - number * FRAME_SAMPLES  # at a fractional rate
        return self._recent[:, : -early or None]

    def _check(self, recent: np.ndarray, number: int) -> None:
        numbers = range(self._checked + 1, number + 1)
        edges = self._grid.samples_for(np.arange(self._checked, number + 1))
        raws = np.concatenate(self._unchecked, axis=1)
        self._checked, self._unchecked = number, []
        reach = int(edges[0] - _IN_THE_CHECKS * self._frequency), int(edges[-1])
        if len(numbers) < _BAD_FRAMES or self._blanks.has_train(*reach):
            return
        for electrode, raw, signal in zip(self._electrodes, raws, recent, strict=True):
            segment = Segment(numbers, "", raw, edges - edges[0])
            segment.notched = signal[-len(numbers) * FRAME_SAMPLES :]
            electrode.check(segment, has_pulses=bool(self._blanks.pulses(*reach)))
        qualities = [electrode.quality for electrode in self._electrodes]
        self._quality = OK if OK in qualities else qualities[0]

    def _is_spoiled(self, peak: float) -> bool:
        if not self._blanks:
            return False
        seconds = (peak - DELAY) / SCORING_FREQUENCY
        start = int((seconds - _AFTER_STIMULUS) * self._frequency)
        stop = int((seconds + _BEFORE_STIMULUS) * self._frequency)
        return self._blanks.has_train(start, stop) or bool(self._blanks.pulses(start, stop))
