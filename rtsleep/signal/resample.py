"""Polyphase resampling to 100 Hz with carried state."""

import math
from functools import lru_cache

import numpy as np

from rtsleep.signal.frames import DELAY, rate_ratio
from rtsleep.system.compiled import summing_kernel

# With `DELAY` either side: flat to 42 Hz, and 63 dB down from 58 Hz, which removes 60 Hz mains.
_KAISER_BETA = 6.0


def prototype(down: int) -> np.ndarray:
    """The windowed sinc that cuts at 50 Hz, at the common multiple of both rates."""
    half = DELAY * down
    return np.sinc(np.arange(-half, half + 1) / down) * np.kaiser(2 * half + 1, _KAISER_BETA)


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> np.ndarray:
    taps = prototype(down)
    table = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]
    # Each phase sums to one. Otherwise an electrode's offset would turn into a ripple.
    return np.ascontiguousarray(table / table.sum(axis=1, keepdims=True))


class Resampler:
    """Gives each output sample as soon as the input sample at its time has come.

    `position` is the index of the first input sample. Output keeps to the grid that starts at
    index 0, so a resampler made after a gap is in step with the one before it.
    """

    def __init__(self, sampling_frequency: float, position: int = 0) -> None:
        ratio = rate_ratio(sampling_frequency)
        self._up, self._down = ratio.denominator, ratio.numerator
        self._phases = _phases(self._up, self._down)
        self._position = position
        self._next_output = math.ceil(position / ratio)
        self._history: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Resample the next finite samples, of shape (signals, at least one sample)."""
        kept = self._phases.shape[1] - 1
        if self._history is None:
            self._history = np.repeat(samples[:, :1], kept, axis=1)
        joined = np.concatenate([self._history, samples], axis=1)
        offset = self._next_output * self._down - self._position * self._up
        self._position += samples.shape[1]
        count = -(-self._position * self._up // self._down) - self._next_output
        self._next_output += count
        self._history = joined[:, -kept:].copy()
        output = np.empty((len(joined), count))
        _convolve(self._phases, np.ascontiguousarray(joined, float), offset, self._down, output)
        return output


@summing_kernel
def _convolve(
    phases: np.ndarray, samples: np.ndarray, offset: int, down: int, output: np.ndarray
) -> None:
    """`offset` and the step `down` are in samples at the common multiple of both rates."""
    up, taps = phases.shape
    for signal in range(len(samples)):
        start, phase = offset // up, offset % up
        for index in range(output.shape[1]):
            total = 0.0
            for tap in range(taps):
                # An unsigned index needs no test for being negative, so the loop is vectorised.
                total += phases[phase, tap] * samples[signal, np.uint64(start + tap)]
            output[signal, index] = total
            start, phase = start + down // up, phase + down % up
            if phase >= up:
                start, phase = start + 1, phase - up
