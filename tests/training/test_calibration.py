import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from rtsleep import RtsleepError, Scorer, load_model, score_file
from rtsleep.config import Config
from rtsleep.files.scores import COLUMNS, csv_line, score_line
from rtsleep.models.file import fingerprint, own_models_folder, save_model
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from rtsleep.signal.synthetic import synthetic_eeg, synthetic_eyes
from rtsleep.stager import EpochScore
from rtsleep.training.calibration import calibrate, calibrate_on, to_build_on
from rtsleep.training.datasets import Reading
from rtsleep.training.personal.checks import Checks
from rtsleep.training.personal.electrode import logistic_weights
from rtsleep.training.personal.marked import read_marked
from rtsleep.trust.agreement import LEARNT_UNTIL
from rtsleep.trust.proposal import Advice, Figures, Proposal, advise
from tests.commands import assert_refused, rtsleep
from tests.recordings import patch, write_edf

READING = Reading("spectral")
STORED_SESSION = Path(__file__).parents[1] / "stored/session-1"
#: Ten minutes asleep and ten awake, three times over, with two checks in each bout.
BOUT, STATES = 20, ["SLEEP", "W"] * 3
CHECKS = [(30 * (BOUT * n + at), state) for n, state in enumerate(STATES) for at in (5, 13)]


def signal(asleep, awake, seed=0, rounds=3):
    return synthetic_eeg([(asleep, BOUT), (awake, BOUT)] * rounds, 100, seed=seed)


def electrodes(seed=0, rounds=3):
    """Wake looks like light sleep on C3 and like REM on O1, and Fz shows no change at all."""
    return {
        "C3": signal("N3", "N2", seed, rounds),
        "Fz": signal("N1", "N1", seed + 1, rounds),
        "O1": signal("N2", "REM", seed + 2, rounds),
    }


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = write_edf(tmp_path_factory.mktemp("patient") / "patient.edf", electrodes())
    rows = "".join(f"{onset},120,{state}\n" for onset, state in CHECKS)
    path.with_suffix(".hypnogram.csv").write_text("onset,duration,stage\n" + rows)
    return path


@pytest.fixture(scope="module")
def marked(recording):
    return read_marked(recording, READING, 120)[0]


@pytest.fixture(scope="module")
def result(marked):
    return calibrate_on([marked], "own", load_model(), patient="P1")


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("later") / "later.edf", electrodes(10, rounds=1))


def open_share(scores):
    return np.mean([score.gate == "open" for score in scores])


def test_spot_checks_teach_a_wake_that_default_never_opens_in(result, later):
    scores = score_file(later, model=result.model)
    assert open_share(scores[:BOUT]) == 0
    assert open_share(scores[BOUT:]) >= 0.5
    assert {score.stage for score in scores[1:BOUT]} == {"SLEEP"}
    assert result.default.open_in_wake == 0
    assert result.is_better


def test_each_electrode_has_its_own_fit_and_one_that_shows_nothing_is_left_out(result, later):
    assert (result.model.channels, result.left_out) == (("C3", "O1"), ("Fz",))
    assert "too little or no longer in use: Fz." in result.learnt_from
    unasked = score_file(later, model=result.model)
    assert unasked[-1].electrodes == ("C3", "O1")
    turned = score_file(later, model=result.model, channel="o1,c3")
    assert [s.p_wake for s in turned] == pytest.approx([s.p_wake for s in unasked])
    assert open_share(score_file(later, model=result.model, channel="O1")[BOUT:]) >= 0.5


def test_a_model_knows_its_patient_and_electrodes(result, tmp_path):
    save_model(result.model, tmp_path / "own.rtsleep")
    model = load_model(tmp_path / "own.rtsleep")
    assert not model.objection("p1", ["EEG O1"])
    assert "calibrated for P1" in model.objection("P2", ["C3"])
    assert "calibrated on C3, O1, not Fz" in model.objection("P1", ["C3", "Fz"])
    assert not load_model().objection("P2", ["Fz"])


def test_eeg_unlike_anything_marked_is_withheld(result):
    faster_than_its_wake = synthetic_eeg([("W", 10)], 100)
    scores = Scorer(100, result.model, channels=["C3"]).push(faster_than_its_wake)
    assert {(score.stage, score.quality, score.gate) for score in scores} == {("?", "ok", "closed")}


