"""Finds the heartbeat in 30 s of EEG without an ECG lead, and subtracts its mean shape.

Beats are brief, alike and regular. Periodic epileptiform discharges are alike and regular too,
and must stay: they are told apart by being broader than a QRS complex.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel, summing_kernel

# Lengths are in samples at 100 Hz.
_BEFORE, _AFTER = 25, 50  # a beat's shape, from its P wave to its T wave
_QRS = 6  # either side of a beat
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 33, 170  # 180 to 35 beats a minute
_WHITENING_ORDER = 8

# Weights that read a signal between its samples, for each of so many fractions of one.
_FRACTIONS, _TAPS = 64, np.arange(-3, 5)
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


def remove_known(window: np.ndarray, known: Heartbeat, bridged: bool = False) -> Heartbeat | None:
    """Subtract these beats in place, if they are still there, and give their newest shape.

    Where stimuli were `bridged`, beats are missing or mirrored. They need not then be regular, and
    nothing is learnt of their shape.
    """
    whitener = _whitener(window)
    times, regularity = _match(_convolve(window, whitener), _convolve(known.shape, whitener))
    if not len(times) or (regularity < _STILL_REGULAR and not bridged):
        return None
    shape = _mean_beat(window, times)
    new, old = _qrs_slopes(shape), _qrs_slopes(known.shape)
    size = (new @ old) / (old @ old)
    if not 1 / _SAME_SIZE < size < _SAME_SIZE or size * (new @ old) < _SAME_SHAPE**2 * (new @ new):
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
    """Look for a heartbeat of any shape. If there is one, subtract it in place and give it.

    The tallest peaks are taken for beats, and then what they have in common is looked for.
    """
    whitener = _whitener(window)
    white = _convolve(window, whitener)
    times, regularity = _pick(white if white**2 @ white > 0 else -white)
    if regularity < _WORTH_MATCHING:
        return None
    for _ in range(2):
        shape = _mean_beat(window, times)
        around = shape[_BEFORE - _QRS - 2 : _BEFORE + _QRS + 3]
        if off_centre := np.abs(2 * around[2:-2] - around[:-4] - around[4:]).argmax() - _QRS:
            shape = _mean_beat(window, times + off_centre)  # now its sharpest point is its time
        times, regularity = _match(white, _convolve(shape, whitener))
        if regularity < _STILL_REGULAR:
            return None
    if regularity < _REGULAR or not _is_qrs(shape := _mean_beat(window, times)):
        return None
    _subtract(window, times, shape)
    return Heartbeat(shape, len(times))


def _qrs_slopes(shape: np.ndarray) -> np.ndarray:
    qrs = shape[_BEFORE - _QRS : _BEFORE + _QRS + 1]
    return qrs[1:] - qrs[:-1]


def _match(white: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, float]:
    """The beats that a filter matched to `shape` finds. Both are whitened."""
    pattern = shape[_BEFORE - _QRS : _BEFORE + 2 * _QRS + 1]
    times, regularity = _pick(_convolve(white, pattern[::-1].copy()))
    return times - 2 * _QRS, regularity


def _pick(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The times of the tall peaks, and the share of the window that regular intervals cover."""
    whole = len(values) - len(values) % _LONGEST_INTERVAL
    tallest = sorted(values[:whole].reshape(-1, _LONGEST_INTERVAL).max(axis=1).tolist())
    return _peaks_over(values, _BEAT_HEIGHT * max(tallest[len(tallest) // 2], 0.0))


@summing_kernel
def _peaks_over(values: np.ndarray, needed: float) -> tuple[np.ndarray, float]:
    times = np.empty(len(values) // _SHORTEST_INTERVAL + 2)
    heights, count = np.empty(len(times)), 0
    for index in range(2 * _QRS + _WHITENING_ORDER, len(values) - 1):
        below, top, above = values[index - 1], values[index], values[index + 1]
        if top <= needed or top <= below or top < above:
            continue
        if count and index - times[count - 1] < _SHORTEST_INTERVAL + 1:
            if top <= heights[count - 1]:
                continue
            count -= 1
        times[count] = index + (above - below) / (2 * (2 * top - below - above))
        heights[count] = top
        count += 1

    mean_size, covered = 0.0, 0.0
    for index in range(len(values)):
        mean_size += abs(values[index])
    tall = _UNMISTAKABLE * mean_size / len(values)
    for beat in range(2, count):
        interval, before = times[beat] - times[beat - 1], times[beat - 1] - times[beat - 2]
        height = heights[beat]
        regular = abs(interval - before) < _INTERVAL_TOLERANCE * before
        plain = height > tall and abs(height - heights[beat - 1]) < _INTERVAL_TOLERANCE * height
        if interval < _LONGEST_INTERVAL and (regular or plain):
            covered += interval
    return times[:count], covered / len(values)


@summing_kernel
def _whitener(window: np.ndarray) -> np.ndarray:
    """Taps that flatten the EEG's rhythms (Levinson's recursion), then soften all over 30 Hz."""
    lags = np.zeros(_WHITENING_ORDER + 1)
    for lag in range(len(lags)):
        later, total = window[lag:], 0.0
        for index in range(len(later)):
            total += later[index] * window[index]
        lags[lag] = total
    taps, error = np.zeros(_WHITENING_ORDER + 3), lags[0] * (1 + 1e-5) + 1e-9
    taps[0] = 1.0
    for order in range(1, len(lags)):
        reflection = 0.0
        for index in range(order):
            reflection -= taps[index] * lags[order - index] / error
        for index in range(order // 2 + 1):
            low, high = taps[index], taps[order - index]
            taps[index], taps[order - index] = low + reflection * high, high + reflection * low
        error *= 1 - reflection**2
    for index in range(len(taps) - 1, 0, -1):
        taps[index] = (taps[index] + 2 * taps[index - 1] + (index > 1) * taps[index - 2]) / 4
    taps[0] /= 4
    return taps


@summing_kernel
def _convolve(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """`np.convolve(values, taps)[: len(values)]`, in a third of the time."""
    output = np.zeros(len(values))
    for lag in range(len(taps)):
        later, tap = output[lag:], taps[lag]
        for index in range(len(later)):
            later[index] += tap * values[index]
    return output


@summing_kernel
def _read(values: np.ndarray, start: float) -> np.ndarray:
    """One beat's length from a fractional `start` on, by Lanczos interpolation."""
    whole, output = int(np.floor(start)), np.zeros(_BEFORE + _AFTER)
    weights = _LANCZOS[round((start - whole) * _FRACTIONS)]
    for tap in range(len(_TAPS)):
        first, weight = whole + _TAPS[tap], weights[tap]
        source, target = values[max(first, 0) :], output[max(-first, 0) :]
        for index in range(min(len(source), len(target))):
            target[index] += weight * source[index]
    return output


@summing_kernel
def _mean_beat(window: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Beats count for less the more the signal varies around them."""
    shape, weights = np.zeros(_BEFORE + _AFTER), 1e-12
    for time in times:
        if _BEFORE <= time < len(window) - _AFTER:
            beat, total, squares = _read(window, time - _BEFORE), 0.0, 1e-6
            for index in range(len(beat)):
                total += beat[index]
                squares += beat[index] ** 2
            weight = 1 / (squares - total**2 / len(beat))
            weights += weight
            for index in range(len(beat)):
                shape[index] += weight * beat[index]
    for index in range(len(shape)):
        shape[index] /= weights
    return shape


@summing_kernel
def _subtract(window: np.ndarray, times: np.ndarray, shape: np.ndarray) -> None:
    """Take `shape` out of `window` at each of `times`, in place."""
    level, rise = np.empty(len(shape)), (shape[-1] - shape[0]) / (len(shape) - 1)
    for index in range(len(shape)):
        level[index] = shape[index] - shape[0] - rise * index  # no step at either end
    for beat in range(len(times)):
        whole = int(np.ceil(times[beat]))
        moved, start = _read(level, whole - times[beat]), whole - _BEFORE

        # Beats swell with the breath. The fitted size counts as far as it stands out from the EEG.
        both = own = signal = 1e-12
        for at in range(max(whole - _QRS, 0), min(whole + _QRS, len(window) - 1)):
            slope, expected = window[at + 1] - window[at], moved[at - start + 1] - moved[at - start]
            both += slope * expected
            own += expected**2
            signal += slope**2
        variance = max(signal / own - (both / own) ** 2, 0.0) / _FREE_SLOPES
        size = 1 + (both / own - 1) * _SWELL**2 / (_SWELL**2 + variance)

        # Where beats come faster than the shape is long, each takes only its own stretch.
        stop = min(start + len(shape), len(window))
        if beat + 1 < len(times):
            stop = min(stop, int(np.ceil(times[beat + 1])) - _BEFORE)
        for at in range(max(start, 0), stop):
            window[at] -= size * moved[at - start]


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


#: The part of a beat's shape that is taken out of the signal that the checks see.
_SHARP_PART = slice(_BEFORE - 3, _BEFORE + 5)
_SMALLEST_QRS = 40.0  # µV; a smaller one fails no check
_SMALLEST_SIZE, _LARGEST_SIZE = 0.6, 1.5  # against the known complex
_EXPLAINED = 0.6  # the share of the squared slope that the complex must account for


class QrsSubtractor:
    """Takes large QRS complexes out of the signal as it comes, which delays it by 0.08 s.

    A train of them has a flat spectrum, and would pass for the noise of a loose lead. The checks
    cannot wait for the beats around one, by which a window's are found.
    """

    def __init__(self) -> None:
        self._template = self._held = np.empty(0)

    def expect(self, heartbeats: Sequence[Heartbeat]) -> None:
        """From now on subtract the largest of these, if it is large."""
        qrs = max((beat.shape[_SHARP_PART] for beat in heartbeats), key=np.ptp, default=None)
        if qrs is None or np.ptp(qrs) < _SMALLEST_QRS:
            self._template = self._held = np.empty(0)
        else:
            self._template = qrs - qrs[0]

    def restart(self) -> None:
        """The signal goes on at another level."""
        self._held = np.empty(0)

    def apply(self, samples: np.ndarray) -> None:
        """Work on the next samples, in place."""
        if (length := len(self._template)) and len(samples):
            before = self._held if len(self._held) else samples[length:0:-1]
            joined = np.concatenate([before, samples])
            _subtract_matches(joined, self._template)
            samples[:], self._held = joined[:-length], joined[-length:]


@kernel
def _subtract_matches(signal: np.ndarray, template: np.ndarray) -> None:
    """Wherever the template's slopes explain the signal's, and no better one sample later."""
    for start in range(len(signal) - len(template)):
        both = later = own = total = 1e-12
        for index in range(len(template) - 1):
            at, expected = start + index, template[index + 1] - template[index]
            both += (signal[at + 1] - signal[at]) * expected
            later += (signal[at + 2] - signal[at + 1]) * expected
            own += expected**2
            total += (signal[at + 1] - signal[at]) ** 2
        fits = both**2 > _EXPLAINED * own * total and _SMALLEST_SIZE < both / own < _LARGEST_SIZE
        if fits and both >= later:
            for index in range(len(template)):
                signal[start + index] -= both / own * template[index]
