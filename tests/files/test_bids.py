import json

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.batch.archive import signature
from rtsleep.files.hypnograms.base import Hints
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.layout import find_hypnograms
from rtsleep.files.signals import Signals
from tests.recordings import saved_forms, write_edf

CHANNELS = "name\ttype\tstatus\nC4\tEEG\tbad\nC3\tEEG\tgood\nCz\tECG\tn/a\nF4\tHEOG\tgood\n"
LEVELS = {"1": "Wake", "2": {"Description": "REM"}, "4": "Stage two of sleep (N2)", "7": "Artefact"}


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    (folder := tmp_path / "sub-01/ses-1/eeg").mkdir(parents=True)
    waves = dict.fromkeys(["C4", "C3", "Cz", "F4"], 30 * np.sin(np.arange(4000)))
    return write_edf(folder / "sub-01_ses-1_task-sleep_acq-psg_eeg.edf", waves)


def beside(recording, ending, text):
    path = recording.with_name(f"sub-01_ses-1_task-sleep_{ending}")
    path.write_text(text)
    return path


def scored(recording, **choice):
    return Signals(recording, **({"pool": 4} | choice)).montage.labels


def test_only_good_eeg_is_scored_unasked_however_the_table_was_saved(recording):
    before = signature("", recording)
    for form, content in saved_forms(CHANNELS):
        beside(recording, "acq-psg_channels.tsv", "").write_bytes(content)
        assert scored(recording) == ("C3",), form
    assert scored(recording, preferred=["C4", "C3"], pool=2) == ("C3",)
    assert scored(recording, requested=["C4"]) == ("C4",)
    assert signature("", recording) != before


def test_a_sidecar_is_inherited_from_above_and_never_from_another_recording(recording, tmp_path):
    beside(recording, "acq-ear_channels.tsv", CHANNELS)
    assert len(scored(recording)) == 4
    (tmp_path / "task-sleep_channels.tsv").write_text(CHANNELS)
    assert scored(recording) == ("C3",)
    beside(recording, "acq-psg_channels.tsv", "name\tstatus\nC3\tbad\n")
    assert scored(recording) == ("C4", "Cz", "F4")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("label\tstatus\nC4\tbad\n", "no column 'name'"),
        ("name\tstatus\nC4\tnoisy\n", "Line 2 .* good or bad"),
        ("name\tstatus\nC44\tbad\n", "Line 2 .* 'c44' bad"),
        (CHANNELS.replace("good", "bad"), "no EEG channel.*'C4' marked bad"),
    ],
)
def test_a_doubtful_table_of_channels_is_refused(recording, text, words):
    beside(recording, "channels.tsv", text)
    with pytest.raises(RtsleepError, match=words):
        scored(recording)


@pytest.mark.parametrize("column", ["staging", "value", "trial_type"])
def test_the_scoring_table_is_taken_with_the_codes_of_its_json(recording, column):
    beside(recording, "acq-psg_events.tsv", "onset\tduration\ttrial_type\n3\t0\tArtifact\n")
    beside(recording, "acq-ear_eeg.edf", "")
    beside(recording, "acq-ear_events.tsv", "onset\tduration\ttrial_type\n0\t30\tN3\n")
    assert find_hypnograms(recording) == []
    rows = f"onset\tduration\t{column}\n0\t0\t1\n30\t0\t4\n60\t0\t7\n90\t0\t2\n"
    table = beside(recording, "acq-scoring_events.tsv", rows)
    sidecar = beside(recording, "acq-scoring_events.json", json.dumps({column: {"Levels": LEVELS}}))
    assert find_hypnograms(recording) == [table]
    assert list(read_hypnogram(table).epochs()) == ["W", "N2", "?", "REM"]
    assert read_hypnogram(table, Hints(codes="1=N1,2=N2,4=R,7=?")).stages[0] == "N1"
    sidecar.write_text("{,")
    with pytest.raises(RtsleepError, match="no valid JSON"):
        read_hypnogram(table)


def test_the_events_of_our_own_export_do_not_pass_for_an_experts(recording):
    rows = "onset,duration,trial_type,p_wake\n0,30,Sleep stage W,0.9\n9,0,care,n/a\n"
    table = beside(recording, "acq-psg_events.tsv", rows.replace(",", "\t"))
    assert find_hypnograms(recording) == []
    with pytest.raises(RtsleepError, match=r"machine.*--column trial_type"):
        read_hypnogram(table)
    for hints in (Hints(column="trial_type"), Hints(own_scores=True)):
        assert list(read_hypnogram(table, hints).epochs()) == ["W"]
