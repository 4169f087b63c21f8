"""Degrees in the natural visibility graph (Lacasa 2008), and in its limited penetrable form.

Two samples see each other when every sample between lies strictly below the line that joins
them. Points in line with each other block, so that plateaus and ramps give a plain chain.
"""

import numpy as np

from rtsleep.system.compiled import kernel

# Slopes this close, relative to the signal's size, are in line. Rounding must not decide a tie.
_TIE = 1e-14
_JUST_OVER_ZERO = 1e-300
_NEAR = 32  # samples; most edges in EEG are no longer
_STRETCH = 32  # farther samples that are passed over together if none can be seen


def _tolerance(signal: np.ndarray) -> float:
    return _TIE * np.abs(signal).max(initial=0.0)


def visibility_degrees(signal: np.ndarray) -> np.ndarray:
    """The degree of each sample.

    Each sample counts its own near edges, ahead and then behind. A far edge is counted from its
    higher end, which sees no further than the next higher sample. Of two ends as high as each
    other, the earlier counts it.
    """
    tie, inverse = _tolerance(signal), 1 / np.maximum(np.arange(len(signal) + _STRETCH), 1)
    beyond = np.full(_NEAR + _STRETCH, -np.inf)  # nothing can be seen after the end
    ahead = _degrees_ahead(np.append(signal, beyond), inverse, tie, _JUST_OVER_ZERO)
    behind = _degrees_ahead(np.append(signal[::-1], beyond), inverse, tie, 0.0)
    return ahead[: len(signal)] + behind[: len(signal)][::-1]


@kernel
def _degrees_ahead(values: np.ndarray, inverse: np.ndarray, tie: float, level: float) -> np.ndarray:
    """Each sample's near edges ahead, and both ends of the far ones that slope under `level`.

    `values` is the signal and what lies beyond it. `inverse[n]` is 1 / n.
    """
    count = len(values) - _NEAR - _STRETCH
    steepest, degrees = np.full(count, -np.inf), np.zeros(len(values), np.int64)
    for distance in range(1, _NEAR + 1):
        targets, scale = values[distance:], 1 / distance
        for viewer in range(count):
            slope, best = (targets[viewer] - values[viewer]) * scale, steepest[viewer]
            degrees[viewer] += slope > best + tie
            steepest[viewer] = slope if slope > best else best
    # Far edges, for the few viewers that nothing higher has stopped yet.
    for viewer in range(count):
        height, best, distance = values[viewer], steepest[viewer], _NEAR + 1
        while best < 0 and viewer + distance < count:
            # An unsigned index needs no test for being negative, so the loop is vectorised.
            first, near, rising = np.uint64(viewer + distance), np.uint64(distance), 0
            for step in range(np.uint64(_STRETCH)):
                rising += (values[first + step] - height) * inverse[near + step] > best
            for step in range(np.uint64(_STRETCH if rising else 0)):
                slope = (values[first + step] - height) * inverse[near + step]
                is_seen = (slope > best + tie) & (slope < level)
                best = slope if slope > best else best
                degrees[first + step] += is_seen
                degrees[viewer] += is_seen
            distance += _STRETCH
    return degrees


def penetrable_degrees(signal: np.ndarray) -> np.ndarray:
    """The degree of each sample when one sample may block the view.

    A viewer sees whatever rises above the second steepest line so far. Stretches whose highest
    sample lies under that line are passed over whole.
    """
    small, large = (
        np.maximum.reduceat(signal, np.arange(0, len(signal), size)) for size in (8, 64)
    )
    beyond = np.maximum.accumulate(large[::-1])[::-1].copy()
    inverse = 1 / np.maximum(np.arange(len(signal) + 1), 1)
    return _penetrable_degrees(signal, small, large, beyond, inverse, _tolerance(signal))


@kernel
def _penetrable_degrees(
    signal: np.ndarray,
    small: np.ndarray,
    large: np.ndarray,
    beyond: np.ndarray,
    inverse: np.ndarray,
    tie: float,
) -> np.ndarray:
    """`small`, `large` and `beyond` are the highest of each 8, of each 64, and from each 64 on."""
    count = len(signal)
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


def degree_summary(signal: np.ndarray) -> np.ndarray:
    """The mean degree, and the share of samples with each degree from 1 to 5."""
    degrees = visibility_degrees(signal)
    return np.array([degrees.mean(), *np.bincount(degrees, minlength=6)[1:6] / len(degrees)])
