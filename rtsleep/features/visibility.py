"""Degrees in the natural visibility graph (Lacasa 2008), and in its limited penetrable form.

Two samples see each other when every sample between lies strictly below the line that joins
them. Points in line with each other block, so that plateaus and ramps give a plain chain.
"""

import numpy as np

from rtsleep.numerics.lanes import LANES, first_over, larger, load, one_if_over, store, zeros_for
from rtsleep.system.compiled import kernel

# Slopes this close, relative to the signal's size, are in line. Rounding must not decide a tie.
_TIE = 1e-14
_JUST_OVER_ZERO = 1e-300
_NEAR = 32  # samples; most edges in EEG are no longer


@kernel
def _tolerance(signal: np.ndarray) -> float:
    size = 0.0
    for value in signal:
        size = max(size, abs(value))
    return _TIE * size


@kernel
def visibility_degrees(signal: np.ndarray) -> np.ndarray:
    """The degree of each sample.

    Each sample counts its own near edges, ahead and then behind. A far edge is counted from its
    higher end, which sees no further than the next higher sample. Of two ends as high as each
    other, the earlier counts it.
    """
    tie = _tolerance(signal)
    ahead = _degrees_ahead(signal, tie, _JUST_OVER_ZERO)
    return ahead + _degrees_ahead(signal[::-1].copy(), tie, 0.0)[::-1]


@kernel
def _degrees_ahead(signal: np.ndarray, tie: float, level: float) -> np.ndarray:
    """Each sample's near edges ahead, and both ends of the far ones that slope under `level`."""
    count = len(signal)
    values = np.full(count + _NEAR + LANES, -np.inf)  # nothing can be seen beyond the end
    for index in range(count):
        values[index] = signal[index]
    inverse = np.ones(len(values))
    for distance in range(1, len(values)):
        inverse[distance] = 1 / distance
    steepest, near = np.empty(len(values)), np.empty(len(values))
    for start in range(0, count, LANES):
        heights, seen = load(values, start), zeros_for(values)
        bests = seen - np.inf
        for distance in range(1, _NEAR + 1):
            slopes = (load(values, start + distance) - heights) * inverse[distance]
            seen += one_if_over(slopes, bests + tie)
            bests = larger(slopes, bests)
        store(steepest, start, bests)
        store(near, start, seen)
    degrees = np.zeros(len(values), np.int64)
    for index in range(count):
        degrees[index] = near[index]
    # Far edges, for the few viewers that nothing higher has stopped yet.
    for viewer in np.flatnonzero(steepest[:count] < 0):
        height, best, found, distance = values[viewer], steepest[viewer], 0, _NEAR + 1
        while best < 0 and viewer + distance < count:
            slopes = (load(values, viewer + distance) - height) * load(inverse, distance)
            if first_over(slopes, best) < LANES:
                for lane in range(LANES):
                    target = np.uint64(viewer + distance + lane)  # unsigned, so never checked
                    slope = (values[target] - height) * inverse[np.uint64(distance + lane)]
                    is_seen = (slope > best + tie) & (slope < level)
                    best = slope if slope > best else best
                    degrees[target] += is_seen
                    found += is_seen
            distance += LANES
        degrees[viewer] += found
    return degrees[:count]


@kernel
def penetrable_degrees(signal: np.ndarray) -> np.ndarray:
    """The degree of each sample when one sample may block the view.

    A viewer sees whatever rises above the second steepest line so far. Stretches whose highest
    sample lies under that line are passed over whole.
    """
    count, tie = len(signal), _tolerance(signal)
    small, large = _block_maxima(signal, 8), _block_maxima(signal, 64)
    beyond = large.copy()
    for block in range(len(large) - 2, -1, -1):
        beyond[block] = max(beyond[block], beyond[block + 1])
    inverse = 1 / np.maximum(np.arange(count + 1), 1)
    degrees = np.zeros(count, np.int64)
    for viewer in range(count - 1):
        height, steepest, second = signal[viewer], -np.inf, -np.inf
        target, found = viewer + 1, 0
        while target < count:
            near, rise = target - viewer, second
            if target & 63 == 0:
                if beyond[target >> 6] - height <= min(rise * near, rise * (count - viewer)):
                    break
                if large[target >> 6] - height <= min(rise * near, rise * (near + 63)):
                    target += 64
                    continue
            under_the_line = min(rise * near, rise * (near + 7))
            if target & 7 == 0 and small[target >> 3] - height <= under_the_line:
                target += 8
                continue
            stop = min((target | 7) + 1, count)
            for other in range(np.uint64(target), np.uint64(stop)):
                slope = (signal[other] - height) * inverse[other - np.uint64(viewer)]
                visible = slope > second + tie
                degrees[other] += visible
                found += visible
                second = max(second, min(steepest, slope))
                steepest = max(steepest, slope)
            target = stop
        degrees[viewer] += found
    return degrees


@kernel
def _block_maxima(signal: np.ndarray, size: int) -> np.ndarray:
    maxima = np.full((len(signal) + size - 1) // size, -np.inf)
    for index in range(len(signal)):
        maxima[index // size] = max(maxima[index // size], signal[index])
    return maxima


def degree_summary(signal: np.ndarray) -> np.ndarray:
    """The mean degree, and the share of samples with each degree from 1 to 5."""
    degrees = visibility_degrees(signal)
    return np.array([degrees.mean(), *np.bincount(degrees, minlength=6)[1:6] / len(degrees)])
