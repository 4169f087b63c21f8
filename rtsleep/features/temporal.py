"""Features of the waveform in time. A flat signal gives finite values."""

import numpy as np

from rtsleep.system.compiled import kernel, summing_kernel

_TINY = 1e-300


def autoregression(signal: np.ndarray, order: int = 8) -> np.ndarray:
    """Burg's estimate of a in x[n] = a[0] x[n-1] + … + a[order-1] x[n-order] + e[n]."""
    forward, coefficients = signal - signal.mean(), np.zeros(order)
    _burg(forward, forward.copy(), coefficients)
    return coefficients


@summing_kernel
def _burg(forward: np.ndarray, backward: np.ndarray, coefficients: np.ndarray) -> None:
    """Fill `coefficients`. The forward and the backward errors each begin as the signal."""
    for step in range(len(coefficients)):
        ahead, cross, energy = forward[step + 1 :], 0.0, _TINY
        for index in range(len(ahead)):
            cross += ahead[index] * backward[index]
            energy += ahead[index] ** 2 + backward[index] ** 2
        reflection = 2 * cross / energy
        for index in range(len(ahead)):
            one, other = ahead[index], backward[index]
            ahead[index], backward[index] = one - reflection * other, other - reflection * one
        for lag in range((step + 1) // 2):
            one, other = coefficients[lag], coefficients[step - 1 - lag]
            coefficients[lag] = one - reflection * other
            coefficients[step - 1 - lag] = other - reflection * one
        coefficients[step] = reflection


def higuchi_dimension(signal: np.ndarray, largest_step: int = 10) -> float:
    """The slope of log curve length against log 1/k, for steps k up to `largest_step`."""
    lengths = _curve_lengths(signal, largest_step)
    return _slope(-np.log(np.arange(1, largest_step + 1)), np.log(lengths + _TINY))


@summing_kernel
def _curve_lengths(signal: np.ndarray, largest_step: int) -> np.ndarray:
    lengths = np.zeros(largest_step)
    for step in range(1, largest_step + 1):
        for offset in range(step):
            curve, length = signal[offset::step], 0.0
            for index in range(len(curve) - 1):
                length += abs(curve[index + 1] - curve[index])
            lengths[step - 1] += length * (len(signal) - 1) / ((len(curve) - 1) * step**3)
    return lengths


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    x = x - x.mean()
    return float(x @ (y - y.mean()) / (x @ x))


def hjorth_parameters(signal: np.ndarray) -> np.ndarray:
    """Activity in µV², and mobility and complexity."""
    slope = np.diff(signal)
    activity, speed, bend = signal.var(), slope.var(), np.diff(slope).var()
    mobility = np.sqrt(speed / (activity + _TINY))
    return np.array([activity, mobility, np.sqrt(bend / (speed + _TINY)) / (mobility + 1e-12)])


def hurst_exponent(signal: np.ndarray) -> float:
    """The slope of log rescaled range against log window, halving the window down to 16."""
    windows = [len(signal) >> n for n in range(30) if len(signal) >> n >= 16]
    ranges = np.empty(len(windows))
    for which, window in enumerate(windows):
        parts = signal[: len(signal) // window * window].reshape(-1, window)
        walks = np.cumsum(parts - parts.mean(axis=1, keepdims=True), axis=1)
        ranges[which] = np.mean(np.ptp(walks, axis=1) / (parts.std(axis=1) + 1e-12))
    return _slope(np.log(windows), np.log(ranges + _TINY))


def line_length(signal: np.ndarray) -> float:
    """The sum of the steps between samples."""
    return float(np.abs(np.diff(signal)).sum())


@kernel
def warping_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The least sum of absolute differences along any warping path, with no window.

    The cells of an anti-diagonal do not depend on each other, so their loop is vectorised.
    """
    rows, columns = len(first), len(second)
    if not (rows and columns):
        raise ValueError("an empty signal has no warping path")
    backwards = second[::-1].copy()
    diagonals = np.full((3, rows + 2), np.inf)
    diagonals[0, 1] = abs(first[0] - second[0])
    for diagonal in range(1, rows + columns - 1):
        low, high = max(0, diagonal - columns + 1), min(rows, diagonal + 1)
        new = diagonals[diagonal % 3, low + 1 :]
        last, before = diagonals[(diagonal + 2) % 3, low:], diagonals[(diagonal + 1) % 3, low:]
        x, y = first[low:], backwards[columns - 1 - diagonal + low :]
        for cell in range(high - low):
            least = last[cell] if last[cell] < last[cell + 1] else last[cell + 1]
            new[cell] = abs(x[cell] - y[cell]) + (least if least < before[cell] else before[cell])
    return diagonals[(rows + columns - 2) % 3, rows]
