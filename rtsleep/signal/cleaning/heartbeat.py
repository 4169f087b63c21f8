"""Finds the heartbeat in 30 s of EEG without an ECG lead, and subtracts its mean shape.

Beats are brief, alike and regular. Periodic epileptiform discharges are alike and regular too,
and must stay: they are told apart by being broader than a QRS complex.
"""

from typing import NamedTuple

import numpy as np

from rtsleep.numerics.sums import correlate, dot, largest, next_over, padded, sum_of
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

# Lengths are in samples at 100 Hz.
_BEFORE, _AFTER = 25, 50  # a beat's shape, from its P wave to its T wave
_QRS = 6  # either side of a beat
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 33, 170  # 180 to 35 beats a minute
_WHITENING_ORDER = 8

# Weights that read a signal between its samples, for each of so many fractions of one.
_FRACTIONS, _TAPS = 64, np.arange(-3, 5)
_REACH = 5  # zeros that `_read` needs at either end
_DISTANCES = _TAPS - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
_LANCZOS = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / _TAPS[-1])
_LANCZOS /= _LANCZOS.sum(axis=1, keepdims=True)

#: A beat reaches this share of the typical tallest peak.
_BEAT_HEIGHT = 0.55
#: Intervals within this share of the one before are regular.
_INTERVAL_TOLERANCE = 0.2
#: So are any between beats of like height that stand this many times over the signal's mean size,
#: as in atrial fibrillation.
_UNMISTAKABLE = 6.0
#: The share of the window that regular intervals must cover: to try a matched filter, to accept a
#: new heartbeat, and to keep a known one.
_WORTH_MATCHING, _REGULAR, _STILL_REGULAR = 0.3, 0.7, 0.45
#: A QRS complex has this share of the mean beat's squared slope, and a mean frequency over this.
_QRS_SHARE, _QRS_HZ = 0.6, 12.5
#: It stands over this share of its height for no more than so many samples.
_FOOT_SHARE, _WIDEST_QRS = 0.3, 9
#: After it the heart is quiet, where a discharge has its slow wave. That stretch may stand off the
#: baseline by this share of the beat's height.
_ST_SEGMENT, _AFTER_WAVE_SHARE = slice(_BEFORE + 9, _BEFORE + 17), 0.25
#: The shape is the mean of about this many beats, so that little EEG is left in it.
_REMEMBERED_BEATS = 240
_FREE_SLOPES = 3  # about so many of a QRS complex's slopes vary independently in EEG
_SWELL = 0.15  # the usual spread of the beats' sizes
_SAME_SHAPE, _SAME_SIZE = 0.8, 1.6  # a correlation, and a ratio


class Heartbeat(NamedTuple):
    """The mean beat in µV, and how many beats it is the mean of."""

    shape: np.ndarray
    beats: int

    def around_peak(self, before: int, after: int) -> np.ndarray:
        return self.shape[_BEFORE - before : _BEFORE + after + 1]


def remove_known(window: np.ndarray, known: Heartbeat, bridged: bool = False) -> Heartbeat | None:
    """Subtract these beats in place, if they are still there, and give their newest shape.

    Where stimuli were `bridged`, beats are missing or mirrored. They need not then be regular, and
    nothing is learnt of their shape.
    """
    times, shape, likeness, size = _find_again(
        window, known.shape, 0.0 if bridged else _STILL_REGULAR
    )
    if likeness < _SAME_SHAPE or not 1 / _SAME_SIZE < size < _SAME_SIZE:
        return None
    if bridged:
        _subtract(window, times, known.shape)
        return known
    beats = min(known.beats + len(times), _REMEMBERED_BEATS)
    before = size * known.shape  # the size follows the newest beats: it changes with posture
    shape = before + (shape - before) * (len(times) / beats)
    _subtract(window, times, shape)
    return Heartbeat(shape, beats)


def remove_new(window: np.ndarray) -> Heartbeat | None:
    """Look for a heartbeat of any shape. If there is one, subtract it in place and give it."""
    times, regularity = _search(window)
    if regularity < _REGULAR or not _is_qrs(shape := _mean_beat(window, times)):
        return None
    _subtract(window, times, shape)
    return Heartbeat(shape, len(times))


