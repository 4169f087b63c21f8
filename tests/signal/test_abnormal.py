"""The patterns here are drawn otherwise than those that the detector was trained on."""

from bisect import bisect
from itertools import compress

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import convolve1d
from scipy.signal import resample_poly, sawtooth

from rtsleep import Gate, RtsleepError, Scorer, score_file
from rtsleep.batch.extraction import extract
from rtsleep.features.base import Band
from rtsleep.features.spectral import SPECTRAL
from rtsleep.gate.reasons import Cause
from rtsleep.signal.abnormal import (
    OCTAVES,
    WEIGHTS,
    WIDTH,
    WINDOW_SAMPLES,
    describe,
    load_network,
    split_into_bands,
)
from rtsleep.signal.blanking import Blanks
from rtsleep.signal.faults import ABNORMAL, FAULTS, Disturbance
from rtsleep.signal.frames import Grid
from rtsleep.signal.pipeline import Pipeline
from tests.faults import eeg, faults
from tools.training.abnormal_recordings import Part, depth_index, read_set
from tools.validation.abnormal_eeg import with_slow_waves
from tools.validation.interference import line, mains

RATE = 200


def background(seconds, seed=0):
    return 0.8 * eeg("N1", seconds, RATE, seed)


def discharges(seconds, seed=0, size=1.0):
    """Triphasic waves of straight lines, about one a second."""
    random = np.random.default_rng(seed)
    time = np.arange(seconds * RATE) / RATE
    samples = background(seconds, seed)
    for onset in np.cumsum(random.uniform(0.8, 1.2, 2 * seconds)):
        corners = onset + np.array([0, 0.04, 0.1, 0.18, 0.32, 0.55])
        heights = size * random.uniform(0.8, 1.2) * np.array([0, 25, -110, 45, -30, 0])
        samples += np.interp(time, corners, heights)
    return samples


def seizure(seconds):
    """A saw-toothed rhythm of 5.5 to 8 Hz, too fast for the signal check of spike and wave."""
    random = np.random.default_rng(0)
    time = np.arange(seconds * RATE) / RATE
    knots = np.arange(0, seconds + 1, 0.3)
    frequency = np.interp(time, knots, random.uniform(5.5, 8, len(knots)))
    height = np.interp(time, knots, random.uniform(40, 70, len(knots)))
    phase = 2 * np.pi * np.cumsum(frequency) / RATE
    return height * sawtooth(phase, 0.25) + background(seconds)


