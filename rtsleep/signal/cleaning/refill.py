"""Fills a window's bridged samples again, so that its spectrum is that of the others.

A bridge must not wait for later samples, and its bends add slow waves. A window has both sides of
every gap. Each 10 s gets an autoregressive model, and the gaps a draw from that model given the
samples around them. A few rounds of both make them agree (stochastic expectation maximisation).
"""

from functools import cache

import numpy as np

from rtsleep.stages import EPOCH_SAMPLES
from rtsleep.system.compiled import summing_kernel

#: Samples that share a model. The newest 10 s must owe nothing to the wake before them.
_STRETCH = EPOCH_SAMPLES // 3
_ORDER = 16
_ROUNDS = 4


@cache
def _noise() -> np.ndarray:
    """Always the same, so that scores are. `RandomState` is frozen across NumPy's versions."""
    return np.random.RandomState(0).normal(size=(_ROUNDS, EPOCH_SAMPLES))


def emptied(window: np.ndarray, is_bridged: np.ndarray) -> np.ndarray:
    """The window with a straight line for each bridge."""
    kept = np.flatnonzero(~is_bridged)
    return np.interp(np.arange(len(window)), kept, window[kept])


def refill(window: np.ndarray, is_bridged: np.ndarray) -> np.ndarray:
    """Both have 3,000 samples at 100 Hz. Those that are not bridged come back as they were."""
    padded = np.concatenate([window[_ORDER:0:-1], window])
    for start in range(0, EPOCH_SAMPLES, _STRETCH):
        part = padded[start : start + _ORDER + _STRETCH]
        missing = _ORDER + np.flatnonzero(is_bridged[start : start + _STRETCH])
        for noise in _noise() if len(missing) else ():
            whitener, spread = _fit(part)
            _draw(part, missing, whitener, spread * noise[start : start + _STRETCH])
    return padded[_ORDER:]


@summing_kernel
def _fit(signal: np.ndarray) -> tuple[np.ndarray, float]:
    """Burg's method: the filter that leaves white noise, and the RMS of that noise."""
    whitener = np.zeros(_ORDER + 1)
    whitener[0] = 1.0
    forward, backward = signal.copy(), signal.copy()
    count, power = len(signal), 0.0
    for order in range(1, _ORDER + 1):
        ahead = forward[order:]
        both, power = 0.0, 1e-12
        for index in range(count - order):
            both += ahead[index] * backward[index]
            power += ahead[index] ** 2 + backward[index] ** 2
        reflection = -2 * both / power
        power *= (1 - reflection**2) / (2 * (count - order))
        for index in range(count - order):
            one, other = ahead[index], backward[index]
            ahead[index] = one + reflection * other
            backward[index] = other + reflection * one
        before = whitener.copy()
        for lag in range(1, order + 1):
            whitener[lag] += reflection * before[order - lag]
    return whitener, np.sqrt(max(power, 0.0))


@summing_kernel
def _draw(signal: np.ndarray, missing: np.ndarray, whitener: np.ndarray, noise: np.ndarray) -> None:
    """Move the `missing` samples, in place, until the whitened signal is nearest to `noise`."""
    errors = np.zeros(len(signal) + _ORDER)  # beyond the end there are none
    for index in range(_ORDER, len(signal)):
        total = noise[index - _ORDER]
        for lag in range(_ORDER + 1):
            total -= whitener[lag] * signal[index - lag]
        errors[index] = total
    # The normal equations are banded. `band[row, back]` belongs to the column `row - back`.
    band, moves = np.zeros((len(missing), _ORDER + 1)), np.zeros(len(missing))
    for row in range(len(missing)):
        reach = min(_ORDER + 1, len(signal) - missing[row])
        for lag in range(reach):
            moves[row] += whitener[lag] * errors[missing[row] + lag]
        for back in range(min(row, _ORDER) + 1):
            apart, total = missing[row] - missing[row - back], 0.0
            for lag in range(min(reach, _ORDER + 1 - apart)):
                total += whitener[lag] * whitener[lag + apart]
            band[row, back] = total
    _solve(band, moves)
    for row in range(len(missing)):
        signal[missing[row]] += moves[row]


@summing_kernel
def _solve(band: np.ndarray, values: np.ndarray) -> None:
    """By Cholesky's method, in place. Importing SciPy's takes longer than scoring a night."""
    for row in range(len(values)):
        width = min(row, _ORDER)
        for back in range(width, -1, -1):
            total = band[row, back]
            for further in range(1, width - back + 1):
                total -= band[row, back + further] * band[row - back, further]
            band[row, back] = total / band[row - back, 0] if back else np.sqrt(max(total, 1e-12))
        for back in range(1, width + 1):
            values[row] -= band[row, back] * values[row - back]
        values[row] /= band[row, 0]
    for row in range(len(values) - 1, -1, -1):
        values[row] /= band[row, 0]
        for back in range(1, min(row, _ORDER) + 1):
            values[row - back] -= band[row, back] * values[row]
