"""Tells blinks from the other peaks of one eye signal.

Its tests exclude, in turn: jolts, K-complexes and eye movements, pops and spikes, slow waves, and
periodic discharges.
A `plain` blink could hardly be anything else. Once a signal has shown some, a `likely` one counts
too, if it has their polarity and about their size. Times are in samples at 100 Hz, and sizes in µV.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from rtsleep.system.compiled import kernel

#: A peak is judged on so much signal before it, and after it.
LOOK_BACK, LOOK_AHEAD = 900, 70

_SMOOTHING = np.hanning(11)[1:-1] / 5  # it passes up to 7 Hz
_MARGIN = len(_SMOOTHING) // 2
#: A peak is the highest point within the first, and has so long to rise and to fall.
_APART, _RISING, _FALLING = 15, 25, 40
_SMALLEST, _LARGEST = 30.0, 1000.0
#: Of a peak's height. A pop rises at once, and a spike comes just before its slow wave.
_LARGEST_JUMP = 0.38
#: The background is the median change over one cycle of alpha, which therefore hides no blink.
_LAG, _LEAST_BACKGROUND = 10, 250


class Peak(NamedTuple):
    """Of the smoothed signal. `fall` and `jump` are shares of `height`."""

    at: float
    sign: float
    height: float  # over the lowest point of its rise
    fall: float
    closing: float  # from half its height to its top
    width: float  # at half its height
    jump: float  # the largest step between two samples, hardly smoothed


class _Limits(NamedTuple):
    """What a blink must be like. `unrest` and `trough` are shares of its height."""

    height: float
    fall: tuple[float, float]  # it comes back, and an amplifier's high-pass makes it overshoot
    closing: float  # K-complexes and delta waves rise more slowly
    width: tuple[float, float]  # spikes and QRS complexes are narrower, eye movements wider
    contrast: float  # its height over the background
    unrest: float  # in the 0.2 s before it rises
    trough: float  # how far the second before it dips under its own median

    def admit(self, peak: Peak) -> bool:
        return (
            self.height <= peak.height <= _LARGEST
            and self.fall[0] <= peak.fall <= self.fall[1]
            and peak.closing <= self.closing
            and self.width[0] <= peak.width <= self.width[1]
            and peak.jump <= _LARGEST_JUMP
        )


_PLAIN = _Limits(45, (0.75, 1.7), 8.5, (7, 21), 9.5, 0.3, 0.3)
_LIKELY = _Limits(_SMALLEST, (0.45, 2.5), 16, (6.5, 40), 5.5, math.inf, math.inf)
#: Peaks are periodic if most of their intervals are short, and within this share of the median.
_PERIODIC_INTERVAL, _PERIODIC_SPREAD, _PERIODIC_SHARE = 250, 0.2, 0.6
#: So many in `LOOK_BACK` are taken for periodic, however uneven.
_CROWD = 7
#: Plain blinks are examples for so long, and a likely one needs this share of their height.
_REMEMBERED, _LEAST_SHARE = 6000, 0.45
#: Examples must span more than the three peaks that pass before a run is seen to be periodic.
_LEAST_SPAN = 2 * _PERIODIC_INTERVAL


class BlinkFinder:
    """It remembers the last few seconds' peaks, and the last minute's plain blinks."""

    def __init__(self) -> None:
        self._peaks = deque[Peak](maxlen=60)
        self._plain = deque[Peak](maxlen=12)

    def find(
        self, signal: np.ndarray, stop: int, count: int, is_spoiled: Callable[[float], bool]
    ) -> list[float]:
        """When blinks peak in the `count` samples that lie `LOOK_AHEAD` before `signal` ends.

        It ends at sample `stop`, and reaches `LOOK_BACK` before those.
        """
        newest = signal[-(_RISING + _MARGIN + count + LOOK_AHEAD) :]
        smooth = np.convolve(newest, _SMOOTHING, "valid")
        found = np.empty((count, len(Peak._fields)))
        number = _measure_peaks(newest[_MARGIN:], smooth, stop - len(newest) + _MARGIN, found)
        peaks = [Peak(*row) for row in found[:number].tolist() if not is_spoiled(row[0])]
        self._peaks.extend(peaks)
        return [
            peak.at
            for peak in peaks
            if _LIKELY.admit(peak) and self._is_blink(peak, signal, int(peak.at) - stop)
        ]

    def _is_blink(self, peak: Peak, signal: np.ndarray, place: int) -> bool:
        may_be_plain, may_be_likely = _PLAIN.admit(peak), self._is_like_the_plain(peak)
        if not (may_be_plain or may_be_likely):
            return False
        around = signal[place - LOOK_BACK : place + LOOK_AHEAD]
        smooth = peak.sign * np.convolve(around, _SMOOTHING, "valid") / peak.height
        background, unrest, trough = _surroundings(smooth, peak)

        def stands_out(limits: _Limits) -> bool:
            is_calm = unrest <= limits.unrest and trough <= limits.trough
            return is_calm and background * limits.contrast <= 1

        if may_be_plain and stands_out(_PLAIN) and not self._is_periodic(peak):
            self._plain.append(peak)
            return True
        return may_be_likely and stands_out(_LIKELY)

    def _is_like_the_plain(self, peak: Peak) -> bool:
        examples = [
            each
            for each in self._plain
            if each.sign == peak.sign and peak.at - each.at <= _REMEMBERED
        ]
        if not examples or examples[-1].at - examples[0].at <= _LEAST_SPAN:
            return False
        return peak.height >= _LEAST_SHARE * median(each.height for each in examples)

    def _is_periodic(self, peak: Peak) -> bool:
        """Discharges and the heartbeat come too often or too evenly for blinks."""
        times = [
            each.at
            for each in self._peaks
            if each.sign == peak.sign
            and each.height >= peak.height / 2
            and peak.at - each.at <= LOOK_BACK
        ]
        intervals = [later - earlier for earlier, later in pairwise(times)]
        if len(intervals) < 3 or (usual := median(intervals)) > _PERIODIC_INTERVAL:
            return False
        even = sum(abs(each - usual) <= _PERIODIC_SPREAD * usual for each in intervals)
        return len(times) >= _CROWD or even >= _PERIODIC_SHARE * len(intervals)


def _surroundings(smooth: np.ndarray, peak: Peak) -> tuple[float, float, float]:
    """The background, the unrest and the trough. Where the signal stood still, it has none."""
    changes = np.abs(smooth[_LAG:] - smooth[:-_LAG])
    live = changes[changes > 1e-4]
    usual = _middle(live) if len(live) >= _LEAST_BACKGROUND else math.inf
    background = max(usual, 0.6 * _middle(changes[-200:]))  # noise may just have begun
    top = LOOK_BACK - _MARGIN
    foot = top - int(2 * peak.closing) - 2
    unrest, before = smooth[foot - 20 : foot + 1], smooth[top - 100 : top]
    return background, unrest.max() - unrest.min(), _middle(before) - before.min()


def _middle(values: np.ndarray) -> float:
    """The median, several times sooner than NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@kernel