def suppression(seconds):
    """Too shallow for the signal check, which asks for under 4 µV."""
    bursting = np.arange(seconds * RATE) / RATE % 6 < 1.5
    swell = np.convolve(bursting, np.ones(RATE // 4) / (RATE // 4), "same")
    return (0.3 + 4 * swell) * eeg("N2", seconds, RATE)


PATTERNS = {
    "discharges": (discharges, "discharges"),
    "seizure": (seizure, "discharges"),
    "suppression": (suppression, "suppression"),
}


@pytest.mark.parametrize("model", ["default", "jain2021"])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_pattern_is_withheld_with_any_model(pattern, model):
    make, quality = PATTERNS[pattern]
    scores = Scorer(RATE, model).push(make(90))
    assert {(s.stage, s.p_wake, s.quality, s.gate) for s in scores} == {
        ("?", None, quality, "closed")
    }
    assert {s.reason.cause for s in scores} == {Cause.ABNORMAL_EEG}


@pytest.mark.parametrize("kind", [line(16.7, 20), line(10, 20), mains(60, 1000, {3: 0.1})])
def test_interference_does_not_hide_discharges(kind):
    samples = discharges(90) + kind(np.arange(90 * RATE) / RATE)
    assert {s.quality for s in Scorer(RATE).push(samples)} == {"discharges"}


def test_the_words_say_that_it_is_no_diagnosis():
    assert all("not a diagnosis" in FAULTS[word] for word in ABNORMAL)


def test_an_eog_is_not_judged_but_the_eeg_beside_it_is():
    def qualities(*signals):
        pipeline = Pipeline(RATE, Band(0.3, None, 2), ("eeg", "eog"))
        frames = pipeline.push(np.column_stack(signals))
        return {frame.quality for (frame,) in frames if frame.epoch is not None}

    assert qualities(background(60), discharges(60)) == {"ok"}
    assert qualities(discharges(60), background(60)) == {"discharges"}


def test_a_table_keeps_the_reason_unless_a_model_is_to_learn_from_such_eeg():
    def night(**options):
        return extract(iter([(0, discharges(60)[:, None])]), RATE, SPECTRAL, **options)

    assert night().quality.tolist() == ["discharges"] * 2
    assert np.isfinite(night(withhold_abnormal=False).features).all()


def test_a_table_keeps_the_gate_closed_after_discharges_as_live_scoring_does():
    samples = np.concatenate([discharges(60), eeg("W", 120, RATE)])
    night = extract(iter([(0, samples[:, None])]), RATE, SPECTRAL)
    assert night.quality[2:].tolist() == ["ok"] * 4
    assert night.disturbed[2:].tolist() == [Disturbance.LASTING] * 2 + [Disturbance.NONE] * 2


def test_one_electrode_of_four_withholds_them_all():
    awake = [eeg("W", 90, RATE, seed) for seed in range(3)]
    scores = Scorer(RATE).push(np.column_stack([*awake, discharges(90)]))
    assert {(s.stage, s.quality, s.gate) for s in scores} == {("?", "discharges", "closed")}


def beside_wake(samples):
    """Scores of two electrodes that show wake, and a third that shows `samples` from 90 s."""
    awake = np.column_stack([eeg("W", 90 + len(samples) / RATE, RATE, seed) for seed in range(3)])
    awake[90 * RATE :, 2] = samples
    return Scorer(RATE).push(awake)[3:]


@pytest.mark.parametrize("limit", [np.inf, 400])
@pytest.mark.parametrize("gain", [10, 25])
def test_a_seizure_as_large_as_movement_withholds_the_other_electrodes_too(gain, limit):
    scores = beside_wake(np.clip(gain * seizure(60), -limit * gain / 10, limit * gain / 10))
    assert {(s.stage, s.quality, s.gate) for s in scores} == {("?", "discharges", "closed")}


@pytest.mark.parametrize("seed", range(4))
def test_movement_on_one_electrode_only_leaves_it_out(seed):
    random, time = np.random.default_rng(seed), np.arange(90 * RATE) / RATE
    knots = np.cumsum(random.exponential(0.4, 400))
    lurches = np.interp(time, knots, random.normal(0, 600, len(knots)))
    scores = beside_wake(lurches + 3 * eeg("W", 90, RATE, 5))
    assert {(s.stage, s.gate, s.electrodes) for s in scores} == {("W", "open", ("1", "2"))}


def test_real_movement_on_one_electrode_withholds_nothing(shared):
    for path in sorted((shared / "data/artefact/nstdb").glob("*.edf")):
        signal = edfio.read_edf(path).signals[0]
        moving = resample_poly(signal.data, RATE, round(signal.sampling_frequency))[: 300 * RATE]
        scores = beside_wake(500 * (moving - moving.mean()) / moving.std())
        assert {s.quality for s in scores} == {"ok"}, path.name


def test_it_closes_an_open_gate_between_boundaries_and_keeps_it_closed():
    awake = np.column_stack([eeg("W", 120, RATE, seed) for seed in range(3)])
    awake[92 * RATE :, 2] = discharges(28)
    scorer, states = Scorer(RATE), {}
    for second, samples in enumerate(np.split(awake, 120), 1):
        scorer.push(samples, now=second)
        states[second] = scorer.gate.state(second)
    assert states[91].is_open
    assert {states[second].reason.cause for second in range(105, 121)} == {Cause.ABNORMAL_EEG}


def test_scoring_resumes_with_the_next_epoch_and_the_gate_waits_two_minutes():
    samples = np.concatenate([eeg("W", 90, RATE), discharges(60), eeg("W", 150, RATE, 1)])
    scores = Scorer(RATE).push(samples)
    assert "".join(s.stage for s in scores) == "WWW??WWWWW"
    assert [s.gate for s in scores[2:]] == ["open", *["closed"] * 5, "open", "open"]
    assert scores[6].reason == "confirming wake after signs of abnormal EEG"


def wake_with_discharges(seconds, size, seed):
    """The same 10 s over and over, so that no window stands out by chance."""
    piece = discharges(10, seed, size) - background(10, seed) + eeg("W", 10, RATE, seed)
    return np.tile(piece, seconds // 10)


def least_size(is_enough):
    sizes = np.arange(0, 1.28, 0.005)
    return sizes[bisect(sizes, False, key=is_enough)]


@pytest.mark.parametrize("seed", range(5))
def test_discharges_too_faint_to_withhold_on_one_electrode_still_close_the_gate(seed):
    def scores_at(size):
        return beside_wake(wake_with_discharges(180, size, seed))

    size = least_size(lambda size: any(s.gate != "open" for s in scores_at(size)))
    scores = scores_at(size)
    assert size > 0.2
    assert {s.stage for s in scores} == {"W"}
    assert {s.reason for s in scores} >= {"confirming wake after signs of abnormal EEG"}


def test_a_run_of_fifteen_seconds_withholds_its_epoch():
    samples = background(90)
    samples[38 * RATE : 53 * RATE] = seizure(15)
    assert [s.quality for s in Scorer(RATE).push(samples)] == ["ok", "discharges", "ok"]


def open_seconds(samples, lost=range(0), pulses_late=None):
    """The seconds at which the gate is open. A pulse comes in each, and may be announced late."""
    scorer, seconds = Scorer(RATE), []
    for second, part in enumerate(np.split(samples, len(samples) // RATE)):
        announced = 0 if pulses_late is None else round((0.48 + pulses_late) * RATE)
        missing = len(range(max(lost.start, second * RATE), min(lost.stop, (second + 1) * RATE)))
        scorer.skip(missing)
        scorer.push(part[missing:announced])
        if pulses_late is not None:
            scorer.blank(second + 0.48, 0.001)
        scorer.push(part[max(missing, announced) :])
        if scorer.gate.state(second + 1).is_open:
            seconds.append(second + 1)
    return seconds


def wake_after_discharges(seed):
    return np.concatenate([discharges(60, seed), eeg("W", 210, RATE, seed)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("second", "samples"), [(59, 1), (60, 1), (62, 1), (58, 2 * RATE)])
def test_a_gap_leaves_the_evidence_in_place(second, samples, seed):
    signal, lost = wake_after_discharges(seed), range(second * RATE, second * RATE + samples)
    assert open_seconds(signal, lost)[0] == open_seconds(signal)[0] >= 60 + 120


def test_the_evidence_does_not_age_in_a_gap_however_long():
    scorer = Scorer(RATE)
    scorer.push(discharges(60))
    scorer.skip(3600 * RATE)
    assert [s.gate for s in scorer.push(eeg("W", 150, RATE))] == ["closed"] * 3 + ["open"] * 2


@pytest.mark.parametrize("seed", range(3))
def test_pulses_announced_late_leave_the_evidence_in_place(seed):
    signal = wake_after_discharges(seed)
    late, on_time = (open_seconds(signal, pulses_late=seconds) for seconds in (0.05, -0.05))
    assert late == on_time
    assert late[0] >= 60 + 120


@pytest.mark.parametrize("seed", range(3))
def test_faint_discharges_add_up_between_pulses_that_are_announced_late(seed):
    def suspect_seconds(size, announced_after):
        """Each second has a pulse at 0.48 s, whose marker comes after so many of its samples."""
        blanks, frames = Blanks(RATE, settle_seconds=1.0), []
        pipeline = Pipeline(RATE, SPECTRAL.band, ["eeg"], blanks=blanks)
        for second, part in enumerate(wake_with_discharges(90, size, seed).reshape(-1, RATE, 1)):
            frames += pipeline.push(part[:announced_after])
            pipeline.rewind(Grid(RATE).frames_in(blanks.add(second + 0.48, 0.001).start))
            frames += pipeline.push(part[announced_after:])
        return [frame.seconds for (frame,) in frames if frame.suspect and not frame.again]

    size = least_size(lambda size: bool(suspect_seconds(size, 0)))
    assert size > 0.2
    assert suspect_seconds(size, round(0.53 * RATE)) == suspect_seconds(size, 0) != []


@pytest.mark.parametrize("speed", [1, 0.75, 0.5])
def test_slow_wake_is_not_withheld(speed):
    samples = resample_poly(eeg("W", 300, RATE), 12, round(12 * speed))
    assert {s.quality for s in Scorer(RATE).push(samples)} == {"ok"}


@pytest.mark.parametrize("stage", ["N1", "N2", "N3", "REM"])
def test_sleep_is_not_withheld(stage):
    assert {s.quality for s in Scorer(RATE).push(eeg(stage, 600, RATE))} == {"ok"}


def test_a_failing_electrode_is_not_called_abnormal():
    for name, quality, failure in faults(45, RATE):
        if quality not in ABNORMAL:
            samples = np.concatenate([eeg("W", 37, RATE), failure, eeg("W", 38, RATE)])
            assert not ABNORMAL & {s.quality for s in Scorer(RATE).push(samples)}, name


CHANGING = np.concatenate([background(35), discharges(33), background(27), seizure(30)])


@settings(max_examples=15)
@given(st.sampled_from([RATE, 199.7]), st.lists(st.integers(0, len(CHANGING)), max_size=40))
def test_chunking_does_not_matter(rate, cuts):
    scorer = Scorer(rate)
    chunked = [score for chunk in np.split(CHANGING, sorted(cuts)) for score in scorer.push(chunk)]
    assert chunked == Scorer(rate).push(CHANGING)
    assert {"ok", "discharges"} <= {score.quality for score in chunked}


def test_the_octaves_are_differences_of_spline_smoothings():
    smooth = np.random.default_rng(0).normal(0, 10, WINDOW_SAMPLES).cumsum() + 1e5
    octaves = split_into_bands(smooth)
    for octave in range(OCTAVES):
        spline = np.zeros(4 * 2**octave + 1)
        spline[:: 2**octave] = np.array([1, 4, 6, 4, 1]) / 16
        smoother = convolve1d(smooth, spline, mode="mirror")
        np.testing.assert_allclose(octaves[octave], smooth - smoother, atol=1e-3)
        smooth = smoother


def test_a_description_ignores_polarity_and_offset_and_only_its_first_number_hears_the_gain():
    window = discharges(10)[::2].copy()
    plain = describe(window)
    assert plain.shape == (WIDTH,)
    np.testing.assert_allclose(describe(5000 - window), plain, atol=1e-3)
    louder = describe(3 * window)
    assert louder[0] - plain[0] == pytest.approx(np.log(3), abs=1e-3)
    np.testing.assert_allclose(louder[1:], plain[1:], atol=1e-2)


def test_a_description_is_the_one_that_the_weights_were_trained_on():
    n = np.arange(WINDOW_SAMPLES)
    spikes = 90 * np.exp(-(((n % 71 - 30) / 2.5) ** 2)) * (1 + n / 1000)
    description = describe(30 * np.sin(n**2 / 900) + 20 * np.sin(n / 7) + spikes)
    sums = np.cos(np.outer([1, 2, 3], np.arange(WIDTH))) @ description  # each has every feature
    np.testing.assert_allclose(sums, [-7.3711, -0.7985, -15.2073], atol=1e-3)


@pytest.mark.parametrize("height", [0.0, 1e-9, 1e5])
def test_a_description_of_a_dead_or_huge_signal_is_finite(height):
    assert np.isfinite(describe(height * (np.arange(WINDOW_SAMPLES) == 500))).all()


@pytest.mark.parametrize("damage", ["missing", "cut short", "another version", "another shape"])
def test_damaged_weights_are_refused(tmp_path, damage):
    path, arrays = tmp_path / "weights.npz", dict(np.load(WEIGHTS))
    if damage == "cut short":
        path.write_bytes(WEIGHTS.read_bytes()[:1000])
    elif damage == "another version":
        np.savez(path, **arrays | {"version": 0})
    elif damage == "another shape":
        np.savez(path, **arrays | {"second": arrays["second"][:, 1:]})
    with pytest.raises(RtsleepError, match="install rtsleep again"):
        load_network(path)


@pytest.mark.parametrize(
    ("recording", "quality", "least"),
    [("anaesthesia/case02.edf", "anaesthesia", 0.4), ("sleep/dynamo/segment.edf", "ok", 0.97)],
)
def test_real_anaesthesia_is_withheld_and_real_sleep_is_not(shared, recording, quality, least):
    scores = score_file(shared / "data" / recording, model="jain2021")
    assert np.mean([score.quality == quality for score in scores]) >= least


@pytest.mark.parametrize("stages", [["W"], ["N2", "N3"]])
def test_anaesthesia_that_may_be_deep_sleep_keeps_its_stage_but_never_opens_the_gate(
    shared, stages
):
    (sleep,) = read_set(shared / "data", "sleep/dynamo", Part.REPORTED)
    case = next(read_set(shared / "data", "anaesthesia", Part.REPORTED))
    samples = with_slow_waves(case, sleep).microvolts[0]
    scores = Scorer(case.sampling_frequency, gate=Gate(stages=stages)).push(samples)
    under = list(compress(scores, depth_index(case) < 60))
    assert {score.gate for score in under} == {"closed"}
    assert {"ok", "anaesthesia"} <= {score.quality for score in under}


@pytest.mark.parametrize(("odds", "outcome"), [(2, ("N3", "ok")), (6, ("?", "anaesthesia"))])
def test_faint_signs_of_anaesthesia_among_slow_waves_are_only_a_doubt(monkeypatch, odds, outcome):
    def weigh(_network, _description, evidence):
        evidence[:] = 0, -4, -4, odds

    samples = eeg("N3", 240, RATE)
    assert Scorer(RATE, gate=Gate(stages=["N3"])).push(samples)[-1].gate == "open"
    monkeypatch.setattr("rtsleep.signal.abnormal.weigh", weigh)
    scores = Scorer(RATE, gate=Gate(stages=["N3"])).push(samples)[2:]
    assert {(s.stage, s.quality, s.gate) for s in scores} == {(*outcome, "closed")}
