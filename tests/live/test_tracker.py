"""An eye tracker's stream beside the EEG, both on real LSL streams."""

import threading

import numpy as np
import pylsl
import pytest

from rtsleep import GateClient, RtsleepError
from rtsleep.live.alarms import Topic
from rtsleep.records.marks import Mark
from tests.faults import eeg
from tools.simulation.rig import Amplifier, wait_for

RATE = 50
NEON = ("EyelidApertureLeft", "EyelidApertureRight")


class Tracker:
    """Sends its `opening` over and over, in real time."""

    def __init__(self, name, opening, labels=NEON, source="camera-1"):
        self.opening = opening
        self._outlet = Amplifier(f"{name}e", RATE, labels, "", source=source, kind="Gaze")
        self._count, self._done = len(labels), threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def _send(self):
        began, sent = pylsl.local_clock(), 0
        while not self._done.wait(0.1):
            due = int((pylsl.local_clock() - began) * RATE)
            values = np.take(self.opening, np.arange(sent, due), mode="wrap")
            if due > sent:
                self._outlet.outlet.push_chunk(np.repeat(values[:, None], self._count, axis=1))
            sent = due

    def close(self):
        self._done.set()
        self._thread.join()
        self._outlet.close()


@pytest.fixture
def watched(bed, name):
    return lambda: bed(eyes_stream=f"{name}e", stall_seconds=30, max_lag_seconds=30)


def open_gate(scorer, source):
    wait_for(lambda: scorer.loop.status and scorer.loop.status.eyes.opened_at > 0)
    scorer.open_with(source)


def test_lasting_closure_ends_a_block_that_hides_the_eeg(watched, amplifier, name, tidy):
    tracker, scorer, client = tidy(Tracker(name, [9.0])), watched(), tidy(GateClient(name))
    open_gate(scorer, source := amplifier())
    wait_for(lambda: client.stimulus("current", 1200, True))
    source.send(np.concatenate([eeg("W", 30, 128), np.full(60 * 128, 3000.0)]))
    assert scorer.scores(7)[-1]["quality"] == "stimulus"
    assert client.is_open, client.reason
    tracker.opening = [0.0]
    wait_for(lambda: not client.is_open)
    scorer.says("the eyes are closed")
    tracker.opening = [9.0]
    wait_for(lambda: scorer.loop.status.eyes.are_lids_open(scorer.loop.status.eyes_at))
    assert not client.is_open


def test_a_real_camera_trace_opens_the_gate(shared, watched, amplifier, name, tidy):
    trace = np.loadtxt(shared / "data/eyes/driver/subject2.camera.tsv", skiprows=1)[:, 1]
    tidy(Tracker(name, trace, ["eye_aspect_ratio"]))
    scorer, source = watched(), amplifier()
    open_gate(scorer, source)
    assert max(score["eyelids"] or 0 for score in scorer.scores(4)) > 0.5


def test_a_tracker_that_is_missing_or_replaced_closes_the_gate_but_not_the_scores(
    watched, amplifier, name, tidy
):
    scorer, source = watched(), amplifier()
    scorer.open_with(source, until="from the tracker, waiting for the stream")
    assert (scorer.scores(4)[-1]["stage"], scorer.loop.status.trouble) == ("W", "")
    wait_for(lambda: Topic.EYES in scorer.alarms)
    tracker = Tracker(name, [9.0])
    source.send(eeg("W", 30, 128))
    scorer.says("OPEN")
    tracker.close()
    tidy(Tracker(name, [9.0], source="camera-2"))
    question = wait_for(lambda: scorer.loop.status.question)
    assert ("eye tracker" in question.text, scorer.gate.last != "OPEN") == (True, True)
    scorer.marks.put(Mark("confirm", question.key))
    wait_for(lambda: "tracker" not in scorer.gate.last)


def test_a_stream_without_eyelids_is_refused(watched, name, tidy):
    tidy(Tracker(name, [1.0], ["x", "y", "pupil", "confidence"]))
    scorer = watched()
    assert isinstance(wait_for(lambda: scorer.error), RtsleepError)
    assert "--eyes-stream" in str(scorer.error)
