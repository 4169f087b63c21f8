"""The signal checks, each with its thresholds. docs/signal.md says how much real EEG they reject.

A test is handed `now`, a record of `MEASURES`, and `trends`, a record of `TRENDS`. A plain case is
caught in one window, and a faint one when it has lasted a few seconds.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from rtsleep.signal.quality.measures import BAND_COUNT
from rtsleep.signal.quality.trends import follow, take_as_usual
from rtsleep.system.compiled import kernel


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
