"""`Scorer.blank` on synthetic EEG. tools/validation/closed_loop.py measures it on real nights."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import Gate, RtsleepError, Scorer
from rtsleep.gate.reasons import Cause
from rtsleep.signal.synthetic import LOOSE, synthetic_eeg
from tools.validation.interference import line

RATE = 128
ARTEFACTS = {
    "faint": lambda time: 10 * np.sin(2 * np.pi * 10 * time),
    "discharges": lambda time: 300.0 * (time * 3 % 1 < 0.1),
    "clipping": lambda time: 2e5 * np.sign(np.sin(2 * np.pi * 25 * time)),
    "not a number": lambda time: np.nan * time,
}


@cache
def night(*states, rate=RATE, seed=0):
    return synthetic_eeg(states, rate, seed)


def spoil(samples, stimuli, artefact="clipping", rate=RATE, latency=0.0, step=0.0):
    spoiled = samples.copy()
    for onset, seconds in stimuli:
        start = int(np.ceil((onset + latency) * rate))
        part = spoiled[start : start + max(int(seconds * rate), 1)]
        part.T[...] += ARTEFACTS[artefact](np.arange(1, len(part) + 1) / rate)
        spoiled[start:] += step
    return spoiled


def told(stimuli, rate=RATE, model="default", **options):
    scorer = Scorer(rate, model, **options)
    for onset, seconds in stimuli:
        scorer.blank(onset, seconds)
    return scorer


def watch(samples, stimuli, late=-1.0, scorer=None):
    """The scores, and the gate's cause at each half second. Each is announced `late`."""
    scorer, waiting, scores, causes = scorer or Scorer(RATE), list(stimuli), [], {}
    for half in range(1, 2 * len(samples) // RATE + 1):
        scores += scorer.push(samples[(half - 1) * RATE // 2 : half * RATE // 2], now=half / 2)
        while waiting and waiting[0][0] + late <= half / 2:
            scorer.blank(*waiting.pop(0))
        causes[half / 2] = scorer.gate.state(half / 2).reason.cause
    return scores, causes


def between(causes, start, stop):
    return {cause for time, cause in causes.items() if start <= time <= stop}


def pulses(start, stop, hertz):
    return [(onset, 0.001) for onset in np.arange(start, stop, 1 / hertz).tolist()]


MIXED = [*pulses(65, 100, 2.3), (104.2, 0.4), (110.3, 30), (165, 2), *pulses(175, 185, 8)]


@pytest.mark.parametrize("model", ["default", "jain2021"])
@pytest.mark.parametrize("artefact", ARTEFACTS)
@pytest.mark.parametrize("latency", [0, 0.15])
def test_no_blanked_sample_has_any_effect(model, artefact, latency):
    samples = night(("W", 6), ("N2", 2))
    scores = told(MIXED, model=model).push(spoil(samples, MIXED, artefact, latency=latency))
    assert scores == told(MIXED, model=model).push(samples)
    assert {score.quality for score in scores} <= {"ok", "stimulus"}


@pytest.mark.parametrize("stimuli", [[(95, 10)], [(95.2, 0.001)], pulses(70, 130, 1)])
def test_a_step_that_remains_does_no_harm(stimuli):
    samples = night(("W", 6))
    scores = told(stimuli).push(spoil(samples, stimuli, step=5000))
    expected = told(stimuli).push(samples)
    assert [score.gate for score in scores[1:]] == ["open"] * 5
    assert [s.p_wake for s in scores] == pytest.approx([s.p_wake for s in expected], abs=0.02)


@settings(max_examples=8)
@given(
    st.sampled_from([100, 100.5, 199.8, 256, 1000]),
    st.lists(st.floats(0, 1), max_size=40),
    st.lists(st.tuples(st.floats(-2, 200), st.sampled_from([0, 0.3, 0.5, 0.6, 9])), max_size=8),
    st.sampled_from([1, 2]),
)
def test_neither_chunking_nor_announcing_early_changes_a_score(rate, cuts, more, electrodes):
    stimuli = sorted(MIXED + more)
    samples = np.column_stack([night(("W", 7), rate=rate, seed=n) for n in range(electrodes)])
    samples += 40 * np.sin(2 * np.pi * 22 * np.arange(len(samples)) / rate)[:, None]
    whole = told(stimuli, rate).push(samples)
    scorer, scores, done = Scorer(rate), [], 0
    for piece in np.split(samples, sorted(round(cut * len(samples)) for cut in cuts)):
        done += len(piece)
        while stimuli and stimuli[0][0] * rate <= done:
            scorer.blank(*stimuli.pop(0))
        scores += scorer.push(piece)
    assert scores == whole


@pytest.mark.parametrize("stimulus", [(89.9, 0.001), (89.7, 0.4), (80, 30), (90, 30), (90, 0)])
def test_neither_later_samples_nor_later_stimuli_change_a_score(stimulus):
    samples = night(("W", 5))
    earlier = [stimulus] if stimulus[0] < 90 else []
    assert told([stimulus]).push(samples)[:3] == told(earlier).push(samples[: 90 * RATE])


@pytest.mark.parametrize("hertz", [0.2, 1, 2, 3])
@pytest.mark.parametrize("hum", [0, 300])
def test_the_gate_stays_open_through_pulses_and_closes_for_sleep(hertz, hum):
    stimuli, samples = pulses(61.1, 270, hertz), night(("W", 6), ("N3", 3))
    samples = samples + hum * np.sin(2 * np.pi * 50.02 * np.arange(len(samples)) / RATE)
    scores, causes = watch(spoil(samples, stimuli), stimuli)
    assert between(causes, 60, 180) == {Cause.AWAKE}
    assert Cause.AWAKE not in between(causes, 200, 270)
    assert [score.stage == "W" for score in scores] == [True] * 6 + [False] * 3
    assert {score.quality for score in scores} == {"ok"}


@pytest.mark.parametrize("hertz", [1, 2, 3])
@pytest.mark.parametrize("fault", [LOOSE, 0.0, np.nan])
def test_a_fault_between_pulses_still_closes_the_gate(hertz, fault):
    stimuli, samples = pulses(61, 240, hertz), night(("W", 3), (LOOSE, 2), ("W", 4)).copy()
    if fault != LOOSE:
        samples[90 * RATE : 150 * RATE] = fault
    _, causes = watch(samples, stimuli)
    assert Cause.AWAKE not in between(causes, 94, 200)
    assert causes[270] is Cause.AWAKE


def test_pulses_too_close_to_bridge_count_as_a_train():
    _, causes = watch(night(("W", 5)), pulses(70, 100, 10))
    assert between(causes, 73, 100) == {Cause.STIMULATING}
    assert causes[120] is Cause.AWAKE


@pytest.mark.parametrize("phase", [0, 3.3, 14.5, 15, 22, 29.9])
def test_thirty_seconds_on_and_thirty_off_works_at_any_phase(phase):
    stimuli = [(onset + phase, 30) for onset in range(60, 480, 60)]
    scores, causes = watch(spoil(night(("W", 18)), stimuli), stimuli)
    for onset, _ in stimuli:
        assert between(causes, onset, onset + 31) == {Cause.STIMULATING}
        assert Cause.AWAKE not in between(causes, onset, onset + 40)
        assert between(causes, onset + 52, onset + 59) == {Cause.AWAKE}
    assert {(s.stage, s.quality) for s in scores} <= {("W", "ok"), ("?", "stimulus")}
    assert sum(score.stage == "W" for score in scores) >= 10


def test_after_a_short_train_the_gate_opens_within_seconds():
    stimuli = [(onset, 1) for onset in range(62, 170, 10)]
    _, causes = watch(spoil(night(("W", 6)), stimuli), stimuli)
    assert {causes[onset + 9] for onset, _ in stimuli} == {Cause.AWAKE}


@pytest.mark.parametrize("kind", [line(16.7, 10), line(8, 100, drift=(0.3, 60))])
def test_a_line_is_removed_between_trains_too(kind):
    samples = night(("W", 8), ("N2", 4))
    scorer = told([(onset, 2) for onset in range(3, 360, 12)])
    scores = scorer.push(samples + kind(np.arange(len(samples)) / RATE))
    assert {score.quality for score in scores[1:]} == {"ok"}
    assert "open" in {score.gate for score in scores[:8]}
    assert "W" not in {score.stage for score in scores[10:]}


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_a_patient_who_fell_asleep_under_a_train_gets_no_more(artefact):
    stimuli = [(100, 30)]
    _, causes = watch(spoil(night(("W", 4), ("N2", 4)), stimuli, artefact), stimuli)
    assert causes[99] is Cause.AWAKE
    assert Cause.AWAKE not in between(causes, 100, 240)


def test_a_block_shows_as_such_to_its_end_and_then_wake_is_confirmed_afresh():
    scorer, stimuli = Scorer(RATE), [(70, 1200)]
    samples = spoil(np.tile(night(("W", 6)), 8), stimuli)
    scores, causes = watch(samples[: 1260 * RATE], stimuli, scorer=scorer)
    assert between(causes, 70, 1260) == {Cause.STIMULATING}
    assert {(s.stage, s.quality, s.p_wake) for s in scores[2:]} == {("?", "stimulus", None)}
    assert scorer.gate.signal_trouble(1260) == "a stimulus hides the EEG"
    scorer.gate.hold()
    assert scorer.gate.state(1260).reason.cause is Cause.HOLD
    assert scorer.gate.state(1263).reason.cause is Cause.STALLED
    later = told(stimuli).push(samples)[42:45]  # 18 s of clean signal, then whole epochs
    assert [(s.stage, s.gate) for s in later] == [("W", "closed"), ("W", "closed"), ("W", "open")]


@pytest.mark.parametrize("onset", [0, 20, 40, 55])
def test_a_train_never_hastens_the_first_opening(onset):
    _, causes = watch(night(("W", 6)), [(onset, 20)])
    assert Cause.AWAKE not in between(causes, 0, 80)
    assert causes[180] is Cause.AWAKE


def test_wake_can_be_confirmed_between_the_trains_of_a_stimulator_that_never_asks():
    scores = told([(onset, 30) for onset in range(0, 300, 60)]).push(night(("W", 10)))
    assert [score.gate for score in scores[1::2]] == ["closed"] * 2 + ["open"] * 3


def test_a_train_does_not_excuse_a_fault_or_a_gap():
    samples = night(("W", 7)).copy()
    samples[70 * RATE : 80 * RATE] = 0
    assert Cause.AWAKE not in between(watch(samples, [(80, 10)])[1], 72, 140)
    scorer = told([(70, 30)])
    scorer.push(samples[: 65 * RATE])
    scorer.skip(20 * RATE)
    scores = scorer.push(samples[85 * RATE : 150 * RATE])
    assert [(s.quality, s.gate) for s in scores[:2]] == [("gap", "closed"), ("ok", "closed")]


def test_a_stimulus_neither_costs_nor_earns_an_electrode_its_trust():
    stimuli = [(95, 95)]
    samples = np.column_stack([night(("W", 7), seed=seed) for seed in range(2)])
    samples[70 * RATE : 80 * RATE, 1] = 0
    scorer = told(stimuli)
    assert scorer.push(spoil(samples, stimuli))[-1].gate == "open"
    assert [electrode.use for electrode in scorer.electrodes] == ["in use", "returning"]


@pytest.mark.parametrize("stimuli", [[(100.2, 20)], pulses(65.2, 175, 1)])
def test_a_stimulus_that_is_announced_late_is_taken_out_again(stimuli):
    samples = night(("W", 6), ("N2", 2))
    expected = told(stimuli).push(samples)
    scores, _ = watch(spoil(samples, stimuli, "faint"), stimuli, late=1)
    assert [score.gate for score in scores] == [score.gate for score in expected]
    assert scores[5].p_wake == pytest.approx(expected[5].p_wake, abs=0.02)


def test_an_epoch_that_held_a_stimulus_announced_late_neither_opens_nor_is_remembered():
    samples, after = night(("W", 4)), []
    for artefact in ("faint", "discharges"):
        scorer = Scorer(RATE)
        spoiled = spoil(samples, [(59.5, 0.2)], artefact)
        assert scorer.push(spoiled[: 60 * RATE], now=60)[-1].stage == "W"
        scorer.blank(59.5, 0.2)
        assert not scorer.gate.state(60).is_open
        after.append([score.probabilities for score in scorer.push(spoiled[60 * RATE :])])
    assert after[0] == after[1]


def test_a_stimulus_announced_long_afterwards_undoes_wake():
    scorer = Scorer(RATE)
    assert scorer.push(night(("W", 4)))[-1].gate == "open"
    scorer.blank(30, 20)
    assert not scorer.gate.state(120).is_open


def test_the_settling_time_can_be_set():
    _, causes = watch(night(("W", 4)), [(70, 5)], scorer=Scorer(RATE, settle_seconds=10))
    assert between(causes, 70, 85) == {Cause.STIMULATING}
    assert causes[86] is not Cause.STIMULATING


@pytest.mark.parametrize("stimulus", [(np.nan, 1), (1, np.nan), (1, -1), (1e300, 1), (1, np.inf)])
def test_an_impossible_stimulus_is_refused_and_closes_the_gate(stimulus):
    scorer = Scorer(RATE, gate=Gate())
    scorer.push(night(("W", 3)))
    with pytest.raises(RtsleepError, match="give both in seconds"):
        scorer.blank(*stimulus)
    assert not scorer.gate.state(90).is_open


def test_a_flood_takes_bounded_memory_and_leaves_no_stimulus_out(monkeypatch):
    monkeypatch.setattr("rtsleep.signal.blanking._MOST_SPANS", 10)
    scorer, stimuli = Scorer(RATE), pulses(70, 5000, 1)
    tracemalloc.start()
    for stimulus in stimuli:
        scorer.blank(*stimulus)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 50_000
    scores = scorer.push(spoil(night(("W", 6)), stimuli[:110], "not a number"))
    assert {score.quality for score in scores} == {"ok", "stimulus"}


def test_after_a_train_that_ends_early_scoring_resumes_and_wake_is_confirmed_afresh():
    samples, scorer = spoil(night(("W", 10)), [(100, 16)]), told([(100, 1200)])
    scores = scorer.push(samples[: 116 * RATE])
    scorer.end_blank(116)
    scores += scorer.push(samples[116 * RATE :])
    assert [score.quality for score in scores[3:6]] == ["stimulus", "ok", "ok"]
    assert [score.gate for score in scores[2:6]] == ["open", "closed", "closed", "open"]