def test_scores_are_causal_and_leave_the_memory_as_it_was(result, marked):
    features = marked.electrodes["C3"].features
    whole, _ = result.model.predict(features)
    start, memory = result.model.predict(features[:21])
    kept = np.concatenate(memory)
    rest, _ = result.model.predict(features[21:], memory)
    assert np.concatenate([start, rest]) == pytest.approx(whole)
    assert (np.concatenate(memory) == kept).all()


def test_wrong_marks_are_set_aside(marked, later):
    states = marked.states.copy()
    states[5:9], states[BOUT + 5 : BOUT + 9] = "W", "SLEEP"
    result = calibrate_on([replace(marked, states=states)], "own", load_model())
    scores = score_file(later, model=result.model)
    assert result.doubted == 2
    assert open_share(scores[:BOUT]) == 0
    assert open_share(scores[BOUT:]) >= 0.5


def test_marks_that_the_eeg_does_not_follow_earn_no_trust(marked):
    blind = replace(marked, electrodes={"Fz": marked.electrodes["Fz"]})
    result = calibrate_on([blind], "own", load_model())
    assert advise(result.patient, result.default) is Advice.NEITHER


def test_a_dead_electrode_is_left_out(marked):
    night = marked.electrodes["O1"]
    dead = replace(night, features=np.full_like(night.features, np.nan))
    both = {"O1": dead, "C3": marked.electrodes["C3"]}
    result = calibrate_on([replace(marked, electrodes=both)], "own", load_model())
    assert (result.model.channels, result.left_out) == (("C3",), ("O1",))


def test_no_held_out_epoch_or_its_neighbour_is_learnt_from(marked):
    checks = Checks.of([replace(marked, states=np.repeat(STATES, BOUT))])
    assert (np.sum(checks.blocks(), axis=0) == 1).all()
    for block in checks.blocks():
        learnt = np.flatnonzero(checks.apart_from(block).marked)
        assert np.abs(learnt[:, None] - np.flatnonzero(block)).min() == 3


def test_without_usual_weights_the_regression_is_scikit_learns():
    random = np.random.default_rng(0)
    awake, asleep = random.normal(1, 1, (10, 4)), random.normal(0, 1, (30, 4))
    peer = LogisticRegression(C=1 / (0.3 * 40), class_weight="balanced", tol=1e-8)
    peer.fit(np.vstack([awake, asleep]), [1] * 10 + [0] * 30)
    assert logistic_weights(awake, asleep, np.zeros(4), 0.3) == pytest.approx(
        peer.coef_[0], abs=1e-3
    )


def test_too_few_marks_are_refused(nights):
    with pytest.raises(RtsleepError, match="too few marks: they cover 5 min"):
        calibrate([nights / "subject0.edf"], READING, 120, "own", load_model())


GOOD, SHUT, LEAKY = Figures(0.9, 0.95, 0, 0.7), Figures(0, 1, 0, 0), Figures(0.9, 0.6, 0.2, 0.9)


@pytest.mark.parametrize(
    ("patient", "default", "advice"),
    [
        (replace(GOOD, open_in_wake=0.75), GOOD, Advice.DEFAULT),
        (replace(GOOD, open_in_wake=0.9), GOOD, Advice.OWN),
        (replace(GOOD, open_in_wake=0.2), SHUT, Advice.OWN),
        (GOOD, LEAKY, Advice.OWN),
        (LEAKY, GOOD, Advice.DEFAULT),
        (LEAKY, SHUT, Advice.NEITHER),
        (SHUT, SHUT, Advice.NEITHER),
    ],
)
def test_default_is_advised_only_where_its_gate_works(patient, default, advice):
    assert advise(patient, default) is advice


def test_the_default_name_never_overwrites_an_earlier_model(recording, tmp_path):
    (earlier := tmp_path / "patient.rtsleep").write_text("kept")
    printed = rtsleep("calibrate", recording, "--channel", "C3", cwd=tmp_path).stdout
    assert 'rtsleep run --model "patient-2.rtsleep" --channel "C3"' in printed
    assert earlier.read_text() == "kept"
    assert load_model(tmp_path / "patient-2.rtsleep").channels == ("C3",)


