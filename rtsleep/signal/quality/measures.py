"""What signal quality is judged on, measured over short windows twice a second."""

import numpy as np

from rtsleep.numerics.lanes import LANES, highest, keep_from, larger, load, store, zeros_for
from rtsleep.numerics.sums import add_rows, correlate, dot, extremes, log, next_over, sum_of
from rtsleep.system.compiled import inlined_kernel, summing_kernel

#: Samples at 100 Hz. With the half second between checks and the resampler's delay, a fault
#: fills this window within 1.9 s.
WINDOW = 128
#: Samples at 100 Hz that `measure_shape` may look back.
LOOK_BACK = 6 * WINDOW
BAND_COUNT = 4

#: One check's measures. Kernels read and write them by name. Sizes are in µV.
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
        ("peak_to_peak", float),  # from peak to peak
        (
            "box_pierce",
            float,
        ),  # the Box–Pierce statistic: near 10 for white noise, and more for EEG
        ("autocorrelation", float),  # to its own past at the best lag; 1 is an exact repeat
        ("rhythm", float),  # the same, for repeats at 2 to 4.5 Hz
        ("slow_autocorrelation", float),  # the same, over `LOOK_BACK`
        ("kurtosis", float),  # the kurtosis of the slope
        ("middle", float),  # the RMS at about 5–15 Hz
        ("fast", float),  # the RMS above 25 Hz
        ("bands", float, BAND_COUNT),  # log power in bands from 1.2 to 17 Hz, less their mean
    ],
    align=True,
)
_BLANK = tuple(np.nan if MEASURES[n].base.kind == "f" else False for n in MEASURES.names or ())
_UNMEASURED = bytearray(np.array([_BLANK], MEASURES).tobytes())  # bytes are far quicker to repeat

_HALF = WINDOW // 2
_RAMP = (np.arange(WINDOW) - (WINDOW - 1) / 2).astype(np.float32)
_RAMP_ENERGY = float(_RAMP @ _RAMP)
_PROBES = 24  # samples that must be equal in a copy
_SLOW_STEP = LOOK_BACK // WINDOW
_COLOUR_LAGS = 8
# Lags in samples: the shortest that counts as a repeat, and those of 4.5 and 2 Hz.
_SHORTEST_LAG, _RHYTHM_FROM, _RHYTHM_TO = 10, 22, 50

_PHASES = 2 * np.pi * np.outer(np.arange(2, 22), np.arange(WINDOW)) / WINDOW
#: A column for the cosine and for the sine of each frequency, a band after a band.
_BAND_WAVES = np.stack([np.cos(_PHASES), np.sin(_PHASES)], axis=1).reshape(-1, WINDOW)
_BAND_WAVES = np.ascontiguousarray(_BAND_WAVES.T, np.float32)
_WAVES_A_BAND = _BAND_WAVES.shape[1] // BAND_COUNT
# `_band_sizes` filters this many samples, with these gains in the two bands.
_FILTERED, _MIDDLE_GAIN, _FAST_GAIN = 48, 3.5, 1.7

# Measures that cannot matter are not taken.
_SMOOTH_BOX_PIERCE = 2 * WINDOW  # no noise that is flat up to 17 Hz has more
_SLOW_WAVE_BOX_PIERCE = 4 * WINDOW  # no slow wave has less
_SMALL_RMS = 15.0  # µV; a smaller window is neither movement nor spikes


def blank_measures(checks: int) -> np.ndarray:
    """Records of `MEASURES`, for `measure_raw` and `measure_shape` to fill."""
    return np.frombuffer(_UNMEASURED * checks, MEASURES)


def mains_waves(sampling_frequency: float) -> np.ndarray:
    """Cosines and sines at 50 and 60 Hz over half a second, scaled to measure an amplitude."""
    length = int(sampling_frequency / 2)
    phase = 2 * np.pi * np.outer((50, 60), np.arange(length)) / sampling_frequency
    taper = np.hanning(length + 2)[1:-1]
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1) * taper * 2 / taper.sum()
    if abs(sampling_frequency - 100) < 1:  # at the Nyquist frequency a wave meets its own image
        waves[0] /= 2
    return waves.reshape(4, length)


