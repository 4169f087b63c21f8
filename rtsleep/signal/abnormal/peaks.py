"""The part of a window's description that concerns its highest peaks."""

import numpy as np

from rtsleep.numerics.sums import dot, place_of_largest
from rtsleep.signal.abnormal import scales
from rtsleep.signal.abnormal.scales import FAST_DELTA, OCTAVES, THETA
from rtsleep.system.compiled import summing_kernel

_PEAKS = 12
_PEAKS_APART = 24  # samples
_PEAK_REACH = 32  # samples to either side of a peak that count as its wave
_PEAK_RANKS = np.array([0, 1, 3, 6, 11])  # whose heights are given, the highest being 0
_PEAK_GROUPS = np.array([3, 6, 12])  # how many of the highest are compared
_SHAPE_PEAKS = 5  # how many of the highest give the typical wave
_SHAPE_OFFSETS = np.array([1, 2, 4, 6, 9, 13, 19, 28])  # samples from its top

_HEIGHTS = len(_PEAK_RANKS) + 3
_LIKENESSES = 3 * len(_PEAK_GROUPS)
_WAVE = 2 * len(_SHAPE_OFFSETS) + OCTAVES
PEAKS_WIDTH = _HEIGHTS + _LIKENESSES + _WAVE


@summing_kernel
def describe_peaks(
    row: np.ndarray, band: np.ndarray, octaves: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """Write `PEAKS_WIDTH` numbers on the peaks of `band`, and give back the rest of `row`."""
    peaks = _highest_peaks(band)
    row = _heights(row, band, peaks)
    row = _likenesses(row, band, whole, octaves[FAST_DELTA], peaks)
    return _typical_wave(row, octaves, whole, peaks, _polarity(band, peaks))


@summing_kernel
def _highest_peaks(band: np.ndarray) -> np.ndarray:
    """The places of the `_PEAKS` largest separate swings either way, the largest first."""
    frames = (len(band) - 2 * _PEAK_REACH) // _PEAKS_APART
    places, heights = np.empty(frames, np.int64), np.empty(frames, np.float32)
    sizes = np.abs(band)
    for frame in range(frames):
        start = _PEAK_REACH + frame * _PEAKS_APART
        places[frame] = place_of_largest(sizes, start, start + _PEAKS_APART)
        heights[frame] = sizes[places[frame]]
    peaks = np.empty(_PEAKS, np.int64)
    for rank in range(_PEAKS):
        best = place_of_largest(heights, 0, frames)
        peaks[rank] = places[best]
        for frame in range(max(best - 1, 0), min(best + 2, frames)):
            if abs(places[frame] - peaks[rank]) < _PEAKS_APART:
                heights[frame] = -1
    return peaks


@summing_kernel
def _polarity(band: np.ndarray, peaks: np.ndarray) -> float:
    """The factor that turns the highest peaks upwards, on the whole."""
    total = 0.0
    for rank in range(_SHAPE_PEAKS):
        total += band[peaks[rank]]
    return 1.0 if total >= 0 else -1.0


@summing_kernel
def _heights(row: np.ndarray, band: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """How far the peaks stand out, and how many and how evenly spaced the high ones are."""
    rms, fullness, _, _ = scales.moments(band)
    for number in range(len(_PEAK_RANKS)):
        row[number] = np.log(abs(band[peaks[_PEAK_RANKS[number]]]) / (rms * fullness + 1e-3) + 0.1)
    high = 2
    while high < _PEAKS and abs(band[peaks[high]]) > 0.6 * abs(band[peaks[1]]):
        high += 1
    span = squares = 0.0
    for rank in range(high):
        gap = len(band)
        for other in range(high):
            if peaks[other] > peaks[rank]:
                gap = min(gap, peaks[other] - peaks[rank])
        if gap < len(band):  # the latest has no gap after it
            span += gap
            squares += gap * gap
    row = row[len(_PEAK_RANKS) :]
    row[0] = high
    row[1] = span / len(band)
    row[2] = np.sqrt(max(squares * (high - 1) / (span * span + 1) - 1, 0.0))
    return row[3:]


@summing_kernel
def _likenesses(
    row: np.ndarray, band: np.ndarray, whole: np.ndarray, slow: np.ndarray, peaks: np.ndarray
) -> np.ndarray:
    """Discharges are stereotyped: the mean likeness of the waves around the highest peaks."""
    for signal in (band, whole, slow):
        total, group = np.zeros(2 * _PEAK_REACH, np.float32), 0
        for rank in range(_PEAKS):
            wave = signal[peaks[rank] - _PEAK_REACH : peaks[rank] + _PEAK_REACH]
            scale = np.float32(1 / np.sqrt(dot(wave, wave) + scales.FLOOR))
            for index in range(len(total)):
                total[index] += scale * wave[index]
            count = rank + 1
            if count == _PEAK_GROUPS[group]:
                row[group] = (dot(total, total) - count) / (count * (count - 1))
                group += 1
        row = row[len(_PEAK_GROUPS) :]
    return row


@summing_kernel
def _typical_wave(
    row: np.ndarray, octaves: np.ndarray, whole: np.ndarray, peaks: np.ndarray, upright: float
) -> np.ndarray:
    """The outline of the highest peaks, which tells a discharge from a blink or a heartbeat."""
    height = 1e-3
    for rank in range(_SHAPE_PEAKS):
        height += abs(whole[peaks[rank]]) + abs(octaves[THETA, peaks[rank]])
    for offset in _SHAPE_OFFSETS:
        before = after = 0.0
        for rank in range(_SHAPE_PEAKS):
            before += whole[peaks[rank] - offset] - whole[peaks[rank]]
            after += whole[peaks[rank] + offset] - whole[peaks[rank]]
        row[0] = scales.squashed(upright * (before + after) / height)
        row[1] = scales.squashed(abs(before - after) / height)
        row = row[2:]
    for octave in range(OCTAVES):
        share = 0.0
        for rank in range(_SHAPE_PEAKS):
            share += octaves[octave, peaks[rank]]
        row[octave] = scales.squashed(upright * share / height)
    return row[OCTAVES:]
