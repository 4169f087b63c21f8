import math
import pickle
from pathlib import Path

import pytest

from rtsleep import Gate, RtsleepError
from rtsleep.gate.reasons import Cause
from rtsleep.signal.faults import ABNORMAL


class Bedside:
    """Drives a gate as a healthy stream would."""

    def __init__(self, **options):
        self.gate, self.now = Gate(**options), 0.0
        self.gate.signal(0.0)

    def flow(self, seconds):
        self.gate.signal(self.now + seconds, since=self.now)
        self.now += seconds
        return self.gate.state(self.now)

    def epoch(self, p_wake=0.99, stage="W", quality="ok"):
        self.flow(30)
        self.gate.epoch(self.now, stage, p_wake, quality)
        return self.gate.state(self.now)

    def checks(self, *faults):
        for fault in faults:
            self.gate.quality(fault)

    def opened(self):
        self.epoch()
        assert self.epoch().is_open
        return self


def test_starts_closed_and_needs_a_minute_of_confident_wake():
    assert Gate().state(0) == (False, "no signal yet")
    bed = Bedside()
    assert bed.epoch() == (False, "confirming wake")
    assert bed.epoch() == (True, "awake")


def test_hysteresis_keeps_it_open_at_a_probability_that_would_not_open_it():
    bed = Bedside(open_threshold=0.9, close_threshold=0.7)
    assert [bed.epoch(p).is_open for p in (0.8, 0.8, 0.9, 0.9, 0.8, 0.69, 0.9)] == [
        0,
        0,
        0,
        1,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("score", "reason"),
    [
        ((0.1, "N2"), "asleep"),
        ((0.1, "?"), "neither wake nor natural sleep"),
        ((math.nan, "W"), "wake is not certain"),
        ((1.5, "W"), "wake is not certain"),
        ((None, "?", "flat"), "the signal is flat or stuck at a rail"),
    ],
)
def test_one_doubtful_epoch_closes_it(score, reason):
    assert Bedside().opened().epoch(*score) == (False, reason)


def test_time_alone_closes_it():
    bed = Bedside().opened()
    assert bed.gate.state(bed.now + 1.5).is_open
    assert bed.gate.state(bed.now + 1.9) == (False, "the stream has stalled")
    assert not bed.gate.state(bed.now - 1).is_open
    assert not bed.gate.state(math.nan).is_open
    assert bed.flow(46) == (False, "the score is overdue")


@pytest.mark.parametrize(
    "trouble",
    [
        lambda gate, now: gate.signal(now, lag=2.1),
        lambda gate, now: gate.signal(now, lag=math.nan),
        lambda gate, now: gate.signal(now + 3),
        lambda gate, now: (gate.quality("flat"), gate.quality("ok")),
        lambda gate, now: [gate.quality(fault) for fault in ["movement"] * 7 + ["ok"]],
        lambda gate, now: [gate.quality(fault) for fault in ["hiss"] * 7 + ["ok"]],
        lambda gate, now: (gate.quality("noise"), gate.quality("ok")),
        lambda gate, now: [gate.quality(fault) for fault in ["clipped", "ok"] * 7],
        lambda gate, now: (gate.block("unplugged"), gate.block("")),
    ],
)
def test_after_trouble_wake_is_confirmed_from_two_whole_new_epochs(trouble):
    bed = Bedside().opened()
    trouble(bed.gate, bed.now)
    assert not bed.flow(3).is_open
    assert [bed.epoch().is_open for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize("fault", ["hiss", "movement", "clipped", "amplitude", "mains"])
def test_a_passing_fault_closes_it_until_the_boundary_without_undoing_wake(fault):
    bed = Bedside().opened()
    for _ in range(3):
        bed.checks(*[fault] * 6, "ok")
        assert not bed.flow(1).is_open
        assert bed.epoch().is_open


@pytest.mark.parametrize(("fault", "counts"), [("hiss", True), ("movement", False)])
def test_an_epoch_with_a_movement_neither_shows_wake_nor_undoes_it(fault, counts):
    bed = Bedside()
    bed.epoch()
    bed.checks(fault, "ok")
    assert [bed.epoch().is_open for _ in range(2)] == [counts, True]


@pytest.mark.parametrize(("after", "opens"), [(1, [True] * 3), (3, [False, False, True])])
def test_a_fault_is_timed_across_a_boundary(after, opens):
    bed = Bedside().opened()
    bed.checks(*["movement"] * 4)
    assert not bed.epoch().is_open
    bed.checks(*["movement"] * after, "ok")
    assert not bed.flow(1).is_open
    assert [bed.epoch().is_open for _ in range(3)] == opens


def test_a_glance_closes_but_never_opens():
    bed = Bedside().opened()
    bed.gate.sliding_window(0.5)
    bed.gate.sliding_window(1.0)
    assert bed.flow(5) == (False, "wake is fading")


def test_hold_lasts_until_released():
    bed = Bedside().opened()
    bed.gate.hold()
    assert bed.epoch() == (False, "operator hold")
    bed.gate.hold(False)
    assert bed.flow(0).is_open


def test_the_limit_on_open_time_is_followed_by_a_rest():
    bed = Bedside(max_open_seconds=40, rest_seconds=100).opened()
    assert bed.epoch().is_open
    assert bed.flow(10) == (False, "resting after the limit on open time")
    bed.flow(20)
    bed.gate.epoch(bed.now, "W", 0.99)
    assert [bed.epoch().is_open for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize(
    "options", [{"open_threshold": 0.2}, {"close_threshold": 0.99}, {"stall_seconds": math.nan}]
)
def test_unsafe_settings_are_refused(options):
    with pytest.raises(RtsleepError, match=next(iter(options))):
        Gate(**options)


def test_a_reason_is_text_that_carries_its_cause_also_to_another_process():
    bed = Bedside().opened()
    bed.gate.quality("flat")
    reason = pickle.loads(pickle.dumps(bed.flow(0).reason))
    assert (reason, reason.cause) == ("the signal is flat or stuck at a rail", Cause.BAD_SIGNAL)


@pytest.mark.parametrize("quality", sorted(ABNORMAL))
def test_abnormal_eeg_has_a_cause_of_its_own_and_wake_is_confirmed_afresh(quality):
    bed = Bedside().opened()
    bed.gate.quality(quality)
    reason = bed.flow(0).reason
    assert reason.cause is Cause.ABNORMAL_EEG
    assert "not a diagnosis" in reason
    bed.gate.quality("ok")
    assert bed.epoch() == (False, "confirming wake after abnormal EEG")
    assert bed.epoch(None, "?", quality).reason.cause is Cause.ABNORMAL_EEG


def test_the_manual_has_every_cause():
    manual = (Path(__file__).parents[2] / "docs/gate.md").read_text("utf-8")
    assert [one.name for one in Cause if f"`{one.name}`" not in manual] == []
