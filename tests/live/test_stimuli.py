"""Stimuli through real LSL streams, processes and a pseudo-terminal."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest

from rtsleep import GateClient, RtsleepError
from rtsleep.gate.grants import Request
from rtsleep.live.receivers.link import ScorerLink
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.live.transport.network import Network
from rtsleep.live.trouble.alarms import Topic
from rtsleep.records.marks import Mark
from rtsleep.records.session import Session
from rtsleep.signal.synthetic import synthetic_eeg
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tools.rig import Markers, launch, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_a_stimulus_is_asked_for_and_recorded_in_one_step(bed, amplifier, name, tidy, tmp_path):
    scorer, client = bed(folder=tmp_path, stall_seconds=30), tidy(GateClient(name))
    assert not client.stimulus("too early", 1)
    with pytest.raises(RtsleepError, match="seconds"):
        client.stimulus("tone", -1)
    scorer.open_with(amplifier())
    assert client.wait_until_open(30)
    wait_for(lambda: client.stimulus("=tone", 0.25))
    time.sleep(0.3)
    assert not client.stimulus("too long", 4000)
    (given,) = wait_for(Session(tmp_path).stimuli)
    assert (given[1:], given.onset > 120) == ((0.25, "=tone", False, "open", "awake", 0.25), True)
    assert "'=tone" in (tmp_path / "stimuli.csv").read_text()
    assert scorer.alarms == []


@pytest.mark.parametrize(
    ("script", "flags"), [("gated_stimulation.py", ["--count", 1, "--bed"]), ("plain_lsl.py", [])]
)
def test_an_example_stimulates_only_through_an_open_gate(
    bed, amplifier, name, tidy, tmp_path, script, flags
):
    scorer, process = bed(folder=tmp_path, stall_seconds=30), tidy(example(script, *flags, name))
    time.sleep(3)
    assert (process.poll(), Session(tmp_path).stimuli()) == (None, [])
    scorer.open_with(amplifier())
    assert "Stimulus" in process.communicate(timeout=60)[0]
    assert [given.gate for given in wait_for(Session(tmp_path).stimuli)] == ["open"]


def test_markers_never_open_or_release_and_rubbish_gets_a_bounded_warning(
    bed, amplifier, name, tidy, tmp_path, caplog
):
    scorer = bed(folder=tmp_path, stall_seconds=30)
    scorer.marks.put(Mark("hold"))
    script, source = tidy(MarkerOutlet(f"rtsleep-stimulus-{name}")), amplifier()
    source.await_listener()
    source.send(eeg("W", 120, 128))
    scorer.scores(4)
    wait_for(lambda: script.is_heard)
    for marker in ["release", "OPEN", "x" * 10**6, '{"label": "x", "seconds": 1e99}'] * 25:
        script.send(marker)
    script.send('{"label": "rogue", "seconds": 5, "gate": "open", "hold": false}')
    wait_for(lambda: scorer.alarms == [Topic.STIMULUS])
    assert [given[2:6] for given in wait_for(Session(tmp_path).stimuli)] == [
        ("rogue", False, "closed", "operator hold")
    ]
    for _ in range(5000):
        script.send('{"label": "flood", "seconds": 0}')
    scorer.says("too many stimulus markers")
    scorer.says("operator hold")
    assert "OPEN" not in scorer.gate.texts
    assert len(Session(tmp_path).stimuli()) < 300
    assert (len(caplog.messages) < 30, max(map(len, caplog.messages)) < 300) == (True, True)


def test_a_marker_with_an_odd_stamp_or_encoding_is_still_a_stimulus_now(
    bed, amplifier, name, tmp_path
):
    scorer = bed(folder=tmp_path, stall_seconds=30, min_interval_seconds=600)
    about = pylsl.StreamInfo(f"rtsleep-stimulus-{name}", "Markers", 1, 0, "string", "script")
    outlet = pylsl.StreamOutlet(about)
    scorer.open_with(amplifier())
    wait_for(outlet.have_consumers)
    for stamp in (-1e6, math.nan):
        outlet.push_sample(['{"label": "50 µA", "seconds": 0}'.encode("latin-1")], stamp)
    wait_for(lambda: len(Session(tmp_path).stimuli()) == 2)
    found = [(given.onset > 119, given.gate) for given in Session(tmp_path).stimuli()]
    assert found == [(True, "open"), (True, "closed")]
    scorer.says("waiting out the interval")


def test_a_grant_that_a_script_reads_too_late_is_handed_back(bed, amplifier, name, tidy, tmp_path):
    scorer, link = bed(folder=tmp_path, stall_seconds=30), tidy(ScorerLink(Network(), name, None))
    scorer.open_with(amplifier())
    wait_for(link.may_start)
    steps = link.ask(Request("story", 600))
    with pytest.raises(StopIteration, match="did not come in time"):
        while not Session(tmp_path).stimuli():
            next(steps)
            time.sleep(1.2)
        next(steps)
    wait_for(link.may_start)
    assert all(given.delivered < 60 for given in Session(tmp_path).stimuli())


@pytest.mark.parametrize("ending", ["hold", "stream"])
def test_a_block_runs_through_its_own_artefact_until_it_is_told_to_stop(
    bed, amplifier, name, tidy, ending
):
    scorer, source = bed(stall_seconds=30), amplifier()
    script = tidy(example("electrical_blocks.py", "--bed", name, "--on", 1200, "--count", 1))
    scorer.open_with(source)
    epochs, sent_at = 4, time.monotonic()
    while scorer.gate.last != "CLOSED:stimulating":
        time.sleep(0.05)
        if time.monotonic() - sent_at > 5:  # or a script that starts late would miss the artefact
            source.send(eeg("W", 30, 128, seed=epochs))
            epochs, sent_at = epochs + 1, time.monotonic()
    said = (line for line in iter(script.stdout.readline, "") if not line.startswith("Waiting"))
    assert next(said) == "Current on\n"
    source.send(np.concatenate([eeg("W", 20, 128), np.full(600 * 128, 3000.0)]))
    assert {score["quality"] for score in scorer.scores(epochs + 20)[epochs + 2 :]} == {"stimulus"}
    assert (script.poll(), scorer.gate.last, scorer.alarms) == (None, "CLOSED:stimulating", [])
    scorer.marks.put(Mark("hold")) if ending == "hold" else source.close()
    assert script.communicate(timeout=30)[0].startswith("Current off\nStopped early")


def test_trains_that_write_into_the_eeg_go_on_in_wake_and_end_in_sleep(
    amplifier, name, tidy, tmp_path
):
    """The closed loop through real processes, at six times real time."""
    source, rate = amplifier(), 128
    tidy(launch("run", "--stream", name, "--bed", name, "--session", tmp_path, "--headless"))
    client, night = tidy(GateClient(name)), synthetic_eeg([("W", 9), ("N3", 4)], rate)
    pulses = 150.0 * (np.arange(len(night)) * 25 % rate < 25)
    source.await_listener()
    assert wait_for(lambda: client.reason == "no signal yet" or "stalled" in client.reason)
    began = []
    for second in range(len(night) // rate):
        is_due = not began or second >= began[-1] + 60
        if is_due and client.stimulus("vagus", 30, electrical=True):
            began.append(second)
        part = slice(second * rate, (second + 1) * rate)
        is_on = bool(began) and began[-1] + 1 <= second < began[-1] + 30
        source.send(night[part] + is_on * pulses[part], pace=6, chunk=rate // 2)
    assert 3 <= len(began) == len(Session(tmp_path).stimuli())
    assert began[-1] < 290
    assert {given.gate for given in Session(tmp_path).stimuli()} == {"open"}


def test_an_existing_marker_stream_is_awaited_and_read(bed, amplifier, name, tmp_path):
    settings = {"marker_stream": f"{name}m", "marker_texts": ("7",), "stimulus_seconds": 2}
    scorer = bed(folder=tmp_path, stall_seconds=30, stimulus_electrical=False, **settings)
    source = amplifier()
    scorer.says("waiting for the stimulator's marker stream")
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}m", "Markers", 1, 0, "int32", "box"))
    scorer.says("no signal yet")
    scorer.open_with(source)
    for code in (3, 7):
        outlet.push_sample([code])
    assert [given[1:5] for given in wait_for(Session(tmp_path).stimuli)] == [
        (2, "7", False, "open")
    ]


def test_the_days_count_outlasts_kill_9_and_a_new_session(amplifier, name, tidy, tmp_path):
    (config := tmp_path / "c.toml").write_text("stall_seconds = 30\nmax_stimuli_per_day = 3\n")
    command = ("run", "--stream", name, "--bed", name, "--headless", "--config", config)
    source, client, granted = amplifier(), tidy(GateClient(name)), []
    for wanted in (2, 3):
        process = tidy(launch(*command, "--session", tmp_path / f"session-{wanted}"))
        source.await_listener()
        source.send(eeg("W", 120, 128))
        assert client.wait_until_open(60)
        while len(granted) < wanted and "the day's stimuli" not in client.reason:
            granted += [True] * client.stimulus("tone", 0)
        if wanted == 3:
            wait_for(lambda: client.reason == "protocol: the day's stimuli have been given")
            assert not client.stimulus("tone", 0)
        process.kill()
        process.wait()
        wait_for(lambda: source.outlet.push_sample([0.0]) or not source.outlet.have_consumers())
    assert 2 <= len(granted) <= 3  # a request that was answered too late counts all the same


def test_the_line_triggers_each_stimulus_of_the_protocol_and_announces_it(
    bed, amplifier, name, tidy, box, tmp_path
):
    protocol = {"min_interval_seconds": 1.5, "max_stimuli_per_day": 3, "stimulus_seconds": 0.2}
    line = {"port": box.port, "mode": "trigger", "stimulus_electrical": False, "allow_replay": True}
    scorer = bed(folder=tmp_path, stall_seconds=30, **line, **protocol)
    announced = tidy(Markers(f"rtsleep-stimulus-{name}"))
    scorer.open_with(amplifier(), until="the day's stimuli")
    time.sleep(2)
    onsets = [given.onset for given in Session(tmp_path).stimuli()]
    assert (box.heard.count(b"\1\0"), box.heard.count(1), len(onsets)) == (3, 3, 3)
    assert announced.log[2][0] - announced.log[1][0] > 1.6
    assert json.loads(announced.last) == {"label": "stimulus", "seconds": 0.2, "electrical": False}


@pytest.mark.parametrize("source", ["rtsleep-replay-1", "a player that does not say so"])
def test_a_replay_triggers_nothing_and_is_stored_as_one(bed, amplifier, box, tmp_path, source):
    line = {"port": box.port, "mode": "trigger", "min_interval_seconds": 1, "stimulus_seconds": 1}
    scorer = bed(folder=tmp_path, stall_seconds=30, **line)
    scorer.open_with(amplifier(source=source))
    time.sleep(1)
    assert (set(box.heard), Session(tmp_path).stimuli()) == ({0}, [])
    assert scorer.scores(4)[-1]["replay"]
    wait_for(lambda: Session(tmp_path).runs[0]["stream"]["replay"])


@pytest.mark.parametrize("given", ["stimulus_seconds = 1", "min_interval_seconds = 1"])
def test_triggering_needs_an_interval_and_a_length(name, tmp_path, given):
    (config := tmp_path / "c.toml").write_text(f'mode = "trigger"\n{given}')
    result = rtsleep("run", "--stream", name, "--headless", "--config", config)
    assert_refused(result, "min_interval_seconds", "stimulus_seconds")
