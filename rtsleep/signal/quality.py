"""The signal checks: each frame's fault, and each epoch's quality."""

import math
from collections import Counter
from collections.abc import Sequence
from enum import IntEnum, auto
from itertools import cycle, islice
from typing import Any

import numpy as np

from rtsleep.signal.blanking import LEAST_CLEAN
from rtsleep.signal.faults import GAP, HISS, NON_FINITE, OK, PERIODIC, STIMULUS
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_SECOND, Segment
from rtsleep.system.compiled import kernel, summing_kernel

# What signal quality is judged on, measured over short windows twice a second.

#: Samples at 100 Hz. With a frame of half a second and the resampler's delay, a fault
#: fills this window within 1.9 s.
WINDOW = 128
#: Samples at 100 Hz that `measure_shape` may look back.
LOOK_BACK = 6 * WINDOW
BAND_COUNT = 4

#: One frame's measures. Kernels read and write them by name. Sizes are in µV.
MEASURES = np.dtype(
    [
        # Of the half second as it was recorded.
        ("not_finite", bool),
        ("is_a_copy", bool),  # of earlier samples, exactly
        ("has_pulse", bool),  # that was bridged
        ("span", float),  # from the lowest sample to the highest
        ("at_extreme", float),  # the share of samples at one of those two values
        ("mains", float),  # the amplitude at 50 or 60 Hz
        # Of the window at 100 Hz. NaN until there is a whole one.
        ("rms", float),
        ("peak_to_peak", float),
        ("box_pierce", float),  # that statistic is near 10 for white noise, and more for EEG
        ("autocorrelation", float),  # at the best lag; 1 is an exact repeat
        ("rhythm", float),  # the same, for repeats at 2 to 4.5 Hz
        ("slow_autocorrelation", float),  # the same, over `LOOK_BACK`
        ("kurtosis", float),  # of the slope
        ("middle", float),  # the RMS at about 5–15 Hz
        ("fast", float),  # the RMS above 25 Hz
        ("bands", float, BAND_COUNT),  # log power in bands from 1.2 to 17 Hz, less their mean
    ],
    align=True,
)
_BLANK = tuple(np.nan if MEASURES[n].base.kind == "f" else False for n in MEASURES.names or ())
_UNMEASURED = bytearray(np.array([_BLANK], MEASURES).tobytes())  # bytes are far quicker to repeat

_HALF = WINDOW // 2
_RAMP = np.arange(WINDOW) - (WINDOW - 1) / 2
_RAMP = (_RAMP / np.linalg.norm(_RAMP)).astype(np.float32)
_PROBES = 24  # samples that must be equal in a copy
_SLOW_STEP = LOOK_BACK // WINDOW
_BOX_PIERCE_LAGS = 8
# Lags in samples: the shortest that counts as a repeat, and those of 4.5 and 2 Hz.
_SHORTEST_LAG, _RHYTHM_FROM, _RHYTHM_TO = 10, 22, 50

_PHASES = 2 * np.pi * np.outer(np.arange(2, 22), np.arange(WINDOW)) / WINDOW
#: A row for the cosine and for the sine of each frequency, a band after a band.
_BAND_WAVES = np.stack([np.cos(_PHASES), np.sin(_PHASES)], axis=1).reshape(-1, WINDOW)
_BAND_WAVES = _BAND_WAVES.astype(np.float32)
_WAVES_A_BAND = len(_BAND_WAVES) // BAND_COUNT
# `middle` and `fast` filter this many samples, with these gains in the two bands.
_FILTERED, _MIDDLE_GAIN, _FAST_GAIN = 48, 3.5, 1.7

# Measures that cannot matter are not taken.
_SMOOTH_BOX_PIERCE = 2 * WINDOW  # no noise that is flat up to 17 Hz has more
_SLOW_WAVE_BOX_PIERCE = 4 * WINDOW  # no slow wave has less
_SMALL_RMS = 15.0  # µV; a smaller window is neither movement nor spikes


