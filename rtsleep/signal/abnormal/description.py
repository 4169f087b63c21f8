"""The numbers that describe 10 s of EEG to the detector.

None depends on the polarity, which a montage may turn, or tells a rise from a fall. Only one
depends on the gain. Changing any of them needs new weights and a new `VERSION`.
"""

import numpy as np

from rtsleep.numerics.sums import dot
from rtsleep.signal.abnormal import scales
from rtsleep.signal.abnormal.peaks import PEAKS_WIDTH, describe_peaks
from rtsleep.signal.abnormal.scales import ALPHA, BETA, DELTA, FAST_DELTA, OCTAVES, SLOW, THETA
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

VERSION = 1
WINDOW_SAMPLES = 10 * SCORING_FREQUENCY
#: Where a description has the one number that depends on the gain: a log of µV RMS.
LEVEL = 0
#: And where it has the log of the alpha octave's share of that, which a smooth wave lacks.
SHARPNESS = 1 + 4 * ALPHA

_FRAME = 25  # samples in which loudness is measured, and in which one peak is looked for
_FRAMES_PER_SECOND = SCORING_FREQUENCY // _FRAME

_SPECTRUM_HZ = np.array([2, 3.5, 5, 6.5, 8, 9.5, 11, 12.5, 14, 16, 19, 23, 28, 35])
_SPECTRUM_LAGS = 48

_RHYTHM_STEP = 4  # rhythms are looked for in every fourth sample, so at 25 Hz
#: Edges of the ranges of periods, in those steps: 0.12, 0.24, 0.48, 0.96, 1.6 and 3 s.
_PERIOD_EDGES = np.array([3, 6, 12, 24, 40, 75])

_SHAPES = 4 * OCTAVES + 4 * 3 + 1
_LOUDNESS = 6 * (DELTA + 1)
_RHYTHMS = 3 * len(_PERIOD_EDGES)
WIDTH = _SHAPES + _LOUDNESS + len(_SPECTRUM_HZ) + _RHYTHMS + 2 * PEAKS_WIDTH


def _lag_weights() -> np.ndarray:
    """Rows that turn an autocorrelation into the power at `_SPECTRUM_HZ`, which is never negative.

    The taper is Bohman's: the autocorrelation of half a cosine.
    """
    lags = np.arange(_SPECTRUM_LAGS)
    angle = np.pi * lags / _SPECTRUM_LAGS
    taper = (1 - angle / np.pi) * np.cos(angle) + np.sin(angle) / np.pi
    waves = np.cos(2 * np.pi * np.outer(_SPECTRUM_HZ, lags) / SCORING_FREQUENCY)
    return (waves * taper * np.where(lags, 2, 1)).astype(np.float32)


_LAG_WEIGHTS = _lag_weights()


@summing_kernel
def describe(window: np.ndarray) -> np.ndarray:
    """`WIDTH` numbers for `WINDOW_SAMPLES` of µV at 100 Hz."""
    row = np.empty(WIDTH, np.float32)
    octaves = scales.split_into_octaves(window)
    sharp = scales.join(octaves, ALPHA, FAST_DELTA)
    whole = scales.join(octaves, BETA, SLOW)
    # Each part writes at the start of what is left of the row, and gives back the rest.
    rest = _shapes(row, octaves, sharp, whole)
    rest = _loudness(rest, octaves)
    rest = _spectrum(rest, whole)
    rest = _rhythms(rest, octaves, sharp)
    rest = describe_peaks(rest, sharp, octaves, whole)
    describe_peaks(rest, scales.join(octaves, BETA, ALPHA), octaves, whole)
    return row


