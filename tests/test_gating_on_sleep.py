"""A gate whose `stages` are not wake."""

import json

import numpy as np
import pytest

from rtsleep import Gate, GateClient, RtsleepError, Scorer, load_model
from rtsleep.config import Config, GateSettings
from rtsleep.gate.decision import MarkEvidence
from rtsleep.gate.eyes import Eyelids
from rtsleep.gate.reasons import Cause
from rtsleep.live.receivers.ward import Ward
from rtsleep.models.model import Model
from rtsleep.stages import STATES
from tests.faults import eeg
from tests.gate.test_decision import Bedside
from tests.gating import open_by_second
from tools.simulation.rig import Markers, wait_for
from tools.validation.stages import looks_at

RATE, SLEEP = 100, ("N2", "N3")


def opened(**settings):
    gate = Gate(stages=SLEEP, **settings)
    for now in (30, 60):
        gate.signal(now, since=now - 30)
        gate.epoch(now, "N2", 0.99)
    assert gate.state(60) == (True, "in N2 or N3")
    return gate


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["n3", " N2"], SLEEP),
        ("N2, N3", SLEEP),
        (["NREM"], ("N1", "N2", "N3")),
        (["r", "wake", "W"], ("W", "REM")),
    ],
)
def test_stages_are_read_as_people_name_them(written, meant):
    assert GateSettings(stages=written).stages == meant


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"stages": ()}, "is empty"),
        ({"stages": ("N4",)}, "has 'N4'; the stages are"),
        ({"stages": SLEEP, "attended_minutes": 5}, "stand in for wake"),
    ],
)
def test_settings_that_make_no_sense_are_refused(values, words):
    with pytest.raises(RtsleepError, match=words):
        Config().with_values(**values)


def test_a_model_must_tell_the_stages_apart():
    coarse = Model("two", "", "spectral", STATES[2], "dense", {})
    with pytest.raises(RtsleepError, match="cannot tell N2 or N3"):
        Scorer(RATE, coarse, gate=Gate(stages=SLEEP))
    assert Scorer(RATE, coarse, gate=Gate(stages="sleep")).model is coarse


def test_it_opens_in_its_stages_and_closes_soon_after_waking():
    samples = np.concatenate([eeg("W", 120, RATE), eeg("N3", 300, RATE), eeg("W", 90, RATE)])
    is_open = open_by_second(samples, RATE, stages=SLEEP)
    assert not is_open[:150].any()
    assert is_open[330:420].all()
    assert not is_open[440:].any()


def test_the_reasons_name_the_stages_and_never_wake():
    samples = np.concatenate([eeg("W", 60, RATE), eeg("N3", 300, RATE)])
    scores = Scorer(RATE, gate=Gate(stages=SLEEP)).push(samples)
    assert (scores[0].reason, scores[-1].reason) == ("not in N2 or N3", "in N2 or N3")
    assert "confirming N2 or N3" in [score.reason for score in scores]
    assert scores[-1].p_wake < 0.1


def test_one_electrode_that_looks_awake_keeps_it_closed():
    samples = np.column_stack([eeg("N3", 300, RATE), eeg("W", 300, RATE), eeg("N3", 300, RATE, 1)])
    assert not open_by_second(samples, RATE, stages=SLEEP).any()
    assert open_by_second(samples[:, [0, 2]], RATE, stages=SLEEP).any()


@pytest.mark.parametrize("fault", ["hiss", "movement"])
def test_even_a_brief_fault_starts_the_confirming_afresh(fault):
    gate, states = opened(), []
    gate.quality(fault)
    gate.quality("ok")
    for now in (90, 120, 150):
        gate.signal(now, since=now - 30)
        gate.epoch(now, "N3", 0.99)
        states.append(gate.state(now).is_open)
    assert states == [False, False, True]


def test_so_does_one_on_only_one_of_the_electrodes():
    samples = np.column_stack([eeg("N3", 420, RATE, seed) for seed in (0, 1)])
    samples[305 * RATE : 306 * RATE, 1] += 900 * np.sin(np.arange(RATE) / 10)
    is_open = open_by_second(samples, RATE, stages=SLEEP)
    assert (is_open[305], is_open[308:390].any(), is_open[-1]) == (True, False, True)


def test_open_eyes_object_and_closed_ones_lower_no_threshold():
    gate = opened()
    gate.eyes.watch(electrodes=True, tracker=True)
    gate.eyes.eyelids(60, Eyelids.CLOSED)
    assert gate.state(60).is_open
    gate.eyes.blinks(60, 3)
    assert (gate.state(60).reason.cause, gate.thresholds) == (Cause.EYES_OPEN, (0.93, 0.88))


@pytest.mark.parametrize(
    ("marks", "is_distrusted"),
    [(MarkEvidence(True, True, False), False), (MarkEvidence(True, False, True), True)],
)
def test_it_is_false_sleep_that_the_marks_hold_against_the_model(tmp_path, marks, is_distrusted):
    bed = Bedside(tmp_path, stages=SLEEP)
    bed.marks = marks
    assert (Cause.DISTRUSTED in [each.cause for each in bed.turn().objections]) == is_distrusted


def test_accepting_false_wake_does_not_waive_false_sleep(tmp_path):
    bed = Bedside(tmp_path)
    bed.journal.note("accept", "a reason")
    bed.turn()
    bed.config, bed.marks = Config().with_values(stages=SLEEP), MarkEvidence(True, True, True)
    bed.start()
    assert Cause.DISTRUSTED in [each.cause for each in bed.turn().objections]


def test_a_mark_of_open_eyes_closes_it_for_a_minute(tmp_path):
    bed, objects = Bedside(tmp_path, stages=SLEEP), []
    bed.journal.note("eyes open")
    for seconds in (0, 59, 2):
        objects.append(Cause.EYES_OPEN in [each.cause for each in bed.flow(seconds).objections])
    assert objects == [True, True, False]


def test_scripts_and_the_ward_learn_what_the_gate_is_for(bed, amplifier, name, tidy, caplog):
    scorer, sender = bed(stages=SLEEP, stall_seconds=30), amplifier(RATE)
    client, for_wake = tidy(GateClient(name)), tidy(GateClient(name, stages="W"))
    ward = tidy(Ward())
    sender.await_listener()
    sender.send(eeg("N3", 300, RATE)[:, None])
    wait_for(lambda: (client.is_open, client.reason) == (True, "in N2 or N3"))
    assert (client.stages, scorer.loop.status.stages) == (SLEEP, SLEEP)
    wait_for(lambda: caplog.text.count("no gate on wake: it opens in N2 or N3") == 2)
    status = tidy(Markers(f"rtsleep-status-{name}"))
    assert json.loads(wait_for(lambda: status.texts)[0])["stages"] == ["N2", "N3"]
    wait_for(lambda: for_wake.reason == "this script is for wake, but the gate opens in N2 or N3")
    assert not for_wake.stimulus("tone", 1)
    wait_for(lambda: [each.stages for each in ward.states() if each.bed == name] == [SLEEP])


def test_on_a_real_night_it_is_open_in_most_of_n2_and_n3_and_little_wake(shared):
    looks = looks_at(shared / "data/sleep/ucd/ucddb018.edf", load_model(), "N2,N3")

    def share(*stages):
        is_open = sum(looks[stage, True] for stage in stages)
        return is_open / (is_open + sum(looks[stage, False] for stage in stages))

    assert (share("N2", "N3") > 0.6, share("W") < 0.02) == (True, True)
