from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics as sklearn

from rtsleep import RtsleepError
from rtsleep.batch.workers import Workers
from rtsleep.config import GateSettings
from rtsleep.features.spectral import spectral_features
from rtsleep.files.feature_tables import Night
from rtsleep.stages import STATES
from rtsleep.training import amplifiers, metrics, protocols
from rtsleep.training.datasets import Reading, load_night, load_nights
from rtsleep.training.fitting import Recipe
from rtsleep.training.protocols import Judged
from tests.faults import eeg


def night(subject, stages):
    n = len(stages)
    return Night(
        "",
        subject,
        "",
        (),
        30.0 * np.arange(n),
        np.arange(n),
        np.zeros((n, 1)),
        np.full(n, "ok"),
        np.array(stages),
        np.zeros(n, bool),
    )


def judged(subject, expert, ours, opened=None):
    return Judged(
        night(subject, expert),
        np.array(ours),
        np.zeros(len(ours)),
        np.array(opened or [0] * len(ours), bool),
    )


def test_figures_equal_scikit_learns_with_unscored_epochs_as_misses():
    random = np.random.default_rng(0)
    expert = random.choice([*STATES[5], "?"], (6, 200))
    ours = np.where(
        random.random(expert.shape) < 0.7, expert, random.choice([*STATES[5], "?"], expert.shape)
    )
    found = metrics.agreement(
        [judged(str(n), *pair) for n, pair in enumerate(zip(expert, ours, strict=True))], 5
    )
    truth, called = expert[expert != "?"], ours[expert != "?"]
    assert found["unscored"] == (called == "?").sum() > 0
    assert found["accuracy"]["value"] == pytest.approx(sklearn.accuracy_score(truth, called))
    assert found["kappa"]["value"] == pytest.approx(sklearn.cohen_kappa_score(truth, called))
    assert found["macro_f1"]["value"] == pytest.approx(
        sklearn.f1_score(truth, called, labels=STATES[5], average="macro")
    )
    assert found["mean_sensitivity"]["value"] == pytest.approx(
        sklearn.recall_score(truth, called, labels=STATES[5], average="macro")
    )
    assert found["mean_stage_accuracy"]["value"] == pytest.approx(
        np.mean([((truth == stage) == (called == stage)) & (called != "?") for stage in STATES[5]])
    )
    assert found["stages"]["N2"] == pytest.approx(
        {
            "epochs": (truth == "N2").sum(),
            "sensitivity": sklearn.recall_score(truth == "N2", called == "N2"),
            "specificity": sklearn.recall_score(truth != "N2", called != "N2"),
            "precision": sklearn.precision_score(truth == "N2", called == "N2"),
        }
    )


def test_means_over_stages_leave_out_those_that_the_expert_never_used():
    found = metrics.agreement([judged("a", ["W"] * 3 + ["N3"], ["W"] * 4)], 5)
    assert found["mean_sensitivity"]["value"] == 0.5
    assert found["mean_stage_accuracy"]["value"] == 0.75


def test_intervals_resample_subjects_not_epochs():
    both = [judged("a", ["W"] * 500, ["W"] * 500), judged("b", ["W"] * 500, ["N1"] * 500)]
    assert metrics.agreement(both, 2)["accuracy"] == {"value": 0.5, "interval": [0, 1]}


def test_the_gate_is_judged_against_the_following_epoch():
    one = judged("a", ["W", "W", "W", "S1", "S2"], ["W"] * 5, [0, 1, 1, 0, 1])
    assert [metrics.gate_figures([one])[f"open_in_{s}"]["value"] for s in ("sleep", "wake")] == [
        0.5,
        0.5,
    ]
    joined = replace(one, night=replace(one.night, positions=np.array([0, 1, 2, 90, 91])))
    assert metrics.gate_figures([joined])["open_in_sleep"]["value"] == 0


def test_protocols_split_as_they_say():
    nights = [night(f"s{n // 2}", ["W"] * 50) for n in range(20)]
    for protocol, rounds, share in (
        ("subjects", 5, 0.2),
        ("epochs", 10, 0.1),
        ("holdout", 5, 0.5),
        ("split", 1, 0.2),
    ):
        drawn = np.array(protocols.splits(nights, protocol, None, 0))
        assert drawn.mean(axis=(1, 2)).tolist() == [share] * rounds
        if protocol in ("subjects", "epochs"):
            assert (drawn.sum(axis=0) == 1).all()
        by_subject = drawn.reshape(rounds, 10, 100)
        assert (by_subject.all(axis=2) == by_subject.any(axis=2)).all() == (
            protocol not in protocols.SHUFFLED
        )
    with pytest.raises(RtsleepError, match="two subjects"):
        protocols.splits(nights[:2], "subjects", None, 0)


@pytest.mark.parametrize("protocol", ["subjects", "epochs"])
def test_random_labels_cannot_be_learnt_so_nothing_leaks(nights, protocol):
    recipe, random = Recipe.parse("ganesan2020", 2, ["classifier=knn"]), np.random.default_rng(0)
    real = load_nights([nights], Reading(recipe.feature_set()), Workers(1))
    shuffled = [replace(one, stages=random.choice(["W", "N2"], 46)) for one in real]
    for data, low, high in ((real, 0.9, 1), (shuffled, -0.25, 0.25)):
        results = protocols.cross_validate(
            recipe, data, protocols.splits(data, protocol, 4, 0), GateSettings(), Workers(1)
        )
        found = metrics.agreement(results, 2)
        assert found["epochs"] == 4 * 46
        assert low <= found["kappa"]["value"] <= high


def test_trimming_keeps_a_margin_of_wake(nights):
    assert load_night(nights / "subject0.edf", Reading("spectral", trim_wake=1)).stages[
        :3
    ].tolist() == ["W", "W", "N1"]


def test_filtering_a_table_comes_close_to_filtering_the_signal():
    epochs = eeg("N2", 600, 100).reshape(-1, 3000)
    hertz = np.fft.rfftfreq(3000, 0.01)
    gain = amplifiers.high_pass(1.0, 2) * amplifiers.low_pass(30, 2) * (1 + amplifiers.bump(11, 3))
    filtered = np.fft.irfft(
        np.fft.rfft(epochs) * np.interp(hertz, amplifiers.FREQUENCIES, gain) ** 0.5
    )
    before, after = (
        np.array([spectral_features(x[None]) for x in rows]) for rows in (epochs, filtered)
    )
    imitated = amplifiers.rerecord(before, amplifiers.recover_spectra(before), gain, 0 * gain)
    assert np.abs(np.log(imitated / after)).mean() < 0.3 * np.abs(np.log(before / after)).mean()
