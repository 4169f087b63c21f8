import numpy as np
import pytest
from scipy import signal

from rtsleep import Scorer, score_file
from rtsleep.signal.faults import FAULTS
from tests.faults import eeg, faults

NAMES = [name for name, _, _ in faults(1)]


def fault(name, seconds, rate):
    return next(
        (quality, samples) for own, quality, samples in faults(seconds, rate) if own == name
    )


@pytest.mark.parametrize("rate", [100, 256])
@pytest.mark.parametrize("name", NAMES)
def test_a_fault_is_named_and_never_opens_the_gate(name, rate):
    quality, samples = fault(name, 150, rate)
    scores = Scorer(rate).push(samples)
    assert {(score.stage, score.quality, score.gate) for score in scores} == {
        ("?", quality, "closed")
    }
    assert {score.reason for score in scores} <= set(FAULTS.values())


@pytest.mark.parametrize("start", [120, 123.1, 125.45])
@pytest.mark.parametrize("name", NAMES)
def test_a_fault_closes_an_open_gate_within_two_seconds(name, start):
    scorer = Scorer(256)
    scorer.push(eeg("W", start, 256, seed=3), now=0)
    assert scorer.gate.state(0).is_open
    scorer.push(fault(name, 10, 256)[1][:512], now=0)
    assert not scorer.gate.state(0).is_open


@pytest.mark.parametrize("high_pass", [0.1, 1])
@pytest.mark.parametrize(("cutoff", "order"), [(20, 4), (25, 1), (30, 4), (30, 8), (35, 2)])
def test_a_loose_lead_behind_the_amplifiers_filters_never_opens_the_gate(cutoff, order, high_pass):
    band = signal.butter(order, (high_pass, cutoff), "band", fs=256, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(0, 20, 256 * 1800))
    scores = Scorer(256).push(np.concatenate([eeg("W", 120), noise]))
    assert scores[3].gate == "open"
    assert {score.gate for score in scores[4:]} == {"closed"}
    assert np.mean([score.quality == "noise" for score in scores[5:]]) > 0.8


@pytest.mark.parametrize("hertz", [2, 3])
@pytest.mark.parametrize("cutoff", [25, 35, 100])
def test_a_loose_lead_under_bridged_pulses_never_opens_the_gate(cutoff, hertz):
    band = signal.butter(4, (0.3, cutoff), "band", fs=256, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(0, 40, 256 * 600))
    scorer = Scorer(256)
    for onset in np.arange(61, 720, 1 / hertz):
        scorer.blank(onset, 0.001)
    scores = scorer.push(np.concatenate([eeg("W", 120), noise]))
    assert [score.gate for score in scores[3:]] == ["open"] + ["closed"] * 20


def test_a_double_blink_does_not_cost_a_new_minute():
    samples, scorer = eeg("W", 150), Scorer(256)
    time = np.arange(len(samples)) / 256
    for peak in (129.2, 129.7):
        samples += 400 * np.exp(-0.5 * ((time - peak) / 0.03) ** 2)
    scorer.push(samples[: 256 * 132], now=0)
    assert scorer.gate.state(0).reason == FAULTS["movement"]
    assert scorer.push(samples[256 * 132 :], now=0)[0].gate == "open"


def test_blinks_and_bursts_of_muscle_are_not_faults():
    random, samples = np.random.default_rng(0), eeg("W", 300)
    time = np.arange(len(samples)) / 256
    samples += 250 * np.exp(-0.5 * ((time % 4 - 2) / 0.1) ** 2)
    samples += (time % 11 < 2) * np.diff(random.normal(0, 25, len(time) + 1))
    assert {(score.stage, score.quality) for score in Scorer(256).push(samples)} == {("W", "ok")}


@pytest.mark.parametrize(
    "source",
    [
        "sleep/ucd",
        "sleep/dynamo",
        "sleep/sleep-edf",
        "awake/eegmat",
        "awake/ganglion",
        "awake/muse",
    ],
)
def test_under_five_percent_of_real_epochs_are_rejected(shared, source):
    paths = sorted((shared / "data" / source).glob("*.edf"))
    assert np.mean([score.quality != "ok" for path in paths for score in score_file(path)]) < 0.05
