"""The faults of a night, on real LSL streams."""

import time
from dataclasses import replace

import numpy as np
import pylsl
import pytest

from rtsleep import RtsleepError, load_model
from rtsleep.live.alarms import Topic
from rtsleep.live.amplifier.inlet import connect_now
from rtsleep.live.transport.search import named, search
from rtsleep.records.marks import Mark
from tests.faults import eeg
from tools.simulation.rig import wait_for

AWAKE = eeg("W", 150, 128, seed=1)


def test_it_waits_for_its_own_stream_and_takes_no_other(bed, amplifier, name):
    other, scorer = amplifier(name=f"{name}2"), bed()
    scorer.says("CLOSED:waiting for the stream")
    wait_for(lambda: len(scorer.gate.log) > 5)
    assert not other.outlet.have_consumers()
    scorer.open_with(amplifier())
    first = scorer.scores(4)[0]
    assert list(first)[:7] == ["epoch", "onset", "stage", "p_wake", "quality", "gate", "reason"]
    assert (first["epoch"], first["onset"], first["stage"], first["patient"]) == (0, 0, "W", "")


def test_quotes_in_a_name_are_only_text(amplifier, name):
    odd = f"""{name}' or name!='x" """.strip()
    amplifier()
    amplifier(name=odd)
    assert [stream.name for stream in wait_for(lambda: named(odd, search()))] == [odd]


