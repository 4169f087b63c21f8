"""Eye marks that close the gate, or stand in for wake, with a real scorer and real streams."""

import pytest

from rtsleep import GateClient, RtsleepError
from rtsleep.live.alarms import Topic
from rtsleep.live.running.control import running_here
from rtsleep.records.marks import Mark
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tools.simulation.rig import Markers, launch, wait_for


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "home"))


def check(scorer, source, folder, mark, state):
    """Mark the eyes, and let the two minutes pass that the mark speaks for."""
    marks, scores = len(Session(folder).marks()), len(scorer.stages.log)
    scorer.marks.put(Mark(mark))
    wait_for(lambda: len(Session(folder).marks()) > marks)
    source.send(eeg(state, 150, 128, seed=scores))
    scorer.scores(scores + 5)


def test_false_wake_closes_the_gate_in_later_sessions_too_until_it_is_accepted(
    bed, amplifier, name, tidy, tmp_path
):
    patient, source = open_patient("P1", create=True), amplifier()
    scorer = bed(folder=(folder := patient.session_for(name)), patient=patient, stall_seconds=30)
    scorer.open_with(source)
    for _ in range(5):
        check(scorer, source, folder, "eyes closed", "W")
    scorer.says("CLOSED:the model often says awake when the eyes are closed")
    wait_for(lambda: Topic.DISTRUST in scorer.alarms and scorer.loop.status.is_distrusted)
    scorer.close()

    (config := tmp_path / "c.toml").write_text("stall_seconds = 30")
    flags = ("--stream", name, "--bed", name, "--session", tmp_path / "next", "--config", config)
    tidy(launch("run", "--patient", "P1", *flags, "--headless"))
    gate = tidy(Markers(f"rtsleep-gate-{name}"))
    wait_for(lambda: gate.last == "CLOSED:no signal yet")
    source.send(eeg("W", 120, 128))
    wait_for(lambda: "often says awake" in gate.last)
    assert_refused(rtsleep("accept", "--bed", name, "--reason", " "), "--reason")
    (address,) = running_here()
    with pytest.raises(RtsleepError, match="does not answer"):
        address.order(Mark("eyes open"))
    assert "OPEN" not in gate.texts
    assert "accepted" in rtsleep("accept", "--bed", name, "--reason", "ptosis").stdout
    source.send(eeg("W", 120, 128))
    wait_for(lambda: gate.last == "OPEN")
    assert [mark[1:] for mark in Session(tmp_path / "next").marks()] == [("accept", "ptosis")]
    assert_refused(rtsleep("accept", "--bed", name, "--reason", "again"), "nothing to accept")


def test_a_required_check_takes_five_looks_of_each_kind(bed, amplifier, tmp_path):
    folder, source = tmp_path / "session", amplifier()
    scorer = bed(folder=folder, require_check=True, stall_seconds=30)
    scorer.open_with(source, until="not yet checked")
    for _ in range(5):
        assert "OPEN" not in scorer.gate.texts
        check(scorer, source, folder, "eyes closed", "N3")
        check(scorer, source, folder, "eyes open", "W")
    scorer.says("OPEN")


def test_an_attended_stimulus_is_limited_and_recorded_as_such(bed, amplifier, name, tidy, tmp_path):
    folder, source, client = tmp_path / "session", amplifier(), tidy(GateClient(name))
    scorer = bed(folder=folder, attended_minutes=5, min_interval_seconds=600, stall_seconds=30)
    source.await_listener()
    source.send(eeg("N3", 120, 128))
    scorer.scores(4)
    scorer.says("CLOSED:asleep")
    scorer.marks.put(Mark("eyes open"))
    scorer.says("OPEN")
    assert 200 < wait_for(lambda: scorer.loop.status.attended_seconds) <= 300
    wait_for(lambda: client.stimulus("tone", 0) or Session(folder).stimuli())
    (given,) = wait_for(Session(folder).stimuli)
    assert (given.gate, given.attended) == ("open", True)
    scorer.says("waiting out the interval")
    scorer.marks.put(Mark("unattended"))
    scorer.says("CLOSED:asleep")
