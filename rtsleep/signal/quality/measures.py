"""What signal quality is judged on, measured over short windows twice a second."""

import math
from typing import Any

import numpy as np

from rtsleep.system.compiled import kernel, summing_kernel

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
