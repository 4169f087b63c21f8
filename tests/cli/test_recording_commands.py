"""Every command takes every format, says how it aligned, and writes what its output is named."""

import csv
import logging
import os
import shutil
import threading
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, score_file
from rtsleep.batch.archive import mirror
from rtsleep.batch.workers import Workers
from rtsleep.errors import describe
from rtsleep.live.amplifier.replay import Replay
from rtsleep.live.transport.liblsl import lsl
from rtsleep.records.outputs import refuse_overwriting
from rtsleep.records.session import Session
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.system.disk import replacing
from rtsleep.training.datasets import Reading, load_night
from rtsleep.training.personal.marked import read_marked
from tests.commands import assert_refused, rtsleep
from tests.files.writers import markers, raw_of, save, stream, write_xdf
from tests.recordings import write_edf

NAMES = ["a.xdf", "b.vhdr", "c.set", "d_raw.fif"]
BOUTS = [("W", 4), ("N2", 4), ("N3", 4)]
STAGES = [stage for stage, count in BOUTS for _ in range(count)]
EEG = synthetic_eeg(BOUTS, 100)
STAMPS = 50 + np.arange(len(EEG)) / 100


@pytest.fixture(scope="module")
def formats(tmp_path_factory):
    """A folder with the same EEG in every format."""
    folder = tmp_path_factory.mktemp("formats")
    write_edf(folder / "plain.edf", EEG)
    for name in NAMES:
        save(raw_of({"C3": EEG}), folder / name)
    return folder


@pytest.fixture
def two_beds(tmp_path):
    events = [(50 + 30 * n, f"Sleep stage {stage}") for n, stage in enumerate(STAGES)]
    beds = stream("bed 1", EEG[::-1], STAMPS), stream("bed 2", EEG, STAMPS)
    return write_xdf(tmp_path / "ward.xdf", *beds, markers("scorer", events))


def stages_in(path):
    with path.open(encoding="utf-8") as file:
        return [row["stage"] for row in csv.DictReader(file)]


def test_the_same_eeg_gives_the_same_scores_in_every_format_and_as_a_raw(formats):
    expected = score_file(formats / "plain.edf")
    assert len({score.stage for score in expected}) > 1
    for source in [*(formats / name for name in NAMES), formats / "b.eeg", raw_of({"C3": EEG})]:
        scores = score_file(source)
        assert [(s.stage, s.gate) for s in scores] == [(s.stage, s.gate) for s in expected]
        assert [s.p_wake for s in scores] == pytest.approx([s.p_wake for s in expected], abs=0.01)


def test_files_from_the_field_give_the_stages_of_their_edf(shared):
    folder = shared / "formats/field"
    expected = [score.stage for score in score_file(folder / "plain_n2.edf")]
    for name in ("night_raw.fif", "brainvision.vhdr", "brainvision.eeg"):
        assert [score.stage for score in score_file(folder / name)] == expected
    with pytest.raises(RtsleepError, match="sampled at 10 Hz"):
        score_file(folder / "minimal.xdf")


def test_a_gap_in_an_xdf_is_unscored_and_what_follows_keeps_its_time(tmp_path):
    amp = stream("amp", EEG, STAMPS + 60 * (STAMPS >= 50 + 120))
    scores = score_file(write_xdf(tmp_path / "gap.xdf", amp))
    assert [(s.onset, s.stage) for s in scores[4:6]] == [(120, "?"), (150, "?")]
    assert (scores[-1].onset, scores[-1].stage) == (390, "N3")


def test_a_folder_of_formats_is_scored_and_redone_when_the_samples_change(formats, tmp_path):
    source, out = shutil.copytree(formats, tmp_path / "in"), tmp_path / "out"
    assert "Wrote 5 files" in rtsleep("score", source, "--out", out, "--jobs", 1).stderr
    assert len({tuple(stages_in(path)) for path in out.iterdir()}) == 1
    os.truncate(source / "b.eeg", 4 * 9000)
    assert "Wrote 1 files" in rtsleep("score", source, "--out", out, "--jobs", 1).stderr
    assert len(stages_in(out / "b.csv")) == 3


def test_commands_ask_for_the_stream_and_take_it(two_beds, formats, tmp_path):
    assert_refused(rtsleep("score", two_beds), "several EEG streams", "'bed 2'", "--stream")
    chosen, expected = ("--stream", "bed 2"), score_file(formats / "plain.edf")
    rtsleep("score", two_beds, *chosen, "--out", tmp_path / "scores.csv")
    assert stages_in(tmp_path / "scores.csv") == [score.stage for score in expected]
    assert [s.stage for s in score_file(two_beds, stream="#2")] == [s.stage for s in expected]
    assert rtsleep("report", two_beds, *chosen, cwd=tmp_path).stdout == "Wrote ward.html\n"
    rtsleep("features", two_beds, *chosen, "--out", tmp_path / "table.csv")
    assert stages_in(tmp_path / "table.csv") == STAGES  # from its markers
    rtsleep("convert", two_beds, *chosen, "--out", tmp_path / "stages.csv")
    assert stages_in(tmp_path / "stages.csv") == STAGES


