from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, load_model, outside_model, score_file
from rtsleep.files.scores import COLUMNS, score_line
from rtsleep.models.file import SHIPPED, fingerprint, from_anywhere, save_model
from rtsleep.models.panel import combine
from rtsleep.records.patient_models import caution_about
from rtsleep.signal.synthetic import synthetic_eeg
from tests.recordings import write_edf

STORED = Path(__file__).parents[1] / "stored"


def always(name, *probabilities, classes=("W", "N1", "N2", "N3", "REM")):
    return outside_model(
        name, lambda *_: (probabilities, None), sampling_frequency=100, classes=classes
    )


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    samples = synthetic_eeg([("W", 4), ("N2", 3), ("N3", 3)], 100)
    return write_edf(tmp_path_factory.mktemp("panel") / "night.edf", samples)


def test_wake_is_the_mean_in_log_odds_and_sleep_the_geometric_mean():
    wake, nrem, rem, other = combine(np.array([[0.9, 0.09, 0.01, 0], [0.5, 0.25, 0.25, 0]]))
    assert (wake, nrem / rem, other) == pytest.approx((0.75, 3, 0))
    assert wake + nrem + rem == pytest.approx(1)


def test_members_that_differ_only_on_the_stage_of_sleep_do_not_make_wake():
    assert combine(np.array([[0.2, 0.8, 0, 0], [0.2, 0, 0.8, 0]]))[0] == pytest.approx(0.2)


def test_a_member_that_knows_no_anaesthesia_cannot_outvote_one_that_sees_it():
    wake, _, other = combine(np.array([[0.3, 0.1, 0.6], [1, 0, 0]]))
    assert other == 0.6
    assert wake <= 0.4


def test_a_member_scores_as_it_does_alone(night):
    default = load_model()
    twice = load_model([default, replace(default, name="again")])
    for alone, joined in zip(score_file(night), score_file(night, model=twice), strict=True):
        assert joined.probabilities == pytest.approx(alone.probabilities, abs=1e-6)
        assert joined.gate == alone.gate


def test_any_models_can_join_and_the_coarsest_sets_the_stages(night):
    panel = load_model("default + jain2021+ganesan2020")
    assert (panel.name, panel.states) == ("default+jain2021+ganesan2020", 2)
    stages = [score.stage for score in score_file(night, model=panel)]
    assert (stages[2], stages[-1]) == ("W", "SLEEP")
    assert "jain2021 is for comparison" in caution_about(panel, None)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("default+default", "twice"),
        ("default+", "There is no model 'default\\+'"),
        ("default+gsc", "There is no model 'gsc'"),
        (["default", STORED / "model-personal-1.rtsleep"], "calibrate --model"),
        ([], "no members"),
    ],
)
def test_a_panel_that_cannot_be_is_refused(name, words):
    with pytest.raises(RtsleepError, match=words):
        load_model(name)


def test_files_can_be_members_and_may_have_a_plus_in_their_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("own", "a+b"):
        save_model(replace(load_model(), name=name), tmp_path / f"{name}.rtsleep")
    assert not load_model("a+b.rtsleep").members
    kept, before = from_anywhere("default+own.rtsleep"), load_model("default+own.rtsleep")
    monkeypatch.chdir(SHIPPED)
    assert fingerprint(load_model(kept)) == fingerprint(before)


def test_the_fingerprint_follows_each_members_weights():
    default, other = load_model(), load_model("default-0.1")
    changed = replace(other, arrays={**other.arrays, "first": 2 * other.arrays["first"]})
    assert fingerprint(load_model([default, other])) != fingerprint(load_model([default, changed]))


def test_the_scores_say_when_members_disagree(night):
    panel = load_model(["default", always("deep", 0.01, 0.01, 0.01, 0.96, 0.01)])
    scores = score_file(night, model=panel)
    assert (scores[2].disagreement, scores[-1].disagreement) == ("default W; deep N3", "")
    assert dict(zip(COLUMNS, score_line(scores[2]).strip().split(","), strict=True))[
        "disagreement"
    ] == ("default W; deep N3")
    assert {score.disagreement for score in score_file(night)} == {""}
