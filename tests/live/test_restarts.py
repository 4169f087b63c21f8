"""Stimuli through kills, full disks and changes of patient, with real processes and scripts."""

import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from rtsleep import GateClient
from rtsleep.config import Config
from rtsleep.live.running.job import Job
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.records.holds import order_without_scorer
from rtsleep.records.journal_file import bed_owner
from rtsleep.records.marks import Mark
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from rtsleep.report.sources import gather
from tests.commands import rtsleep
from tests.disks import fill
from tests.faults import eeg
from tests.live.fixtures import Bed
from tests.sleeper import ELECTRODES, RATE, Sleeper
from tools.simulation.rig import Markers, launch, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


class Site:
    """One bed, whose patient is awake. Its scorer is a process that can be started again."""

    def __init__(self, name, tidy, amplifier, folder):
        self.name, self._tidy, self._config = name, tidy, folder / "study.toml"
        self._amplifier = amplifier(RATE, ELECTRODES)
        self._sleeper = tidy(Sleeper(self._amplifier))

    def start(self, *flags, limits=""):
        self._config.write_text(f"stall_seconds = 30\nmax_lag_seconds = 30\n{limits}")
        where = ("--stream", self.name, "--bed", self.name, "--config", self._config)
        self.process = self._tidy(launch("run", *where, *flags, "--headless"))
        self.gate = self._tidy(Markers(f"rtsleep-gate-{self.name}"))
        self.stages = self._tidy(Markers(f"rtsleep-stage-{self.name}"))
        self._amplifier.await_listener()

    def pass_epochs(self, count):
        wanted = len(self.stages.log) + count
        self._sleeper.hurry = 30 * count
        wait_for(lambda: len(self.stages.log) >= wanted and not self._sleeper.hurry, 120)

    def kill(self):
        self.process.kill()
        self.process.wait()
        wait_for(lambda: not self._amplifier.outlet.have_consumers())


@pytest.fixture
def site(name, tidy, amplifier, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))
    return Site(name, tidy, amplifier, tmp_path)


def granted(client, *stimulus):
    """On a busy machine an answer may come too late. The script then asks again."""
    return wait_for(lambda: client.wait_until_open(1) and client.stimulus(*stimulus), 120)


def test_a_block_outlasts_a_kill_and_its_script_can_still_end_it(site, tidy):
    site.start("--patient", "P1")
    client, other = tidy(GateClient(site.name)), tidy(GateClient(site.name))
    site.pass_epochs(4)
    granted(client, "current", 1200, True)
    (folder,) = open_patient("P1").sessions()
    wait_for(lambda: Session(folder).stimuli())
    site.kill()
    wait_for(lambda: not client.is_open)

    site.start("--patient", "P1")
    site.pass_epochs(6)  # what looks like wake is the block's artefact
    assert all('"quality": "stimulus"' in text for text in site.stages.texts)
    assert not {"OPEN", "CLOSED:stimulating"} & set(site.gate.texts)
    assert (client.is_open, other.stimulus("current", 1200, True)) == (False, False)

    other.stimulus_ended()
    client.stimulus_ended()
    block = wait_for(lambda: [one for one in Session(folder).stimuli() if one.delivered < 1200])[-1]
    assert (block.duration, 180 < block.delivered < 900) == (1200, True)
    site.pass_epochs(5)
    granted(other, "tone", 0)
    site.process.terminate()
    site.process.wait()
    minutes = sum(given.seconds for given in gather(open_patient("P1"), Config()).stimuli) / 60
    assert minutes < 15
    again = rtsleep("score", folder).stdout.splitlines()
    assert ",W," in again[-1]


def test_a_waiting_script_does_not_follow_its_bed_to_the_next_patient(site, tidy):
    site.start("--patient", "P1")
    command = [sys.executable, EXAMPLES / "gated_stimulation.py", "--bed", site.name]
    script = tidy(
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    )
    assert any("no heartbeat" not in line for line in iter(script.stdout.readline, ""))
    site.kill()

    site.start("--patient", "P2")
    named, unnamed = tidy(GateClient(site.name, "p1")), tidy(GateClient(site.name))
    site.pass_epochs(4)
    assert "this script is for P1, but the bed has P2" in script.stderr.readline()
    granted(unnamed, "theirs", 0)
    wait_for(lambda: named.reason == "this script is for p1, but the bed has P2")
    assert (named.is_open, named.stimulus("not theirs", 0)) == (False, False)
    time.sleep(3)
    (folder,) = open_patient("P2").sessions()
    assert {given.label for given in wait_for(Session(folder).stimuli)} == {"theirs"}