@summing_kernel
def measure_raw(
    signal: np.ndarray,
    past: int,
    edges: np.ndarray,
    waves: np.ndarray,
    shortest_loop: int,
    longest_loop: int,
    measures: np.ndarray,
) -> None:
    """Measure each stretch between `edges`, which count from the end of the signal's `past`."""
    edges = np.maximum(edges, 0) + past
    _measure_size_and_mains(signal, edges, waves, measures)
    _find_copies(signal, edges, shortest_loop, longest_loop, measures)


@summing_kernel
def _measure_size_and_mains(
    signal: np.ndarray, edges: np.ndarray, waves: np.ndarray, measures: np.ndarray
) -> None:
    cosine_50, sine_50, cosine_60, sine_60 = waves[0], waves[1], waves[2], waves[3]
    centred = np.empty(waves.shape[1])
    for check in range(len(measures)):
        part, out = signal[edges[check] : edges[check + 1]], measures[check]
        out.span = out.at_extreme = out.mains = 0.0
        if len(part) == 0:
            continue
        if len(part) >= LANES:
            total, (low, high) = sum_of(part), extremes(part)
        else:  # it began in a gap
            total, low, high = part.sum(), part.min(), part.max()
        if not np.isfinite(total):
            out.not_finite = True
            continue
        out.span = high - low
        lowest = highest = 0
        for index in range(len(part)):
            lowest += part[index] == low
            highest += part[index] == high
        out.at_extreme = (lowest + highest - 2) / len(part)
        if len(part) >= waves.shape[1]:
            for index in range(len(centred)):
                centred[index] = part[index] - total / len(part)
            at_50 = dot(centred, cosine_50) ** 2 + dot(centred, sine_50) ** 2
            at_60 = dot(centred, cosine_60) ** 2 + dot(centred, sine_60) ** 2
            out.mains = np.sqrt(max(at_50, at_60))


@summing_kernel
def _find_copies(
    signal: np.ndarray, edges: np.ndarray, nearest: int, farthest: int, measures: np.ndarray
) -> None:
    """Whether each stretch is an exact copy of earlier samples, as from a driver that is stuck."""
    for check in range(len(measures)):
        start, step = edges[check], (edges[check + 1] - edges[check]) // _PROBES
        changes = 0
        for probe in range(1, _PROBES if step else 0):
            changes += signal[start + probe * step] != signal[start + (probe - 1) * step]
        if changes < _PROBES // 2 or start < nearest:
            continue
        earliest = max(start - farthest, 0)
        ones, twos, hits = signal[earliest : start - nearest + 1], signal[earliest + step :], 0
        one, two = signal[start], signal[start + step]
        for index in range(len(ones)):
            hits += (ones[index] == one) & (twos[index] == two)
        for index in range(len(ones) if hits else 0):
            for probe in range(_PROBES):
                if signal[earliest + index + probe * step] != signal[start + probe * step]:
                    break
            else:
                measures[check].is_a_copy = True


@summing_kernel
def _best_likeness(signal: np.ndarray, scratch: np.ndarray) -> tuple[float, float]:
    """How nearly the second half of 128 samples repeats what came before; 1 is exactly.

    Gives the best of all lags, and of those of a spike-wave rhythm. A lag counts only after
    the signal has been unlike itself, since a smooth drift resembles its own recent past.
    """
    backwards, products, energies = scratch[0], scratch[1, :_HALF], scratch[2, :_HALF]
    for index in range(WINDOW):
        backwards[index] = signal[WINDOW - 1 - index]
    recent = backwards[:_HALF]
    correlate(backwards[1:], recent, products)  # the first is for a lag of one
    energy = 2 * dot(recent, recent) + 1e-9
    for lag in range(_HALF):
        energy += backwards[_HALF + lag] ** 2 - backwards[lag] ** 2
        energies[lag] = energy
    unlikeness = products
    for lag in range(0, _HALF, LANES):
        store(unlikeness, lag, -2 * load(products, lag) / load(energies, lag))
    turned = next_over(unlikeness, 0, 0.0)
    return (
        _most_alike(unlikeness, max(turned, _SHORTEST_LAG - 1), _HALF),
        _most_alike(unlikeness, max(turned, _RHYTHM_FROM - 1), _RHYTHM_TO),
    )


@inlined_kernel
def _most_alike(unlikeness: np.ndarray, start: int, stop: int) -> float:
    """The best likeness in these places, or 0. `stop` is `LANES` or more."""
    best = zeros_for(unlikeness)
    for first in range(stop - LANES, start - LANES, -LANES):
        at = max(first, 0)
        best = larger(best, keep_from(0 - load(unlikeness, at), start - at))
    return highest(best)


