"""Stimuli through real LSL streams, processes and a pseudo-terminal."""

import csv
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
from rtsleep.files.stimulus_markers import read_marker
from rtsleep.gate.grants import Details, Request
from rtsleep.live.alarms import Topic
from rtsleep.live.events import Stimulated
from rtsleep.live.receivers.link import ScorerLink
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.live.transport.network import Network
from rtsleep.records.journal_file import read_doses
from rtsleep.records.marks import Mark
from rtsleep.records.session import Session
from rtsleep.signal.synthetic import synthetic_eeg
from tests.commands import assert_refused, rtsleep
from tests.faults import eeg
from tests.live.receivers.test_receivers import Beating
from tools.simulation.rig import Markers, wait_for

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
    assert (given[1:8], given.onset > 120) == (
        (0.25, "=tone", False, "open", "awake", 0.25, False),
        True,
    )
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
    wait_for(lambda: [given.delivered < 60 for given in Session(tmp_path).stimuli()] == [True])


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
    bed, amplifier, name, tidy, tmp_path
):
    """The closed loop over real streams, in step with the scorer, so that no delay matters."""
    scorer, source = bed(folder=tmp_path, stall_seconds=30, max_lag_seconds=30), amplifier()
    client, night = tidy(GateClient(name)), synthetic_eeg([("W", 10), ("N3", 4)], 128)
    pulses, began = 150.0 * (np.arange(len(night)) * 25 % 128 < 25), []
    source.await_listener()
    for second in range(0, len(night) // 128, 5):
        if second >= 60 + max(began, default=0) and scorer.loop.status.gate.is_open:
            wait_for(lambda: client.stimulus("vagus", 30, electrical=True))
            began.append(second)
            onset = wait_for(lambda: stimuli_shown(scorer)[len(began) - 1 :])[-1].onset
            under = slice(math.ceil(128 * (onset + 0.1)), int(128 * (onset + 30)))
            night[under] += pulses[under]
        source.send(night[128 * second : 128 * (second + 5)])
        wait_for(lambda end=second + 5: scorer.loop.position == 128 * end)
        told = scorer.loop.status
        wait_for(lambda told=told: scorer.loop.status is not told)
    assert (len(began) >= 3, began[-1] < 320) == (True, True)
    assert {given.gate for given in Session(tmp_path).stimuli()} == {"open"}
    assert scorer.scores(14)[-1]["reason"] == "asleep"


def stimuli_shown(scorer):
    return [e.stimulus for e in scorer.events if isinstance(e, Stimulated) and e.met]


def test_a_plain_script_ends_its_block_early_and_wake_is_confirmed_afresh(
    bed, amplifier, name, tidy, tmp_path
):
    scorer, source = bed(folder=tmp_path, stall_seconds=30), amplifier()
    script = tidy(MarkerOutlet(f"rtsleep-stimulus-{name}"))
    wait_for(lambda: script.is_heard)
    scorer.open_with(source)
    script.send('{"label": "current", "seconds": 1200, "electrical": true}')
    scorer.says("CLOSED:stimulating")
    script.send('{"ended": true}')
    wait_for(lambda: [given for given in Session(tmp_path).stimuli() if given.delivered < 60])
    source.send(eeg("W", 180, 128))
    gates = [score["gate"] for score in scorer.scores(10)[4:]]
    assert (gates[:2], gates[-1]) == (["closed"] * 2, "open")
    (row,) = csv.DictReader((tmp_path / "stimuli.csv").read_text().splitlines())
    assert (list(row)[6:8], float(row["duration"])) == (["time", "delivered"], 1200)


def test_a_script_gets_no_grant_without_an_answer_unless_the_scorer_is_release_0_1(name, tidy):
    tidy(Beating(name))
    stages, link = (
        tidy(MarkerOutlet(f"rtsleep-stage-{name}")),
        tidy(ScorerLink(Network(), name, None)),
    )
    wait_for(lambda: link.may_start() and stages.is_heard)
    steps = link.ask(Request("tone", 1))
    next(steps)
    recorder = tidy(Markers(f"rtsleep-stimulus-{name}"))
    stages.send('{"stage": "W", "p_wake": 1, "electrodes": ["C3"]}')
    for _ in range(100):
        next(steps)
        time.sleep(0.01)
    assert recorder.texts == []
    stages.send('{"stage": "W", "p_wake": 1}')
    with pytest.raises(StopIteration) as answer:
        wait_for(lambda: next(steps))
    assert (answer.value.value, json.loads(wait_for(lambda: recorder.last))["label"]) == (
        "",
        "tone",
    )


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


def test_the_line_triggers_each_stimulus_of_the_protocol_and_announces_it(
    bed, amplifier, name, tidy, box, tmp_path
):
    protocol = {"min_interval_seconds": 1.5, "max_stimuli_per_day": 3, "stimulus_seconds": 0.2}
    line = {"port": box.port, "mode": "trigger", "stimulus_electrical": False, "allow_replay": True}
    scorer = bed(folder=tmp_path, stall_seconds=30, **line, **protocol)
    announced = tidy(Markers(f"rtsleep-stimulus-{name}"))
    scorer.open_with(amplifier(), until="the day's stimuli")
    wait_for(Session(tmp_path).stimuli)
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


def test_a_stimulus_may_carry_its_current_frequency_and_site(bed, amplifier, name, tidy, tmp_path):
    scorer, client = bed(folder=tmp_path, stall_seconds=30), tidy(GateClient(name))
    for wrong in ({"current_ma": "2 mA"}, {"frequency_hz": math.nan}, {"site": 3}):
        with pytest.raises(RtsleepError, match=next(iter(wrong))):
            client.stimulus("taVNS", 0.1, **wrong)
    scorer.open_with(amplifier())
    wait_for(lambda: client.stimulus("taVNS", 0.1, current_ma=1.5, frequency_hz=25, site="=left"))
    (dose,) = wait_for(lambda: list(read_doses(scorer.owner)))
    assert Details.from_json(dose.details) == (1.5, 25, "=left")


def test_a_detail_that_makes_no_sense_does_not_lose_an_announced_stimulus():
    marker = '{"label": "a", "seconds": 9, "current_ma": "high", "frequency_hz": 20, "site": [1]}'
    assert read_marker(marker).request == Request("a", 9, details=Details(frequency_hz=20))


def test_a_blinded_bed_blanks_a_sham_and_shows_no_label(bed, amplifier, name, tidy, tmp_path):
    scorer = bed(folder=tmp_path, stall_seconds=30, blinded=True)
    outlet = tidy(MarkerOutlet(f"rtsleep-stimulus-{name}"))
    scorer.open_with(amplifier())
    wait_for(lambda: scorer.loop._inbox.listening_to)
    outlet.send(sham := '{"label": "sham", "seconds": 600, "electrical": false}')
    scorer.says("CLOSED")
    time.sleep(2.1)  # until then, a second one would be excused
    outlet.send(sham)
    wait_for(lambda: Topic.STIMULUS in scorer.alarms)
    wait_for(lambda: len(Session(tmp_path).stimuli()) == 2)
    scorer.close()
    assert [given[2:4] for given in Session(tmp_path).stimuli()] == [("sham", True)] * 2
    assert "sham" not in repr(scorer.events) + (tmp_path / "log.txt").read_text()
