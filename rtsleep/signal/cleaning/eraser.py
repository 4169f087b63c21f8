"""Takes large QRS complexes out of the signal that the checks see, as it comes.

A train of them has a flat spectrum, and would pass for the noise of a loose lead.
"""

import numpy as np

from rtsleep.system.compiled import kernel

#: Samples of a QRS complex that are erased, before and after its sharpest point.
BEFORE, AFTER = 3, 4
_LENGTH = BEFORE + 1 + AFTER
_SMALLEST_QRS = 40.0  # µV; a smaller one fails no check
_SMALLEST_SIZE, _LARGEST_SIZE = 0.6, 1.5  # against the known complex
_EXPLAINED = 0.6  # the share of the squared slope that the complex must account for
_NOTHING = np.empty(0)


def _height(qrs: np.ndarray) -> float:
    values = qrs.tolist()
    return max(values) - min(values)


class BeatEraser:
    """While there is a complex to erase, it delays the signal by that complex's 0.08 s."""

    def __init__(self) -> None:
        self._complex = self._held = _NOTHING

    def expect(self, complexes: list[np.ndarray], past: np.ndarray) -> None:
        """From now on erase the largest of these, if it is large. `past` is the signal so far."""
        qrs = max(complexes, key=_height, default=None)
        if qrs is None or _height(qrs) < _SMALLEST_QRS:
            self._complex = self._held = _NOTHING
            return
        self._complex = qrs - qrs[0]
        if not len(self._held):
            self._held = past[-_LENGTH:].copy()

    def resume(self, level: float) -> None:
        """The signal goes on after a break, at this level."""
        self._held = np.full(len(self._held), level)

    def erase(self, samples: np.ndarray) -> None:
        """Work on the next samples, in place."""
        if len(self._complex):
            joined = np.concatenate([self._held, samples])
            _erase(joined, self._complex)
            samples[:] = joined[:-_LENGTH]
            self._held = joined[-_LENGTH:]


@kernel
def _erase(signal: np.ndarray, qrs: np.ndarray) -> None:
    for start in range(len(signal) - _LENGTH):
        size, explained = _fit(signal, start, qrs)
        fits = explained > _EXPLAINED and _SMALLEST_SIZE < size < _LARGEST_SIZE
        if fits and size >= _fit(signal, start + 1, qrs)[0]:
            for index in range(_LENGTH):
                signal[start + index] -= size * qrs[index]


@kernel
def _fit(signal: np.ndarray, start: int, qrs: np.ndarray) -> tuple[float, float]:
    """The size of the complex at `start`, and the share of the squared slope that it explains."""
    both = own = total = 1e-12
    for index in range(_LENGTH - 1):
        slope = signal[start + index + 1] - signal[start + index]
        expected = qrs[index + 1] - qrs[index]
        both += slope * expected
        own += expected**2
        total += slope**2
    return both / own, both**2 / (own * total)