def blank_measures(frames: int) -> np.ndarray:
    """Records of `MEASURES`, for `measure_raw` and `measure_shape` to fill."""
    return np.frombuffer(_UNMEASURED * frames, MEASURES)


def mains_waves(sampling_frequency: float) -> np.ndarray:
    """Cosines and sines at 50 and 60 Hz over half a second, scaled to measure an amplitude."""
    length = int(sampling_frequency / 2)
    phase = 2 * np.pi * np.outer((50, 60), np.arange(length)) / sampling_frequency
    taper = np.hanning(length + 2)[1:-1]
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1) * taper * 2 / taper.sum()
    if abs(sampling_frequency - 100) < 1:  # at the Nyquist frequency a wave meets its own image
        waves[0] /= 2
    return waves.reshape(4, length)


def measure_raw(
    signal: np.ndarray,
    past: int,
    edges: np.ndarray,
    waves: np.ndarray,
    shortest_loop: int,
    longest_loop: int,
    measures: np.ndarray,
) -> None:
    """Measure the µV between each two `edges`, which count from the end of the signal's `past`.

    `waves` are the `mains_waves`. A copy is looked for between the two loops' samples earlier.
    """
    if len(edges) != len(measures) + 1:
        raise ValueError(f"{len(edges)} edges do not enclose {len(measures)} frames")
    edges = np.maximum(edges, 0) + past
    _measure_range_and_mains(signal, edges, waves, measures)
    _find_copies(signal, edges, shortest_loop, longest_loop, measures)


@summing_kernel
def _measure_range_and_mains(
    signal: np.ndarray, edges: np.ndarray, waves: np.ndarray, measures: np.ndarray
) -> None:
    for frame in range(len(measures)):
        part, out = signal[edges[frame] : edges[frame + 1]], measures[frame]
        out.span = out.at_extreme = out.mains = 0.0
        total, low, high = 0.0, np.inf, -np.inf
        for index in range(len(part)):
            total += part[index]
            low, high = min(low, part[index]), max(high, part[index])
        out.not_finite = not math.isfinite(total)
        if out.not_finite or not len(part):
            continue
        at_extremes = 0
        for index in range(len(part)):
            at_extremes += (part[index] == low) + (part[index] == high)
        out.span, out.at_extreme = high - low, (at_extremes - 2) / len(part)
        if len(part) < waves.shape[1]:  # it began in a gap
            continue
        mean = total / len(part)
        for wave in range(0, len(waves) - 1, 2):
            cosine = sine = 0.0
            for index in range(waves.shape[1]):
                cosine += (part[index] - mean) * waves[wave, index]
                sine += (part[index] - mean) * waves[wave + 1, index]
            out.mains = max(out.mains, math.sqrt(cosine * cosine + sine * sine))


@kernel
def _find_copies(
    signal: np.ndarray, edges: np.ndarray, nearest: int, farthest: int, measures: np.ndarray
) -> None:
    """Whether each stretch is an exact copy of earlier samples, as from a driver that is stuck."""
    for frame in range(len(measures)):
        start, part = edges[frame], signal[edges[frame] : edges[frame + 1]]
        step, changes = len(part) // _PROBES, 0
        for probe in range(1, _PROBES if step else 0):
            changes += part[probe * step] != part[(probe - 1) * step]
        if changes < _PROBES // 2:
            continue
        earliest = max(start - farthest, 0)
        earlier, after_a_step = signal[earliest:], signal[earliest + step :]
        places, hits = start - nearest + 1 - earliest, 0
        for place in range(places):  # two probes rule out nearly all, and this loop is quick
            hits += (earlier[place] == part[0]) & (after_a_step[place] == part[step])
        for place in range(places if hits else 0):
            probe = 0
            while probe < _PROBES and earlier[place + probe * step] == part[probe * step]:
                probe += 1
            measures[frame].is_a_copy |= probe == _PROBES


