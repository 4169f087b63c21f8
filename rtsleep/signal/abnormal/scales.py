"""A window split into octaves, and the small sums that describing it needs.

The split is symmetric in time and keeps nothing between windows. Everything is in single
precision, which doubles the speed.
"""

import numpy as np

from rtsleep.numerics.lanes import LANES
from rtsleep.numerics.sums import correlate, dot, padded, sum_of
from rtsleep.system.compiled import inlined_kernel, summing_kernel

#: Roughly above 18 Hz, 8-18, 4-8, 2-4, 1-2 and 0.5-1 Hz. They overlap.
BETA, ALPHA, THETA, FAST_DELTA, DELTA, SLOW = range(OCTAVES := 6)
#: Added to a power in µV², so that a dead signal has a logarithm.
FLOOR = 1e-3
_REACH = 2**OCTAVES  # samples that the widest smoothing looks to either side


@summing_kernel
def split_into_octaves(window: np.ndarray) -> np.ndarray:
    """Shape (OCTAVES, samples): what each of six ever wider B-spline smoothings takes away."""
    count = len(window)
    octaves = np.empty((OCTAVES, count), np.float32)
    mirrored = np.empty(count + 2 * _REACH, np.float32)
    smooth = mirrored[_REACH : _REACH + count]
    level = window[count // 2]
    for index in range(count):
        smooth[index] = window[index] - level
    for octave in range(OCTAVES):
        step, detail = 2**octave, octaves[octave]
        for index in range(1, 2 * step + 1):
            mirrored[_REACH - index] = smooth[index]
            mirrored[_REACH + count - 1 + index] = smooth[count - 1 - index]
        far_before, before = mirrored[_REACH - 2 * step :], mirrored[_REACH - step :]
        far_after, after = mirrored[_REACH + 2 * step :], mirrored[_REACH + step :]
        for index in range(count):
            near = np.float32(1 / 4) * (before[index] + after[index])
            far = np.float32(1 / 16) * (far_before[index] + far_after[index])
            detail[index] = np.float32(10 / 16) * smooth[index] - near - far
        for index in range(count):
            smooth[index] -= detail[index]
    return octaves


@summing_kernel
def join(octaves: np.ndarray, fastest: int, slowest: int) -> np.ndarray:
    """The signal within these octaves, both included."""
    joined = np.zeros(octaves.shape[1], np.float32)
    for octave in range(fastest, slowest + 1):
        detail = octaves[octave]
        for index in range(len(joined)):
            joined[index] += detail[index]
    return joined


@summing_kernel
def slope_of(signal: np.ndarray) -> np.ndarray:
    slope = np.empty(len(signal) - 1, np.float32)
    later = signal[1:]
    for index in range(len(slope)):
        slope[index] = later[index] - signal[index]
    return slope


@summing_kernel
def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two signals: their correlation, if neither has a mean."""
    return dot(first, second) / np.sqrt(dot(first, first) * dot(second, second) + FLOOR)


@summing_kernel
def moments(signal: np.ndarray) -> tuple[float, float, float, float]:
    """RMS, mean size over RMS, skew and kurtosis, all about zero."""
    size = square = cube = fourth = np.float32(0)
    for index in range(len(signal)):
        value = signal[index]
        power = value * value
        size += abs(value)
        square += power
        cube += power * value
        fourth += power * power
    count = len(signal)
    mean_power = square / count + FLOOR
    rms = np.sqrt(mean_power)
    skew = cube / count / (mean_power * rms)
    return rms, size / count / rms, skew, float(fourth / count / (mean_power * mean_power))


@inlined_kernel
def envelope(signal: np.ndarray, frame: int) -> np.ndarray:
    """The RMS of each whole run of `frame` samples."""
    sizes = np.empty(len(signal) // frame, np.float32)
    for number in range(len(sizes)):
        if frame >= LANES:
            sizes[number] = dot(signal[number * frame :][:frame], signal, number * frame)
            continue
        power = np.float32(0)
        for index in range(frame):
            value = signal[np.uint64(number * frame + index)]  # unsigned, so never checked
            power += value * value
        sizes[number] = power
    for number in range(len(sizes)):
        sizes[number] = np.sqrt(sizes[number] / np.float32(frame) + np.float32(FLOOR))
    return sizes


@summing_kernel
def remove_mean(signal: np.ndarray) -> float:
    """Change `signal` in place, and give the mean that it had."""
    mean = np.float32(sum_of(signal) / len(signal))
    for index in range(len(signal)):
        signal[index] -= mean
    return float(mean)


@summing_kernel
def autocorrelation(signal: np.ndarray, lags: int) -> np.ndarray:
    """At lags from 0, as a share of the value at 0."""
    values = np.empty(lags, np.float32)
    correlate(padded(signal, 0, lags, np.float32), signal, values)
    whole = np.float32(values[0] + FLOOR)
    for lag in range(lags):
        values[lag] /= whole
    return values


@summing_kernel
def squashed(value: float) -> float:
    """Itself while small, and its square root when large."""
    return value / np.sqrt(1 + abs(value))