@pytest.fixture
def session(tmp_path, monkeypatch):
    """A session of two pooled electrodes, with a mark for each check."""
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    folder = shutil.copytree(STORED_SESSION, tmp_path / "session")
    signals = {label: samples for label, samples in electrodes().items() if label != "Fz"}
    patch(write_edf(folder / "eeg.edf", signals), 88, "Startdate X run=1 sample=0 rtsleep", 80)
    manifest = json.loads((folder / "manifest.json").read_text())
    labels = list(signals)
    manifest["runs"][0].update(channels=labels, signals=labels, derivations=["#1", "#2"])
    manifest["runs"][0]["stream"]["replay"] = False
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with (folder / "marks.csv").open("a") as file:
        for onset, state in CHECKS:
            file.write(csv_line(["", 0, onset, EYES_OPEN if state == "W" else EYES_CLOSED, ""]))
    return folder


def test_a_patients_sessions_give_a_proposal_that_nothing_uses_yet(session):
    patient = open_patient("P1", create=True)
    own = patient.add_session(session)
    result = rtsleep("calibrate", "--patient", "p1", "--json")
    proposal = Proposal.from_json(result.stdout)
    assert (proposal.recommended, proposal.electrodes) == (True, ("C3", "O1"))
    assert "24 epochs awake and 24 asleep" in proposal.learnt_from
    assert proposal.table()[-1][::2] == ("gate open in wake", "0%")
    assert patient.models() == [proposal.model]
    assert "model" not in patient.settings()
    model = load_model(proposal.model)
    assert model.patient == "P1"
    assert model.settings[LEARNT_UNTIL] == {Session(own).runs[0]["start"]: CHECKS[-1][0] + 120}
    assert score_file(own, model=model)[-1].electrodes == ("C3", "O1")


def test_a_replay_in_a_record_is_not_learnt_from(session):
    manifest = session / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"replay": false', '"replay": true'))
    open_patient("P1", create=True).add_session(session)
    result = rtsleep("calibrate", "--patient", "P1")
    assert_refused(result, "too few marks")
    assert "Replays of recordings are left out" in result.stderr


def test_a_sessions_electrode_can_be_named(session):
    (marked,) = read_marked(session, replace(READING, channels=("#2",)), 120)
    assert list(marked.electrodes) == ["O1"]


def test_epochs_under_an_electrical_stimulus_are_not_learnt_from(session):
    rows = "750,25,tACS,true,open,awake\n990,25,tone,false,open,awake\n"
    (session / "stimuli.csv").write_text("onset,duration,label,electrical,gate,reason\n" + rows)
    (marked,) = read_marked(session, READING, 120)
    for night in marked.electrodes.values():
        left_out = np.isnan(night.features[:, 0]) & (night.quality == "ok")
        assert marked.onsets[left_out].tolist() == [750, 780]


def test_a_feature_table_can_be_calibrated_on_and_scored(recording, tmp_path):
    assert rtsleep("features", recording, "--channel", "C3", cwd=tmp_path).returncode == 0
    (table,) = tmp_path.rglob("*.features.csv.gz")
    result = calibrate([table], READING, 120, "own", load_model())
    scores = score_file(table, model=result.model)
    asleep, awake = scores[-2 * BOUT + 1 : -BOUT], scores[-BOUT + 1 :]
    assert ({s.stage for s in asleep[2:]}, {s.stage for s in awake}) == ({"SLEEP"}, {"W"})
    assert open_share(asleep) == 0 < open_share(awake)


@pytest.mark.parametrize(
    "damage",
    [
        {"channels": ("C3", "O1", "Fz")},
        {"members": ()},
        {"classes": ("W", "SLEEP")},
        {"feature_set": "jain2021"},
    ],
)
def test_a_model_whose_parts_do_not_fit_is_refused(result, tmp_path, damage):
    save_model(replace(result.model, **damage), tmp_path / "own.rtsleep")
    with pytest.raises(RtsleepError, match="is damaged"):
        load_model(tmp_path / "own.rtsleep")


def test_another_patients_session_is_refused(session):
    open_patient("P1", create=True).add_session(session)
    open_patient("P2", create=True)
    assert_refused(rtsleep("calibrate", session, "--patient", "P2"), "belongs to P1, not P2")
    assert_refused(rtsleep("calibrate", "--patient", "P2"), "too few marks")
    assert_refused(rtsleep("calibrate"), "give sessions, or --patient")


