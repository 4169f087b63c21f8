import shutil
import sys
from pathlib import Path

import pytest

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.records.patients import Patient, open_patient, patient_ids
from rtsleep.records.session import Session
from rtsleep.system.folders import records_folder
from tests.recordings import session_on

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


@pytest.mark.parametrize(
    "wrong", ["", "Ann Lee", "Smith", "../P1", "P1.", "a:b", "NUL", "com1", "-x", "é1", "P" * 41]
)
def test_an_id_is_a_folder_name_everywhere_and_no_name(wrong):
    with pytest.raises(RtsleepError, match="P017"):
        open_patient(wrong, create=True)
    assert patient_ids() == []


def test_case_makes_no_second_patient_and_a_slip_makes_none_unasked():
    first = open_patient("DOC-01", create=True)
    assert open_patient(" doc-01 ", create=True).folder == first.folder
    with pytest.raises(RtsleepError, match="did you mean 'DOC-01'"):
        open_patient("DOC-1")
    assert patient_ids() == ["DOC-01"]
    assert sys.platform == "win32" or first.folder.stat().st_mode & 0o077 == 0


def test_on_windows_records_lie_outside_appdata(monkeypatch):
    moved = records_folder()
    monkeypatch.setattr(sys, "platform", "win32")
    assert records_folder() == moved
    monkeypatch.delenv("RTSLEEP_HOME")
    assert records_folder().parent == Path.home()


def test_released_sessions_are_added_whole_in_order_and_to_one_patient(tmp_path):
    patient, other = open_patient("P1", create=True), open_patient("P2", create=True)
    later = patient.add_session(STORED / "session-1")
    outside = session_on("2026-12-19", tmp_path / "outside")
    patient.keep_session_at(outside)
    earlier = patient.add_session(session_on("2026-12-01", tmp_path / "z"))
    assert patient.sessions() == [earlier, outside, later]
    for file in (STORED / "session-1").iterdir():
        assert (later / file.name).read_bytes() == file.read_bytes()
    for who in (patient, other):
        with pytest.raises(RtsleepError, match="already in the record of P1"):
            who.add_session(STORED / "session-1")
    with pytest.raises(RtsleepError, match="belongs to P1"):
        other.keep_session_at(outside)
    assert other.sessions() == []


def test_settings_stay_with_their_patient_and_follow_a_moved_record(tmp_path):
    patient = open_patient("P1", create=True)
    for _ in range(3):
        patient.new_model().write_bytes(b"")
    own = patient.models()[-1]
    assert len(patient.models()) == 3
    patient.remember(Config().with_values(channel="C3", model=str(own), port="COM3", session="x"))
    moved = Patient(Path(shutil.move(patient.folder, tmp_path / "moved")))
    assert moved.configure(Config()) == Config().with_values(
        channel="C3", port="COM3", model=str(moved.models_folder / own.name)
    )
    assert open_patient("P2", create=True).configure(Config()) == Config()


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "damaged"), ("[]", "damaged"), ('{"format_version": 2}', "newer")]
)
def test_a_record_that_cannot_be_read_says_why_and_is_left_alone(text, cause):
    path = open_patient("P1", create=True).folder / "patient.json"
    path.write_text(text)
    with pytest.raises(RtsleepError, match=cause):
        open_patient("P1", create=True)
    assert path.read_text() == text


def test_a_record_of_format_1_opens():
    patient = Patient(STORED / "patient-1")
    config = patient.configure(Config())
    assert (patient.id, config.input.channel, config.output.bed) == ("P017", "C3-M2,C4-M1", "3")
    assert config.gate.confirm_seconds == 90
    assert [len(Session(folder).scores()) for folder in patient.sessions()] == [3]


def test_the_rest_of_a_session_joins_its_own_patient_once_and_no_other(tmp_path):
    patient, other = open_patient("P1", create=True), open_patient("P2", create=True)
    first = patient.add_session(STORED / "session-1")
    scores = session_on("2026-12-20", tmp_path / "session_rest_x") / "scores.csv"
    scores.write_text("epoch,onset,stage,p_wake,quality,gate,reason\n3,90,W,1,ok,open,awake\n")
    with pytest.raises(RtsleepError, match="already in the record of P1"):
        other.add_session(scores.parent)
    rest = patient.add_session(scores.parent)
    assert patient.sessions() == [first, rest]
    with pytest.raises(RtsleepError, match="already in the record of P1"):
        patient.add_session(scores.parent)


def test_vigilance_goes_on_from_real_runs_alone(tmp_path):
    shutil.copytree(STORED / "records-0.2", tmp_path / "home")
    patient = open_patient("P020")
    assert (
        patient.entropies(3)
        == [score.entropy for score in Session(*patient.sessions()).scores()][2:]
    )
    manifest = patient.sessions()[0] / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"replay": false', '"replay": true'))
    assert patient.entropies(3) == []
