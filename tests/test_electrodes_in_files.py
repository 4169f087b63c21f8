"""Several electrodes in recordings, in the scores CSV and in sessions."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, load_model, score_file
from rtsleep.files.scores import COLUMNS, add_new_columns, score_line
from rtsleep.files.signals import Signals
from rtsleep.records.session import Session, signals_for
from rtsleep.stages import OTHER, STATES, WAKE
from tests.faults import eeg
from tests.recordings import write_edf

RELEASED_SESSION = Path(__file__).parent / "stored/session-1"


@pytest.fixture
def recording(tmp_path):
    signals = {label: eeg("N2", 120, 100, n) for n, label in enumerate(["C3", "C4", "Fz", "A1"])}
    signals["C4"][6000:] = 0
    return write_edf(tmp_path / "night.edf", signals)


def test_the_best_electrodes_or_those_named_are_pooled(recording):
    def used(**options):
        return ["+".join(score.electrodes) for score in score_file(recording, **options)]

    assert used() == ["C4+C3+Fz"] * 2 + ["C3+Fz"] * 2
    assert used(channel=["c3-m1", 3]) == used(channel="C3-A1, Fz") == ["C3-A1+Fz"] * 4
    assert used(channel="C4") == ["C4", "C4", "", ""]


def test_a_calibrated_model_keeps_to_its_own_electrode(recording):
    personal = replace(load_model(), method="calibrate", channels=("Fz",))
    assert {score.electrodes for score in score_file(recording, model=personal)} == {("Fz",)}


def test_training_reads_one_signal(recording):
    assert Signals(recording).montage.labels == ("C4",)
    with pytest.raises(RtsleepError, match="takes 1 channel"):
        Signals(recording, ["C3", "C4"])


@pytest.mark.parametrize("others", [("E1", "E2", "E3"), ("Ch1", "Ch2")])
def test_a_reference_kept_as_a_row_of_zeros_is_passed_over(tmp_path, others):
    signals = {label: eeg("N2", 60, 100, n) for n, label in enumerate(others)}
    scores = score_file(write_edf(tmp_path / "net.edf", {**signals, "Cz": np.zeros(6000)}))
    assert [(score.stage, score.electrodes[0]) for score in scores] == [("N2", others[0])] * 2


def test_the_csv_has_the_electrodes_and_each_probability(recording):
    score = score_file(recording)[-1]
    (row,) = csv.DictReader([score_line(score)], COLUMNS)
    assert row["electrodes"] == "C3+Fz"
    assert float(row["p_n2"]) == pytest.approx(score.probabilities["N2"], abs=1e-6)
    given = [float(row[name]) for name in COLUMNS if name.startswith("p_") and row[name]]
    assert sum(given) == pytest.approx(1, abs=1e-5)


def test_every_class_of_any_model_has_a_column():
    classes = {OTHER}.union(*STATES.values()) - {WAKE}
    assert {f"p_{name.lower()}" for name in classes} <= set(COLUMNS)


@pytest.mark.parametrize("ending", [b"", b"3,90,N", b"\0\0\0"])
def test_a_released_session_gains_the_new_columns_and_loses_nothing(tmp_path, recording, ending):
    folder = Path(shutil.copytree(RELEASED_SESSION, tmp_path / "session"))
    path, before = folder / "scores.csv", Session(folder).scores()
    path.write_bytes(path.read_bytes() + ending)
    path.chmod(0o600)
    mode, score = path.stat().st_mode, replace(score_file(recording)[0], epoch=9, onset=270)
    add_new_columns(path)
    with path.open("a") as file:
        file.write(score_line(score))
    add_new_columns(path)
    assert Session(folder).scores()[:-1] == before
    assert list(csv.DictReader(path.read_text().splitlines()))[-1]["electrodes"] == "C4+C3+Fz"
    assert path.stat().st_mode == mode


def test_a_stored_eog_is_never_rescored_as_an_electrode():
    (run,) = json.loads((RELEASED_SESSION / "manifest.json").read_text())["runs"]
    run |= {"derivations": ["#1", "#2"], "signals": ["C3", "second"]}
    assert list(signals_for(run, load_model())) == ["#1", "#2"]
    run["model"]["feature_set"] = "ganesan2020-both"
    assert list(signals_for(run, load_model())) == ["#1"]


@pytest.mark.parametrize(
    ("scale", "flag"), [(1000, "--unit nV"), (0, "--channel"), (0.005, "--unit mV"), (1, None)]
)
def test_when_nearly_nothing_is_scored_the_likely_cause_is_named(tmp_path, caplog, scale, flag):
    score_file(write_edf(tmp_path / "night.edf", scale * eeg("N2", 90, 100)))
    assert ("Only 0 of 3 epochs" in caplog.text) == bool(flag)
    assert (flag or "") in caplog.text


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("referential_g2", {"channel": "C4-A1"}),
        ("nano_said_uv", {"unit": "nV"}),
    ],
)
def test_files_from_the_field_get_the_stages_of_their_plain_twin(shared, name, options):
    folder = shared / "formats/field"
    plain = [score.stage for score in score_file(folder / "plain_n2.edf")]
    stages = [score.stage for score in score_file(folder / f"{name}.edf", **options)]
    assert stages == plain


def test_a_net_from_the_field_is_scored_on_its_live_electrodes(shared):
    scores = score_file(shared / "formats/field/egi_flat_cz.edf")
    assert {(s.electrodes, s.quality, s.gate) for s in scores} == {
        (("E1", "E2", "E3", "E4"), "ok", "closed")
    }
    assert [score.stage for score in scores[-4:]] == ["N2"] * 4