def measure_shape(signal: np.ndarray, ends: np.ndarray, measures: np.ndarray) -> None:
    """Measure the window before each of `ends`, in a signal of µV at 100 Hz."""
    if len(ends) != len(measures):
        raise ValueError(f"{len(ends)} ends are not one for each of {len(measures)} frames")
    windows = np.zeros((len(ends), WINDOW + _BOX_PIERCE_LAGS), np.float32)
    _measure_repeats(signal, ends, 1, windows, measures)
    _measure_waveforms(windows, ends, measures)
    _measure_repeats(signal, ends, _SLOW_STEP, windows, measures)


@summing_kernel
def _measure_repeats(
    signal: np.ndarray, ends: np.ndarray, step: int, windows: np.ndarray, measures: np.ndarray
) -> None:
    """Fill `windows` with every `step`th sample, less their mean, and measure how they repeat.

    The second half of each is correlated with what came before. A lag counts only after that
    has been negative, since a smooth drift resembles its own recent past. A `step` over 1 gives
    `slow_autocorrelation`, and only for a window that is known to be smooth enough.
    """
    for frame in range(len(ends)):
        out, window, start = measures[frame], windows[frame], ends[frame] - step * WINDOW
        if start < 0 or (step > 1 and not out.box_pierce > _SLOW_WAVE_BOX_PIERCE):
            continue
        if ends[frame] > len(signal):
            raise IndexError("a window ends after the signal")
        part, total = signal[start:], 0.0
        for index in range(step * WINDOW):
            total += part[index]
        for index in range(WINDOW):
            window[index] = part[np.uint64(step * index)] - total / (step * WINDOW)
        energy, best, rhythm, has_turned = 1e-9, 0.0, 0.0, False
        for index in range(_HALF, WINDOW):
            energy += 2 * window[index] ** 2
        for lag in range(1, _HALF + 1):
            product = np.float32(0)
            for index in range(_HALF, WINDOW):
                product += window[index] * window[index - lag]
            energy += window[_HALF - lag] ** 2 - window[WINDOW - lag] ** 2
            has_turned |= bool(product < 0)
            correlation = 2 * product / energy * has_turned
            best = max(best, correlation * (lag >= _SHORTEST_LAG))
            rhythm = max(rhythm, correlation * (_RHYTHM_FROM <= lag <= _RHYTHM_TO))
        if step > 1:
            out.slow_autocorrelation = best
        else:
            out.autocorrelation, out.rhythm = best, rhythm


@summing_kernel
def _measure_waveforms(windows: np.ndarray, ends: np.ndarray, measures: np.ndarray) -> None:
    """Take the trend out of each window, and measure its size, its spectrum and its spikes."""
    for frame in range(len(ends)):
        if ends[frame] < WINDOW:
            continue
        out, window = measures[frame], windows[frame]
        trend = energy = np.float32(0)
        for index in range(WINDOW):
            trend += window[index] * _RAMP[index]
        for index in range(WINDOW):
            window[index] -= trend * _RAMP[index]
            energy += window[index] ** 2
        out.rms, out.box_pierce = math.sqrt((energy + 1e-9) / WINDOW), 0.0
        for lag in range(1, _BOX_PIERCE_LAGS + 1):
            product = np.float32(0)
            for index in range(WINDOW):
                product += window[index] * window[index + lag]
            out.box_pierce += WINDOW * (product / (energy + 1e-9)) ** 2
        _measure_bands(window, out)
        out.peak_to_peak = out.kurtosis = 0.0
        if out.rms > _SMALL_RMS:
            _measure_spikes(window, out)


