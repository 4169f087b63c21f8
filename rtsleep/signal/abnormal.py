"""Tells abnormal EEG: each 10 s is described, a network weighs it, and rules add that up."""

import math
import zlib
from collections import deque
from collections.abc import Sequence
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.signal.faults import ABNORMAL, ANAESTHESIA, DISCHARGES, GAP, OK, SUPPRESSION
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_STEP, Segment
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel, summing_kernel

# The features that describe 10 s of EEG to the detector.
#
# None depends on the polarity, which a montage may turn, or tells a rise from a fall. Only one
# depends on the gain. Changing any of them needs new weights and a new `VERSION`. All is in single
# precision, which doubles the speed, and nothing is kept between windows.

VERSION = 1
WINDOW_SAMPLES = 10 * SCORING_FREQUENCY

#: The first rows of `split_into_bands`: overlapping octaves, roughly above 18 Hz, 8-18, 4-8, 2-4,
#: 1-2 and 0.5-1 Hz.
BETA, ALPHA, THETA, FAST_DELTA, DELTA, SLOW = range(OCTAVES := 6)
#: The other rows are sums of octaves, at 2-18 Hz, over 0.5 Hz and over 8 Hz, and then the first
#: difference of two of those, which ends with a zero.
SHARP, WHOLE, FAST, SHARP_SLOPE, WHOLE_SLOPE = range(OCTAVES, _BANDS := OCTAVES + 5)

#: Where a description has the one feature that depends on the gain: a log of µV RMS.
LEVEL = 0
#: And where it has the log of the alpha octave's share of that, which a smooth wave lacks.
SHARPNESS = 1 + 4 * ALPHA

_FLOOR = 1e-3  # µV², added to a power so that a dead signal has a logarithm
_MARGIN = 2**OCTAVES  # samples that the widest smoothing looks to either side

_MOMENTS_ORDER = (*range(OCTAVES), SHARP, SHARP_SLOPE, WHOLE, WHOLE_SLOPE)

_ENVELOPES = DELTA + 1  # the octaves that have one
_FRAME = 25  # samples for each value of an envelope
_FRAMES, _FRAMES_PER_SECOND = WINDOW_SAMPLES // _FRAME, SCORING_FREQUENCY // _FRAME

_SPECTRUM_HZ = np.array([2, 3.5, 5, 6.5, 8, 9.5, 11, 12.5, 14, 16, 19, 23, 28, 35])
_SPECTRUM_LAGS = 48

_RHYTHM_STEP = 4  # rhythms are looked for in every fourth sample, so at 25 Hz
_RHYTHM_SAMPLES = WINDOW_SAMPLES // _RHYTHM_STEP
#: Edges of the ranges of periods, in those steps: 0.12, 0.24, 0.48, 0.96, 1.6 and 3 s.
_PERIOD_EDGES = (3, 6, 12, 24, 40, 75)
_RHYTHM_SUMMED = 256  # samples with the zeros after them: a whole number of vectors is quicker

_PEAKS = 12
_PEAKS_APART = 24  # samples
_PEAK_REACH = 32  # samples to either side of a peak that count as its wave
_PEAK_FRAMES = (WINDOW_SAMPLES - 2 * _PEAK_REACH) // _PEAKS_APART
_PEAK_RANKS = (0, 1, 3, 6, 11)  # whose heights are given, the highest being 0
_PEAK_GROUPS = (3, 6, 12)  # how many of the highest are compared
_SHAPE_PEAKS = 5  # how many of the highest give the mean waveform
_SHAPE_OFFSETS = (1, 2, 4, 6, 9, 13, 19, 28)  # samples from its top

# Where each group of features begins. A description has the last three for two bands.
_AT_ENVELOPES = 1 + 4 * OCTAVES + 3 * 4
_AT_SPECTRUM = _AT_ENVELOPES + 6 * _ENVELOPES
_AT_RHYTHMS = _AT_SPECTRUM + len(_SPECTRUM_HZ)
_AT_PEAKS = _AT_RHYTHMS + 3 * len(_PERIOD_EDGES)
_HEIGHTS, _CORRELATIONS = len(_PEAK_RANKS) + 3, 3 * len(_PEAK_GROUPS)
_PEAKS_WIDTH = _HEIGHTS + _CORRELATIONS + 2 * len(_SHAPE_OFFSETS) + OCTAVES
WIDTH = _AT_PEAKS + 2 * _PEAKS_WIDTH


