import shutil
import sys

import pytest

from rtsleep import load_model
from rtsleep.config import Config
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.world import World
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from rtsleep.scorer import EpochScore
from rtsleep.system.folders import sessions_folder
from tests.recordings import session_on

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows deletes no open file")


@pytest.fixture
def patient(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    return open_patient("P1", create=True)


def score_after_losing(lost, folder, patient):
    with Recorder(World(), folder, Config(), load_model(), "", patient.sessions_folder) as recorder:
        shutil.rmtree(lost)
        recorder.score(EpochScore(3, 90, "W", 1.0, "ok", "open", "awake"), lambda: None)


def test_the_rest_of_a_lost_session_stays_in_the_patients_record(patient, tmp_path):
    patient.keep_session_at(folder := session_on("2026-12-20", tmp_path / "stick"))
    score_after_losing(folder, folder, patient)
    (rest,) = patient.sessions()
    assert (rest.parent, [s.epoch for s in Session(rest).scores()]) == (
        patient.sessions_folder,
        [3],
    )


def test_a_record_that_was_taken_away_is_not_made_again(patient, tmp_path):
    folder = patient.add_session(session_on("2026-12-20", tmp_path / "earlier"))
    score_after_losing(patient.folder, folder, patient)
    (rest,) = sessions_folder().iterdir()
    assert ([s.epoch for s in Session(rest).scores()], patient.folder.exists()) == ([3], False)