@summing_kernel
def _measure_bands(window: np.ndarray, out: Any) -> None:
    """Fill in `bands`, `middle` and `fast`."""
    mean = 0.0
    for band in range(BAND_COUNT):
        out.bands[band] = -band  # most sleep is smooth, and this typical slope saves the time
        if not out.box_pierce > _SMOOTH_BOX_PIERCE:
            power = 1e-9
            for wave in range(band * _WAVES_A_BAND, (band + 1) * _WAVES_A_BAND):
                product = np.float32(0)
                for index in range(WINDOW):
                    product += window[index] * _BAND_WAVES[wave, index]
                power += float(product) ** 2
            out.bands[band] = math.log(power)
        mean += out.bands[band] / BAND_COUNT
    for band in range(BAND_COUNT):
        out.bands[band] -= mean
    middle, fast, half = np.float32(0), np.float32(0), np.float32(0.5)
    for n in range(_HALF, _HALF + _FILTERED):
        outer = window[n] + window[n + 1] + window[n + 10] + window[n + 11]
        middle += (window[n + 5] + window[n + 6] - half * outer) ** 2
        fast += (window[n + 5] - half * (window[n + 4] + window[n + 6])) ** 2
    out.middle = math.sqrt(middle / _FILTERED) / _MIDDLE_GAIN
    out.fast = math.sqrt(fast / _FILTERED) / _FAST_GAIN


@summing_kernel
def _measure_spikes(window: np.ndarray, out: Any) -> None:
    """Peak to peak, and the kurtosis of the slope in the half where it is lower."""
    low = high = window[0]
    for index in range(WINDOW):
        low, high = min(low, window[index]), max(high, window[index])
    out.peak_to_peak, out.kurtosis = high - low, np.inf
    for start, stop in ((0, _HALF), (_HALF, WINDOW - 2)):
        second = fourth = np.float32(0)
        for index in range(start, stop):
            square = (window[index + 2] - window[index]) ** 2
            second += square
            fourth += square * square
        out.kurtosis = min(out.kurtosis, fourth / (second / _HALF * second + 1e-9))


# What the checks remember: running means of the measures, so that a faint fault can add up.

#: One signal's record. A level is the natural log of an RMS in µV.
TRENDS = np.dtype(
    [
        ("mains", float),  # µV at the last frame, which `run_checks` sets; NaN before the first
        ("seen", float),  # frames so far
        ("spiked_at", float),  # `seen` at the last frame that looked like spike-wave
        # Recent means of the measures of these names.
        ("box_pierce", float),
        ("autocorrelation", float),
        ("rhythm", float),
        ("kurtosis", float),
        ("bands", float, BAND_COUNT),
        # The level now, its recent mean, and how far it strays from that.
        ("level", float),
        ("recent_level", float),
        ("unrest", float),
        # The level above 25 Hz now, and its change since the last frame.
        ("fast_level", float),
        ("fast_step", float),
        # Both levels while the signal passed every check.
        ("usual_level", float),
        ("usual_fast_level", float),
        # In µV RMS: theta and alpha now, and the largest recent burst of them.
        ("rhythmic", float),
        ("burst", float),
    ],
    align=True,
)

# The weight of the newest frame in a mean over about 2.5, 6 and 10 s.
_QUICK, _MEDIUM, _SLOW = 0.2, 0.08, 0.05
# One wild window counts for no more than these.
_MOST_BOX_PIERCE = 40.0
_MOST_UNREST = 0.3
_MOST_BURST = 60.0  # µV RMS
_BURST_FADING = 0.98  # a frame: it halves in 17 s
#: Theta and alpha count as a rhythm when they are this many times the activity above 25 Hz.
_RHYTHM_OVER_MUSCLE = 1.2
_TINY = 1e-3  # µV; keeps a log finite


def blank_trends() -> np.ndarray:
    """One record, for a signal that has just begun."""
    trends = np.zeros(1, TRENDS)
    trends["mains"], trends["spiked_at"] = np.nan, -np.inf
    return trends