def describe(window: np.ndarray) -> np.ndarray:
    """The `WIDTH` features of `WINDOW_SAMPLES` of µV at 100 Hz."""
    # Each kernel writes at the start of the row that it is given. One that called them all would
    # take as long again to compile.
    bands, row = split_into_bands(window), np.empty(WIDTH, np.float32)
    moments = _moments(bands)
    _describe_moments(moments, row)
    _describe_envelopes(bands, row[_AT_ENVELOPES:])
    _describe_spectrum(bands[WHOLE_SLOPE], row[_AT_SPECTRUM:])
    _describe_rhythms(bands, row[_AT_RHYTHMS:])
    for band, start in ((SHARP, _AT_PEAKS), (FAST, _AT_PEAKS + _PEAKS_WIDTH)):
        peaks = _highest_peaks(bands[band])
        _describe_heights(bands[band], moments[band], peaks, row[start:])
        _correlate_waveforms(bands, band, peaks, row[start + _HEIGHTS :])
        _describe_mean_waveform(bands, band, peaks, row[start + _HEIGHTS + _CORRELATIONS :])
    return row


@summing_kernel
def slope_kurtosis(window: np.ndarray) -> float:
    """The kurtosis of a window's first difference: 1.5 for a sine, and 3 for noise."""
    count, second, fourth = len(window) - 1, 0.0, 0.0
    for index in range(count):
        square = (window[index + 1] - window[index]) ** 2
        second += square
        fourth += square * square
    return fourth / count / (second / count + _FLOOR) ** 2


def split_into_bands(window: np.ndarray) -> np.ndarray:
    """Shape (bands, `WINDOW_SAMPLES`), in µV.

    The octaves are an à trous wavelet transform, which is symmetric in time: each is what one of
    six ever wider B-spline smoothings takes away.
    """
    if window.shape != (WINDOW_SAMPLES,):
        raise ValueError(f"a window has {WINDOW_SAMPLES} samples, not shape {window.shape}")
    bands = np.empty((_BANDS, WINDOW_SAMPLES), np.float32)
    _split(np.ascontiguousarray(window, float), bands)
    return bands