@pytest.mark.parametrize(
    ("streams", "words"),
    [
        ([{}, {"source": "serial-2"}], "Two streams are named"),
        ([{"form": "string"}], "carries text"),
        ([{"rate": 0}], "irregular rate"),
        ([{"rate": 64}], "64 Hz"),
        ([{"labels": ["ECG"]}], "no EEG channel"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_the_reason(bed, amplifier, streams, words):
    for options in streams:
        amplifier(**options)
    scorer = bed(listen=False)
    assert isinstance(wait_for(lambda: scorer.error), RtsleepError)
    assert words in str(scorer.error)


def test_a_stall_closes_the_gate_and_wake_is_confirmed_afresh(bed, amplifier):
    scorer, source = bed(), amplifier()
    scorer.open_with(source)
    scorer.says("CLOSED:the stream has stalled")
    source.send(AWAKE)
    assert [score["gate"] for score in scorer.scores(9)[4:7]] == ["closed", "closed", "open"]


def test_late_data_is_scored_but_never_opens_the_gate(bed, amplifier):
    scorer, source = bed(), amplifier()
    source.await_listener()
    source.next_stamp = pylsl.local_clock() - 160
    source.send(AWAKE)
    assert {(s["stage"], s["reason"]) for s in scorer.scores(5)} == {
        ("W", "the data lags behind the clock")
    }
    assert "OPEN" not in scorer.gate.texts


def test_a_restart_keeps_true_time_and_leaves_the_gap_unscored(bed, amplifier):
    scorer, source = bed(), amplifier()
    scorer.open_with(source)
    scorer.scores(4)
    source.close()
    scorer.says("CLOSED:the stream was lost")
    again = amplifier()
    again.await_listener()
    again.next_stamp = source.next_stamp + 45
    again.send(AWAKE)
    scores = scorer.scores(10)[4:]
    assert [s["quality"] for s in scores] == ["gap", "gap", "ok", "ok", "ok", "ok"]
    assert [s["onset"] for s in scores] == pytest.approx(range(120, 300, 30), abs=0.02)
    assert [s["gate"] for s in scores[:3]] == ["closed"] * 3
    assert scores[-1]["gate"] == "open"


def test_a_stream_that_comes_back_changed_is_named_and_not_read(bed, amplifier):
    scorer, source = bed(), amplifier()
    scorer.open_with(source)
    scorer.scores(4)
    for options, words in (
        ({"rate": 256}, "another rate (256 Hz, not 128 Hz)"),
        ({"labels": ["C4"]}, "other channels"),
        ({"source": "serial-2"}, "another source ('serial-2'"),
    ):
        source.close()
        source = amplifier(**options)
        scorer.says(words)
        source.send(AWAKE)
    assert len(scorer.stages.log) == 4


def test_a_stream_with_a_new_source_id_is_read_once_the_operator_confirms(bed, amplifier):
    scorer, source = bed(), amplifier()
    scorer.open_with(source)
    source.close()
    source = amplifier(source="serial-2")
    question = wait_for(lambda: scorer.loop.status.question)
    scorer.marks.put(Mark("confirm", "an earlier question"))
    time.sleep(1)
    assert scorer.alarms == [Topic.PATIENT]
    scorer.marks.put(Mark("confirm", question.key))
    scorer.says("CLOSED:the stream has stalled")
    source.send(AWAKE)
    assert scorer.scores(9)[8]["gate"] == "open"


@pytest.mark.parametrize("was_noticed", [True, False])
def test_a_twin_is_never_taken_for_our_stream_come_back(bed, amplifier, was_noticed):
    scorer, ours = bed(stall_seconds=30), amplifier()
    scorer.open_with(ours)
    twin = amplifier()
    ours.send(AWAKE[:128], pace=1)
    while was_noticed and scorer.alarms != [Topic.TWIN_STREAM]:
        ours.send(AWAKE[:128], pace=1)
    ours.close()
    scorer.says("may be another patient's")
    twin.send(AWAKE)
    time.sleep(1)
    assert (len(scorer.stages.log), scorer.alarms) == (4, [Topic.PATIENT])


@pytest.mark.parametrize(("origin", "unit"), [(1.8e9, 1), (1e12, 1000)])
def test_lag_is_seen_whatever_the_stamps(bed, amplifier, origin, unit):
    scorer, source = bed(stall_seconds=30, max_lag_seconds=2), amplifier()
    source.await_listener()
    stamps = origin + 1e6 + unit * np.arange(len(AWAKE)) / 128
    source.outlet.push_chunk(AWAKE[:16_000, None], stamps[:16_000])
    assert [score["gate"] for score in scorer.scores(4)] == ["closed", *["open"] * 3]
    time.sleep(3)
    source.outlet.push_chunk(AWAKE[16_000:16_064, None], stamps[16_000:16_064])
    scorer.says("CLOSED:the data lags behind the clock")


def test_channels_straight_under_the_description_are_read(name):
    info = pylsl.StreamInfo(name, "EEG", 2, 500, "float32", name)
    for label in ("Fp1", "C4"):
        channel = info.desc().append_child("channel")
        channel.append_child_value("name", label)
        channel.append_child_value("unit", "nanovolts")
    outlet = pylsl.StreamOutlet(info)
    channels = connect_now(name).description.channels
    assert [(c.label, c.unit) for c in channels] == [("Fp1", "nanovolts"), ("C4", "nanovolts")]
    del outlet


def test_a_hold_closes_the_gate_until_released(bed, amplifier):
    scorer = bed(stall_seconds=30)
    scorer.open_with(amplifier())
    scorer.marks.put(Mark("hold"))
    scorer.says("CLOSED:operator hold")
    scorer.marks.put(Mark("release"))
    scorer.says("OPEN")
    scorer.close()
    assert scorer.gate.last == "CLOSED:the scorer was stopped"


class Faulty:
    """A model that works until it is told to `hang` or to fail."""

    def __init__(self):
        self.model, self.fault = replace(load_model()), None
        working = self.model._predictor
        vars(self.model)["_predictor"] = lambda *arguments: (self.fault or working)(*arguments)


def test_an_exception_sends_closed(bed, amplifier):
    faulty, source = Faulty(), amplifier()
    scorer = bed(model=faulty.model, stall_seconds=30)
    scorer.open_with(source)
    scorer.scores(4)
    faulty.fault = lambda *_: 1 / 0
    source.send(AWAKE[:1280])
    scorer.says("CLOSED:the scorer failed")
    assert isinstance(wait_for(lambda: scorer.error), ZeroDivisionError)


def test_a_hung_scorer_falls_silent(bed, amplifier):
    faulty, source, hung = Faulty(), amplifier(), []
    scorer = bed(model=faulty.model, stall_seconds=30)
    scorer.open_with(source)
    scorer.scores(4)
    faulty.fault = lambda *_: (hung.append(True), scorer.stop.wait(), (np.ones((1, 6)), None))[2]
    source.send(AWAKE[:1280])
    wait_for(lambda: hung)
    time.sleep(0.5)
    heard = len(scorer.gate.log)
    time.sleep(1.5)
    assert len(scorer.gate.log) == heard


@pytest.mark.parametrize("true_rate", [64, 256])
def test_a_stream_that_runs_at_another_rate_than_it_declares_is_named(bed, amplifier, true_rate):
    scorer, source = bed(stall_seconds=30), amplifier()
    source.await_listener()
    source.outlet.push_chunk(
        AWAKE[:, None], pylsl.local_clock() + np.arange(len(AWAKE)) / true_rate
    )
    scorer.says("not the 128 Hz that it declares")
    scores = scorer.scores(4)
    assert {(s["stage"], s["quality"], s["gate"]) for s in scores} == {("?", "timing", "closed")}


def test_samples_that_come_while_a_silent_stream_is_sought_again_are_kept(bed, amplifier):
    scorer, source = bed(), amplifier()
    source.await_listener()
    scorer.says("the stream was lost")
    source.send(eeg("W", 60, 128))
    assert [score["quality"] for score in scorer.scores(2)] == ["ok", "ok"]
