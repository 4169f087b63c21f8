"""Features of the waveform in time. A flat signal gives finite values."""

import numpy as np

from rtsleep.system.compiled import comparing_kernel, summing_kernel

_TINY = 1e-300


@summing_kernel
def autoregression(signal: np.ndarray, order: int = 8) -> np.ndarray:
    """Burg's estimate of a in x[n] = a[0] x[n-1] + … + a[order-1] x[n-order] + e[n]."""
    forward = signal - signal.mean()
    backward, coefficients = forward.copy(), np.zeros(order)
    for step in range(order):
        ahead, cross, energy = forward[step + 1 :], 0.0, _TINY
        for index in range(len(ahead)):
            cross += ahead[index] * backward[index]
            energy += ahead[index] ** 2 + backward[index] ** 2
        reflection = 2 * cross / energy
        for index in range(len(ahead)):
            one, other = ahead[index], backward[index]
            ahead[index], backward[index] = one - reflection * other, other - reflection * one
        earlier = coefficients.copy()
        for lag in range(step):
            coefficients[lag] -= reflection * earlier[step - 1 - lag]
        coefficients[step] = reflection
    return coefficients


@summing_kernel
def higuchi_dimension(signal: np.ndarray, largest_step: int = 10) -> float:
    """The slope of log curve length against log 1/k, for steps k up to `largest_step`."""
    count, lengths = len(signal), np.empty(largest_step)
    for step in range(1, largest_step + 1):
        total = 0.0
        for offset in range(step):
            curve, length = signal[offset::step], 0.0
            for index in range(len(curve) - 1):
                length += abs(curve[index + 1] - curve[index])
            total += length * (count - 1) / ((len(curve) - 1) * step * step)
        lengths[step - 1] = total / step
    return _slope(-np.log(np.arange(1.0, largest_step + 1)), np.log(lengths + _TINY))


@summing_kernel
def _slope(x: np.ndarray, y: np.ndarray) -> float:
    x = x - x.mean()
    return (x * (y - y.mean())).sum() / (x * x).sum()


@summing_kernel
def hjorth_parameters(signal: np.ndarray) -> np.ndarray:
    """Activity, mobility and complexity."""
    slope = signal[1:] - signal[:-1]
    activity, speed, bend = signal.var(), slope.var(), (slope[1:] - slope[:-1]).var()
    mobility = np.sqrt(speed / (activity + _TINY))
    return np.array([activity, mobility, np.sqrt(bend / (speed + _TINY)) / (mobility + 1e-12)])


@summing_kernel
def hurst_exponent(signal: np.ndarray) -> float:
    """The slope of log rescaled range against log window, halving the window down to 16."""
    windows = np.array([len(signal) >> n for n in range(30) if len(signal) >> n >= 16])
    ranges = np.zeros(len(windows))
    for which, window in enumerate(windows):
        for start in range(0, len(signal) - window + 1, window):
            part = signal[start : start + window]
            mean, walk, low, high = part.mean(), 0.0, 0.0, 0.0
            for value in part:
                walk += value - mean
                low, high = min(low, walk), max(high, walk)
            ranges[which] += (high - low) / (part.std() + 1e-12) / (len(signal) // window)
    return _slope(np.log(windows * 1.0), np.log(ranges + _TINY))


def line_length(signal: np.ndarray) -> float:
    """The sum of the steps between samples."""
    return float(np.abs(np.diff(signal)).sum())


@comparing_kernel
def warping_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The least sum of absolute differences along any warping path, with no window.

    The cells of an anti-diagonal do not depend on each other, so they run in vector lanes.
    """
    rows, columns = len(first), len(second)
    backwards = second[::-1].copy()
    diagonals = np.full((3, rows + 2), np.inf)
    diagonals[0, 1] = abs(first[0] - second[0])
    for diagonal in range(1, rows + columns - 1):
        low, high = max(0, diagonal - columns + 1), min(rows, diagonal + 1)
        new = diagonals[diagonal % 3, low + 1 :]
        last, before = diagonals[(diagonal + 2) % 3, low:], diagonals[(diagonal + 1) % 3, low:]
        x, y = first[low:], backwards[columns - 1 - diagonal + low :]
        for cell in range(high - low):
            new[cell] = abs(x[cell] - y[cell]) + min(last[cell], last[cell + 1], before[cell])
    return diagonals[(rows + columns - 2) % 3, rows]