def test_a_default_that_fits_the_patient_is_kept_and_not_outbid(tmp_path):
    path = write_edf(tmp_path / "healthy.edf", signal("N2", "W"))
    (marked,) = read_marked(path, READING, 120)
    result = calibrate_on([replace(marked, states=np.repeat(STATES, BOUT))], "own", load_model())
    assert advise(result.patient, result.default) is Advice.DEFAULT
    own, usual = (score_file(path, model=model) for model in (result.model, "default"))
    assert [score.gate for score in own] == [score.gate for score in usual]


def test_only_a_model_that_follows_default_takes_its_newest_threshold(result, recording, tmp_path):
    path = write_edf(tmp_path / "usual.edf", {"C3": signal("N3", "W")})
    marks = recording.with_suffix(".hypnogram.csv").read_text()
    path.with_suffix(".hypnogram.csv").write_text(marks)
    follower = calibrate_on(read_marked(path, READING, 120), "own", load_model()).model
    assert follower.newest_threshold == load_model().newest_threshold > 0.5
    assert result.model.newest_threshold == 0.5


def watched(marked, awake, asleep, column=0):
    """With so many blinks an epoch in each state, or that share of open lids in column 1."""
    eyes = np.full((len(marked.onsets), 2), np.nan)
    eyes[:, column] = np.where(np.repeat(STATES, BOUT) == "W", awake, asleep)
    return replace(marked, eyes=eyes)


def test_blinks_are_no_input_and_never_make_the_eeg_surer(marked, result):
    with_eyes = calibrate_on([watched(marked, 5, 0)], "own", load_model(), patient="P1")
    assert fingerprint(with_eyes.model) == fingerprint(result.model)
    assert with_eyes.patient.open_in_wake >= result.patient.open_in_wake
    assert "in 100% of the marked wake and 0% of the marked sleep" in with_eyes.learnt_from
    assert "eyes" not in result.learnt_from


@pytest.mark.parametrize(("awake", "column"), [(0, 0), (0.1, 1)])
def test_no_model_is_advised_where_the_eyes_would_keep_the_gate_closed(marked, awake, column):
    result = calibrate_on([watched(marked, awake, 0, column)], "own", load_model())
    assert result.eyes_agree == (0, 0)
    assert result.patient.open_in_wake == 0
    assert advise(result.patient, result.default) is Advice.NEITHER


def test_an_electrode_that_sees_the_blinks_is_left_out_or_warned_of(marked):
    seeing, night = watched(marked, 5, 0), marked.electrodes["C3"]

    def fitted(*labels, eyes=()):
        own = replace(seeing, electrodes=dict.fromkeys(labels, night), eye_labels=eyes)
        return calibrate_on([own], "own", load_model())

    apart, alone = fitted("Fp2-Cz", "left", "C3", eyes=["Left"]), fitted("Fp1")
    assert (apart.model.channels, apart.left_out) == (("C3",), ("Fp2-Cz", "left"))
    assert "may take blinks in sleep for wake" in alone.learnt_from
    assert fingerprint(replace(alone.model, channels=("C3",))) != fingerprint(apart.model)


def test_a_trackers_open_eyelids_agree(marked):
    result = calibrate_on([watched(marked, 0.95, 0, column=1)], "own", load_model())
    assert result.eyes_agree == (1, 0)
    assert result.is_better


def test_eye_electrodes_that_fail_in_the_checks_close_the_gate_there(marked):
    result = calibrate_on([watched(marked, np.nan, 0)], "own", load_model())
    assert result.patient.open_in_wake == 0


def test_the_gate_is_judged_on_the_sessions_that_are_watched_like_the_last(marked):
    seeing = watched(marked, 5, 0)
    assert calibrate_on([marked, seeing], "own", load_model()).patient.open_in_wake > 0.9
    assert calibrate_on([seeing, marked], "own", load_model()).eyes_agree is None
    one_check = replace(seeing, states=np.where(seeing.onsets < 300, seeing.states, "?"))
    with pytest.raises(RtsleepError, match="while the eyes were watched"):
        calibrate_on([marked, one_check], "own", load_model())


