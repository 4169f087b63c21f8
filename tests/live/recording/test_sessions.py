import csv
import errno
import gc
import json
import shutil
import subprocess
import sys
import threading
import time
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import psutil
import pytest

from rtsleep import load_model, score_file
from rtsleep.config import Config
from rtsleep.files.recordings.edf import Recording
from rtsleep.gate import GateState
from rtsleep.gate.grants import Details, Dose
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.alarms import Topic
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.world import World
from rtsleep.records.marks import Mark
from rtsleep.records.session import Session, eeg_files
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.stager import EpochScore
from rtsleep.system import disk
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.live.recording.readers import by_every_reader
from tools.simulation.rig import Markers, launch, wait_for


def test_a_start_that_fails_leaves_no_session(amplifier, name, tmp_path):
    amplifier(labels=["ECG"])
    folder = tmp_path / "session"
    result = rtsleep("run", "--stream", name, "--bed", name, "--session", folder, "--headless")
    assert_refused(result, "no EEG channel")
    assert not folder.exists()


def test_a_session_is_private_complete_and_rescored_the_same(bed, amplifier, tmp_path):
    folder, source = tmp_path / "lit numéro 4", amplifier(labels=["M2", "O1", "C3"])
    scorer = bed(folder=folder, channel="C3-M2")
    signal = synthetic_eeg([("W", 4), ("N2", 3), ("N3", 3)], 128)
    reference = 30_000 + eeg("N3", 300, 128, seed=5)
    samples = np.column_stack([reference, 0 * signal, signal + reference + 5000])
    source.await_listener()
    source.send(samples[:20_011])
    source.next_stamp += 45
    source.send(samples[20_011:])
    published = scorer.scores(11)
    scorer.marks.put(Mark("note", '=HYPERLINK("x")\n<b>'))
    wait_for(lambda: Session(folder).marks())
    scorer.close()
    stored = Session(folder)
    facts = [(s["epoch"], s["stage"], s["quality"], s["gate"]) for s in published]
    for scores in (stored.scores(), score_file(folder)):
        assert [(s.epoch, s.stage, s.quality, s.gate) for s in scores] == facts
    assert [s.stage for s in score_file(folder / "eeg.edf")] == [s["stage"] for s in published[:5]]
    assert [path.name for path in eeg_files(folder).values()] == ["eeg.edf", "eeg-002.edf"]
    assert [channel.label for channel in Recording(folder / "eeg.edf").channels] == ["C3", "M2"]
    assert stored.marks()[0].text == '=HYPERLINK("x") <b>'
    assert ",\"'=HYPERLINK" in (folder / "marks.csv").read_text()
    changes = list(csv.DictReader((folder / "gate.csv").read_text().splitlines()))
    assert "open" in {row["gate"] for row in changes}
    assert changes[-1]["reason"] == "the scorer was stopped"
    assert all(
        datetime.fromisoformat(row["time"]).tzinfo and float(row["lsl_time"]) for row in changes
    )
    manifest = json.loads((folder / "manifest.json").read_text())
    run = manifest["runs"][0]
    assert (
        manifest["format_version"],
        run["model"]["name"],
        run["config"]["input"]["channel"],
    ) == (1, "default", "C3-M2")
    assert "45.0 s of signal are missing" in (folder / "log.txt").read_text()
    assert sys.platform == "win32" or not any(
        path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())
    )


def test_kill_9_loses_no_published_score_and_the_session_goes_on(amplifier, name, tidy, tmp_path):
    folder, source, earlier, published = tmp_path / "session", amplifier(), {}, []
    command = ("run", "--stream", name, "--bed", name, "--session", folder, "--headless")
    for run in range(2):
        process, stages = tidy(launch(*command)), tidy(Markers(f"rtsleep-stage-{name}"))
        source.await_listener()
        if not run:
            assert_refused(rtsleep("run", "--stream", "b", "--bed", "b", *command[5:]), "in use")
        source.send(eeg("W", 88, 128))
        wait_for(lambda stages=stages: len(stages.log) == 2)
        source.send(eeg("W", 3, 128), pace=1)
        wait_for(lambda stages=stages: len(stages.log) == 3)
        process.kill()
        process.wait()
        published += [json.loads(text)["epoch"] for text in stages.texts]
        assert (
            [score.epoch for score in Session(folder).scores()]
            == published
            == sorted(set(published))
        )
        assert len(by_every_reader(eeg_files(folder)[run + 1])) >= 90 * 128
        assert all(path.read_bytes().startswith(content) for path, content in earlier.items())
        earlier = {
            path: path.read_bytes()
            for path in folder.iterdir()
            if path.suffix in (".edf", ".csv", ".txt")
        }
        wait_for(lambda: source.outlet.push_sample([0.0]) or not source.outlet.have_consumers())
    assert [score.epoch for score in score_file(folder)] == published