@kernel
def follow(trends: Any, now: Any) -> None:
    """Add one frame's measures."""
    trends.seen += 1
    quick = max(1 / trends.seen, _QUICK)
    medium = max(1 / trends.seen, _MEDIUM)
    trends.box_pierce += quick * (min(now.box_pierce, _MOST_BOX_PIERCE) - trends.box_pierce)
    trends.autocorrelation += quick * (now.autocorrelation - trends.autocorrelation)
    trends.rhythm += quick * (now.rhythm - trends.rhythm)
    trends.kurtosis += quick * (now.kurtosis - trends.kurtosis)
    for band in range(BAND_COUNT):
        trends.bands[band] += medium * (now.bands[band] - trends.bands[band])

    trends.level = np.log(now.rms + _TINY)
    step = trends.level - trends.recent_level
    unrest = min(abs(step), _MOST_UNREST) if trends.seen > 1 else 0.0
    trends.unrest += medium * (unrest - trends.unrest)
    trends.recent_level += quick * step

    fast_level = np.log(now.fast + _TINY)
    trends.fast_step = fast_level - trends.fast_level
    trends.fast_level = fast_level

    # A burst fills two frames running with theta or alpha, which a blink or muscle does not.
    rhythmic = now.middle if now.middle > _RHYTHM_OVER_MUSCLE * now.fast else 0.0
    trends.burst = max(_BURST_FADING * trends.burst, min(rhythmic, trends.rhythmic, _MOST_BURST))
    trends.rhythmic = rhythmic


@kernel
def take_as_usual(trends: Any) -> None:
    """The newest frame showed no pattern, so its levels are what this signal is like."""
    slow = max(1 / trends.seen, _SLOW)
    trends.usual_level += slow * (trends.level - trends.usual_level)
    trends.usual_fast_level += slow * (trends.fast_level - trends.usual_fast_level)


# The signal checks, each with its thresholds. docs/validation.md says how much EEG they reject.
#
# Each is handed `now`, a record of `MEASURES`, and `trends`, a record of `TRENDS`. A plain case is
# caught in one window, and a faint one when it has lasted a few seconds.


class Quality(IntEnum):
    """What the checks found in one frame. Kernels cannot handle words."""

    OK = 0
    NON_FINITE = auto()
    FLAT = auto()
    CLIPPED = auto()
    MAINS = auto()
    AMPLITUDE = auto()
    MOVEMENT = auto()
    SPIKE_WAVE = auto()
    PERIODIC = auto()
    NOISE = auto()
    SUPPRESSION = auto()
    HISS = auto()


#: The word in the `quality` column for each.
WORDS = [quality.name.lower().replace("_", "-") for quality in Quality]

#: Frames after which the quick trends can be believed.
_SETTLED = 6

_FLAT_RMS = 0.4  # µV
_LOUD_MAINS = 250.0  # µV


@kernel
def is_flat(now: Any) -> bool:
    """No change at all, or next to none. With loud hum and nothing else, the fault is `mains`."""
    return now.span == 0 or (now.rms < _FLAT_RMS and now.mains < _LOUD_MAINS)


_CLIPPED_SHARE = 0.15  # of the samples


@kernel
def is_clipped(now: Any) -> bool:
    """Many samples lie at the very highest or lowest value."""
    return now.at_extreme > _CLIPPED_SHARE


_MOST_MAINS = 2500.0  # µV
_MAINS_JUMP = 400.0  # µV from one frame to the next
_LEAST_UNDER_MAINS = 2.0  # µV RMS


@kernel
def is_swamped_by_mains(now: Any, trends: Any) -> bool:
    """More hum than can be removed, a jump in it, which splashes, or hum with no EEG under it."""
    alone = now.mains > _LOUD_MAINS and now.rms < _LEAST_UNDER_MAINS
    jumped = abs(now.mains - trends.mains) > max(_MAINS_JUMP, now.rms)
    return alone or jumped or now.mains > max(_MOST_MAINS, now.rms)


