"""What signal quality is judged on, measured over short windows twice a second."""

import numpy as np

from rtsleep.system.compiled import summing_kernel

#: Samples at 100 Hz. With the half second between checks and the resampler's delay, a fault
#: fills this window within 1.9 s.
WINDOW = 128
#: Columns of `measure_raw`.
NOT_FINITE, SPAN, AT_EXTREME, MAINS = range(4)
#: Columns of `measure_shape`.
RMS, SWING, COLOUR, LIKENESS, RHYTHM, SPIKINESS, MIDDLE, FAST, SLOW_LIKENESS = range(9)
#: Its last columns: log power in four bands from 1.2 to 17 Hz, less their mean.
BANDS, BAND_COUNT = 9, 4
#: Samples at 100 Hz that `measure_shape` may look back.
LOOK_BACK = 6 * WINDOW

_HALF = WINDOW // 2
_PROBES = 24
_PHASES = 2 * np.pi * np.outer(np.arange(2, 22), np.arange(WINDOW)) / WINDOW
_BAND_WAVES = np.stack([np.cos(_PHASES), np.sin(_PHASES)], axis=1).astype(np.float32)
_BAND_WAVES = _BAND_WAVES.reshape(BAND_COUNT, -1, WINDOW)
_SMOOTH = 2 * WINDOW  # a colour that no noise has which is flat up to 17 Hz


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
def measure_raw(signal: np.ndarray, edges: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Measure each stretch between `edges` of an unfiltered signal."""
    measures = np.zeros((len(edges) - 1, 4))
    for check in range(len(measures)):
        part, out = signal[edges[check] : edges[check + 1]], measures[check]
        if len(part) == 0:
            continue
        total, low, high = 0.0, part[0], part[0]
        for index in range(len(part)):
            total += part[index]
            low, high = min(low, part[index]), max(high, part[index])
        if not np.isfinite(total):
            out[NOT_FINITE] = 1
            continue
        out[SPAN] = high - low
        lowest = highest = 0
        for index in range(len(part)):
            lowest += part[index] == low
            highest += part[index] == high
        out[AT_EXTREME] = (lowest + highest - 2) / len(part)
        if len(part) >= waves.shape[1]:
            mean, a, b, c, d = total / len(part), 0.0, 0.0, 0.0, 0.0
            for index in range(waves.shape[1]):
                value = part[index] - mean
                a, b = a + value * waves[0, index], b + value * waves[1, index]
                c, d = c + value * waves[2, index], d + value * waves[3, index]
            out[MAINS] = np.sqrt(max(a * a + b * b, c * c + d * d))
    return measures


@summing_kernel
def find_repeats(signal: np.ndarray, edges: np.ndarray, nearest: int, farthest: int) -> np.ndarray:
    """Whether each stretch is an exact copy of earlier samples, as from a driver that is stuck."""
    repeats = np.zeros(len(edges) - 1, np.bool_)
    for check in range(len(repeats)):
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
            same = 0
            while (
                same < _PROBES
                and signal[earliest + index + same * step] == signal[start + same * step]
            ):
                same += 1
            repeats[check] |= same == _PROBES
    return repeats


@summing_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return float(total)


@summing_kernel
def _best_likeness(signal: np.ndarray, scratch: np.ndarray) -> tuple[float, float]:
    """How nearly the second half of 128 samples repeats what came before; 1 is exactly.

    Gives the best of all lags from 10, and of those from 22 to 50. A lag counts only after the
    signal has been unlike itself, since a smooth drift resembles its own recent past.
    """
    recent, products = signal[_HALF:], scratch[:_HALF]
    products[:] = 0
    for index in range(0, _HALF, 4):  # every lag at once, four samples a pass
        a, b, c, d = recent[index], recent[index + 1], recent[index + 2], recent[index + 3]
        past = signal[index:]
        for n in range(_HALF):
            products[n] += a * past[n] + b * past[n + 1] + c * past[n + 2] + d * past[n + 3]
    energy = 2 * _dot(recent, recent) + 1e-9
    best, rhythm, turned = 0.0, 0.0, False
    for lag in range(1, _HALF + 1):
        energy += signal[_HALF - lag] ** 2 - signal[WINDOW - lag] ** 2
        likeness = 2 * products[_HALF - lag] / energy
        turned |= likeness < 0
        best = max(best, likeness * (turned & (lag >= 10)))
        rhythm = max(rhythm, likeness * (turned & (lag >= 22) & (lag <= 50)))
    return best, rhythm


@summing_kernel
def measure_shape(signal: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Measure the window before each of `ends` in a 100 Hz signal. NaN if there is too little."""
    measures = np.full((len(ends), BANDS + BAND_COUNT), np.nan)
    wave, scratch = np.zeros(WINDOW + 8, np.float32), np.zeros(WINDOW, np.float32)
    window, ramp = wave[:WINDOW], (np.arange(WINDOW) - 63.5).astype(np.float32)
    for check in range(len(ends)):
        if ends[check] < WINDOW:
            continue
        part, out = signal[ends[check] - WINDOW : ends[check]], measures[check]
        mean = _mean(part)
        for index in range(WINDOW):
            window[index] = part[index] - mean
        out[LIKENESS], out[RHYTHM] = _best_likeness(window, scratch)
        trend = np.float32(_dot(window, ramp) / 174_752)  # the ramp's sum of squares
        for index in range(WINDOW):
            window[index] -= trend * ramp[index]
        energy = _dot(window, window) + 1e-9
        out[RMS] = np.sqrt(energy / WINDOW)
        colour = 0.0
        for lag in range(1, 9):  # the Box–Pierce statistic, near 10 for white noise
            colour += WINDOW * (_dot(window, wave[lag:]) / energy) ** 2
        out[COLOUR] = colour
        _band_powers(window, colour > _SMOOTH, out[BANDS:])
        out[MIDDLE], out[FAST] = _band_sizes(window[_HALF:])
        out[SWING] = out[SPIKINESS] = 0.0
        if out[RMS] > 15:  # smaller windows are neither movement nor spikes
            out[SWING], out[SPIKINESS] = _swing_and_spikiness(window, scratch)
        if ends[check] >= LOOK_BACK and colour > 4 * WINDOW:  # smooth: it may be a slow wave
            past = signal[ends[check] - LOOK_BACK : ends[check]]
            mean = _mean(past)
            for index in range(WINDOW):
                window[index] = past[6 * index] - mean
            out[SLOW_LIKENESS] = _best_likeness(window, scratch)[0]
    return measures


@summing_kernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total / len(values)


@summing_kernel
def _band_powers(window: np.ndarray, smooth: bool, powers: np.ndarray) -> None:
    """Most sleep is `smooth`, and a typical slope stands in for it to save the time."""
    for band in range(BAND_COUNT):
        if smooth:
            powers[band] = -band
            continue
        power = 1e-9
        for wave in range(_BAND_WAVES.shape[1]):
            power += _dot(window, _BAND_WAVES[band, wave]) ** 2
        powers[band] = np.log(power)
    powers -= _mean(powers)


@summing_kernel
def _band_sizes(wave: np.ndarray) -> tuple[float, float]:
    """The RMS at about 5–15 Hz and above 25 Hz, over half a second."""
    middle, fast, half = np.float32(0), np.float32(0), np.float32(0.5)
    for n in range(48):
        outer = wave[n] + wave[n + 1] + wave[n + 10] + wave[n + 11]
        middle += (wave[n + 5] + wave[n + 6] - half * outer) ** 2
        fast += (wave[n + 5] - half * (wave[n + 4] + wave[n + 6])) ** 2
    return np.sqrt(middle / 48) / 3.5, np.sqrt(fast / 48) / 1.7


@summing_kernel
def _swing_and_spikiness(window: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Peak to peak, and the kurtosis of the slope in the half where it is lower."""
    low = high = window[0]
    for index in range(WINDOW):
        low, high = min(low, window[index]), max(high, window[index])
    squares[WINDOW - 2 :] = 0
    for index in range(WINDOW - 2):
        squares[index] = (window[index + 2] - window[index]) ** 2
    early, late = squares[:_HALF], squares[_HALF:]
    return high - low, min(
        _dot(early, early) / (_HALF * _mean(early) ** 2 + 1e-9),
        _dot(late, late) / (_HALF * _mean(late) ** 2 + 1e-9),
    )
