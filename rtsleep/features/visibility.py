"""Degrees in the natural visibility graph (Lacasa 2008), and in its limited penetrable form.

Two samples see each other when every sample between lies strictly below the line that joins
them. Points in line with each other block, so that plateaus and ramps give a plain chain.
"""

import numpy as np

from rtsleep.system.compiled import kernel

# Slopes this close, relative to the signal's size, are in line. Rounding must not decide a tie.
_TIE = 1e-14
_ROOM = 48  # edges kept for each sample; EEG has under 20


@kernel
def _tolerance(signal: np.ndarray) -> float:
    size = 0.0
    for value in signal:
        size = max(size, abs(value))
    return _TIE * size


@kernel
def visibility_degrees(signal: np.ndarray) -> np.ndarray:
    """The degree of each sample, in time that grows with the number of edges.

    The next sample that a viewer sees beyond a visible one is visible from that one too, and the
    samples that any one sees rise in slope. So each step searches one short sorted list.
    """
    count, tie = len(signal), _tolerance(signal)
    degrees, inverse = np.zeros(count, np.int64), 1 / np.maximum(np.arange(count), 1)
    # Unsigned indices save a test for negative ones at every step.
    starts = np.zeros(count + 1, np.uint64)  # sample n's list is starts[n + 1]:starts[n]
    last = np.full(count, -np.inf)  # the steepest slope in each list
    seen, slopes = np.empty(_ROOM * count, np.uint32), np.empty(_ROOM * count)
    used, searched, one = np.uint64(0), 0, np.uint64(1)
    for number in range(count - 2, -1, -1):
        if used + count > len(seen) or searched > count * count:
            return _scanned_degrees(signal, tie)
        viewer = np.uint64(number)
        target, height = viewer + one, signal[viewer]
        slope = signal[target] - height
        while True:
            seen[used], slopes[used] = target, slope
            used += one
            degrees[target] += 1
            if last[target] <= slope + tie:
                break
            place = starts[target + one]
            while slopes[place] <= slope + tie:
                place += one
                searched += 1
            target = np.uint64(seen[place])
            slope = (signal[target] - height) * inverse[target - viewer]
        starts[viewer], last[viewer] = used, slope
        degrees[viewer] += np.int64(used - starts[viewer + one])
    return degrees


@kernel
def _scanned_degrees(signal: np.ndarray, tie: float) -> np.ndarray:
    """Every pair in turn. For a bowl, where all see all, this beats keeping lists."""
    degrees = np.zeros(len(signal), np.int64)
    for viewer in range(len(signal) - 1):
        ahead, theirs, steepest, found = signal[viewer + 1 :], degrees[viewer + 1 :], -np.inf, 0
        for index in range(len(ahead)):
            slope = (ahead[index] - signal[viewer]) / (index + 1)
            if slope > steepest + tie:
                steepest = slope
                theirs[index] += 1
                found += 1
        degrees[viewer] += found
    return degrees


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
            if target & 7 == 0 and small[target >> 3] - height <= min(
                rise * near, rise * (near + 7)
            ):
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
