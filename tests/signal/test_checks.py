"""Each check on both sides of its threshold, on a signal with a known size."""

import math
from fractions import Fraction

import numpy as np
import pytest

from rtsleep.signal.faults import FAULTS
from rtsleep.signal.frames import Grid
from rtsleep.signal.quality import (
    SPOILING_SECONDS,
    WORDS,
    Quality,
    blank_measures,
    blank_trends,
    epoch_quality,
    run_checks,
)

HEALTHY = {
    "span": 80,
    "at_extreme": 0,
    "mains": 5,
    "rms": 20,
    "peak_to_peak": 80,
    "box_pierce": 200,
    "autocorrelation": 0.4,
    "rhythm": 0.2,
    "slow_autocorrelation": 0.3,
    "kurtosis": 3,
    "middle": 5,
    "fast": 2,
    "bands": (1.5, 0.5, -0.5, -1.5),
}


def verdict_after(seconds, changes, before=None, is_eeg=True):
    """The last verdict, after half a minute of healthy measures and then the changed ones."""
    measures = blank_measures(60 + round(2 * seconds))
    for name, value in (HEALTHY | (before or {})).items():
        measures[name] = value
    for name, value in changes.items():
        measures[name][60:] = value
    return run_checks(measures, blank_trends(), is_eeg)[-1]


SPIKES = {"peak_to_peak": 200, "rms": 40}
WHITE = {"box_pierce": 18}
# The verdict, seconds, the measures that fail, and the one change that makes them pass.
CASES = {
    "not a number": (Quality.NON_FINITE, 0.5, {"not_finite": True}, {"not_finite": False}),
    "no change": (Quality.FLAT, 0.5, {"span": 0}, {"span": 1}),
    "next to no change": (Quality.FLAT, 0.5, {"rms": 0.39}, {"rms": 1.3}),
    "clipping": (Quality.CLIPPED, 0.5, {"at_extreme": 0.16}, {"at_extreme": 0.14}),
    "too much hum": (Quality.MAINS, 20, {"mains": 2600}, {"mains": 2400}),
    "a jump in hum": (Quality.MAINS, 0.5, {"mains": 420}, {"mains": 390}),
    "hum alone": (Quality.MAINS, 0.5, {"mains": 300, "rms": 1.9}, {"rms": 2.1}),
    "a huge span": (Quality.AMPLITUDE, 0.5, {"span": 101_000}, {"span": 99_000}),
    "a wide swing": (Quality.MOVEMENT, 0.5, {"peak_to_peak": 910}, {"peak_to_peak": 890}),
    "a large RMS": (Quality.MOVEMENT, 0.5, {"rms": 225}, {"rms": 215}),
    "plain spikes": (
        Quality.SPIKE_WAVE,
        0.5,
        SPIKES | {"rhythm": 0.8, "kurtosis": 5},
        {"rms": 70},
    ),
    "lasting spikes": (
        Quality.SPIKE_WAVE,
        10,
        SPIKES | {"rhythm": 0.65, "kurtosis": 3.5},
        {"rhythm": 0.6},
    ),
    "a plain tone": (Quality.PERIODIC, 0.5, {"autocorrelation": 0.97}, {"autocorrelation": 0.96}),
    "a lasting tone": (Quality.PERIODIC, 10, {"autocorrelation": 0.9}, {"autocorrelation": 0.87}),
    "a slow tone": (
        Quality.PERIODIC,
        0.5,
        {"slow_autocorrelation": 0.96},
        {"slow_autocorrelation": 0.94},
    ),
    "a loop": (Quality.PERIODIC, 0.5, {"is_a_copy": True}, {"is_a_copy": False}),
    "noise": (Quality.NOISE, 20, {"bands": 0}, {"bands": (0.4, 0.2, -0.2, -0.4)}),
    "a lasting hiss": (Quality.HISS, 10, {"box_pierce": 10}, {"box_pierce": 16}),
    "a louder hiss": (Quality.HISS, 1, WHITE | {"fast": 4}, {"fast": 3.4}),
    "a quieter hiss": (Quality.HISS, 1, WHITE | {"rms": 9}, {"rms": 11}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_check_fails_past_its_threshold_and_not_before(case):
    verdict, seconds, failing, mended = CASES[case]
    assert verdict_after(seconds, failing) == verdict
    assert verdict_after(seconds, failing | mended) == Quality.OK


def test_white_noise_is_only_hiss_while_its_size_is_as_restless_as_muscle():
    white = {"box_pierce": 10, "bands": 0}
    assert verdict_after(20, white) == Quality.NOISE
    restless = white | {"rms": np.resize([17, 23], 40)}
    assert verdict_after(20, restless) == Quality.HISS
    assert verdict_after(20, restless | {"has_pulse": True}) == Quality.NOISE


def test_smooth_spikes_count_as_a_movement_until_they_are_seen_again():
    smooth = SPIKES | {"rhythm": 0.8, "kurtosis": 5, "box_pierce": 280}
    assert verdict_after(0.5, smooth) == Quality.MOVEMENT
    assert verdict_after(0.5, smooth | {"box_pierce": 260}) == Quality.SPIKE_WAVE
    assert verdict_after(1, smooth) == Quality.SPIKE_WAVE
    for frames_between, verdict in ((5, Quality.SPIKE_WAVE), (6, Quality.MOVEMENT)):
        rhythm = [0.8, *[0.2] * frames_between, 0.8]
        assert verdict_after(len(rhythm) / 2, smooth | {"rhythm": rhythm}) == verdict


def test_silence_is_suppression_only_after_a_burst():
    assert verdict_after(0.5, {"rms": 3, "middle": 1}, before={"middle": 30}) == Quality.SUPPRESSION
    assert verdict_after(0.5, {"rms": 3, "middle": 1}) == Quality.OK


def test_an_eog_gets_only_the_plain_checks():
    assert verdict_after(1, {"rms": 1400}, is_eeg=False) == Quality.OK
    assert verdict_after(1, {"rms": 1600}, is_eeg=False) == Quality.AMPLITUDE


@pytest.mark.parametrize("fault", ["gap", *WORDS[1:]])
def test_an_epoch_is_unscored_once_a_fault_has_had_its_seconds(fault):
    frames = 1 if fault in ("gap", "non-finite") else 2 * SPOILING_SECONDS[fault]
    assert epoch_quality([fault] * frames + ["ok"] * (60 - frames)) == fault
    assert epoch_quality([fault] * (frames - 1) + ["ok"] * (61 - frames)) == "ok"
    assert fault in FAULTS


def test_a_mix_of_faults_is_named_after_the_commonest():
    mix = ["noise"] * 25 + ["hiss"] * 20
    assert epoch_quality(mix + ["ok"] * 15) == "noise"
    assert epoch_quality(mix[1:] + ["ok"] * 16) == "ok"


@pytest.mark.parametrize("rate", ["100", "125", "199.8", "487.5", "65536"])
def test_the_grid_converts_exactly_after_a_hundred_days(rate):
    grid, exact = Grid(float(rate)), Fraction(rate)
    for frames in (1, 2, 3, 17_280_001):
        samples = grid.samples_for(frames)
        assert samples == math.ceil(frames * exact / 2)
        assert grid.frames_in(samples) == frames == grid.frames_in(samples - 1) + 1
        assert grid.resampled_from(samples) == math.ceil(samples * 100 / exact)