def test_a_folder_of_other_files_is_not_touched(tmp_path, name):
    (tmp_path / "eeg.edf").write_text("precious")
    assert_refused(
        rtsleep("run", "--stream", name, "--bed", name, "--session", tmp_path, "--headless"),
        "not a session",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["eeg.edf"]


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's limit on file size")
def test_a_full_disk_raises_an_alarm_and_nothing_is_lost(amplifier, name, tidy, tmp_path):

    source, folder = amplifier(), tmp_path / "session"
    process = tidy(
        launch(
            "run",
            "--stream",
            name,
            "--bed",
            name,
            "--session",
            folder,
            "--headless",
            stderr=subprocess.PIPE,
        )
    )
    stages = tidy(Markers(f"rtsleep-stage-{name}"))
    source.await_listener()
    source.send(eeg("W", 60, 128))
    wait_for(lambda: len(stages.log) == 2)
    psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (150, psutil.RLIM_INFINITY))
    source.send(eeg("W", 90, 128))
    wait_for(lambda: len(stages.log) == 5)
    assert any("ALARM: the disk is full" in line for line in iter(process.stderr.readline, ""))
    assert len(Session(folder).scores()) < 5
    psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    assert any("is over" in line for line in iter(process.stderr.readline, ""))
    process.terminate()
    assert process.wait(10) == 0
    assert [score.epoch for score in Session(folder).scores()] == [0, 1, 2, 3, 4]
    assert len(by_every_reader(folder / "eeg.edf")) == 150 * 128


def test_a_disk_that_hangs_raises_an_alarm_while_scoring_goes_on(
    bed, amplifier, tmp_path, monkeypatch
):
    scorer, working, write_at = (
        bed(folder=tmp_path / "session", stall_seconds=30),
        threading.Event(),
        disk.write_at,
    )
    monkeypatch.setattr(
        disk, "write_at", lambda *arguments: working.wait() and write_at(*arguments)
    )
    scorer.open_with(amplifier())
    assert len(scorer.scores(4)) == 4
    wait_for(lambda: scorer.alarms == [Topic.DISK])
    working.set()
    wait_for(lambda: len(Session(tmp_path / "session").scores()) == 4)
    time.sleep(0.3)
    assert len(scorer.stages.log) == 4


def test_a_session_with_marks_is_calibrated_reported_and_converted(bed, amplifier, tmp_path):
    folder, source = tmp_path / "session", amplifier()
    scorer = bed(folder=folder)
    source.await_listener()
    sent = 0
    for state, mark in (("N3", "eyes closed"), ("N2", "eyes open")):
        source.send(eeg(state, 30, 128))
        scorer.scores(sent := sent + 1)
        scorer.marks.put(Mark(mark))
        wait_for(lambda mark=mark: mark in [event.kind for event in Session(folder).marks()])
        source.send(eeg(state, 750, 128, seed=1))
        scorer.scores(sent := sent + 25)
    scorer.close()
    result = rtsleep("calibrate", folder, "--out", tmp_path / "own.rtsleep")
    assert "25 epochs awake and 26 asleep" in result.stdout, result.stderr
    assert score_file(folder, model=tmp_path / "own.rtsleep")[-1].gate == "open"
    assert rtsleep("report", folder, "--out", tmp_path / "report.html").returncode == 0
    assert "<td>eyes open</td>" in (tmp_path / "report.html").read_text("utf-8")
    assert rtsleep("convert", folder, "--out", tmp_path / "stages.edf").returncode == 0
    assert len(edfio.read_edf(tmp_path / "stages.edf").annotations) == 52


def test_a_session_that_a_power_cut_left_unfinished_opens_and_goes_on(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "stored/session-1", folder := tmp_path / "session")
    before = Session(folder).scores()
    with (folder / "scores.csv").open("ab") as file:
        file.write(b"9,270,N" + bytes(40))
    assert Session(folder).scores() == before
    rows = disk.AppendFile(folder / "scores.csv")
    rows.append("10,300,W,1,ok,closed,x\n")
    rows.close()
    assert [score.epoch for score in Session(folder).scores()[len(before) :]] == [10]