@summing_kernel
def _shapes(
    row: np.ndarray, octaves: np.ndarray, sharp: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """How large, sparse, lopsided and peaked each octave is, and the signal and its slope."""
    level, _, skew, _ = scales.moments(sharp)
    upright = 1.0 if skew >= 0 else -1.0
    row[LEVEL] = np.log(level)
    row = row[1:]
    for octave in range(OCTAVES):
        rms, fullness, skew, kurtosis = scales.moments(octaves[octave])
        row[0] = np.log(rms / level)
        row[1] = fullness
        row[2] = upright * scales.squashed(skew)
        row[3] = np.log(kurtosis + 1e-3)
        row = row[4:]
    for signal in (sharp, whole):
        _, fullness, skew, kurtosis = scales.moments(signal)
        row[0] = fullness
        row[1] = upright * scales.squashed(skew)
        row[2] = np.log(kurtosis + 1e-3)
        _, fullness, skew, kurtosis = scales.moments(scales.slope_of(signal))
        row[3] = fullness
        row[4] = abs(scales.squashed(skew))
        row[5] = np.log(kurtosis + 1e-3)
        row = row[6:]
    return row


@summing_kernel
def _loudness(row: np.ndarray, octaves: np.ndarray) -> np.ndarray:
    """How each octave swells and fades: its quiet and loud seconds, and with which others."""
    sizes = np.empty((DELTA + 1, WINDOW_SAMPLES // _FRAME), np.float32)
    frames = sizes.shape[1]
    for octave in range(DELTA + 1):
        own = scales.envelope(octaves[octave], _FRAME)
        rms = np.sqrt(dot(own, own) / frames)
        inverse, quietest, loudest = 0.0, np.inf, 0.0
        for frame in range(frames):
            inverse += 1 / own[frame]
        for frame in range(frames - _FRAMES_PER_SECOND + 1):
            second = 0.0
            for later in range(frame, frame + _FRAMES_PER_SECOND):
                second += own[later] / _FRAMES_PER_SECOND
            quietest = min(quietest, second)
            loudest = max(loudest, second)
        row[0] = np.log(frames / inverse / rms)
        row[1] = np.log(quietest / rms)
        row[2] = np.log(loudest / rms)
        scales.remove_mean(own)
        row[3] = dot(own[2:], own) / (dot(own, own) + scales.FLOOR)
        for frame in range(frames):
            sizes[octave, frame] = own[frame]
        row = row[4:]
    for octave in range(DELTA + 1):
        for other in range(octave):
            row[0] = scales.likeness(sizes[octave], sizes[other])
            row = row[1:]
    return row


@summing_kernel
def _spectrum(row: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The spectrum of the slope, which is flatter than the signal's, and so leaks less."""
    correlation = scales.autocorrelation(scales.slope_of(whole), _SPECTRUM_LAGS)
    for band in range(len(_SPECTRUM_HZ)):
        row[band] = np.log(abs(dot(correlation, _LAG_WEIGHTS[band])) + 1e-3)
    return row[len(_SPECTRUM_HZ) :]


@summing_kernel
def _rhythms(row: np.ndarray, octaves: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """How well the waves repeat, and the swells of the waves and of their steepness."""
    waves = np.empty(WINDOW_SAMPLES // _RHYTHM_STEP, np.float32)
    for step in range(len(waves)):
        index = step * _RHYTHM_STEP
        waves[step] = octaves[THETA, index] + octaves[FAST_DELTA, index]
    swells = scales.envelope(sharp, _RHYTHM_STEP)
    steepness = scales.envelope(scales.slope_of(sharp), _RHYTHM_STEP)
    for series in (waves, swells, steepness):
        scales.remove_mean(series)
        correlation = scales.autocorrelation(series, _PERIOD_EDGES[-1])
        lowest = 1.0
        for part in range(len(_PERIOD_EDGES) - 1):
            highest = -1.0
            for lag in range(_PERIOD_EDGES[part], _PERIOD_EDGES[part + 1]):
                highest = max(highest, correlation[lag])
                lowest = min(lowest, correlation[lag])
            row[part] = highest
        row[len(_PERIOD_EDGES) - 1] = lowest
        row = row[len(_PERIOD_EDGES) :]
    return row