_HUGE_RMS = 1500.0  # µV
_HUGE_SPAN = 100_000.0  # µV


@kernel
def is_too_large(now: Any) -> bool:
    """No body makes this; the unit or the gain is wrong."""
    return now.rms > _HUGE_RMS or now.span > _HUGE_SPAN


_MOVEMENT_PEAK_TO_PEAK = 900.0  # µV
_MOVEMENT_RMS = 220.0  # µV


@kernel
def is_movement(now: Any) -> bool:
    """Larger than any slow wave or blink."""
    return now.peak_to_peak > _MOVEMENT_PEAK_TO_PEAK or now.rms > _MOVEMENT_RMS


_SPIKE_PEAK_TO_PEAK = 100.0  # µV
_SPIKE_CREST = 3.3  # peak to peak over RMS; a sine has 2.8
_PLAIN_RHYTHM, _LASTING_RHYTHM = 0.75, 0.62  # autocorrelation
_PLAIN_KURTOSIS, _LASTING_KURTOSIS = 4.3, 3.2  # noise has 3
_BLINK_BOX_PIERCE = 270.0  # blinks are smoother than this, and most spikes far rougher
_SPIKES_REMEMBERED = 6  # frames


@kernel
def is_spike_wave(now: Any, trends: Any) -> bool:
    """Large sharp waves that repeat at 2 to 4.5 Hz."""
    peaked = now.peak_to_peak > max(_SPIKE_PEAK_TO_PEAK, _SPIKE_CREST * now.rms)
    plain = now.rhythm > _PLAIN_RHYTHM and now.kurtosis > _PLAIN_KURTOSIS
    lasting = trends.rhythm > _LASTING_RHYTHM and trends.kurtosis > _LASTING_KURTOSIS
    return peaked and (plain or (lasting and trends.seen >= _SETTLED))


@kernel
def may_be_double_blink(now: Any, trends: Any) -> bool:
    """Two quick blinks pass for spike-wave, but they are smooth, and do so in one frame alone."""
    return (
        now.box_pierce > _BLINK_BOX_PIERCE and trends.seen - trends.spiked_at > _SPIKES_REMEMBERED
    )


_PLAIN_CORRELATION, _SLOW_CORRELATION, _LASTING_CORRELATION = 0.965, 0.95, 0.88  # of 1


@kernel
def is_periodic(now: Any, trends: Any) -> bool:
    """A wave that repeats more exactly than a brain's."""
    plain = now.autocorrelation > _PLAIN_CORRELATION or now.slow_autocorrelation > _SLOW_CORRELATION
    return plain or (trends.autocorrelation > _LASTING_CORRELATION and trends.seen >= _SETTLED)


_FEATURELESS_AFTER = 16  # frames
_FEATURELESS_SPREAD = 0.25  # the RMS of the bands' log powers about their mean
_FEATURELESS_UNREST = 0.09  # of the level: about 9%


@kernel
def is_noise(trends: Any) -> bool:
    """Flat up to 17 Hz, even behind an amplifier's low-pass, and steadier than most muscle."""
    spread = 0.0
    for band in range(BAND_COUNT):
        spread += trends.bands[band] ** 2 / BAND_COUNT
    flat = spread < _FEATURELESS_SPREAD**2
    return flat and trends.unrest < _FEATURELESS_UNREST and trends.seen >= _FEATURELESS_AFTER


_WHITE_BOX_PIERCE, _LASTING_WHITE_BOX_PIERCE = 30.0, 15.0  # white noise has about 10


@kernel
def is_lasting_hiss(now: Any, trends: Any) -> bool:
    """A white spectrum for several seconds. Unless it `is_noise`, it may be tense muscle."""
    lasting = trends.box_pierce < _LASTING_WHITE_BOX_PIERCE and trends.seen >= _SETTLED
    return lasting and now.box_pierce < _WHITE_BOX_PIERCE