def test_a_sessions_stored_blinks_are_used(session):
    blinks = np.where(np.repeat(STATES, BOUT) == "W", 4, 0).tolist()
    scores = [
        EpochScore(n, 30 * n, "N2", 0.0, "ok", "closed", "asleep", blinks=count)
        for n, count in enumerate(blinks)
    ]
    (session / "scores.csv").write_text(csv_line(COLUMNS) + "".join(map(score_line, scores)))
    assert calibrate([session], READING, 120, "own", load_model()).eyes_agree == (1, 0)


def test_blinks_are_sought_in_a_recording_and_the_advice_names_the_eyes(recording, tmp_path):
    forehead = synthetic_eyes([("N3", BOUT), ("W", BOUT)] * 3, 100)
    signals = {"C3": signal("N3", "N2"), "Fp1": forehead, "Fp2": 0 * forehead}
    path = write_edf(tmp_path / "eyes.edf", signals)
    asked = "calibrate", path, "--hypnogram", recording.with_suffix(".hypnogram.csv")
    printed = rtsleep(*asked, "--eyes", "Fp1", cwd=tmp_path).stdout
    assert "in 100% of the marked wake and 0% of the marked sleep" in printed
    assert '--channel "C3" --eyes "Fp1"' in printed
    assert_refused(rtsleep(*asked, "--eyes", "Fp2", cwd=tmp_path), "Fp2")


def mark(session, checks):
    rows = [["", 0, onset, EYES_OPEN if own == "W" else EYES_CLOSED, ""] for onset, own in checks]
    heading = (session / "marks.csv").read_text().splitlines(keepends=True)[0]
    (session / "marks.csv").write_text(heading + "".join(map(csv_line, rows)))


def test_checks_that_follow_at_once_count_as_they_do_in_the_window(session):
    mark(session, [(150, "SLEEP"), (275, "SLEEP"), (400, "SLEEP"), *CHECKS[2::4]])
    assert Checks.of(read_marked(session, READING, 120)).looks == [3, 3]
    assert "12 epochs awake" in calibrate([session], READING, 120, "own", load_model()).learnt_from


def test_a_refusal_says_which_checks_were_left_out_and_why(session):
    mark(session, CHECKS[::2])
    row = f"{CHECKS[2][0]},120,tACS,true,open,awake\n"
    (session / "stimuli.csv").write_text("onset,duration,label,electrical,gate,reason\n" + row)
    words = r"in 2 checks awake, and 6 min in 3 asleep.*electrical stimulus.*1 awake and 0 asleep"
    with pytest.raises(RtsleepError, match=words):
        calibrate([session], READING, 120, "own", load_model())


def test_a_calibration_builds_on_the_panel_that_the_patient_has(session):
    own_models_folder().mkdir(parents=True)
    (own_models_folder() / "own_model.py").write_text(
        "from rtsleep import outside_model\n"
        "model = outside_model('', lambda *_: ([0.2] * 5, None), sampling_frequency=64)"
    )
    patient = open_patient("P1", create=True)
    own = patient.add_session(session)
    patient.remember(Config().with_values(model="default+own_model"))
    proposal = Proposal.from_json(rtsleep("calibrate", "--patient", "P1", "--json").stdout)
    assert proposal.table()[0][2] == "default+own_model"
    assert "better than default+own_model" in proposal.advice
    scores = score_file(own, model=proposal.model)
    assert open_share(scores[:BOUT]) == 0
    assert open_share(scores[BOUT : 2 * BOUT]) >= 0.5
    assert to_build_on(str(proposal.model), is_chosen=False).name == "default+own_model"


def test_a_papers_model_is_not_built_on():
    assert to_build_on("jain2021", is_chosen=False).name == "default"
    with pytest.raises(RtsleepError, match="cannot build on 'jain2021'"):
        to_build_on("jain2021", is_chosen=True)


def test_a_model_of_the_raw_signal_is_given_only_what_lies_near_the_marks(session):
    mark(session, CHECKS[:1])
    (marked,) = read_marked(session, Reading("signal"), 120)
    assert marked.onsets.tolist() == list(range(0, 30 * (9 + 40), 30))
    assert marked.electrodes["C3"].features.shape == (49, 3000)
