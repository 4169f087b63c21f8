"""Corrected marks, any stretch of a session's EEG, and the scores' clock time."""

import csv
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from rtsleep.files.recordings.edf_header import read_header
from rtsleep.files.scores import Clock
from rtsleep.records.corrections import correct_mark
from rtsleep.records.marks import WITHDRAWN
from rtsleep.records.session import Event, Session
from rtsleep.records.session_eeg import RunEeg
from tests.commands import rtsleep

STORED = Path(__file__).parents[1] / "stored"
MARKS = [Event(10.5, "eyes open", ""), Event(20.0, "note", "=cough"), Event(30.0, "care", "")]


@pytest.fixture
def folder(tmp_path):
    folder = Path(shutil.copytree(STORED / "session-1", tmp_path / "session"))
    with (folder / "marks.csv").open("a") as file:
        file.writelines(f",1,{onset},{kind},{text}\n" for onset, kind, text in MARKS)
    return folder


def test_a_correction_changes_what_stands_and_keeps_every_version(folder):
    before, later = (folder / "marks.csv").read_bytes(), Event(25.0, "eyes closed", "")
    correct_mark(folder, MARKS[0], Event(11.0, "care", ""))
    correct_mark(folder, MARKS[0], later)
    with (folder / "corrections.csv").open("a") as file:
        file.write("2026-01-01,20.0,note,20.0,no")  # a power cut
    correct_mark(folder, MARKS[2], MARKS[2]._replace(kind=WITHDRAWN))
    assert Session(folder).marks() == [MARKS[1], later]
    assert Session(folder).mark_versions()[0] == [MARKS[0], Event(11.0, "care", ""), later]
    assert (folder / "marks.csv").read_bytes() == before


def test_any_stretch_of_eeg_equals_the_same_of_the_whole(folder):
    stored = Session(folder)
    whole = np.concatenate([block for _, block in stored.blocks(stored.runs[0])])[:, 0]
    eeg = RunEeg(folder, stored.runs[0])
    assert np.array_equal(eeg.read(eeg.position_of(1) + 7, 6003, 0), whole[3007:6003])
    edges = eeg.read(-5, len(whole) + 500, 0)
    assert np.array_equal(edges[5:-500], whole)
    assert np.isnan(edges[:5]).all()
    assert np.isnan(edges[-500:]).all()


def test_the_scores_have_the_clock_time(folder):
    rows = list(csv.DictReader(rtsleep("score", folder).stdout.splitlines()))
    expected = datetime.fromisoformat("2026-12-20T07:42:10+00:00")
    assert datetime.fromisoformat(rows[1]["time"]) == expected
    start = datetime(1985, 1, 1, 23, 59, 45)
    assert Clock(start).reading(30) == "1985-01-02T00:00:15"
    assert Clock(start, has_date=False).reading(30) == "00:00:15"


@pytest.mark.parametrize(("more_records", "warnings"), [(1, 0), (-1, 1)])
def test_only_eeg_that_is_lost_is_warned_of_and_once(folder, more_records, warnings, caplog):
    """A kill can come between a record and its count. A bad copy holds less than it counts."""
    path = folder / "eeg.edf"
    header, content = read_header(path), path.read_bytes()
    size = len(content) + more_records * header.record_bytes
    path.write_bytes(content.ljust(size, b"\0")[:size])
    eeg = RunEeg(folder, Session(folder).runs[0])
    for epoch in range(3):
        assert np.isfinite(eeg.read(eeg.position_of(epoch), eeg.position_of(epoch) + 9, 0)).all()
    assert caplog.text.count("cut off") == warnings
