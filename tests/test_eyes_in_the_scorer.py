from unittest.mock import patch

import numpy as np
import pytest

from rtsleep import Gate, RtsleepError, Scorer
from rtsleep.gate.reasons import Cause
from rtsleep.signal.synthetic import blink_shape, synthetic_eeg, synthetic_eyes

RATE = 128
EPOCH = 30 * RATE
#: The EEG is awake throughout. The eyes blink for three epochs, and then no more.
SAMPLES = np.column_stack(
    [synthetic_eeg([("W", 7)], RATE), synthetic_eyes([("W", 3), ("REM", 4)], RATE)]
)


def watched(samples=SAMPLES):
    return Scorer(RATE, eyes=["Fp1"]).push(samples)


def test_the_gate_needs_blinks_and_the_stages_do_not():
    scores, unwatched = watched(), Scorer(RATE).push(SAMPLES[:, 0])
    assert all(4 <= score.blinks <= 8 for score in scores[:3])
    assert [score.blinks for score in scores[3:]] == [0] * 4
    assert (scores[2].gate, scores[-1].reason.cause) == ("open", Cause.NO_BLINKS)
    assert (unwatched[-1].gate, unwatched[-1].blinks, unwatched[-1].eyelids) == ("open", None, None)
    assert [score.probabilities for score in scores] == [score.probabilities for score in unwatched]


@pytest.mark.parametrize("size", [37, 640, 5000])
@pytest.mark.parametrize("speed", [None, 1, 50])
def test_neither_chunking_nor_the_clock_changes_a_score(size, speed):
    scorer, scores = Scorer(RATE, eyes=["Fp1"]), []
    size = min(size, RATE) if speed == 1 else size  # or the stream would count as stalled
    for start in range(0, len(SAMPLES), size):
        now = speed and 1000 + start / RATE / speed
        scores += scorer.push(SAMPLES[start : start + size], now=now)
    assert scores == watched()


def test_blinks_age_by_the_signal_in_a_fast_replay():
    fast, unclocked = Scorer(RATE, eyes=["Fp1"]), Scorer(RATE, eyes=["Fp1"])
    for second in range(1, 161):
        samples, now = SAMPLES[(second - 1) * RATE : second * RATE], 1000 + second / 100
        fast.push(samples, now=now)
        unclocked.push(samples)
        assert fast.gate.eyes.evidence.agree(now) == unclocked.gate.eyes.evidence.agree(second)


def test_later_blinks_never_change_an_earlier_score():
    changed = SAMPLES.copy()
    changed[6 * EPOCH :, 1] = SAMPLES[:EPOCH, 1]
    scores = watched(changed)
    assert scores[:6] == watched()[:6]
    assert scores[6].blinks


def test_eye_electrodes_that_fail_close_the_gate_and_give_no_count():
    broken = SAMPLES[: 4 * EPOCH].copy()
    broken[3 * EPOCH :, 1] = np.nan
    last = watched(broken)[-1]
    assert (last.stage, last.blinks, last.reason.cause) == ("W", None, Cause.EYES_FAILED)


def test_a_gap_and_a_train_keep_the_eyes_in_step_and_give_no_count():
    scorer = Scorer(RATE, eyes=["Fp1"])
    scorer.blank(30, 25)
    scores = scorer.skip(EPOCH) + scorer.push(SAMPLES[EPOCH : 4 * EPOCH])
    assert [score.blinks for score in scores[:2]] == [None, None]
    assert (scores[2].blinks > 3, scores[3].blinks) == (True, 0)


def test_a_blink_is_taken_back_if_a_late_marker_shows_it_to_be_a_stimulus():
    samples, scorer = SAMPLES.copy(), Scorer(RATE, eyes=["Fp1"])
    samples[185 * RATE : 186 * RATE, 1] += 200 * blink_shape(RATE)
    scorer.push(samples[: 189 * RATE])
    assert len(scorer.gate.eyes.evidence.blinks) == 1
    scorer.blank(185.1, 0.4)
    (last,) = scorer.push(samples[189 * RATE :])
    assert (last.blinks, last.gate) == (0, "closed")


def test_the_newest_seconds_are_looked_at_while_the_eyes_lower_the_thresholds():
    samples, never_sure = SAMPLES[: 3 * EPOCH].copy(), Gate(open_threshold=1, close_threshold=1)
    samples[-10 * RATE :, 0] = synthetic_eeg([("N3", 1)], RATE)[: 10 * RATE]
    with patch.object(never_sure, "epoch", wraps=never_sure.epoch) as told:
        Scorer(RATE, gate=never_sure, eyes=["Fp1"]).push(samples)
    _, awake, dozing = (call.args[4] for call in told.call_args_list)
    assert dozing < awake < 1


def test_eyelids_count_alike_as_they_come_and_when_told_ahead():
    looks = ["open"] * 90 + ["unseen"] * 6 + ["open"] * 6 + ["closed"] * 18 + ["unseen"] * 30
    live, ahead, scores = Scorer(RATE), Scorer(RATE), []
    for second, look in enumerate(looks):
        ahead.eyelids(look, onset=second)
        live.eyelids(look)
        scores += live.push(SAMPLES[second * RATE : (second + 1) * RATE, 0])
    assert [score.eyelids for score in scores] == [1, 1, 1, 0.25, None]
    causes = [Cause.AWAKE, Cause.EYES_CLOSED, Cause.EYES_FAILED]
    assert [score.reason.cause for score in scores[2:]] == causes
    told_ahead = ahead.push(SAMPLES[: 5 * EPOCH, 0])
    assert [score.reason.cause for score in told_ahead[2:]] == causes
    assert told_ahead[3].eyelids == pytest.approx(0.25, abs=0.02)


def test_a_missing_eye_column_and_unknown_eyelids_are_refused():
    with pytest.raises(RtsleepError, match="1 for the eyes"):
        watched(SAMPLES[:, 0])
    with pytest.raises(RtsleepError, match="open, closed or unseen"):
        Scorer(RATE).eyelids("ajar")
