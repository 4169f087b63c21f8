"""Finds blinks at forehead or EOG electrodes. It is causal, and indifferent to chunking."""

from typing import NamedTuple

import numpy as np

from rtsleep.signal.blanking import Blanks
from rtsleep.signal.conditioning import (
    LARGEST_MICROVOLTS,
    Filter,
    Resampler,
    butterworth,
    validate_frequency,
)
from rtsleep.signal.eyelids import EyelidReader, Eyelids
from rtsleep.signal.faults import GAP, NON_FINITE, OK
from rtsleep.signal.frames import DELAY, FRAME_SAMPLES, FRAMES_PER_SECOND, Grid
from rtsleep.stages import SCORING_FREQUENCY

__all__ = ["BlinkDetector", "EyeFrame", "EyelidReader", "Eyelids"]


class EyeFrame(NamedTuple):
    """One frame of the eye signals. Times are in seconds from the first sample."""

    seconds: float  # at its end
    blinks: tuple[float, ...]  # when each one that was found in this frame had its peak
    quality: str  # `ok` while any signal is usable


class BlinkDetector:
    """Takes µV of so many eye `signals` at an amplifier's rate, and gives an `EyeFrame` for each
    frame. No blink is found under `blanks`."""

    def __init__(
        self, sampling_frequency: float, signals: int, blanks: Blanks | None = None
    ) -> None:
        validate_frequency(sampling_frequency, "The eye signal")
        self._frequency, self._blanks = sampling_frequency, blanks
        self._grid = Grid(sampling_frequency)
        self._resampler = Resampler(sampling_frequency)
        self._filter = Filter(butterworth(2, 12, highpass=False))
        self._waiting, self._recent = np.empty((0, signals)), np.empty((signals, 0))
        self._done = 0

    def push(self, samples: np.ndarray) -> list[EyeFrame]:
        """Take samples of shape (samples, signals)."""
        self._waiting, frames = np.concatenate([self._waiting, samples]), []
        edge = self._grid.samples_for
        while len(self._waiting) >= (count := edge(self._done + 1) - edge(self._done)):
            self._done += 1
            frames.append(self._judge(self._waiting[:count].T))
            self._waiting = self._waiting[count:]
        return frames

    def skip(self, count: int) -> list[EyeFrame]:
        """Pass over so many missing samples."""
        frames = self.push(np.full((count, len(self._recent)), np.nan))
        return [frame._replace(blinks=(), quality=GAP) for frame in frames]

    def _judge(self, raw: np.ndarray) -> EyeFrame:
        seconds, usable = self._done / FRAMES_PER_SECOND, np.abs(raw) <= LARGEST_MICROVOLTS
        smooth = self._filter.push(self._resampler.push(np.where(usable, raw, 0)))
        self._recent = recent = np.concatenate([self._recent, smooth], axis=1)[:, -500:]
        start, stop = self._grid.samples_for(np.array([self._done - 4, self._done]))
        blanks = self._blanks
        if blanks and (blanks.has_train(start, stop) or blanks.pulses(start, stop)):
            return EyeFrame(seconds, (), OK)
        if not usable.all(axis=1).any():
            return EyeFrame(seconds, (), NON_FINITE)
        if np.ptp(recent, axis=1).max() < 0.5:
            return EyeFrame(seconds, (), "flat")
        for signal in recent if recent.shape[1] == 500 else ():
            size = np.abs(signal - np.median(signal))
            peak = 350 + int(size[350 : 350 + FRAME_SAMPLES].argmax())
            is_top = size[peak] == size[peak - 50 : peak + 50].max()
            is_brief = 8 <= np.sum(size[peak - 50 : peak + 50] > size[peak] / 2) <= 32
            if is_top and is_brief and size[peak] > max(70, 8 * np.median(size)):
                return EyeFrame(seconds, (seconds - (500 + DELAY - peak) / SCORING_FREQUENCY,), OK)
        return EyeFrame(seconds, (), OK)
