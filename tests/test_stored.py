"""What users stored with a release opens in every later one.

The files in stored/ hold synthetic EEG, and are never rewritten. A new format adds a new file.
"""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from rtsleep import load_model, score_file
from rtsleep.config import Config
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import read_table
from rtsleep.gate.grants import Details
from rtsleep.records.audit import read_audit
from rtsleep.records.holds import current_hold, is_held
from rtsleep.records.journal_file import JournalFile, Owner, bed_owner, read_doses
from rtsleep.records.observations import observations
from rtsleep.records.patients import Patient, open_patient
from rtsleep.records.session import Session
from rtsleep.report.sources import gather
from rtsleep.signal.faults import Disturbance
from rtsleep.training.datasets import Reading, load_night
from rtsleep.training.fitting import Recipe

STORED = Path(__file__).parent / "stored"


def test_a_session_of_format_1():
    session = Session(STORED / "session-1")
    assert [(s.epoch, s.onset, s.gate) for s in session.scores()] == [
        (0, 0, "closed"),
        (1, 30, "open"),
        (2, 60, "closed"),
    ]
    assert [change.kind for change in session.gate_changes()].count("open") == 1
    assert np.isfinite(gather(session.folder, Config()).spectra).all(axis=1).tolist() == [True] * 3


def test_a_model_of_format_1_scores_that_session_as_it_did():
    scores = score_file(STORED / "session-1", model=STORED / "model-1.rtsleep")
    assert [score.p_wake for score in scores] == pytest.approx(
        [0.881428, 0.850478, 0.010719], abs=1e-4
    )


def test_a_patients_model_scores_that_session_by_the_fit_for_its_electrode():
    model = load_model(STORED / "model-personal-1.rtsleep")
    assert (model.patient, model.channels) == ("P001", ("O1", "Synthetic EEG"))
    assert [score.p_wake for score in score_file(STORED / "session-1", model=model)] == (
        pytest.approx([0.965856, 0.992277, 0.567068], abs=1e-4)
    )


def test_a_patients_model_of_format_2_has_the_panel_that_it_builds_on():
    model = load_model(STORED / "model-personal-2.rtsleep")
    (panel,) = model.members
    assert [member.name for member in panel.members] == ["ganesan2020", "jain2021-0.1"]
    for each, p_wakes in ((model, [0, 0, 0.934285]), (panel, [0.779384, 0.787012, 0.021939])):
        scores = score_file(STORED / "session-1", model=each)
        assert [score.p_wake for score in scores] == pytest.approx(p_wakes, abs=1e-4)


def test_a_feature_table_of_format_1():
    from_table, from_eeg = (
        score_file(STORED / name) for name in ("table-1.features.csv.gz", "session-1")
    )
    assert [s.p_wake for s in from_table] == pytest.approx([s.p_wake for s in from_eeg], abs=0.01)


def test_a_feature_table_of_version_0_2_tells_a_passing_fault_from_a_lasting_one():
    night = read_table(STORED / "table-0.2.features.csv.gz", feature_set("spectral"), "")
    assert (night.subject, night.channels, night.quality[-1]) == ("synthetic", ("C3",), "flat")
    assert list(night.disturbed[3:]) == [Disturbance.PASSING, Disturbance.NONE, Disturbance.LASTING]
    assert np.isfinite(night.features).all(axis=1).tolist() == [True] * 5 + [False]


@pytest.fixture
def patient(tmp_path, monkeypatch):
    """Of a whole folder of records, as version 0.2 left it after one run at bed 4."""
    home = shutil.copytree(STORED / "records-0.2", tmp_path / "records")
    monkeypatch.setenv("RTSLEEP_HOME", str(home))
    return open_patient("P020")


def test_the_settings_holds_and_doses_of_version_0_2(patient):
    config = patient.configure(Config())
    assert (config.input.channel, config.output.bed) == ("C3,C4", "4")
    assert (config.stimulation.hours, config.stimulation.max_stimuli_per_day) == (
        ("00:00-24:00",),
        10,
    )
    owners = (patient.owner, bed_owner("4"), bed_owner("5"))
    assert list(map(is_held, owners)) == [True, True, False]
    an_hour_later = datetime(2026, 12, 21, 11, 28, 51, 378_000, UTC)
    for owner in owners[:2]:
        doses = JournalFile(owner, lambda: (0.0, an_hour_later)).read().doses.state(0.0)
        assert doses == ((), 1, 0.01, pytest.approx(3600, abs=1.1))


