"""What users stored with a release opens in every later one.

The files in stored/ hold synthetic EEG, and are never rewritten. A new format adds a new file.
"""

from pathlib import Path

import numpy as np
import pytest

from rtsleep import load_model, score_file
from rtsleep.config import Config
from rtsleep.files.session import Session
from rtsleep.report.sources import gather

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


def test_a_feature_table_of_format_1():
    from_table, from_eeg = (
        score_file(STORED / name) for name in ("table-1.features.csv.gz", "session-1")
    )
    assert [s.p_wake for s in from_table] == pytest.approx([s.p_wake for s in from_eeg], abs=0.01)