def test_the_days_count_outlasts_kill_9_and_a_new_session(site, tidy):
    client, given = tidy(GateClient(site.name)), 0
    site.start(limits="max_stimuli_per_day = 3")
    site.pass_epochs(4)
    given += granted(client, "tone", 0)
    site.kill()
    site.start(limits="max_stimuli_per_day = 3")
    site.pass_epochs(4)
    deadline = time.monotonic() + 120
    while client.reason != "protocol: the day's stimuli have been given":
        given += client.stimulus("tone", 0)
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert 1 <= given <= 3  # a request that was answered too late counts all the same


def test_on_a_full_disk_a_hold_outlasts_a_kill_and_no_limit_is_passed(
    site, small_disk, monkeypatch, tidy
):
    monkeypatch.setenv("RTSLEEP_HOME", str(small_disk))
    flags, limits = ("--session", small_disk / "session"), "max_stimuli_per_day = 1"
    site.start(*flags, limits=limits)
    script = tidy(MarkerOutlet(f"rtsleep-stimulus-{site.name}"))
    site.pass_epochs(4)
    wait_for(lambda: script.is_heard and site.gate.last == "OPEN")
    ballast = fill(small_disk)
    wait_for(lambda: site.gate.last == "CLOSED:stimuli cannot be counted: the disk is full")
    script.send('{"label": "rogue", "seconds": 0}')
    assert "is held" in rtsleep("hold", "--bed", site.name).stdout
    site.kill()

    site.start(*flags, limits=limits)
    site.pass_epochs(4)
    wait_for(lambda: site.gate.last == "CLOSED:operator hold")
    assert "is released" in rtsleep("release", "--bed", site.name).stdout
    ballast.unlink()
    wait_for(lambda: site.gate.last == "CLOSED:protocol: the day's stimuli have been given")
    assert "OPEN" not in site.gate.texts


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's limit on file size")
def test_a_hold_outlasts_a_kill_even_if_no_byte_can_be_written(site):
    site.start()
    psutil.Process(site.process.pid).rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    assert "is held" in rtsleep("hold", "--bed", site.name).stdout
    site.kill()
    site.start()
    site.pass_epochs(4)
    wait_for(lambda: site.gate.last == "CLOSED:operator hold")
    assert "OPEN" not in site.gate.texts


def test_a_block_follows_its_session_to_another_bed_id(bed, amplifier, name, tidy, tmp_path):
    scorer, source = bed(folder=tmp_path, stall_seconds=30), amplifier()
    scorer.open_with(source)
    granted(tidy(GateClient(name)), "current", 1200, True)
    scorer.close()
    moved = tidy(Bed(f"{name}b", tmp_path, stream=name, stall_seconds=30))
    wait_for(lambda: moved.loop.status and moved.loop.status.gate.reason == "no signal yet")
    source.send(eeg("W", 120, 128))
    assert {score["quality"] for score in moved.scores(4)} == {"stimulus"}
    moved.close()
    assert [given.delivered for given in Session(tmp_path).stimuli()].count(1200) == 1


@pytest.mark.parametrize("records", [("P1", None), (None, "P1")])
def test_a_block_outlasts_a_restart_with_or_without_the_record(bed, amplifier, name, tidy, records):
    first, second = (study_id and open_patient(f"{name}1", create=True) for study_id in records)
    (first or second).remember(Config().with_values(bed=name))
    scorer, source = bed(patient=first, stall_seconds=30), amplifier()
    scorer.open_with(source)
    granted(tidy(GateClient(name)), "current", 1200, True)
    scorer.close()
    scorer = bed(patient=second, stall_seconds=30)
    scorer.says("no signal yet")
    source.send(eeg("W", 120, 128))
    assert {score["quality"] for score in scorer.scores(4)} == {"stimulus"}
    assert "OPEN" not in scorer.gate.texts


def test_a_held_session_is_still_held_though_its_bed_was_released_since(bed, name, tmp_path):
    scorer = bed(folder=tmp_path)
    scorer.marks.put(Mark("hold"))
    wait_for(Session(tmp_path).is_held)
    scorer.close()
    order_without_scorer([bed_owner(name)], held=False)
    config = Config().with_values(bed=name)
    assert (Job(config, None).starts_held(), Job(config, tmp_path).starts_held()) == (False, True)
