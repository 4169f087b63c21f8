"""Anyone's model: its interface, and how it is named."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, Scorer, load_model, outside_model, score_file
from rtsleep.models.file import fingerprint, own_models_folder, save_model
from rtsleep.models.model import Model
from rtsleep.records.patient_models import caution_about
from rtsleep.records.patients import RECORD, open_patient
from rtsleep.signal.synthetic import synthetic_eeg
from tests.commands import assert_refused, rtsleep
from tests.recordings import write_edf

EXAMPLE = Path(__file__).parents[2] / "examples/own_model.py"
TWO = ("W", "SLEEP")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    own_models_folder().mkdir(parents=True)
    return own_models_folder()


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    samples = synthetic_eeg([("N3", 3), ("W", 6), ("N2", 2)], 100)
    return write_edf(tmp_path_factory.mktemp("outside") / "night.edf", samples)


@pytest.mark.parametrize("rate", [64, 2560 / 30, 100, 128, 500])
def test_it_is_given_microvolts_at_its_own_rate(rate):
    given = []

    def wave(rate):
        return 40 * np.sin(2 * np.pi * 1.01 * np.arange(round(30 * rate)) / rate)

    def predict(microvolts, memory):
        given.append(microvolts)
        return [1, 0], None

    outside_model("own", predict, sampling_frequency=rate, classes=TWO).predict(wave(100)[None])
    assert given[0][:-9] == pytest.approx(wave(rate)[:-9], abs=0.3)


def test_its_classes_may_come_in_any_order():
    classes = ["N3", "N2", "N1", "REM", "W"]
    answer = np.array([[0.5, 0.25, 0.15, 0.07, 0.03]])
    model = outside_model("own", lambda *_: (answer, None), sampling_frequency=100, classes=classes)
    (probabilities,), _ = model.predict(np.ones((1, 3000)))
    found = dict(zip(model.classes, probabilities, strict=True))
    assert found == pytest.approx(dict(zip(classes, answer[0], strict=True)))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [({"classes": ["awake", "N2"]}, "W N1 N2 N3 REM"), ({"sampling_frequency": 0}, "0 Hz")],
)
def test_a_wrong_description_is_refused(wrong, words):
    with pytest.raises(RtsleepError, match=words):
        outside_model("own", print, **{"sampling_frequency": 100, **wrong})


def test_the_example_scores_the_same_by_itself_and_by_name(night, folder, tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLE, night], text=True)
    rows = [line.split()[1:] for line in printed.splitlines()]
    assert rows[1] == rows[-1] == ["SLEEP", "closed"]
    assert rows[8] == ["W", "open"]
    shutil.copy(EXAMPLE, folder)
    assert [[s.stage, s.gate] for s in score_file(night, model="own_model")] == rows
    assert "not known" in caution_about(load_model("own_model"), None)


def test_other_processes_can_run_a_script(night, folder, tmp_path):
    shutil.copy(EXAMPLE, folder)
    (tmp_path / "in").mkdir()
    for name in "ab":
        shutil.copy(night, tmp_path / f"in/{name}.edf")
    result = rtsleep(
        "score", "in", "--out", "out", "--model", "own_model", "--jobs", 2, cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert all(",open," in (tmp_path / f"out/{name}.csv").read_text() for name in "ab")


def test_no_name_runs_a_script_from_elsewhere(folder, tmp_path, monkeypatch):
    script = tmp_path / "home/stray.py"
    script.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.chdir(script.parent)
    for name in (script, str(script), "stray.py", "stray", "../stray", "default+stray.py"):
        with pytest.raises(RtsleepError, match=r"There is no model|own-models"):
            load_model(name)

    record = open_patient("P1", create=True).folder / RECORD
    settings = {"input": {"model": str(script)}}
    record.write_text(json.dumps({**json.loads(record.read_text()), "settings": settings}))
    assert_refused(rtsleep("run", "--patient", "P1", "--stream", "x", "--headless"), "own-models")

    stray = outside_model("../stray", print, sampling_frequency=100)
    for model in (stray, load_model(["default", stray])):
        save_model(model, tmp_path / "any.rtsleep")
        with pytest.raises(RtsleepError, match=r"only a script|is missing"):
            load_model(tmp_path / "any.rtsleep")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [("import no_such_net", "raised ModuleNotFoundError"), ("model = 3", "makes no model")],
)
def test_a_broken_script_is_refused_with_the_cause(folder, text, words):
    (folder / "broken.py").write_text(text)
    with pytest.raises(RtsleepError, match=words):
        load_model("broken")


def test_a_changed_script_is_another_model_and_voids_what_was_built_on_it(folder, tmp_path):
    script = Path(shutil.copy(EXAMPLE, folder))
    panel = load_model("default+own_model")
    save_model(replace(panel, name="kept"), kept := tmp_path / "kept.rtsleep")
    assert fingerprint(replace(load_model(kept), name=panel.name)) == fingerprint(panel)
    script.write_text(script.read_text().replace("1.9", "1.8"))
    assert fingerprint(load_model("default+own_model")) != fingerprint(panel)
    with pytest.raises(RtsleepError, match="'own_model', which is missing or has changed"):
        load_model(kept)


def sure_of_wake(answer=lambda count: None):
    """It counts its epochs in a list, which it changes in place. `answer` may overrule it."""

    def predict(microvolts, memory):
        memory = memory or [0]
        memory[0] += 1
        calls.append(memory[0])
        return answer(len(calls)) or ([0.99, 0.01], memory)

    calls = []
    return outside_model("own", predict, sampling_frequency=100, classes=TWO), calls


def test_windows_between_epochs_leave_its_memory_alone():
    model, calls = sure_of_wake()
    scores = Scorer(100, model).push(synthetic_eeg([("W", 5)], 100))
    assert scores[-1].gate == "open"
    assert len(calls) > 30
    assert sorted(set(calls)) == [1, 2, 3, 4, 5]


FAILURES = {
    r"raised ZeroDivisionError \(division by zero\)": lambda: 1 / 0,
    "raised SystemExit": sys.exit,
    "gave NaN": lambda: ([np.nan, 0], None),
    r"shape \(3,\) for its 2 classes": lambda: ([1, 0, 0], None),
    "not probabilities": lambda: ([4.2, -3.2], None),
    r"did not return \(probabilities, memory\)": lambda: [1, 0],
}


@pytest.mark.parametrize("words", FAILURES)
@pytest.mark.parametrize("seconds", [5, 30], ids=["between epochs", "at an epoch"])
def test_a_failure_closes_the_gate_with_its_cause(words, seconds):
    failing = []
    model, _ = sure_of_wake(lambda count: failing and FAILURES[words]())
    scorer, samples = Scorer(100, model), synthetic_eeg([("W", 7)], 100)
    start, end = 100 * (90 + seconds - 5), 100 * (90 + seconds)
    scorer.push(samples[:start])
    assert scorer.gate.state(start / 100).is_open
    failing.append(True)
    scores = scorer.push(samples[start:end])
    state = scorer.gate.state(end / 100)
    assert not state.is_open
    assert re.match(f"the model has failed: 'own' .*{words}", state.reason)
    assert [(s.stage, s.quality) for s in scores] == [("?", "model")] * (seconds == 30)
    failing.clear()
    later = scorer.push(samples[end:])
    assert (later[0].gate, later[-1].gate) == ("closed", "open")


@pytest.mark.parametrize("feature_set", ["signal", "jain2021"])
def test_the_newest_10_s_are_checked_for_every_model(feature_set):
    """This one says wake if any of the window is large, as one that sees muscle might."""

    class Sticky(Model):
        def predict(self, features, memory=None):
            activity = self.features.columns.index("hjorth_activity")
            return np.array([opinion(features[0, activity])]), None

    def opinion(variance):
        return [0.99, 0.01] if variance > 60 else [0.01, 0.99]

    model = Sticky("own", "own", feature_set, TWO, "own", {})
    if feature_set == "signal":
        model = outside_model(
            "own", lambda x, _: (opinion(x.var()), None), sampling_frequency=100, classes=TWO
        )
    samples = synthetic_eeg([("W", 4)], 100)
    samples *= np.where(np.arange(len(samples)) < 10_500, 20, 4) / samples.std()
    *_, before, last = Scorer(100, model).push(samples)
    assert (before.gate, last.stage, last.gate) == ("open", "W", "closed")