def test_a_journal_of_format_1(tmp_path):
    folder = shutil.copytree(STORED / "journal-1", tmp_path / "P1")
    owner, later = (
        Owner("", "P1", folder, folder / "doses"),
        datetime(2026, 1, 5, 12, 10, tzinfo=UTC),
    )
    doses, standing = JournalFile(owner, lambda: (0.0, later)).read()
    (block,), *in_day, _ = doses.state(0.0)
    assert (in_day, block.end, block.electrical) == ([3, 2 + 16 + 1200], 900, True)
    assert (standing.is_held, standing.eyes_marked_open_at, is_held(owner)) == (True, -600, True)
    assert standing.distrusted == standing.accepted == {"model"}


def test_a_journal_of_format_2_with_its_record(tmp_path):
    patient = Patient(shutil.copytree(STORED / "journal-2", tmp_path / "P1"))
    assert [(e.kind, e.by, e.text) for e in read_audit(patient.owner) if e.text] == [
        ("enrolment", "AB", "consent is given"),
        ("departure", "AB", "a block was missed"),
        ("hold", "CD", "fever"),
        ("withdrawn", "AB", "a slip"),
        ("adverse event", "CD", "red skin"),
        ("unblinding", "EF", "the safety board asks"),
    ]
    (dose,) = read_doses(patient.owner)
    assert (dose.delivered, Details.from_json(dose.details)) == (30, (1.5, 25, "left ear"))
    assert [(each.summary, bool(each.withdrawn)) for each in observations(patient)] == [
        ("CRS-R 11 (2-3-3-1-0-2)", True),
        ("adverse event, mild", False),
    ]
    assert current_hold(patient.owner)[1:] == ("CD", "fever")
    enrolment = patient.enrolment()
    assert (enrolment.study.name, enrolment.settings["days"]) == ("EXAMPLE-1", ("1-5",))
    assert enrolment.departure == (("max_stimuli_per_day", 2, 3),)
    (patient.folder / "journal.sqlite").unlink()
    assert patient.enrolment() == enrolment


def test_a_session_of_version_0_2_has_its_electrodes_stimuli_and_corrected_marks(patient):
    (session,) = map(Session, patient.sessions())
    assert [(s.gate, s.electrodes, s.entropy) for s in session.scores()[1:4]] == [
        ("closed", ("C3", "C4"), 0.6949),
        ("open", ("C3", "C4"), 0.6924),
        ("open", ("C3",), 0.6789),
    ]
    pulse = (94.553, 0.01, "pulse", True, "open", "awake", 0.01, False, (None, None, None))
    assert session.stimuli() == [pulse]
    assert session.marks() == [
        (40, "eyes closed", ""),
        (90.418, "note", "=cough"),
        (150.067, "hold", ""),
    ]
    assert [len(versions) for versions in session.mark_versions()] == [2, 1, 2, 1]
    assert (session.is_held(), len(session.gate_changes())) == (True, 6)  # from the first sample


def test_a_record_of_version_0_2_is_reported_and_scored_again_with_its_own_model(patient):
    content = gather(patient, Config())
    assert (len(content.epochs), len(content.stimuli), len(content.marks)) == (5, 1, 3)
    assert not content.notes
    (session,), (model,) = patient.sessions(), patient.models()
    again = score_file(session, model=model)
    assert [score.electrodes for score in again] == [("C3", "C4")] * 3 + [("C3",)] * 2


def test_a_diykh_model_in_microvolts_scores_its_table_and_that_session_as_it_did():
    model = STORED / "model-diykh2016-12.rtsleep"
    from_table, from_eeg = (
        [score.p_wake for score in score_file(STORED / name, model=model)]
        for name in ("table-diykh2016-12.features.csv.gz", "session-1")
    )
    assert from_table[::12] == pytest.approx([0.995005, 0.004854, 0.045169, 0.005848], abs=1e-4)
    assert from_eeg == pytest.approx([0.953661, 0.051487, 0.015613], abs=1e-4)


def test_a_diykh_table_in_microvolts_trains_the_model_that_it_did(caplog):
    table = STORED / "table-diykh2016-12.features.csv.gz"
    recipe = Recipe.parse("diykh2016", 2, ["classifier=svm"]).suited_to([table])
    assert "reading=microvolts" in caplog.text
    night = load_night(table, Reading(recipe.feature_set()))
    stored = load_model(STORED / "model-diykh2016-12.rtsleep")
    np.testing.assert_allclose(
        recipe.fit([night]).predict(night.features)[0], stored.predict(night.features)[0], atol=1e-3
    )
