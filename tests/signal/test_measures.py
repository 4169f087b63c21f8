"""The compiled measures equal their definitions in plain NumPy."""

import numpy as np
import pytest
from scipy import signal

from rtsleep.signal.quality import (
    LOOK_BACK,
    WINDOW,
    blank_measures,
    mains_waves,
    measure_raw,
    measure_shape,
)

RANDOM = np.random.default_rng(0)
SECONDS = np.arange(LOOK_BACK) / 100
SIGNALS = {
    "noise": RANDOM.normal(0, 30, LOOK_BACK),
    "slow waves": 80 * np.sin(2 * np.pi * 1.1 * SECONDS) + RANDOM.normal(0, 2, LOOK_BACK),
    "spikes": 200 * (np.arange(LOOK_BACK) % 33 == 0) + RANDOM.normal(500, 5, LOOK_BACK),
}


def shape_of(samples):
    measures = blank_measures(1)
    measure_shape(samples, np.array([len(samples)]), measures)
    return measures[0]


def raw_of(samples, start):
    measures = blank_measures(1)
    measure_raw(samples, 0, np.array([start, len(samples)]), mains_waves(256), 26, 1024, measures)
    return measures[0]


def best_autocorrelation(window, shortest=10, longest=64):
    window, lags = window - window.mean(), np.arange(1, 65)
    recent, earlier = window[64:], np.array([window[64 - lag : -lag] for lag in lags])
    values = 2 * earlier @ recent / (recent @ recent + (earlier**2).sum(axis=1))
    counted = np.logical_or.accumulate(values < 0) & (lags >= shortest) & (lags <= longest)
    return values[counted].max(initial=0)


@pytest.mark.parametrize("name", SIGNALS)
def test_a_windows_measures_equal_their_definitions(name):
    window = SIGNALS[name][-WINDOW:]
    level = signal.detrend(window)
    slopes = np.append(level[2:] - level[:-2], [0, 0]).reshape(2, 64)
    expected = {
        "rms": level.std(),
        "peak_to_peak": np.ptp(level),
        "box_pierce": WINDOW
        * sum((level[lag:] @ level[:-lag] / (level @ level)) ** 2 for lag in range(1, 9)),
        "autocorrelation": best_autocorrelation(window),
        "rhythm": best_autocorrelation(window, 22, 50),
        "kurtosis": min(np.mean(slope**4) / np.mean(slope**2) ** 2 for slope in slopes),
    }
    measures = shape_of(SIGNALS[name])
    assert {key: measures[key] for key in expected} == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_the_bands_of_a_rough_window_are_those_of_its_fourier_transform():
    power = np.abs(np.fft.rfft(signal.detrend(SIGNALS["noise"][-WINDOW:]))[2:22]) ** 2
    logs = np.log(power.reshape(4, 5).sum(axis=1))
    np.testing.assert_allclose(shape_of(SIGNALS["noise"])["bands"], logs - logs.mean(), atol=1e-4)


def test_only_a_smooth_signal_that_is_long_enough_has_a_slow_autocorrelation():
    assert shape_of(SIGNALS["slow waves"])["slow_autocorrelation"] > 0.95
    assert np.isnan(shape_of(SIGNALS["slow waves"][1:])["slow_autocorrelation"])
    assert np.isnan(shape_of(SIGNALS["noise"])["slow_autocorrelation"])
    assert np.isnan(shape_of(SIGNALS["noise"][: WINDOW - 1])["rms"])


@pytest.mark.parametrize("length", [1, 8, 15, 16, 17, 128])
def test_the_range_is_that_of_the_stretch_alone_however_short(length):
    samples = np.concatenate([np.full(20, 1e6), SIGNALS["noise"][:length]])
    assert raw_of(samples, 20)["span"] == np.ptp(samples[20:])


@pytest.mark.parametrize("hertz", [50, 60])
def test_mains_is_the_amplitude_of_the_hum(hertz):
    hum = 1000 + 300 * np.sin(2 * np.pi * hertz * np.arange(128) / 256 + 1)
    assert raw_of(hum, 0)["mains"] == pytest.approx(300, rel=1e-3)


@pytest.mark.parametrize(("loop", "is_found"), [(26, True), (1024, True), (1025, False)])
def test_a_copy_is_found_as_far_back_as_the_longest_loop(loop, is_found):
    samples = np.resize(np.random.default_rng(0).normal(size=loop), 2000)
    assert raw_of(samples, 2000 - 128)["is_a_copy"] == is_found


def test_a_window_beyond_the_signal_is_refused():
    with pytest.raises(IndexError):
        measure_shape(np.zeros(200), np.array([201]), blank_measures(1))