def test_a_hold_outlasts_a_restart_on_the_same_session(bed, amplifier, tmp_path):
    scorer = bed(folder=tmp_path)
    scorer.marks.put(Mark("hold"))
    wait_for(Session(tmp_path).is_held)
    scorer.close()
    scorer, source = bed(folder=tmp_path, stall_seconds=30), amplifier()
    source.await_listener()
    source.send(eeg("W", 120, 128))
    assert {score["reason"] for score in scorer.scores(4)} == {"operator hold"}
    scorer.marks.put(Mark("release"))
    scorer.says("OPEN")
    wait_for(lambda: not Session(tmp_path).is_held())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not delete open files")
@pytest.mark.parametrize("is_deleted", [True, False])
def test_a_session_whose_folder_is_lost_goes_on_in_another(bed, amplifier, tmp_path, is_deleted):
    scorer, source = bed(folder=tmp_path / "session", stall_seconds=30), amplifier()
    scorer.open_with(source)
    eeg_file = tmp_path / "session/eeg.edf"
    wait_for(lambda: eeg_file.exists() and Recording(eeg_file).duration == 120)
    scorer.scores(4)
    renamed = (tmp_path / "session").rename(tmp_path / "renamed")  # which takes no time
    if is_deleted:
        shutil.rmtree(renamed)
    source.send(eeg("W", 60, 128))
    scorer.scores(6)
    (alarm,) = wait_for(lambda: [a for a in scorer.loop.status.alarms if a.topic is Topic.FOLDER])
    rest = Path(alarm.detail.split("'")[-2])
    wait_for(lambda: sum(Recording(path).duration for path in eeg_files(rest).values()) == 60)
    assert [score.epoch for score in Session(rest).scores()] == [4, 5]
    assert [s.epoch for s in score_file(rest) if s.stage == "W"] == [4, 5]


def test_what_a_broken_disk_could_not_take_is_saved_elsewhere_at_the_end(
    bed, amplifier, tmp_path, monkeypatch, caplog
):
    def append(file, text):
        if file in broken:
            raise OSError(errno.ENOSPC, "full")
        working(file, text)

    folder, working = tmp_path / "session", disk.AppendFile.append
    scorer = bed(folder=folder, stall_seconds=30)
    broken = [thing for thing in gc.get_objects() if type(thing) is disk.AppendFile]
    monkeypatch.setattr(disk.AppendFile, "append", append)
    scorer.open_with(amplifier())
    scorer.scores(4)
    scorer.close()
    rest = Path(next(m for m in caplog.messages if "is saved in" in m).split("'")[1])
    assert (Session(folder).scores(), len(Session(rest).scores())) == ([], 4)


def test_a_block_is_ended_in_its_row_though_the_journal_kept_only_its_reservation(tmp_path):
    """A kill may come before the journal has the true start, which the row has."""
    block = Dose(1, 0.0, 600.0, 600.0, True, "tDCS", time="2026-03-02T10:00:00.250+01:00")
    with Recorder(World(), tmp_path, Config(), load_model(), "") as recorder:
        recorder.stimulus(block, 5.0, GateState(True, Reason(Cause.AWAKE)))
    with Recorder(World(), tmp_path, Config(), load_model(), "") as recorder:
        recorder.delivered(block._replace(delivered=90.0, time="2026-03-02T10:00:01.000+01:00"))
    assert [(one.duration, one.delivered) for one in Session(tmp_path).stimuli()] == [(600, 90)]


def test_a_stimulus_keeps_its_details_also_in_a_table_that_had_no_columns_for_them(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 1, "runs": []}')
    old = "onset,duration,label,electrical,gate,reason,time\n1,2,click,false,open,awake,\n"
    (tmp_path / "stimuli.csv").write_text(old)
    details = Details(1.5, 25.0, "=left, cymba")
    block = Dose(
        1, 0.0, 60.0, 60.0, time="2026-03-02T10:00:00.250+01:00", details=details.to_json()
    )
    with Recorder(World(), tmp_path, Config(), load_model(), "") as recorder:
        recorder.stimulus(block, 5.0, GateState(True, Reason(Cause.AWAKE)))
        recorder.delivered(block._replace(delivered=9.0))
        wait_for(lambda: Session(tmp_path).stimuli()[-1].delivered == 9)
    assert [one.details for one in Session(tmp_path).stimuli()] == [Details(), details]


def test_what_a_panel_disagreed_on_is_read_back(tmp_path):
    words = "default W; gssc N1"
    score = EpochScore(0, 0.0, "W", 0.6, "ok", "closed", "wake is not certain", disagreement=words)
    with Recorder(World(), tmp_path, Config(), load_model(), "") as recorder:
        recorder.score(score, lambda: None)
        assert wait_for(Session(tmp_path).scores) == [score]
