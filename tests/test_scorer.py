from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from rtsleep import Gate, RtsleepError, Scorer, load_model
from rtsleep.signal.synthetic import LOOSE, synthetic_eeg
from rtsleep.stages import collapse
from rtsleep.training.datasets import Reading, load_night
from tests.faults import eeg
from tests.gating import open_by_second
from tests.recordings import read_signal

NIGHT = [("W", 3), ("N2", 1), (LOOSE, 0.5), ("W", 1.5)]
RATES = st.sampled_from([100, 100.5, 125, 128, 199.8, 256, 487.5, 1000])


@settings(max_examples=30)
@given(RATES, st.lists(st.floats(0, 1), max_size=60), st.sampled_from(["default", "jain2021"]))
def test_any_chunking_gives_the_same_scores(rate, cuts, model):
    samples = synthetic_eeg([*NIGHT, ("W", 0.1)], rate) + 4000
    samples[round(100 * rate) : round(100.2 * rate)] = np.nan
    scorer, whole = Scorer(rate, model), Scorer(rate, model).push(samples)
    pieces = np.split(samples, sorted(round(cut * len(samples)) for cut in cuts))
    assert [score for piece in pieces for score in scorer.push(piece)] == whole
    assert len(whole) == 6


@settings(max_examples=30)
@given(RATES, st.integers(1, 5), st.sampled_from([0.0, 1e5, np.nan]))
def test_later_samples_never_change_an_earlier_score(rate, epochs, later):
    samples = synthetic_eeg(NIGHT, rate)
    changed = samples.copy()
    changed[int(np.ceil(30 * epochs * rate)) :] = later
    assert Scorer(rate).push(changed)[:epochs] == Scorer(rate).push(samples)[:epochs]


@pytest.mark.parametrize("rate", [100, 250, 487.5, 16_384])
def test_an_epoch_is_scored_by_its_last_sample(rate):
    samples, scorer = eeg("W", 30, rate), Scorer(rate)
    assert scorer.push(samples[:-1]) == []
    assert [score.stage for score in scorer.push(samples[-1:])] == ["W"]


def test_glances_do_not_disturb_the_epoch_scores():
    samples = synthetic_eeg([("W", 5), ("N2", 3)], 100)
    glancing = Scorer(100).push(samples)
    never_open = Scorer(100, gate=Gate(open_threshold=1)).push(samples)
    assert {s.gate for s in glancing} - {s.gate for s in never_open} == {"open"}
    assert [s.probabilities for s in glancing] == [s.probabilities for s in never_open]


def test_falling_asleep_closes_the_gate_before_the_boundary():
    scorer = Scorer(100)
    assert scorer.push(eeg("W", 120, 100))[-1].gate == "open"
    scorer.push(eeg("N3", 15, 100))
    assert scorer.gate.state(135) == (False, "wake is fading")


@pytest.mark.parametrize("rate", [100, 487.5])
def test_a_gap_is_unscored_and_keeps_the_grid(rate):
    scorer = Scorer(rate)
    scores = (
        scorer.push(eeg("W", 100, rate))
        + scorer.skip(round(60 * rate))
        + scorer.push(eeg("W", 110, rate))
    )
    assert [(s.epoch, s.onset) for s in scores] == [(n, 30 * n) for n in range(9)]
    assert [s.quality for s in scores] == ["ok"] * 3 + ["gap"] * 3 + ["ok"] * 3
    assert [s.gate for s in scores[2:7]] == ["open"] + ["closed"] * 4


@pytest.mark.parametrize(("epochs", "forgets"), [(2, False), (12, True)])
def test_memory_is_reset_only_after_a_long_gap(epochs, forgets):
    scorer, after = Scorer(100), eeg("N1", 30, 100)
    scorer.push(eeg("N3", 300, 100))
    scorer.skip(3000 * epochs)
    assert (
        scorer.push(after)[0].probabilities == Scorer(100).push(after)[0].probabilities
    ) == forgets


def test_bad_input_is_refused_and_closes_the_gate():
    scorer = Scorer(100)
    scorer.push(eeg("W", 120, 100))
    with pytest.raises(RtsleepError, match=r"shape \(samples, 1\)"):
        scorer.push(np.zeros((4, 100)))
    assert not scorer.gate.state(120).is_open
    with pytest.raises(RtsleepError, match="64 Hz"):
        Scorer(64)