def test_replay_sends_the_chosen_stream(two_beds, name):
    replay, stop = Replay(two_beds, name, speed=300, stream="bed 2"), threading.Event()
    inlet = lsl().StreamInlet(lsl().resolve_byprop("name", name, timeout=30)[0])
    inlet.open_stream(timeout=30)
    replay.wait_for_listener(stop)
    replay.play(stop)
    samples, _ = inlet.pull_chunk(timeout=30, max_samples=1000)
    inlet.close_stream()
    replay.close(stop)
    assert np.array_equal(np.ravel(samples), EEG[:1000])


def test_each_stream_has_its_own_cached_features(two_beds):
    first, second = (load_night(two_beds, Reading("spectral", stream=n)) for n in ("#1", "#2"))
    assert not np.allclose(first.features[1], second.features[1])


def test_a_short_list_is_never_learnt_from_until_its_offset_is_given(formats, tmp_path):
    (listed := tmp_path / "from lights off.txt").write_text("\n".join(STAGES[3:]))
    recording, flags = formats / "b.vhdr", ("--step", 30, "--out", tmp_path / "out")
    for command in ("calibrate", "train"):
        result = rtsleep(command, recording, "--hypnogram", listed, *flags)
        assert_refused(result, "90 s shorter", "--offset")
    flags = (*flags, "--to", "csv", "--offset", 90)
    result = rtsleep("convert", listed, "--recording", recording, *flags)
    assert "by --offset 90: its first stage is at 90 s. It covers 75%" in result.stderr
    assert (tmp_path / "out").read_text().splitlines()[1] == "90,30,W"


def test_a_hypnogram_is_laid_on_a_session_by_the_sessions_clock(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    folder, path = Path(__file__).parents[1] / "stored/session-1", tmp_path / "stages.csv"
    second_epoch = Session(folder).start + timedelta(seconds=30)
    path.write_text(f"time,duration,stage\n{second_epoch:%H:%M:%S},30,N2\n")
    (marked,) = read_marked(folder, Reading("spectral", hypnogram=path), 0)
    assert marked.states.tolist() == ["?", "SLEEP", "?"]
    assert caplog.text.count("by the time of day") == 1


def test_an_output_is_never_written_under_another_formats_name(formats, tmp_path):
    recording, session = formats / "plain.edf", Path(__file__).parents[1] / "stored/session-1"
    for arguments, words in (
        (("report", recording, "--out", "night.pdf"), "print it to PDF"),
        (("score", recording, "--out", "x.XLSX"), "ends in .csv"),
        (("features", session, "--out", "x.csv"), "writes a folder"),
        (("convert", session, "--to", "edf", "--out", "x.csv"), "ends in .edf"),
    ):
        assert_refused(rtsleep(*arguments, cwd=tmp_path), words)
    assert not list(tmp_path.iterdir())


def test_no_file_of_a_recording_is_overwritten(formats):
    for path in formats.iterdir():
        with pytest.raises(RtsleepError, match="is a recording"):
            refuse_overwriting(path)


def test_an_output_that_is_open_elsewhere_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(scratch, target):
        raise PermissionError(13, "Access is denied", str(scratch))

    (path := tmp_path / "scores.csv").write_text("old")
    if os.name != "nt":  # where an open file is enough
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open(), pytest.raises(OSError) as caught, replacing(path) as scratch:
        scratch.write_text("new")
    assert "scores.csv' is open in another program, such as Excel" in describe(caught.value)
    assert [(own.name, own.read_text()) for own in tmp_path.iterdir()] == [("scores.csv", "old")]


@pytest.mark.parametrize(("jobs", "ending"), [(1, KeyboardInterrupt), (2, RtsleepError)])
def test_finished_files_stay_finished_after_ctrl_c_or_a_lost_worker(tmp_path, caplog, jobs, ending):
    def job(source, target):
        import time

        if source.stem == "c" and (tmp_path / "fail").exists():
            if jobs == 1:
                raise KeyboardInterrupt
            while not (tmp_path / "both told").exists():
                time.sleep(0.01)
            time.sleep(0.5)
            os._exit(1)
        target.touch()
        logging.getLogger("rtsleep.job").info("Did %s.", source.stem)

    def note_when_both_are_told(record):
        told.append(record)
        if len(told) == 2:
            (tmp_path / "both told").touch()
        return True

    told = []
    caplog.set_level(logging.INFO)
    caplog.handler.addFilter(note_when_both_are_told)
    for name in ("a.edf", "b.edf", "c.edf", "fail"):
        (tmp_path / name).touch()
    try:
        with pytest.raises(ending):
            mirror(tmp_path, tmp_path, ".csv", job, "recipe", Workers(jobs))
    finally:
        caplog.handler.removeFilter(note_when_both_are_told)
    assert sorted(caplog.messages) == ["Did a.", "Did b."]  # from other processes too
    (tmp_path / "fail").unlink()
    mirror(tmp_path, tmp_path, ".csv", job, "recipe", Workers(1))
    assert "Wrote 1 files" in caplog.text
