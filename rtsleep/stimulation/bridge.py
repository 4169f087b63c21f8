"""Replaces the samples under a pulse before any filter sees them.

A straight line would make a loose lead look like EEG, and chop hum into noise that looks like
wake. So the bridge is the mirror image of the signal before it, with the hum carried on in phase,
and is bent to meet the signal after it. It never reads a sample that it replaces.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

_MIRRORED_SECONDS = 0.52  # a check, and the samples that the bridge is to meet
_MEETING_SECONDS = 0.01
#: µV. No EEG moves so far under a pulse: the electrode's offset has changed, and is taken out.
_OFFSET_STEP = 300.0
_LARGEST_MICROVOLTS = 1e9


@lru_cache(maxsize=8)
def _hum(sampling_frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices. The first measures the hum in the samples before a bridge.

    From that, the second gives what to add to their mirror image, so that its hum runs forwards.
    """
    length = round(_MIRRORED_SECONDS * sampling_frequency)
    phases = 2 * np.pi * np.outer((50, 60), np.arange(-length, length)) / sampling_frequency
    waves = np.concatenate([np.cos(phases), np.sin(phases)])
    past, future = waves[:, :length], waves[:, length:]
    taper = np.hanning(length + 2)[1:-1] ** 0.5
    terms = np.vstack([past, np.ones(length), np.linspace(-1, 1, length)])
    # Near 100 Hz one of the waves all but vanishes, and `rcond` leaves it out.
    measure = np.linalg.pinv(terms * taper, rcond=0.05)[:, : len(waves)] * taper[:, None]
    return measure, future - past[:, ::-1]


class Bridge:
    """Follows the signals of one electrode, whole checks at a time."""

    def __init__(self, sampling_frequency: float, signals: int) -> None:
        self._frequency = sampling_frequency
        self._length = round(_MIRRORED_SECONDS * sampling_frequency)
        self._meeting = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        self._before = np.zeros((signals, self._length))
        self._offset = np.zeros((signals, 1))
        self._is_broken = True

    def interrupt(self) -> None:
        """The next samples do not follow the last, and may have another level."""
        self._is_broken = True

    def push(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        """Give `raw`, of shape (signals, samples), bridged. `edges` and `pulses` count from it."""
        if self._is_broken and not (pulses and pulses[0][0] <= 0):
            self._offset[:] = 0
            self._before = _finite(self._before)
            self._before = self._before - self._before[:, -1:] + _finite(raw[:, :1])
        self._is_broken = False
        if not (pulses or self._offset.any()):
            newest = raw[:, -self._length :]
            self._before = np.concatenate([self._before[:, newest.shape[1] :], newest], axis=1)
            return raw
        joined = np.concatenate([self._before, raw - self._offset], axis=1)
        edges = np.maximum(edges, 0)
        following = [*(start for start, _ in pulses[1:]), raw.shape[1]]
        for (start, stop), next_start in zip(pulses, following, strict=False):
            self._cross(joined, raw, edges, range(max(start, 0), stop), next_start)
        self._before = joined[:, -self._length :].copy()
        return np.ascontiguousarray(joined[:, self._length :])

    def _cross(
        self, joined: np.ndarray, raw: np.ndarray, edges: np.ndarray, pulse: range, next_start: int
    ) -> None:
        """A check must not wait for later samples, so each has its own part of the bridge."""
        samples = joined[:, self._length :]
        first, last = np.searchsorted(edges, [pulse.start, pulse.stop], side="right")
        cuts = [pulse.start, *edges[first:last].tolist()]
        for start, stop in pairwise(cuts):
            samples[:, start:stop] = self._mirror(joined, start, stop - start)
        if last == len(edges):
            return
        start, stop, count = cuts[-1], pulse.stop, pulse.stop - cuts[-1]
        after = samples[:, stop : min(stop + self._meeting, next_start, edges[last])]
        mirror = self._mirror(joined, start, count + after.shape[1])
        miss = _finite(after - mirror[:, count:]).mean(axis=1, keepdims=True)
        if (stepped := np.abs(miss) > _OFFSET_STEP).any():
            self._offset += miss * stepped
            samples[:, stop:] = raw[:, stop:] - self._offset
        bend = (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2
        samples[:, start:stop] = mirror[:, :count] + miss * ~stepped * bend

    def _mirror(self, joined: np.ndarray, start: int, count: int) -> np.ndarray:
        measure, turn_forwards = _hum(self._frequency)
        past = _finite(joined[:, start : start + self._length])
        return past[:, ::-1][:, :count] + (past @ measure) @ turn_forwards[:, :count]


def _finite(samples: np.ndarray) -> np.ndarray:
    """NaN outside a pulse is a fault for the checks to name. It must not spread by the bridges."""
    usable = np.abs(samples) <= _LARGEST_MICROVOLTS
    if usable.all():
        return samples
    total = np.where(usable, samples, 0).sum(axis=1, keepdims=True)
    return np.where(usable, samples, total / np.maximum(usable.sum(axis=1, keepdims=True), 1))
