"""Other people's filters."""

import numpy as np
import pytest
from scipy import signal

from rtsleep import RtsleepError, Scorer
from rtsleep.live.alarms import SignalTroubles, Topic
from rtsleep.signal.faults import FAULTS, FILTERS
from tests.faults import eeg
from tests.live.test_electrodes import doctor_says
from tests.recordings import read_signal
from tools.validation.filters import signals

RATE = 256
STEEP = [("high-pass", 2), ("high-pass", 3), ("low-pass", 15), ("low-pass", 20)]


def filtered(samples, word, cutoff, rate=RATE, order=4, apply=signal.sosfiltfilt):
    return apply(
        signal.butter(order, cutoff, word.replace("-", ""), fs=rate, output="sos"), samples
    )


@pytest.mark.parametrize("shape", [(8, signal.sosfilt), (4, signal.sosfiltfilt)])
@pytest.mark.parametrize(("word", "cutoff"), STEEP)
def test_a_missing_band_is_withheld_from_the_first_epoch_with_what_to_change(word, cutoff, shape):
    scores = Scorer(RATE).push(filtered(eeg("W", 120), word, cutoff, RATE, *shape))
    assert {(s.stage, s.quality, s.gate) for s in scores} == {("?", word, "closed")}
    assert f"set the amplifier's {word}" in scores[-1].reason


@pytest.mark.parametrize("stage", ["W", "N2", "N3", "REM"])
@pytest.mark.parametrize("rate", [100, 256])
def test_the_usual_filters_of_a_sleep_laboratory_withhold_nothing(stage, rate):
    samples = filtered(
        filtered(eeg(stage, 120, rate), "high-pass", 0.3, rate), "low-pass", 35, rate
    )
    assert {score.quality for score in Scorer(rate).push(samples)} == {"ok"}


def test_a_filter_is_noticed_sooner_than_the_gate_can_open_and_forgotten_once_it_is_off():
    samples, scorer, watch, alarmed = eeg("N2", 360), Scorer(RATE), SignalTroubles(), []
    samples[120 * RATE : 240 * RATE] = filtered(samples, "high-pass", 2)[120 * RATE : 240 * RATE]
    for second, part in enumerate(samples.reshape(-1, RATE), 1):
        scorer.push(part, now=second)
        assert not scorer.gate.state(second).is_open
        if Topic.FILTER in watch.troubles(scorer.gate.signal_trouble(second)):
            alarmed.append(second)
    assert 120 < alarmed[0] <= 120 + 45 and 240 < alarmed[-1] <= 240 + 45


def test_the_verdict_outlasts_a_gap_however_the_samples_are_chunked():
    samples, whole, pieces = filtered(eeg("W", 90), "high-pass", 2), Scorer(RATE), Scorer(RATE)
    scores = whole.push(samples)
    assert [s for part in np.array_split(samples, 97) for s in pieces.push(part)] == scores
    whole.skip(RATE)
    whole.push(samples[:RATE])
    assert whole.gate.signal_trouble(92) == FAULTS["high-pass"]


@pytest.mark.parametrize(("word", "cutoff"), STEEP)
def test_doctor_names_the_filter(word, cutoff):
    samples = filtered(eeg("N2", 10), word, cutoff)
    with pytest.raises(RtsleepError, match=f"set the amplifier's {word}"):
        doctor_says(samples, samples)


@pytest.mark.parametrize("height", [150, 1000])
@pytest.mark.parametrize("interval", [0.6, 0.85, 1.1])
def test_doctor_calls_an_ecg_a_heartbeat_and_not_abnormal_eeg(height, interval):
    random, time = np.random.default_rng(0), np.arange(10 * RATE) / RATE
    since = time - np.cumsum(random.normal(interval, 0.02, 20))[:, None] + 0.3
    waves = ((-0.17, 0.025, 0.1), (0, 0.011, 1), (0.03, 0.011, -0.25), (0.26, 0.045, 0.25))
    beats = sum(size * np.exp(-0.5 * ((since - at) / width) ** 2) for at, width, size in waves)
    ecg = height * beats.sum(axis=0) + random.normal(0, 2, len(time))
    with pytest.raises(RtsleepError, match="is a heartbeat"):
        doctor_says(ecg, ecg)
    assert "C4 is left out while the signal is a heartbeat" in doctor_says(ecg, eeg("W", 10))
    assert "left out" not in doctor_says(eeg("W", 10) + 30 / height * ecg, eeg("W", 10))


def test_real_sleep_behind_a_high_pass_does_not_open_the_gate(shared):
    night = read_signal(shared / "data/sleep/ucd/ucddb018.edf")[: 128 * 7200]
    scores = Scorer(128).push(filtered(night, "high-pass", 2, 128))
    assert {(score.stage, score.gate) for score in scores} == {("?", "closed")}


def test_real_wake_with_the_fewest_slow_waves_is_not_taken_for_filtered(shared):
    for path in sorted((shared / "data/awake/ganglion").glob("*.edf")):
        for samples, rate in signals(path):
            assert not FILTERS & {score.quality for score in Scorer(rate).push(samples)}, path.name