def _measure_peaks(signal: np.ndarray, smooth: np.ndarray, start: int, found: np.ndarray) -> int:
    """Fill a row of `found` for each `Peak` of either sign, and tell how many there are.

    Both signals begin at sample `start`. From `_RISING` on, a sample is tried for each row.
    """
    count = 0
    for top in range(_RISING, _RISING + len(found)):
        sign = 1.0 if smooth[top] > smooth[top - 1] else -1.0
        height = fall = jump = 0.0
        for index in range(top - _RISING, top + _FALLING + 1):
            depth = sign * (smooth[top] - smooth[index])
            if depth < 0 and top - _APART <= index <= top + _APART:
                fall = 0.0
                break
            if index < top:
                height = max(height, depth)
            else:
                fall = max(fall, depth)
        if height < _SMALLEST or fall < height / 3:
            continue
        for index in range(top - _RISING + 1, top + _APART):
            step = signal[index + 2] + signal[index + 1] - signal[index] - signal[index - 1]
            jump = max(jump, abs(step) / 4)
        row = found[count]
        row[0], row[1], row[2], row[3] = start + top, sign, height, fall / height
        row[4] = _to_half_height(smooth, top, -1, sign * height / 2)
        row[5] = row[4] + _to_half_height(smooth, top, 1, sign * height / 2)
        row[6] = jump / height
        count += 1
    return count


@kernel
def _to_half_height(smooth: np.ndarray, top: int, direction: int, half: float) -> float:
    before = 0.0
    for distance in range(1, _FALLING + 1):
        share = (smooth[top] - smooth[top + direction * distance]) / half
        if share >= 1:
            return distance - (share - 1) / (share - before)
        before = share
    return math.inf