_HISS_BOX_PIERCE = 22.0
# Natural logs of ratios of RMS: 1.8 times the usual, half the usual, and within 1.6 times.
_HISS_LOUDER, _HISS_QUIETER, _HISS_STEADY = 0.6, 0.7, 0.5


@kernel
def is_sudden_hiss(now: Any, trends: Any) -> bool:
    """Muscle can whiten one window of EEG, so one window counts only at a new and steady level."""
    louder = trends.fast_level > trends.usual_fast_level + _HISS_LOUDER
    quieter = trends.level < trends.usual_level - _HISS_QUIETER
    steady = abs(trends.fast_step) < _HISS_STEADY
    white = now.box_pierce < _HISS_BOX_PIERCE
    return white and (louder or quieter) and steady and trends.seen >= _SETTLED


_SUPPRESSED_RMS = 4.0  # µV
_LEAST_BURST = 6.0  # µV RMS
_BURST_OVER_SUPPRESSION = 5.0  # a ratio of RMS


@kernel
def is_suppression(now: Any, trends: Any) -> bool:
    """Near silence soon after a burst."""
    burst = trends.burst > max(_BURST_OVER_SUPPRESSION * now.rms, _LEAST_BURST)
    return burst and now.rms < _SUPPRESSED_RMS


@kernel
def run_checks(measures: np.ndarray, memory: np.ndarray, is_eeg: bool) -> np.ndarray:
    """A `Quality` for each record of `measures`. `memory` holds the signal's one `TRENDS`."""
    qualities = np.zeros(len(measures), np.int64)
    for index in range(len(measures)):
        now, pattern = measures[index], Quality.OK
        if is_eeg and np.isfinite(now.box_pierce):
            follow(memory[0], now)
            pattern = _pattern(now, memory[0])
            if pattern == Quality.OK:
                take_as_usual(memory[0])
        qualities[index] = _first_fault(now, memory[0], pattern).value
        memory[0].mains = now.mains
    return qualities


@kernel
def _first_fault(now: Any, trends: Any, pattern: Quality) -> Quality:
    """A fault of the recording goes before any pattern in it."""
    if now.not_finite:
        return Quality.NON_FINITE
    if is_flat(now):
        return Quality.FLAT
    if is_clipped(now):
        return Quality.CLIPPED
    if is_swamped_by_mains(now, trends):
        return Quality.MAINS
    if is_too_large(now):
        return Quality.AMPLITUDE
    if now.is_a_copy and pattern in (Quality.OK, Quality.HISS):
        return Quality.PERIODIC
    return pattern


@kernel
def _pattern(now: Any, trends: Any) -> Quality:
    if is_movement(now):
        return Quality.MOVEMENT
    if is_spike_wave(now, trends):
        blinked = may_be_double_blink(now, trends)
        trends.spiked_at = trends.seen
        return Quality.MOVEMENT if blinked else Quality.SPIKE_WAVE
    if is_periodic(now, trends):
        return Quality.PERIODIC
    if is_noise(trends):
        return Quality.NOISE
    if is_lasting_hiss(now, trends):  # bridges make a loose lead as unsteady as muscle
        return Quality.NOISE if now.has_pulse else Quality.HISS
    if is_sudden_hiss(now, trends):
        return Quality.HISS
    if is_suppression(now, trends):
        return Quality.SUPPRESSION
    return Quality.OK


# Names each frame's fault, and an epoch's quality from its sixty frames.

#: The seconds of each fault that leave an epoch unscored. Any `gap` or `non-finite` does.
SPOILING_SECONDS = {
    "flat": 8,
    "clipped": 12,
    "mains": 10,
    "amplitude": 6,
    "movement": 12,
    "spike-wave": 5,
    "periodic": 10,
    "noise": 20,
    "suppression": 8,
    "hiss": 20,
}
#: A mix of faults leaves it unscored when they fill this many seconds together.
_SPOILING_SECONDS_IN_ALL = 22.5
#: What a tone's remains look like once it is notched out. The tone is the better name for them.
_REMAINS = (OK, "noise", HISS, "flat")
#: Seconds of a buffer that a driver may send over and over.
_SHORTEST_LOOP, _LONGEST_LOOP = 0.1, 4.0


