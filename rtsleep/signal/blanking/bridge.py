"""Replaces the samples under a pulse before any filter sees them.

A straight line would make a loose lead look like EEG, and chop hum into noise that looks like
wake. So the bridge mirrors the signal since the last pulse, carries its hum on in phase, and is
bent to meet the signal after it. It never reads a sample that it replaces.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

_SHORTEST_SOURCE, _LONGEST_SOURCE = 0.08, 0.4  # seconds that are mirrored
_MEETING_SECONDS = 0.01
#: A step of so many times the signal's own is left. Bending would make white noise look like EEG.
_ORDINARY_STEP = 2.0
#: µV. No EEG moves so far under a pulse: the electrode's offset has changed, and is taken out.
_OFFSET_STEP = 300.0
_LARGEST_MICROVOLTS = 1e9


def _hum_waves(samples: np.ndarray, sampling_frequency: float) -> np.ndarray:
    phases = 2 * np.pi / sampling_frequency * np.outer((50, 60), samples)
    return np.concatenate([np.cos(phases), np.sin(phases)])


@lru_cache(maxsize=32)
def _hum_fit(length: int, sampling_frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """The hum's waves over so many samples before a bridge, and the matrix that sizes them."""
    waves = _hum_waves(np.arange(-length, 0), sampling_frequency)
    taper = np.hanning(length + 2)[1:-1] ** 0.5
    terms = np.vstack([waves, np.ones(length), np.linspace(-1, 1, length)])
    # Near 100 Hz one of the waves all but vanishes, and `rcond` leaves it out.
    return waves, np.linalg.pinv(terms * taper, rcond=0.1)[:, : len(waves)] * taper[:, None]


class _Echo:
    """A stretch of signal that goes on by running back and forth, while its hum runs forwards."""

    def __init__(self, source: np.ndarray, sampling_frequency: float) -> None:
        waves, sizing = _hum_fit(source.shape[1], sampling_frequency)
        self._frequency, self._hum = sampling_frequency, source @ sizing
        rest = source - self._hum @ waves
        self._cycle = np.concatenate([rest[:, ::-1], rest], axis=1)
        self._taken = 0
        lag = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        #: The RMS of the signal's change in the time over which a bridge meets it.
        self.roughness = np.sqrt(np.mean((rest[:, lag:] - rest[:, :-lag]) ** 2, 1, keepdims=True))

    def take(self, count: int) -> np.ndarray:
        samples = np.arange(self._taken, self._taken + count)
        self._taken += count
        hum = self._hum @ _hum_waves(samples, self._frequency)
        return self._cycle.take(samples, axis=1, mode="wrap") + hum


class Bridge:
    """Follows the signals of one electrode, whole checks at a time."""

    def __init__(self, sampling_frequency: float, signals: int) -> None:
        self._frequency = sampling_frequency
        self._shortest = round(_SHORTEST_SOURCE * sampling_frequency)
        self._longest = round(_LONGEST_SOURCE * sampling_frequency)
        self._meeting = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        self._before = np.zeros((signals, self._longest))
        self._offset = np.zeros((signals, 1))
        self.interrupt()

    def interrupt(self) -> None:
        """The next samples do not follow the last, and may have another level."""
        self._is_broken = True
        self._echo: _Echo | None = None  # while a bridge is unfinished
        self._clean_from = 0  # where the last bridge ended, counted from the next sample

    def push(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        """Give `raw`, of shape (signals, samples), bridged. `edges` and `pulses` count from it."""
        if self._is_broken and not (pulses and pulses[0][0] <= 0):
            self._offset[:] = 0
            self._before = _finite(self._before)
            self._before = self._before - self._before[:, -1:] + _finite(raw[:, :1])
        self._is_broken = False
        if pulses or np.count_nonzero(self._offset):
            raw = self._bridged(raw, np.maximum(edges, 0), pulses)
        newest = raw[:, -self._longest :]
        self._before = np.concatenate([self._before[:, newest.shape[1] :], newest], axis=1)
        self._clean_from -= raw.shape[1]
        return raw

    def _bridged(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        joined = np.concatenate([self._before, raw - self._offset], axis=1)
        samples = joined[:, self._longest :]
        following = [*(start for start, _ in pulses[1:]), raw.shape[1]]
        for (announced, stop), next_start in zip(pulses, following, strict=False):
            start = max(announced, 0)
            echo = self._echo = self._echo or self._echo_before(joined, start)
            # A check cannot wait for later samples, so only the last one's part is bent.
            check = np.searchsorted(edges, stop, side="right")
            bent_from = max(start, edges[check - 1])
            samples[:, start:bent_from] = echo.take(bent_from - start)
            if check == len(edges):
                break
            unbent = echo.take(stop - bent_from)
            after = samples[:, stop : min(stop + self._meeting, next_start, edges[check])]
            miss = _finite(after - echo.take(after.shape[1])).mean(axis=1, keepdims=True)
            if (stepped := np.abs(miss) > _OFFSET_STEP).any():
                self._offset += miss * stepped
                samples[:, stop:] = raw[:, stop:] - self._offset
            ordinary = _ORDINARY_STEP * echo.roughness
            miss -= np.clip(miss, -ordinary, ordinary)
            samples[:, bent_from:stop] = unbent + miss * ~stepped * _bend(stop - bent_from)
            self._echo, self._clean_from = None, stop
        return np.ascontiguousarray(samples)

    def _echo_before(self, joined: np.ndarray, start: int) -> _Echo:
        """An echo of an earlier bridge would keep old signal alive for as long as pulses come."""
        length = min(max(start - self._clean_from, self._shortest), self._longest)
        end = self._longest + start
        return _Echo(_finite(joined[:, end - length : end].copy()), self._frequency)


def _bend(count: int) -> np.ndarray:
    """From 0 to 1, smoothly."""
    return (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2


def _finite(samples: np.ndarray) -> np.ndarray:
    """NaN outside a pulse is a fault for the checks to name. It must not spread by the bridges."""
    usable = np.abs(samples) <= _LARGEST_MICROVOLTS
    if usable.all():
        return samples
    total = np.where(usable, samples, 0).sum(axis=1, keepdims=True)
    return np.where(usable, samples, total / np.maximum(usable.sum(axis=1, keepdims=True), 1))