def hum(samples, frequency):
    return samples + 60 * np.sin(2 * np.pi * frequency * np.arange(len(samples)) / 128)


OTHER_AMPLIFIERS = {
    "offset and drift": lambda x: (128, x + 30_000 + 2000 * np.sin(np.arange(len(x)) / 128 / 40)),
    "50 Hz": lambda x: (128, hum(x, 50.05)),
    "60 Hz": lambda x: (128, hum(x, 59.95)),
    "100 Hz": lambda x: (100, resample_poly(x, 25, 32)),
    "500 Hz": lambda x: (500, resample_poly(x, 125, 32)),
    "inverted": lambda x: (128, -x),
}


@pytest.mark.parametrize("change", OTHER_AMPLIFIERS)
def test_the_same_brain_on_another_amplifier_keeps_95_percent_of_its_stages(shared, change):
    samples = read_signal(shared / "data/sleep/ucd/ucddb018.edf")
    rate, changed = OTHER_AMPLIFIERS[change](samples)
    pairs = zip(Scorer(128).push(samples), Scorer(rate).push(changed), strict=True)
    assert np.mean([one.stage == other.stage for one, other in pairs]) >= 0.95


@pytest.mark.parametrize("stage", ["W", "S2", "S4", "REM"])
def test_a_day_of_one_state_does_not_drift(shared, stage):
    from rtsleep.files.feature_tables import read_table

    model, right = load_model(), []
    for subject in range(4):
        path = shared / f"data/sleep-edf-features/SC40{subject}1.features.csv.gz"
        night = read_table(path, model.features, "")
        rows = np.resize(night.features[night.stages == stage], (2880, 20))
        called = np.array(model.classes)[model.predict(rows)[0].argmax(axis=1)]
        right.append(called == {"S2": "N2", "S4": "N3"}.get(stage, stage))
    assert np.array(right)[:, :20].mean() >= 0.5  # from a start in the middle of that state
    assert np.array(right)[:, -720:].mean() >= 0.8


@pytest.mark.parametrize("seed", range(4))
def test_it_does_not_open_on_someone_who_fell_asleep_just_before_the_boundary(seed):
    samples = np.concatenate([eeg("W", 79, 100, seed), eeg("N3", 11, 100, seed)])
    scores = Scorer(100, gate=Gate(confirm_seconds=90)).push(samples)
    assert [score.gate for score in scores] == ["closed"] * 3


def test_a_models_threshold_for_the_newest_seconds_yields_to_a_lower_one_of_the_users():
    samples = np.concatenate([eeg("W", 1020, 100), eeg("N2", 60, 100)])

    def closes_at(newest_threshold, **gate):
        model = replace(load_model(), settings={"newest_threshold": newest_threshold})
        return np.flatnonzero(open_by_second(samples, 100, model, **gate))[-1]

    assert 1021 < closes_at(0.85) < closes_at(0.5)
    assert closes_at(0.85, close_threshold=0.5) == closes_at(0.5, close_threshold=0.5)


@pytest.mark.parametrize(("stage", "seconds"), [("N2", 25), ("N3", 15)])
def test_the_gate_soon_closes_when_real_sleep_is_joined_to_real_wake(shared, stage, seconds):
    path = shared / "data/sleep/ucd/ucddb018.edf"
    epochs = read_signal(path).reshape(-1, 30 * 128)
    stages = [collapse(label, 5) for label in load_night(path, Reading("spectral")).stages]

    def stretches(label):
        starts = range(0, len(stages) - 4, 4)
        return [epochs[n : n + 4].ravel() for n in starts if set(stages[n : n + 4]) == {label}]

    delays = []
    for wake, sleep in zip(stretches("W"), cycle(stretches(stage))):
        is_open = open_by_second(np.concatenate([wake, sleep]), 128)
        if is_open[120]:
            delays.append(1 + np.argmin([*is_open[121:], False]))
    assert len(delays) >= 10
    assert np.median(delays) <= seconds
