"""Granting stimuli, without a clock or a network."""

import threading
from datetime import UTC, datetime

import pytest

from rtsleep.config import StimulationSettings
from rtsleep.files.stimulus_markers import Notice
from rtsleep.gate import GateState
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.stimuli.desk import Desk, Now


def gate(cause):
    return GateState(cause is Cause.AWAKE, Reason(cause))


def at(seconds):
    return Now(seconds, 1.8e9 + seconds, seconds, datetime.fromtimestamp(1.8e9 + seconds, UTC))


OPEN, BLIND = gate(Cause.AWAKE), gate(Cause.STIMULATING)
BLOCK = Notice("current", 1200, True, ask="key")


class Bedside:
    def __init__(self, **settings):
        self.given, self.stored = [], threading.Event()
        self.desk = Desk(
            StimulationSettings(**settings),
            lambda dose, was_refused: self.stored,
            lambda notice, age, met: self.given.append(met.is_open),
        )

    def take(self, notice, seconds=0, state=OPEN):
        answer = self.desk.take(notice, seconds, state, at(seconds))
        return answer and answer.why_not

    def says(self, state, seconds):
        return self.desk.narrow(state, at(seconds)).reason.cause


def test_a_block_is_granted_once_and_may_run_to_its_end():
    bed = Bedside()
    assert bed.take(BLOCK) == ""
    assert [bed.says(OPEN, 0.1), bed.says(BLIND, 1199)] == [Cause.GRANTED] * 2
    assert "under way" in bed.take(BLOCK, 1199, BLIND)
    assert (bed.says(BLIND, 1200), bed.given) == (Cause.STIMULATING, [True])


@pytest.mark.parametrize("cause", [Cause.HOLD, Cause.STALLED, Cause.LOST, Cause.STOPPED])
def test_a_block_that_was_stopped_once_stays_stopped(cause):
    (bed := Bedside()).take(BLOCK)
    assert [bed.says(gate(cause), 10), bed.says(BLIND, 11)] == [cause, Cause.STIMULATING]


def test_a_sound_may_outlast_the_protocols_objection_but_not_wake():
    bed = Bedside(min_interval_seconds=60)
    bed.stored.set()
    bed.take(Notice("story", 30, ask="key"))
    found = [bed.says(OPEN, 1), bed.says(gate(Cause.ASLEEP), 2), bed.says(OPEN, 3)]
    assert found == [Cause.GRANTED, Cause.ASLEEP, Cause.PROTOCOL]


@pytest.mark.parametrize(
    ("seconds", "state", "on_disk", "expected"),
    [
        (0.1, OPEN, True, ""),
        (0.1, gate(Cause.HOLD), True, "operator hold"),
        (2, OPEN, False, "the request took too long"),
    ],
)
def test_with_a_limit_nothing_is_granted_until_it_is_on_the_disk(seconds, state, on_disk, expected):
    bed = Bedside(max_stimuli_per_day=1)
    assert bed.take(BLOCK) is None
    if on_disk:
        bed.stored.set()
    bed.desk.decide(state, at(seconds))
    assert (list(bed.desk.answers), bed.given) == ([("key", expected)], [True] * (not expected))
    assert bed.says(OPEN, 2000) is (Cause.AWAKE if expected else Cause.PROTOCOL)


@pytest.mark.parametrize("cause", [Cause.ASLEEP, Cause.HOLD, Cause.STIMULATING])
@pytest.mark.parametrize("notice", [BLOCK, BLOCK._replace(ask="")])
def test_no_marker_opens_a_closed_gate(notice, cause):
    (bed := Bedside()).take(notice, 100, gate(cause))
    assert [bed.says(gate(cause), 101), bed.says(BLIND, 102)] == [cause, Cause.STIMULATING]
    assert bed.given == [False] * (not notice.ask)
    assert ("against a closed gate" in bed.desk.offence(at(102))) == (not notice.ask)


def test_a_stimulus_that_was_only_announced_counts_and_one_too_many_is_an_offence():
    bed = Bedside(max_stimuli_per_day=1)
    for seconds in (0, 10):
        bed.take(Notice("tone", 1), seconds)
    assert bed.given == [True, False]
    assert "the day's stimuli" in bed.desk.offence(at(20))
    assert bed.desk.offence(at(1000)) == ""


def test_each_refusal_is_given_back_though_it_is_like_the_last():
    bed = Bedside(max_stimuli_per_day=1)
    for seconds in (0, 10):
        assert bed.take(BLOCK, seconds) is None  # the disk does not answer
        assert bed.desk.decide(OPEN, at(seconds + 2)) == ("key", "the request took too long")
        assert bed.desk.decide(OPEN, at(seconds + 3)) is None