@summing_kernel
def _find_again(
    window: np.ndarray, known: np.ndarray, least_regularity: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The beats, their mean, and its correlation with `known` and size against it."""
    whitener = _whitener(window)
    times, regularity = _match(_convolve(window, whitener), _convolve(known, whitener))
    if regularity < least_regularity or not len(times):
        return times, known, 0.0, 0.0
    shape = _mean_beat(window, times)
    both = new = old = 1e-12
    for index in range(_BEFORE - _QRS, _BEFORE + _QRS):
        slope, known_slope = shape[index + 1] - shape[index], known[index + 1] - known[index]
        both += slope * known_slope
        new += slope**2
        old += known_slope**2
    return times, shape, both / np.sqrt(new * old), both / old


@summing_kernel
def _subtract(window: np.ndarray, times: np.ndarray, shape: np.ndarray) -> None:
    """Take `shape` out of `window` at each of `times`, in place."""
    shape = shape - np.linspace(shape[0], shape[-1], len(shape))  # no step at either end
    moved, readable = np.empty(len(shape)), padded(shape, _REACH, _REACH)
    for beat in range(len(times)):
        whole = int(np.ceil(times[beat]))
        _read(readable, whole - times[beat], moved)
        start = whole - _BEFORE
        size = _size_of_beat(window, start, moved)
        # Where beats come faster than the shape is long, each takes only its own stretch.
        room = len(shape)
        if beat + 1 < len(times):
            room = min(room, int(np.ceil(times[beat + 1])) - whole)
        target, source = window[max(start, 0) :], moved[max(-start, 0) : max(room, 0)]
        for index in range(min(len(source), len(target))):
            target[index] -= size * source[index]


@summing_kernel
def _size_of_beat(window: np.ndarray, start: int, shape: np.ndarray) -> float:
    """Beats swell with the breath. The fitted size counts as far as it stands out from the EEG."""
    both = beat = signal = 1e-12
    for index in range(max(_BEFORE - _QRS, -start), min(_BEFORE + _QRS, len(window) - start - 1)):
        slope = window[start + index + 1] - window[start + index]
        own = shape[index + 1] - shape[index]
        both += slope * own
        beat += own**2
        signal += slope**2
    size = both / beat
    doubt = (signal / beat - size**2) / _FREE_SLOPES  # the variance of that size
    return 1 + (size - 1) * _SWELL**2 / (_SWELL**2 + max(doubt, 0.0))


@summing_kernel
def _search(window: np.ndarray) -> tuple[np.ndarray, float]:
    """Take the tallest peaks for beats, then look again for what they have in common."""
    whitener = _whitener(window)
    white = _convolve(window, whitener)
    skew = 0.0
    for index in range(len(white)):
        skew += white[index] * white[index] * white[index]
    times, regularity = _pick(white if skew > 0 else -white)
    if regularity < _WORTH_MATCHING:
        return times, regularity
    for _ in range(2):
        shape = _mean_beat(window, times)
        # Centre the shape on its sharpest point.
        sharpest, centre = 0.0, _BEFORE
        for index in range(_BEFORE - _QRS, _BEFORE + _QRS + 1):
            bend = abs(2 * shape[index] - shape[index - 2] - shape[index + 2])
            if bend > sharpest:
                sharpest, centre = bend, index
        if centre != _BEFORE:
            shape = _mean_beat(window, times + (centre - _BEFORE))
        times, regularity = _match(white, _convolve(shape, whitener))
        if regularity < _STILL_REGULAR:
            break
    return times, regularity


@summing_kernel
def _match(white: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, float]:
    """The beats that a filter matched to `shape` finds. Both are whitened."""
    pattern = shape[_BEFORE - _QRS : _BEFORE + 2 * _QRS + 1]
    times, regularity = _pick(_convolve(white, pattern[::-1].copy()))
    return times - 2 * _QRS, regularity


@summing_kernel
def _whitener(window: np.ndarray) -> np.ndarray:
    """Taps that flatten the EEG's rhythms (Levinson's recursion), then soften all over 30 Hz."""
    lags = np.zeros(_WHITENING_ORDER + 1)
    for lag in range(len(lags)):
        lags[lag] = dot(window[lag:], window)
    taps, error = np.zeros(_WHITENING_ORDER + 3), lags[0] * (1 + 1e-5) + 1e-9
    taps[0] = 1.0
    for order in range(1, len(lags)):
        before, reflection = taps.copy(), 0.0
        for index in range(order):
            reflection -= before[index] * lags[order - index] / error
        for index in range(1, order + 1):
            taps[index] += reflection * before[order - index]
        error *= 1 - reflection**2
    for index in range(len(taps) - 1, 0, -1):
        taps[index] = (taps[index] + 2 * taps[index - 1] + (index > 1) * taps[index - 2]) / 4
    taps[0] /= 4
    return taps.astype(np.float32)


@summing_kernel
def _convolve(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """In single precision, which is twice as fast, and enough to time a beat."""
    output = np.empty(len(values), np.float32)
    correlate(padded(values, len(taps) - 1, 0, np.float32), taps[::-1].copy(), output)
    return output


@summing_kernel
def _pick(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The times of the tall peaks, and the share of the window that regular intervals cover."""
    tallest = np.zeros(len(values) // _LONGEST_INTERVAL)
    for part in range(len(tallest)):
        top = max(largest(values, part * _LONGEST_INTERVAL, (part + 1) * _LONGEST_INTERVAL), 0.0)
        place = part  # keep them sorted
        while place and tallest[place - 1] > top:
            tallest[place] = tallest[place - 1]
            place -= 1
        tallest[place] = top
    needed = _BEAT_HEIGHT * tallest[len(tallest) // 2]
    times = np.empty(len(values) // _SHORTEST_INTERVAL + 2)
    heights, count = np.empty(len(times)), 0
    following = next_over(values, 2 * _QRS + _WHITENING_ORDER, needed)
    while following < len(values) - 1:
        index, following = following, next_over(values, following + 1, needed)
        below, top, above = values[index - 1], values[index], values[index + 1]
        if top <= below or top < above:
            continue
        if count and index - times[count - 1] < _SHORTEST_INTERVAL + 1:
            if top <= heights[count - 1]:
                continue
            count -= 1
        times[count] = index + (above - below) / (2 * (2 * top - below - above))
        heights[count] = top
        count += 1
    size = np.float32(0)
    for index in range(len(values)):
        size += abs(values[index])
    tall = _UNMISTAKABLE * size / len(values)
    return times[:count], _regular_time(times[:count], heights, tall) / len(values)


@summing_kernel
def _regular_time(times: np.ndarray, heights: np.ndarray, tall: float) -> float:
    covered = 0.0
    for beat in range(2, len(times)):
        interval, before = times[beat] - times[beat - 1], times[beat - 1] - times[beat - 2]
        height = heights[beat]
        regular = abs(interval - before) < _INTERVAL_TOLERANCE * before
        plain = height > tall and abs(height - heights[beat - 1]) < _INTERVAL_TOLERANCE * height
        if interval < _LONGEST_INTERVAL and (regular or plain):
            covered += interval
    return covered


@summing_kernel
def _read(values: np.ndarray, start: float, output: np.ndarray) -> None:
    """Fill `output` from a fractional `start` on, by Lanczos interpolation. See `_REACH`."""
    whole = int(np.floor(start))
    weights = _LANCZOS[round((start - whole) * _FRACTIONS)]
    correlate(values[_REACH + whole + _TAPS[0] :], weights, output)


@summing_kernel
def _mean_beat(window: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Beats count for less the more the signal swings around them."""
    shape, beat, total = np.zeros(_BEFORE + _AFTER), np.empty(_BEFORE + _AFTER), 1e-12
    readable = padded(window, _REACH, _REACH)
    for time in times:
        if _BEFORE <= time < len(window) - _AFTER:
            _read(readable, time - _BEFORE, beat)
            weight = 1 / (dot(beat, beat) - sum_of(beat) ** 2 / len(beat) + 1e-6)
            total += weight
            for index in range(len(shape)):
                shape[index] += weight * beat[index]
    return shape / total


def _is_qrs(shape: np.ndarray) -> bool:
    qrs = slice(_BEFORE - _QRS, _BEFORE + _QRS)
    slopes = np.diff(shape) ** 2
    sharp = slopes[qrs].sum() + 1e-12
    bend = (np.diff(shape, 2)[qrs] ** 2).sum()
    frequency = np.arcsin(min(np.sqrt(bend / sharp) / 2, 1)) * SCORING_FREQUENCY / np.pi
    baseline = shape[: _BEFORE - _QRS].mean()
    near = np.abs(shape[_BEFORE - 2 * _QRS : _BEFORE + 2 * _QRS] - baseline)
    return bool(
        frequency > _QRS_HZ
        and sharp > _QRS_SHARE * slopes.sum()
        and np.sum(near > _FOOT_SHARE * near.max()) <= _WIDEST_QRS
        and abs(shape[_ST_SEGMENT].mean() - baseline) < _AFTER_WAVE_SHARE * np.ptp(shape[qrs])
    )