class QualityChecks:
    """The stage that notes each frame's `fault`, and each epoch's `quality`.

    An EOG is slow and large by nature, so it gets only the plain checks. Across a break it keeps
    its running means, and so what it has seen of spikes and bursts. The checks of shape resume
    once they have a whole window of 1.3 s.
    """

    def __init__(self, sampling_frequency: float, kind: str = "eeg") -> None:
        self._waves = mains_waves(sampling_frequency)
        self._is_eeg = kind == "eeg"
        self._trends = blank_trends()
        self._shortest_loop = round(_SHORTEST_LOOP * sampling_frequency)
        self._longest_loop = round(_LONGEST_LOOP * sampling_frequency)
        self._raw = self._notched = np.empty(0)
        self._faults: list[str] = []  # of the newest frames; `stimulus` where one was hidden

    def push(self, segment: Segment) -> None:
        codes = run_checks(self._measure(segment), self._trends, self._is_eeg)
        for index in np.flatnonzero(codes).tolist():
            segment[segment.numbers[index]].fault = WORDS[codes[index]]
        self._end_epochs(segment, segment.faults())

    def skip(self, segment: Segment) -> None:
        self._notched = np.empty(0)
        for number in segment.numbers if segment.absence == GAP else ():
            segment[number].fault = GAP
        self._end_epochs(segment, [segment.absence] * len(segment.numbers))

    def _measure(self, segment: Segment) -> np.ndarray:
        measures = blank_measures(len(segment.numbers))
        raw = np.concatenate([self._raw, segment.raw])
        loops = self._shortest_loop, self._longest_loop
        measure_raw(raw, len(self._raw), segment.edges, self._waves, *loops, measures)
        notched = np.concatenate([self._notched, segment.notched])
        ends = np.arange(len(self._notched) + FRAME_SAMPLES, len(notched) + 1, FRAME_SAMPLES)
        measure_shape(notched, ends, measures)
        if starts := [start for start, _ in segment.pulses if start >= 0]:
            measures["has_pulse"][np.searchsorted(segment.edges, starts, "right") - 1] = True
        self._raw, self._notched = raw[-self._longest_loop :], notched[-LOOK_BACK:]
        return measures

    def _end_epochs(self, segment: Segment, faults: list[str]) -> None:
        faults = self._faults + faults
        self._faults = faults[-FRAMES_PER_EPOCH:]
        for end in segment.ends(FRAMES_PER_EPOCH):
            quality = epoch_quality(faults[segment.up_to(end, FRAMES_PER_EPOCH, per_frame=1)])
            if not (segment[end].quality == PERIODIC and quality in _REMAINS):
                segment[end].quality = quality


def epoch_quality(faults: Sequence[str]) -> str:
    """`ok`, or what makes an epoch unscorable whose frames had these faults."""
    if faults.count(OK) == len(faults):
        return OK
    if GAP in faults:
        return GAP
    seen = [fault for fault in faults if fault != STIMULUS]
    if len(seen) < LEAST_CLEAN:
        return STIMULUS
    if NON_FINITE in seen:
        return NON_FINITE
    counts = Counter(islice(cycle(seen), FRAMES_PER_EPOCH))  # a fault weighs by its share of those
    seconds = {fault: counts[fault] / FRAMES_PER_SECOND for fault in SPOILING_SECONDS}
    is_spoiled = any(seconds[fault] >= limit for fault, limit in SPOILING_SECONDS.items())
    if is_spoiled or sum(seconds.values()) >= _SPOILING_SECONDS_IN_ALL:
        return max(seconds, key=seconds.__getitem__)
    return OK
