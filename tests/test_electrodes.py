"""Several electrodes pooled, through the library."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import RtsleepError, Scorer
from rtsleep.signal.faults import ABNORMAL
from rtsleep.signal.synthetic import synthetic_eeg
from tests.faults import eeg, faults
from tests.gating import open_by_second

RATE = 128
EPOCH = 30 * RATE
FAILURES = {name: x for name, quality, x in faults(120, RATE) if quality not in ABNORMAL}
PATTERNS = {name: x for name, quality, x in faults(120, RATE) if quality in ABNORMAL}


def electrodes(*nights):
    """A column for each list of (state, epochs)."""
    return np.column_stack([synthetic_eeg(night, RATE, seed) for seed, night in enumerate(nights)])


def awake(count, epochs):
    return electrodes(*[[("W", epochs)]] * count)


def during(start, stop):
    return slice(round(start * RATE), round(stop * RATE))


def test_copies_of_one_electrode_score_as_that_electrode():
    one = electrodes([("W", 4), ("N2", 2), ("W", 3)])
    alone, pooled = Scorer(RATE).push(one), Scorer(RATE).push(np.tile(one, 3))
    assert [(s.stage, s.p_wake, s.gate) for s in pooled] == [
        (s.stage, s.p_wake, s.gate) for s in alone
    ]
    assert {s.electrodes for s in pooled} == {("1", "2", "3")}


@pytest.mark.parametrize("failure", FAILURES)
def test_two_of_three_fail_and_the_third_carries_on(failure):
    samples = awake(3, 8)
    samples[during(100, 220), 0] = samples[during(100, 220), 2] = FAILURES[failure]
    scores = Scorer(RATE, channels=["C3", "C4", "Cz"]).push(samples)
    assert [(s.stage, s.quality) for s in scores] == [("W", "ok")] * 8
    assert [s.electrodes for s in scores[2:7]] == [("C3", "C4", "Cz")] + [("C4",)] * 4
    assert [s.gate for s in scores[4:]] == ["open"] * 4


def test_the_gate_stays_open_while_an_electrode_comes_off_and_back():
    samples = awake(2, 10)
    samples[during(114, 185), 0] = np.nan
    assert open_by_second(samples, RATE)[60:].all()


def test_an_electrode_is_left_out_then_returning_then_in_use():
    samples, scorer, uses = awake(2, 7), Scorer(RATE), []
    samples[during(40, 110), 1] = np.nan
    for epoch in np.split(samples, 7):
        (score,) = scorer.push(epoch)
        uses.append((scorer.electrodes[1].use, "2" in score.electrodes))
    assert uses == [
        ("in use", True),
        ("left out", False),
        ("left out", False),
        ("returning", False),
        ("returning", True),
        ("in use", True),
        ("in use", True),
    ]


def test_when_all_fail_the_epoch_is_unscored_and_the_gate_closes_at_once():
    samples = awake(3, 5)
    samples[during(70, 150), 0] = samples[during(95, 150), 1:] = 0
    assert open_by_second(samples, RATE)[[94, 97]].tolist() == [True, False]
    last = Scorer(RATE).push(samples)[-1]
    assert (last.stage, last.quality, last.electrodes) == ("?", "flat", ())


@pytest.mark.parametrize("looking_awake", [1, 3])
def test_electrodes_that_look_awake_cannot_outvote_one_that_sleeps(looking_awake):
    scores = Scorer(RATE).push(electrodes([("N2", 6)], *[[("W", 6)]] * looking_awake))
    assert {(s.stage, s.gate) for s in scores} == {("N2", "closed")}


def test_one_electrode_falling_asleep_closes_the_gate_before_the_boundary():
    is_open = open_by_second(electrodes([("W", 5)], [("W", 4), ("N3", 1)]), RATE)
    assert is_open[[120, 135]].tolist() == [True, False]


@pytest.mark.parametrize("sleeping", [1, 2])
def test_losing_the_electrodes_that_saw_sleep_does_not_open_the_gate(sleeping):
    samples = electrodes([("W", 24)], *[[("N2", 24)]] * sleeping)
    samples[3 * EPOCH :, 1:] = 0
    scores = Scorer(RATE).push(samples)
    assert {s.gate for s in scores} == {"closed"}
    assert scores[-1].stage == "W"
    assert scores[-1].reason.endswith("doubted it, then failed")


def test_wake_after_sleep_that_the_last_electrode_saw_itself_opens_the_gate():
    samples = electrodes([("W", 4), ("N2", 2), ("W", 5)], [("N2", 11)])
    samples[3 * EPOCH :, 1] = 0
    assert Scorer(RATE).push(samples)[-1].gate == "open"


def test_an_electrode_lost_on_waking_delays_the_gate_but_not_for_ever():
    samples = electrodes([("N2", 3), ("W", 14)], [("N2", 17)])
    samples[3 * EPOCH :, 1] = 0
    gates = [s.gate for s in Scorer(RATE).push(samples)]
    assert gates == ["closed"] * 14 + ["open"] * 3


@pytest.mark.parametrize("confirm_seconds", [60, 90])
def test_a_returning_electrode_cannot_keep_the_gate_open_until_it_has_earned_it(confirm_seconds):
    samples, fails_at = awake(2, 12), 130 + confirm_seconds
    samples[during(100, 140), 0] = samples[during(fails_at, 360), 1] = np.nan
    is_open = open_by_second(samples, RATE, confirm_seconds=confirm_seconds)
    assert is_open[fails_at]
    assert not is_open[fails_at + 1 : fails_at + confirm_seconds].any()
    assert is_open[-1]


def test_electrodes_that_fail_in_turn_are_scored_but_never_open_the_gate():
    samples = awake(2, 8)
    for epoch in range(8):
        samples[during(30 * epoch + 10, 30 * epoch + 12), epoch % 2] = np.nan
    assert not open_by_second(samples, RATE).any()
    assert {s.stage for s in Scorer(RATE).push(samples)} == {"W"}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_abnormal_eeg_on_one_electrode_withholds_the_result(pattern):
    samples = awake(3, 7)
    samples[3 * EPOCH :, 1] = PATTERNS[pattern]
    scores = Scorer(RATE).push(samples)
    assert scores[2].gate == "open"
    assert {(s.stage, s.gate, s.quality in ABNORMAL) for s in scores[4:]} == {("?", "closed", True)}


def test_abnormal_eeg_between_plain_faults_is_not_taken_for_a_loose_lead():
    samples = awake(2, 4)
    samples[3 * EPOCH :, 1] = PATTERNS["spike and wave"][:EPOCH]
    for second in range(90, 120, 3):
        samples[during(second, second + 0.1), 1] *= 30
    assert not open_by_second(samples, RATE)[100:].any()


@settings(max_examples=15)
@given(
    st.lists(st.floats(0, 1), max_size=40), st.lists(st.integers(0, 170), min_size=4, max_size=4)
)
def test_chunking_changes_nothing_whatever_fails(cuts, starts):
    samples = awake(3, 6)
    for place, start in enumerate(starts):
        samples[during(start, start + 3**place), place % 3] = 0
    scorer, whole = Scorer(RATE), Scorer(RATE).push(samples)
    pieces = np.split(samples, sorted(round(cut * len(samples)) for cut in cuts))
    chunked = [score for piece in pieces for score in scorer.push(piece)]
    assert [(s, s.electrodes) for s in chunked] == [(s, s.electrodes) for s in whole]


def test_a_gap_before_the_first_samples_keeps_the_grid():
    scorer = Scorer(RATE)
    scores = scorer.skip(45 * RATE) + scorer.push(awake(2, 2.5))
    assert [(s.epoch, s.quality) for s in scores] == [(0, "gap"), (1, "gap"), (2, "ok"), (3, "ok")]
    assert scores[-1].electrodes == ("1", "2")


def test_the_number_of_electrodes_cannot_change_or_be_absurd():
    scorer = Scorer(RATE)
    with pytest.raises(RtsleepError, match=r"\(samples, 32\)"):
        scorer.push(awake(3, 1).T)
    scorer.push(awake(3, 1))
    with pytest.raises(RtsleepError, match=r"\(samples, 3\)"):
        scorer.push(eeg("W", 1, RATE))
