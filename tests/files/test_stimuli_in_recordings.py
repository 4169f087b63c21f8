"""Stimuli in files: a table, a marker stream, and a session's own."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, score_file
from rtsleep.files.scores import COLUMNS, csv_line, score_line
from rtsleep.records.session import MANIFEST, SCORES, STIMULI, STIMULUS_COLUMNS, Session
from rtsleep.signal.synthetic import synthetic_eeg
from tests.commands import assert_refused, rtsleep
from tests.files.writers import markers, stream, write_xdf
from tests.recordings import write_edf

EEG = synthetic_eeg([("W", 6)], 100)
EEG[9500:12_000] += np.random.default_rng(0).normal(0, 3000, 2500)
AROUND = ["ok", "ok", "ok", "stimulus", "ok", "ok"]


def qualities(scores):
    return [score.quality for score in scores]


def test_the_command_scores_around_a_table_of_stimuli(tmp_path):
    night, table = write_edf(tmp_path / "night.edf", EEG), tmp_path / "given.csv"
    table.write_text("onset,duration,label,electrical\n95,25,vagus,true\n30,30,tone,false\n")
    rows = [
        row.split(",") for row in rtsleep("score", night, "--stimuli", table).stdout.split("\n")
    ]
    assert [row[4] for row in rows[1:-1]] == AROUND
    assert [row[5] for row in rows[2:6]] == ["open", "open", "closed", "open"]
    assert qualities(score_file(night, stimuli=table)) == AROUND
    assert score_file(night)[4].gate == "closed"
    assert_refused(rtsleep("score", night, "--stimuli", table, "--out", table), "an input")
    with pytest.raises(RtsleepError, match="no file"):
        score_file(night, stimuli=tmp_path / "missing.csv")


def test_stimuli_outside_the_recording_get_a_warning(tmp_path, caplog):
    (tmp_path / "ms.csv").write_text("onset,duration,electrical\n95000,25000,true\n")
    score_file(write_edf(tmp_path / "night.edf", EEG), stimuli=tmp_path / "ms.csv")
    assert "1 of the 1 stimuli" in caplog.text


def test_marker_streams_serve_as_stimuli(tmp_path, caplog):
    train = {"label": "vagus", "seconds": 25, "electrical": True}
    ours = [(1031, json.dumps({**train, "ask": "refused"})), (1095, json.dumps(train))]
    path = write_xdf(
        tmp_path / "night.xdf",
        stream("amp", EEG, 1000 + np.arange(len(EEG)) / 100),
        markers("rtsleep-stimulus-4", [*ours, (1130, '{"seconds": ')]),
        markers("box", [(1031, "start"), (1095, "fire")]),
    )
    config = tmp_path / "config.toml"
    assert "stimulus" not in qualities(score_file(path, unit="uV"))
    assert "No stimuli are blanked" in caplog.text
    config.write_text('[output]\nbed = "4"')
    assert qualities(score_file(path, unit="uV", config=config)) == AROUND
    assert "1 marker(s)" in caplog.text
    config.write_text('[stimulation]\nmarker_texts = ["fire"]\nstimulus_seconds = 25')
    assert qualities(score_file(path, unit="uV", config=config, stimuli="box")) == AROUND


@pytest.fixture
def session(tmp_path):
    released = min((Path(__file__).parents[1] / "stored").rglob(MANIFEST)).parent
    return Session(shutil.copytree(released, tmp_path / "session"))


def store(session, scores):
    (session.folder / SCORES).write_text(csv_line(COLUMNS) + "".join(map(score_line, scores)))


def test_a_session_is_rescored_around_its_own_stimuli_on_its_own_clock(session):
    store(session, [replace(score, onset=40.0 * score.epoch) for score in session.scores()])
    rows = [STIMULUS_COLUMNS, (44, 20, "vagus", "true", "open", "awake", "")]
    (session.folder / STIMULI).write_text("".join(map(csv_line, rows)))
    scores = score_file(session.folder)
    assert qualities(scores) == ["ok", "stimulus", "ok"]
    assert [score.onset for score in scores] == [0, 40, 80]


def test_epochs_whose_time_was_not_understood_stay_unscored(session):
    first, second, third = session.scores()
    store(session, [first, replace(second, stage="?", quality="timing"), third])
    scores = score_file(session.folder)
    assert qualities(scores) == ["ok", "timing", "ok"]
    assert [(score.stage, score.gate) for score in scores[1:2]] == [("?", "closed")]
    assert scores[2].gate == "closed"
