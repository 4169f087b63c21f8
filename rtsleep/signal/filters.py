"""Causal recursive filters with carried state.

The designs are closed forms that the tests hold equal to SciPy's. Importing `scipy.signal` takes
longer than scoring a whole night.
"""

import numpy as np

from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel

_NOT_QUITE_ZERO = 1e-30  # zeros would decay into slow subnormal numbers


def butterworth(order: int, cutoff: float, *, highpass: bool) -> np.ndarray:
    """Second-order sections, shape (order / 2, 6), of an even-order filter at 100 Hz."""
    warped = np.tan(np.pi * cutoff / SCORING_FREQUENCY)
    numerator = np.array([1.0, -2.0, 1.0]) if highpass else warped**2 * np.array([1.0, 2.0, 1.0])
    sections = []
    for pole in range(order // 2):
        damping = 2 * warped * np.sin(np.pi * (2 * pole + 1) / (2 * order))
        denominator = [1 + damping + warped**2, 2 * (warped**2 - 1), 1 - damping + warped**2]
        sections.append(np.concatenate([numerator, denominator]) / denominator[0])
    return np.array(sections)


def notch(frequency: float, width: float) -> np.ndarray:
    """One section at 100 Hz that removes `frequency`, `width` Hz wide at -3 dB."""
    gain = 1 / (1 + np.tan(np.pi * width / SCORING_FREQUENCY))
    middle = -2 * gain * np.cos(2 * np.pi * frequency / SCORING_FREQUENCY)
    return np.array([[gain, middle, gain, 1.0, middle, 2 * gain - 1]])


class Filter:
    """A cascade of sections that starts from the signal's own level, so an offset never rings."""

    def __init__(self, sections: np.ndarray) -> None:
        self._sections = sections
        self._state: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Filter the next samples, of shape (signals, samples)."""
        if not samples.shape[1]:
            return samples
        if self._state is None:
            self._state = self._settled_at(samples[:, 0])
        if len(samples) != len(self._state):
            raise ValueError(f"a filter of {len(self._state)} signals was given {len(samples)}")
        filtered = np.array(samples, float, order="C")
        _run_sections(self._sections, self._state, filtered)
        return filtered

    def _settled_at(self, level: np.ndarray) -> np.ndarray:
        """For each signal and section: the last two inputs, and the last two outputs."""
        state = np.empty((len(level), len(self._sections), 4))
        for index, (b0, b1, b2, _, a1, a2) in enumerate(self._sections):
            output = level * (b0 + b1 + b2) / (1 + a1 + a2)
            state[:, index] = np.column_stack([level, level, output, output])
            level = output
        return state


@kernel
def _run_sections(sections: np.ndarray, state: np.ndarray, samples: np.ndarray) -> None:
    """In place, and in direct form I, where an output waits for the last by one multiplication."""
    for signal in range(len(samples)):
        for section in range(len(sections)):
            taps, own = sections[section], state[signal, section]
            b0, b1, b2, a1, a2 = taps[0], taps[1], taps[2], taps[4], taps[5]
            x1, x2, y1, y2 = own[0], own[1], own[2], own[3]
            for index in range(samples.shape[1]):
                x = samples[signal, index]
                fed = b0 * x + b1 * x1 + b2 * x2 + _NOT_QUITE_ZERO
                samples[signal, index] = y = fed - a2 * y2 - a1 * y1
                x1, x2, y1, y2 = x, x1, y, y1
            own[0], own[1], own[2], own[3] = x1, x2, y1, y2