@kernel
def _split(window: np.ndarray, bands: np.ndarray) -> None:
    mirrored = np.empty(WINDOW_SAMPLES + 2 * _MARGIN, np.float32)
    smooth, last = mirrored[_MARGIN:], WINDOW_SAMPLES - 1
    for index in range(WINDOW_SAMPLES):  # an offset would use up the precision
        smooth[index] = window[index] - window[WINDOW_SAMPLES // 2]
    for octave in range(OCTAVES):
        step = 1 << octave
        for index in range(1, 2 * step + 1):
            mirrored[_MARGIN - index], smooth[last + index] = smooth[index], smooth[last - index]
        far_before, before = mirrored[_MARGIN - 2 * step :], mirrored[_MARGIN - step :]
        far_after, after = smooth[2 * step :], smooth[step:]
        for index in range(WINDOW_SAMPLES):
            near = np.float32(1 / 4) * (before[index] + after[index])
            far = np.float32(1 / 16) * (far_before[index] + far_after[index])
            bands[octave, index] = np.float32(10 / 16) * smooth[index] - near - far
        for index in range(WINDOW_SAMPLES):
            smooth[index] -= bands[octave, index]
    for index in range(WINDOW_SAMPLES):
        middle = bands[THETA, index] + bands[FAST_DELTA, index]
        bands[FAST, index] = fast = bands[BETA, index] + bands[ALPHA, index]
        bands[SHARP, index] = bands[ALPHA, index] + middle
        bands[WHOLE, index] = fast + middle + bands[DELTA, index] + bands[SLOW, index]
    for index in range(last):
        bands[SHARP_SLOPE, index] = bands[SHARP, index + 1] - bands[SHARP, index]
        bands[WHOLE_SLOPE, index] = bands[WHOLE, index + 1] - bands[WHOLE, index]
    bands[SHARP_SLOPE, last] = bands[WHOLE_SLOPE, last] = 0


@summing_kernel
def _moments(bands: np.ndarray) -> np.ndarray:
    """For each band, about zero: the RMS, the mean absolute value over that, skew and kurtosis."""
    moments = np.empty((_BANDS, 4))
    for band in range(_BANDS):
        size = square = cube = fourth = np.float32(0)
        for index in range(WINDOW_SAMPLES):
            value = bands[band, index]
            size += abs(value)
            square += value * value
            cube += value * value * value
            fourth += (value * value) * (value * value)
        count = WINDOW_SAMPLES - (band >= SHARP_SLOPE)
        power = square / count + _FLOOR
        moments[band, 0] = rms = math.sqrt(power)
        moments[band, 1] = size / count / rms
        moments[band, 2] = cube / count / (power * rms)
        moments[band, 3] = fourth / count / (power * power)
    return moments


@kernel
def _compressed(value: float) -> float:
    """Itself while small, and its square root when large."""
    return value / math.sqrt(1 + abs(value))


@kernel
def _describe_moments(moments: np.ndarray, row: np.ndarray) -> None:
    """How large, sparse, skewed and peaked each octave is, and two sums and their slopes."""
    level, polarity, at = moments[SHARP, 0], 1 if moments[SHARP, 2] >= 0 else -1, LEVEL + 1
    row[LEVEL] = math.log(level)
    for band in _MOMENTS_ORDER:
        if band < OCTAVES:
            row[at] = math.log(moments[band, 0] / level)
            at += 1
        skew = _compressed(moments[band, 2])
        row[at] = moments[band, 1]
        row[at + 1] = abs(skew) if band >= SHARP_SLOPE else polarity * skew
        row[at + 2] = math.log(moments[band, 3] + 1e-3)
        at += 3


@summing_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> np.float32:
    """Over the length of `first`, which `second` must have at least."""
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@summing_kernel
def _describe_envelopes(bands: np.ndarray, row: np.ndarray) -> None:
    """How each octave's RMS swells and fades: its quiet and loud seconds, and with which others."""
    envelopes, pair = np.empty((_ENVELOPES, _FRAMES), np.float32), 4 * _ENVELOPES
    for octave in range(_ENVELOPES):
        own, total, inverse = envelopes[octave], 0.0, 0.0
        for frame in range(_FRAMES):
            power = np.float32(0)
            for index in range(_FRAME):
                power += bands[octave, frame * _FRAME + index] ** 2
            own[frame] = math.sqrt(power / _FRAME + _FLOOR)
            total += own[frame]
            inverse += 1 / own[frame]
        rms, quietest, loudest = math.sqrt(_dot(own, own) / _FRAMES), np.inf, 0.0
        for frame in range(_FRAMES - _FRAMES_PER_SECOND + 1):
            second = 0.0
            for later in range(_FRAMES_PER_SECOND):
                second += own[frame + later] / _FRAMES_PER_SECOND
            quietest, loudest = min(quietest, second), max(loudest, second)
        for frame in range(_FRAMES):
            own[frame] -= total / _FRAMES
        energy = _dot(own, own)
        row[4 * octave] = math.log(_FRAMES / inverse / rms)
        row[4 * octave + 1] = math.log(quietest / rms)
        row[4 * octave + 2] = math.log(loudest / rms)
        row[4 * octave + 3] = _dot(own[2:], own) / (energy + _FLOOR)
        for faster in range(octave):
            other = envelopes[faster]
            row[pair] = _dot(own, other) / math.sqrt(float(energy) * _dot(other, other) + _FLOOR)
            pair += 1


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
def _describe_spectrum(slope: np.ndarray, row: np.ndarray) -> None:
    """The log spectrum of the slope, which is flatter than the signal's, and so leaks less."""
    autocorrelation = np.empty(_SPECTRUM_LAGS, np.float32)
    for lag in range(_SPECTRUM_LAGS):
        autocorrelation[lag] = _dot(slope[lag:], slope)
    for band in range(len(_SPECTRUM_HZ)):
        power = 0.0
        for lag in range(_SPECTRUM_LAGS):
            power += autocorrelation[lag] * _LAG_WEIGHTS[band, lag]
        row[band] = math.log(abs(power) / (autocorrelation[0] + _FLOOR) + 1e-3)


@summing_kernel
def _describe_rhythms(bands: np.ndarray, row: np.ndarray) -> None:
    """The autocorrelation's highest in each range of periods, and then its lowest of all.

    Of the waves at 2-8 Hz, of the envelope at 2-18 Hz, and of the envelope of that band's slope.
    """
    series = np.zeros((3, _RHYTHM_SUMMED + _PERIOD_EDGES[-1]), np.float32)
    for step in range(_RHYTHM_SAMPLES):
        start, swell, steep = step * _RHYTHM_STEP, np.float32(0), np.float32(0)
        for index in range(_RHYTHM_STEP):
            swell += bands[SHARP, start + index] ** 2
            steep += bands[SHARP_SLOPE, start + index] ** 2
        series[0, step] = bands[THETA, start] + bands[FAST_DELTA, start]
        series[1, step] = math.sqrt(swell / _RHYTHM_STEP + _FLOOR)
        series[2, step] = math.sqrt(steep / _RHYTHM_STEP + _FLOOR)
    series[2, _RHYTHM_SAMPLES - 1] = 0  # the slope does not fill its last step
    for kind in range(3):
        own, count, mean = series[kind], _RHYTHM_SAMPLES - (kind == 2), 0.0
        for step in range(count):
            mean += own[step] / count
        for step in range(count):
            own[step] -= mean
        summed, at = own[:_RHYTHM_SUMMED], kind * len(_PERIOD_EDGES)
        energy, lowest = _dot(summed, own) + _FLOOR, 1.0
        for part in range(len(_PERIOD_EDGES) - 1):
            highest = -1.0
            for lag in range(_PERIOD_EDGES[part], _PERIOD_EDGES[part + 1]):
                correlation = _dot(summed, own[lag:]) / energy
                lowest, highest = min(lowest, correlation), max(highest, correlation)
            row[at + part] = highest
        row[at + len(_PERIOD_EDGES) - 1] = lowest


@kernel
def _highest_peaks(band: np.ndarray) -> np.ndarray:
    """The places of the `_PEAKS` largest separate extremes of either sign, the largest first."""
    places, heights = np.empty(_PEAK_FRAMES, np.int64), np.empty(_PEAK_FRAMES, np.float32)
    for frame in range(_PEAK_FRAMES):
        start = _PEAK_REACH + frame * _PEAKS_APART
        place, height = start, np.float32(0)
        for index in range(_PEAKS_APART):
            if abs(band[start + index]) > height:
                place, height = start + index, abs(band[start + index])
        places[frame], heights[frame] = place, height
    peaks = np.empty(_PEAKS, np.int64)
    for rank in range(_PEAKS):
        best, height = 0, heights[0]
        for frame in range(_PEAK_FRAMES):
            if heights[frame] > height:
                best, height = frame, heights[frame]
        peaks[rank] = places[best]
        for frame in (best - 1, best, best + 1):
            if 0 <= frame < _PEAK_FRAMES and abs(places[frame] - peaks[rank]) < _PEAKS_APART:
                heights[frame] = -1
    return peaks


@kernel
def _describe_heights(
    band: np.ndarray, moments: np.ndarray, peaks: np.ndarray, row: np.ndarray
) -> None:
    """How far the peaks stand out, and how many and how evenly spaced the high ones are."""
    mean_size = moments[0] * moments[1] + 1e-3
    for number in range(len(_PEAK_RANKS)):
        row[number] = math.log(abs(band[peaks[_PEAK_RANKS[number]]]) / mean_size + 0.1)
    high = 2
    while high < _PEAKS and abs(band[peaks[high]]) > 0.6 * abs(band[peaks[1]]):
        high += 1
    span = squares = 0
    for rank in range(high):
        interval = WINDOW_SAMPLES
        for other in range(high):
            if 0 < peaks[other] - peaks[rank] < interval:
                interval = peaks[other] - peaks[rank]
        if interval < WINDOW_SAMPLES:  # the latest peak has none after it
            span += interval
            squares += interval * interval
    row[_HEIGHTS - 3] = high
    row[_HEIGHTS - 2] = span / WINDOW_SAMPLES
    row[_HEIGHTS - 1] = math.sqrt(max(squares * (high - 1) / (span * span + 1) - 1, 0.0))


@summing_kernel
def _correlate_waveforms(bands: np.ndarray, band: int, peaks: np.ndarray, row: np.ndarray) -> None:
    """Discharges are stereotyped: the mean correlation of the waves around the highest peaks."""
    total, at = np.empty(2 * _PEAK_REACH, np.float32), 0
    for signal in (band, WHOLE, FAST_DELTA):
        total[:] = 0
        for count in range(1, _PEAKS + 1):
            wave = bands[signal, peaks[count - 1] - _PEAK_REACH : peaks[count - 1] + _PEAK_REACH]
            scale = np.float32(1 / math.sqrt(_dot(wave, wave) + _FLOOR))
            for index in range(2 * _PEAK_REACH):
                total[index] += scale * wave[index]
            if count == _PEAK_GROUPS[at % len(_PEAK_GROUPS)]:
                row[at] = (_dot(total, total) - count) / (count * (count - 1))
                at += 1


@kernel
def _describe_mean_waveform(
    bands: np.ndarray, band: int, peaks: np.ndarray, row: np.ndarray
) -> None:
    """The outline of the highest peaks, which tells a discharge from a blink or a heartbeat."""
    whole, height, upward, at = bands[WHOLE], 1e-3, 0.0, 0
    for rank in range(_SHAPE_PEAKS):
        height += abs(whole[peaks[rank]]) + abs(bands[THETA, peaks[rank]])
        upward += bands[band, peaks[rank]]
    polarity = 1 if upward >= 0 else -1
    for offset in _SHAPE_OFFSETS:
        before = after = 0.0
        for rank in range(_SHAPE_PEAKS):
            before += whole[peaks[rank] - offset] - whole[peaks[rank]]
            after += whole[peaks[rank] + offset] - whole[peaks[rank]]
        row[at] = _compressed(polarity * (before + after) / height)
        row[at + 1] = _compressed(abs(before - after) / height)
        at += 2
    for octave in range(OCTAVES):
        share = 0.0
        for rank in range(_SHAPE_PEAKS):
            share += bands[octave, peaks[rank]]
        row[at + octave] = _compressed(polarity * share / height)


# The small network that weighs a window's description. tools/training/build_abnormal.py trains it.

WEIGHTS = Path(__file__).with_name("abnormal.npz")
#: The network's outputs, by the quality that each stands for.
PATTERNS = (OK, DISCHARGES, SUPPRESSION, ANAESTHESIA)
#: Evidence is held within these, so that no one window outweighs a minute of others.
LEAST_EVIDENCE, MOST_EVIDENCE = -4.0, 8.0


class Classifier(NamedTuple):
    """Dense layers with ReLU between them. Each is (outputs, inputs + 1), with the bias last."""

    first: np.ndarray
    second: np.ndarray
    last: np.ndarray


def save_network(network: Classifier, path: Path = WEIGHTS) -> None:
    first, second, last = (layer.astype(np.float32) for layer in network)
    np.savez_compressed(path, version=VERSION, first=first, second=second, last=last)


@cache
def load_network(path: Path = WEIGHTS) -> Classifier:
    """Kernels trust the shapes, so they are checked here."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            layers = [np.ascontiguousarray(arrays[name], np.float32) for name in Classifier._fields]
            sizes = [WIDTH, len(layers[0]), len(layers[1]), len(PATTERNS)]
            shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(sizes)]
            fits = [layer.shape for layer in layers] == shapes
            is_finite = all(np.isfinite(layer).all() for layer in layers)
            if arrays["version"] == VERSION and fits and is_finite:
                return Classifier(*layers)
    except (OSError, EOFError, KeyError, ValueError, BadZipFile, zlib.error):
        pass
    raise RtsleepError(
        f"'{path}' is missing, damaged or from another version, so abnormal EEG cannot be told; "
        "install rtsleep again."
    )


def weigh(network: Classifier, description: np.ndarray, evidence: np.ndarray) -> None:
    """Fill `evidence` with the log odds of each of `PATTERNS` against ordinary EEG."""
    _weigh(*network, description, evidence)


@kernel
def _weigh(
    first: np.ndarray,
    second: np.ndarray,
    last: np.ndarray,
    description: np.ndarray,
    evidence: np.ndarray,
) -> None:
    logits = _layer(last, _layer(second, _layer(first, description, 0.0), 0.0), -np.inf)
    for pattern in range(min(len(logits), len(evidence))):
        evidence[pattern] = min(max(logits[pattern] - logits[0], LEAST_EVIDENCE), MOST_EVIDENCE)


@summing_kernel
def _layer(weights: np.ndarray, inputs: np.ndarray, floor: float) -> np.ndarray:
    """A dense layer's outputs, none under `floor`."""
    if len(inputs) + 1 != weights.shape[1]:
        raise IndexError("the inputs do not fit the layer")
    outputs = np.empty(len(weights), np.float32)
    for output in range(len(weights)):
        total = weights[output, len(inputs)]
        for index in range(len(inputs)):
            total += weights[output, index] * inputs[index]
        outputs[output] = max(total, floor)
    return outputs


# Follows one EEG signal, and says at each step of 5 s whether it looks abnormal.


class Rule(NamedTuple):
    """A pattern is seen if its mean evidence in the newest `windows` is over `threshold`."""

    word: str
    windows: int  # they overlap by half: 1 spans 10 s, 2 span 15 s, 5 span 30 s, 11 span 60 s
    threshold: float


#: A plain case is seen soon, and a faint one when it has lasted.
RULES = (
    Rule(DISCHARGES, windows=1, threshold=5.0),
    Rule(DISCHARGES, windows=2, threshold=3.0),
    Rule(DISCHARGES, windows=5, threshold=1.0),
    Rule(DISCHARGES, windows=11, threshold=-0.5),
    Rule(SUPPRESSION, windows=2, threshold=3.0),
    Rule(SUPPRESSION, windows=5, threshold=1.0),
    Rule(ANAESTHESIA, windows=5, threshold=1.5),
    Rule(ANAESTHESIA, windows=11, threshold=0.25),
)
#: Too little to withhold a stage, but enough to keep the gate closed. It outlasts a pattern.
SUSPICION = Rule(DISCHARGES, windows=11, threshold=-2.0)
#: With less evidence than this in the newest window, a pattern is over.
_STILL_THERE = -1.5
#: A window with more failed frames (2.5 s) shows the electrode, and says nothing of the patient.
_MOST_FAILED_FRAMES = 5
#: But a seizure can fail these by its size alone, so such a window is weighed all the same.
_OF_SIZE = ("movement", "clipped")
#: It then counts only as discharges, and with more evidence than movement gives.
_MORE_THAN_MOVEMENT = 2.0
#: Rocking is rhythmic too, but smoother than this.
_LEAST_SHARPNESS = float(np.log(0.125))
#: At a rail, the lowest or highest two fifths of the samples span less than this of their range.
_AT_A_RAIL = 0.17
#: The network has met no EEG so large, and is told that it has this log of µV RMS at most.
_LARGEST_LEVEL = float(np.log(60))
#: A loud line brings the kurtosis of the slope under this: a sine has 1.5, and noise has 3.
_UNDER_A_LINE = 2.8
#: Anaesthesia cannot be told from deep sleep where the RMS at 0.5–2 Hz is so many times that at
#: 8–18 Hz. Deep sleep has about 4, or 2 with much alpha in it, and anaesthesia about 1.
_AS_SLOW_AS_DEEP_SLEEP = 1.6
#: But an amplifier may keep the slow waves of anaesthesia. So its mean evidence must also be no
#: more than faint, and lead that of the other patterns, which deep sleep does not resemble.
_FAINT, _LEAD = 3.0, 1.5

_FRAMES_PER_WINDOW = WINDOW_SAMPLES // FRAME_SAMPLES

#: One window's log odds of each pattern, against ordinary EEG. One with any sign of anaesthesia
#: also has that ratio, as `_SLOWNESS`.
Evidence = dict[str, float]
_SLOWNESS = "slowness"
_ORDINARY: Evidence = dict.fromkeys(PATTERNS[1:], LEAST_EVIDENCE)


class AbnormalDetection:
    """The stage that notes a pattern as `fault` and `quality`, and a doubt as `suspect`.

    Faint signs of discharges are a doubt, and so is anaesthesia that may be deep sleep.

    It keeps everything across a break, however long. The evidence ages only as EEG is seen, and the
    signal after the break is joined to the signal before, so that evidence still adds up.
    """

    def __init__(self) -> None:
        load_network()  # damaged weights are refused at once
        remembered = max(rule.windows for rule in RULES)
        self._evidence = deque([_ORDINARY] * remembered, remembered)  # the newest first
        self._pattern = OK  # at the last step
        self._doubted = deque([False], 2)  # the last steps: anaesthesia, or else deep sleep
        self._in_epoch = -1, OK  # the last epoch that had a pattern, and its latest
        self._broad = self._notched = np.empty(0)
        self._faults: list[str] = []
        self._is_broken = False

    def push(self, segment: Segment) -> None:
        if self._is_broken and len(self._broad):
            self._broad = self._broad - self._broad[-1] + segment.broad[0]
            self._notched = self._notched - self._notched[-1] + segment.notched[0]
        self._is_broken = False
        broad = np.concatenate([self._broad, segment.broad])
        notched = np.concatenate([self._notched, segment.notched])
        faults = self._faults + segment.faults()
        self._broad, self._notched = broad[-WINDOW_SAMPLES:], notched[-WINDOW_SAMPLES:]
        self._faults = faults[-_FRAMES_PER_WINDOW:]

        since = segment.numbers.start
        for step in segment.ends(FRAMES_PER_STEP):
            self._note_pattern(segment, range(since, step))
            window, since = segment.up_to(step, WINDOW_SAMPLES), step
            own_faults = faults[segment.up_to(step, _FRAMES_PER_WINDOW, per_frame=1)]
            self._add_window(step, broad[window], notched[window], own_faults)
            has_signs = _mean_evidence(self._evidence, SUSPICION) > SUSPICION.threshold
            if has_signs or any(self._doubted):
                segment[step].suspect = True
            self._end_epoch(segment, step)
        self._note_pattern(segment, range(since, segment.numbers.stop))

    def skip(self, segment: Segment) -> None:
        self._is_broken = True
        for end in segment.ends(FRAMES_PER_EPOCH):
            self._end_epoch(segment, end)

    def _add_window(
        self, step: int, broad: np.ndarray, notched: np.ndarray, faults: Sequence[str]
    ) -> None:
        # Most EEG is plainly ordinary. Then the windows that do not overlap are enough.
        is_spared = step % _FRAMES_PER_WINDOW != 0 and self._evidence[0] == _ORDINARY
        is_short = len(broad) < WINDOW_SAMPLES
        self._evidence.appendleft(
            _ORDINARY if is_spared or is_short else _evidence_of(broad, notched, faults)
        )
        seen = _pattern_seen(self._evidence)
        self._doubted.append(seen == ANAESTHESIA and _may_be_deep_sleep(self._evidence))
        self._pattern = OK if self._doubted[-1] else seen
        epoch, into_epoch = divmod(step - 1, FRAMES_PER_EPOCH)
        if self._pattern != OK and into_epoch >= FRAMES_PER_STEP:  # the first reaches back too far
            self._in_epoch = epoch, self._pattern

    def _note_pattern(self, segment: Segment, numbers: range) -> None:
        for number in numbers if self._pattern != OK else ():
            segment[number].fault = self._pattern

    def _end_epoch(self, segment: Segment, number: int) -> None:
        epoch, pattern = self._in_epoch
        if number == (epoch + 1) * FRAMES_PER_EPOCH:
            frame = segment[number]
            frame.quality = frame.quality if frame.quality in (GAP, *ABNORMAL) else pattern


def _evidence_of(broad: np.ndarray, notched: np.ndarray, faults: Sequence[str]) -> Evidence:
    """One window's evidence, as far as its frames' `faults` let it speak of the patient."""
    failures = [fault for fault in faults if fault != OK and fault not in ABNORMAL]
    if sum(fault not in _OF_SIZE for fault in failures) > _MOST_FAILED_FRAMES:
        return _ORDINARY
    # Notched only under a loud line, which would hide everything. A machine's pulses, less a few
    # of their harmonics, would look like discharges.
    window = notched if slope_kurtosis(broad) < _UNDER_A_LINE else broad
    description = describe(window)
    if len(failures) <= _MOST_FAILED_FRAMES:
        return _log_odds(description)
    if description[SHARPNESS] < _LEAST_SHARPNESS or _rests_on_a_rail(window):
        return _ORDINARY
    description[LEVEL] = min(description[LEVEL], _LARGEST_LEVEL)
    odds = _log_odds(description)[DISCHARGES]
    return _ORDINARY | {DISCHARGES: odds} if odds >= _MORE_THAN_MOVEMENT else _ORDINARY


def _log_odds(description: np.ndarray) -> Evidence:
    odds = np.empty(len(PATTERNS))
    weigh(load_network(), description, odds)
    evidence = dict(zip(PATTERNS[1:], odds[1:].tolist(), strict=True))
    if evidence[ANAESTHESIA] > LEAST_EVIDENCE:
        alpha, delta, slow = (math.exp(description[1 + 4 * n]) for n in (ALPHA, DELTA, SLOW))
        evidence[_SLOWNESS] = math.hypot(delta, slow) / alpha
    return evidence


def _may_be_deep_sleep(windows: Sequence[Evidence]) -> bool:
    """The gate must then stay closed, but the stage is more use than a false alarm."""
    newest = list(islice(windows, FRAMES_PER_EPOCH // FRAMES_PER_STEP))
    ratios = [window[_SLOWNESS] for window in newest if _SLOWNESS in window]
    means = {word: fmean(window[word] for window in newest) for word in PATTERNS[1:]}
    is_alone = means[ANAESTHESIA] > max(means[DISCHARGES], means[SUPPRESSION]) + _LEAD
    return is_alone and means[ANAESTHESIA] < _FAINT and median(ratios) > _AS_SLOW_AS_DEEP_SLEEP


def _rests_on_a_rail(window: np.ndarray) -> bool:
    """An offset can push half of any EEG into a rail, and what is left looks like discharges."""
    ordered, step = np.sort(window), len(window) // 20
    lowest, low = ordered[step], ordered[8 * step]
    high, highest = ordered[12 * step], ordered[-step]
    return min(low - lowest, highest - high) < _AT_A_RAIL * (highest - lowest)


def _mean_evidence(windows: Sequence[Evidence], rule: Rule) -> float:
    return sum([window[rule.word] for window in islice(windows, rule.windows)]) / rule.windows


def _pattern_seen(windows: Sequence[Evidence]) -> str:
    """Of the patterns whose rules are met, the one with the most evidence."""
    seen, most = OK, -np.inf
    for rule in RULES:
        if windows[0][rule.word] > _STILL_THERE:
            mean = _mean_evidence(windows, rule)
            if mean > max(rule.threshold, most):
                seen, most = rule.word, mean
    return seen