@summing_kernel
def measure_shape(signal: np.ndarray, ends: np.ndarray, measures: np.ndarray) -> None:
    """Measure the window before each of `ends` in a 100 Hz signal."""
    wave = np.zeros(WINDOW + _COLOUR_LAGS, np.float32)
    window = wave[:WINDOW]
    scratch = np.zeros((3, WINDOW), np.float32)
    bands = np.zeros(BAND_COUNT)
    for check in range(len(ends)):
        if ends[check] < WINDOW:
            continue
        part, out = signal[ends[check] - WINDOW : ends[check]], measures[check]
        mean = _mean(part)
        for index in range(WINDOW):
            window[index] = part[index] - mean
        out.autocorrelation, out.rhythm = _best_likeness(window, scratch)
        trend = np.float32(dot(window, _RAMP) / _RAMP_ENERGY)
        for index in range(WINDOW):
            window[index] -= trend * _RAMP[index]
        energy = dot(window, window) + 1e-9
        out.rms = np.sqrt(energy / WINDOW)
        colour = 0.0
        for lag in range(1, _COLOUR_LAGS + 1):
            colour += WINDOW * (dot(window, wave, lag) / energy) ** 2
        out.box_pierce = colour
        _band_powers(window, colour > _SMOOTH_BOX_PIERCE, scratch[0], bands)
        for band in range(BAND_COUNT):
            out.bands[band] = bands[band]
        out.middle, out.fast = _band_sizes(window[_HALF:])
        out.peak_to_peak = out.kurtosis = 0.0
        if out.rms > _SMALL_RMS:
            out.peak_to_peak, out.kurtosis = _swing_and_spikiness(window, scratch[0])
        if ends[check] >= LOOK_BACK and colour > _SLOW_WAVE_BOX_PIERCE:
            past = signal[ends[check] - LOOK_BACK : ends[check]]
            mean = _mean(past)
            for index in range(WINDOW):
                window[index] = past[_SLOW_STEP * index] - mean
            out.slow_autocorrelation = _best_likeness(window, scratch)[0]


@inlined_kernel
def _mean(values: np.ndarray) -> float:
    return sum_of(values) / len(values)


@summing_kernel
def _band_powers(window: np.ndarray, smooth: bool, scratch: np.ndarray, powers: np.ndarray) -> None:
    """Most sleep is `smooth`, and a typical slope stands in for it to save the time."""
    if not smooth:
        add_rows(window, _BAND_WAVES, scratch[: _BAND_WAVES.shape[1]])
    mean = 0.0
    for band in range(BAND_COUNT):
        power = 1e-9
        for wave in range(0 if smooth else _WAVES_A_BAND):
            power += scratch[band * _WAVES_A_BAND + wave] ** 2
        powers[band] = -band if smooth else log(power)
        mean += powers[band] / BAND_COUNT
    for band in range(BAND_COUNT):
        powers[band] -= mean


@summing_kernel
def _band_sizes(wave: np.ndarray) -> tuple[float, float]:
    """The RMS at about 5–15 Hz and above 25 Hz, over half a second."""
    middle, fast, half = np.float32(0), np.float32(0), np.float32(0.5)
    for n in range(_FILTERED):
        outer = wave[n] + wave[n + 1] + wave[n + 10] + wave[n + 11]
        middle += (wave[n + 5] + wave[n + 6] - half * outer) ** 2
        fast += (wave[n + 5] - half * (wave[n + 4] + wave[n + 6])) ** 2
    return np.sqrt(middle / _FILTERED) / _MIDDLE_GAIN, np.sqrt(fast / _FILTERED) / _FAST_GAIN


@summing_kernel
def _swing_and_spikiness(window: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Peak to peak, and the kurtosis of the slope in the half where it is lower."""
    low, high = extremes(window)
    squares[WINDOW - 2 :] = 0
    for index in range(WINDOW - 2):
        squares[index] = (window[index + 2] - window[index]) ** 2
    early, late = squares[:_HALF], squares[_HALF:]
    return high - low, min(
        dot(early, early) / (_HALF * _mean(early) ** 2 + 1e-9),
        dot(late, late) / (_HALF * _mean(late) ** 2 + 1e-9),
    )
