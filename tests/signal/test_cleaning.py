import edfio
import numpy as np
import pytest
from scipy.signal import resample_poly

from rtsleep import Scorer
from rtsleep.features.base import Band
from rtsleep.signal.cleaning import InterferenceState, clean, learn
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.pipeline import Pipeline
from tests.faults import eeg
from tests.recordings import read_signal
from tools.validation.interference import (
    heart,
    line,
    mains,
    pulses,
    recorded_beat,
    switched,
    together,
)

BAND = Band(0.3, None, 2)
NO_BRIDGES = np.zeros(3000, bool)
HARMONICS = {2: 0.05, 3: 0.15, 5: 0.05}
KINDS = {
    "a railway": line(16.7, 10),
    "in the alpha band": line(10, 15),
    "in the spindle band": line(13, 15),
    "slow": line(1.4, 80),
    "drifting": line(8, 100, drift=(0.3, 60)),
    "swelling": line(21, 30, swell=(0.7, 20)),
    "three at once": together(line(6, 20), line(11, 20), line(35, 10)),
    "pulses": pulses(2.3, 300, 0.005),
    "50 Hz": mains(50, 2000, HARMONICS),
    "60 Hz": mains(60, 2000, HARMONICS),
    "a heart": heart(100, 70, 0.03),
    "a paced heart": heart(-200, 60, 0),
    "a real beat and a line": together(heart(100, 80, 0.03, recorded_beat), line(16.7, 10)),
}


def add(samples, kind, rate=256):
    return samples + kind(np.arange(len(samples)) / rate)


def windows(samples, rate=256):
    frames = Pipeline(rate, BAND, ["eeg"]).push(samples[:, None])
    return np.array([frame.window[0] for (frame,) in frames if frame.epoch is not None])


def conditioned(samples, rate=256):
    return Conditioner(rate, BAND).push(samples[None])[1][0].reshape(-1, 3000)


@pytest.mark.parametrize("kind", KINDS)
def test_nine_tenths_of_the_interferences_power_is_removed(kind):
    samples = eeg("REM", 120)
    spoiled = add(samples, KINDS[kind])
    left, added = (
        after - conditioned(samples) for after in (windows(spoiled), conditioned(spoiled))
    )
    assert left[1:].var() < 0.1 * added[1:].var()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gate_opens_in_wake_and_not_in_sleep(kind):
    samples = np.concatenate([eeg("W", 150), eeg("N2", 120)])
    scores = Scorer(256).push(add(samples, KINDS[kind]))
    assert {score.quality for score in scores} == {"ok"}
    assert [score.gate for score in scores[3:]] == ["open"] * 2 + ["closed"] * 4


@pytest.mark.parametrize("stage", ["W", "N2", "N3", "REM"])
def test_clean_eeg_comes_through_unchanged(stage):
    samples = eeg(stage, 300)
    np.testing.assert_array_equal(windows(samples), conditioned(samples))


def test_alpha_at_half_speed_is_no_line():
    samples = resample_poly(eeg("W", 1800, 100), 2, 1)
    assert {score.quality for score in Scorer(100).push(samples)} == {"ok"}


def test_two_lines_too_near_to_be_removed_are_not_taken_for_alpha():
    samples = add(eeg("N2", 180), together(line(10, 5), line(10.1, 5)))
    assert not all(
        clean(window, InterferenceState(), NO_BRIDGES).usable for window in conditioned(samples)
    )


def test_alpha_stays_when_a_line_in_it_goes():
    samples = eeg("W", 120)
    cleaned = windows(add(samples, line(10, 40)))
    assert cleaned.var() == pytest.approx(conditioned(samples).var(), rel=0.05)


@pytest.mark.parametrize("rate", [128, 250, 487.5])
def test_loud_hum_does_not_ring_into_the_first_epoch(rate):
    samples = eeg("REM", 30, rate)
    error = windows(add(samples, mains(50, 2000, {}), rate), rate) - windows(samples, rate)
    assert error.std() < 2


@pytest.mark.parametrize("kind", [line(16.7, 10), line(10, 60)])
def test_a_line_that_has_just_begun_closes_the_gate_until_it_is_removed(kind):
    samples, scorer = add(eeg("W", 240), switched(kind, on=999, off=122)), Scorer(256)
    assert scorer.push(samples[: 256 * 120])[-1].gate == "open"
    scorer.push(samples[256 * 120 : 256 * 135])
    assert not scorer.gate.state(135).is_open
    assert scorer.push(samples[256 * 135 :])[-1].gate == "open"


@pytest.mark.parametrize("noise", [0, 2, 8, 30])
@pytest.mark.parametrize("kind", ["a railway", "in the alpha band", "drifting", "pulses", "60 Hz"])
def test_interference_with_no_eeg_under_it_never_opens_the_gate(kind, noise):
    hiss = np.random.default_rng(0).normal(0, noise, 256 * 180)
    assert {score.gate for score in Scorer(256).push(add(hiss, KINDS[kind]))} == {"closed"}


@pytest.mark.parametrize("hz", [0.5, 1, 2, 10])
def test_a_calibration_wave_is_never_scored(hz):
    time = np.arange(256 * 150) / 256
    wave = 50 * np.sign(np.sin(2 * np.pi * hz * time + 0.3)) + 0.1 * eeg("W", 150)
    assert {score.stage for score in Scorer(256).push(wave)} == {"?"}


def test_a_large_fast_heartbeat_is_not_taken_for_noise():
    samples = add(0.6 * eeg("REM", 180), heart(100, 95, 0.02))
    assert {score.quality for score in Scorer(256).push(samples)[1:]} == {"ok"}


@pytest.mark.parametrize("noise", [2, 8, 30])
def test_a_heartbeat_with_no_eeg_under_it_never_opens_the_gate(noise):
    hiss = np.random.default_rng(0).normal(0, noise, 256 * 240)
    assert {score.gate for score in Scorer(256).push(add(hiss, KINDS["a heart"]))} == {"closed"}


def fast_power(epochs):
    return (np.abs(np.fft.rfft(epochs * np.hanning(3000))[:, 10 * 30 : 40 * 30]) ** 2).sum()


@pytest.mark.parametrize("variation", [0, 0.003, 0.04])
@pytest.mark.parametrize(("size", "per_minute"), [(40, 75), (-40, 110), (60, 48), (-150, 60)])
def test_a_heartbeat_adds_no_fast_power_to_real_sleep_however_even_it_is(
    shared, size, per_minute, variation
):
    samples = read_signal(shared / "data/sleep/dynamo/segment.edf")[: 100 * 1800]
    spoiled = add(samples, heart(size, per_minute, variation, recorded_beat), 100)
    plain, added = (fast_power(conditioned(x, 100)[10:]) for x in (samples, spoiled - samples))
    assert fast_power(windows(spoiled, 100)[10:]) - plain < 0.1 * added


@pytest.mark.parametrize("variation", [0, 0.04])
def test_a_heartbeat_does_not_open_the_gate_in_real_sleep(shared, variation):
    """This sleeper's first N1 lies at the threshold, so two epochs of it may go either way."""
    path = shared / "data/sleep/ucd/ucddb018.edf"
    samples = read_signal(path)
    stages = np.loadtxt(path.with_suffix(".hypnogram.tsv"), str, skiprows=1, usecols=2)
    plain, spoiled = (
        np.array([score.gate == "open" for score in Scorer(128).push(x)])
        for x in (samples, add(samples, heart(40, 75, variation), 128))
    )
    assert not spoiled[~np.isin(stages, ["W", "S1"])].any()
    assert spoiled[stages == "S1"].sum() <= plain[stages == "S1"].sum() + 2
    assert spoiled[stages == "W"].mean() > 0.8 * plain[stages == "W"].mean()


def test_a_line_does_not_hide_a_lead_that_comes_loose():
    hiss = np.random.default_rng(0).normal(0, 40, 512)
    samples, scorer = add(np.concatenate([eeg("W", 123), hiss]), line(16.7, 60)), Scorer(256)
    assert scorer.push(samples)[-1].gate == "open"
    assert not scorer.gate.state(125).is_open


def test_two_trains_of_beats_are_both_removed():
    samples = eeg("N2", 120)
    spoiled = add(samples, together(heart(200, 80, 0.02), heart(-60, 63, 0.02, recorded_beat)))
    assert (windows(spoiled) - conditioned(samples))[2:].std() < 6


def test_a_window_between_boundaries_is_cleaned_too():
    samples = eeg("REM", 75)
    spoiled = add(samples, KINDS["a real beat and a line"])
    plain, cleaned = (
        list(Pipeline(256, BAND, ["eeg"]).push(x[:, None]))[-1][0].window
        for x in (samples, spoiled)
    )
    assert (cleaned - plain).std() < 5


def discharge(time):
    spike, wave = (
        np.exp(-0.5 * ((time - at) / width) ** 2) for at, width in ((0, 0.018), (0.14, 0.06))
    )
    return spike - 0.5 * wave


@pytest.mark.parametrize("jitter", [0, 0.01, 0.08])
@pytest.mark.parametrize("per_minute", [40, 60, 120, 180])
def test_periodic_discharges_are_left_in(per_minute, jitter):
    samples = add(0.5 * eeg("N1", 90), heart(120, per_minute, jitter, discharge))
    assert windows(samples).var() > 0.9 * conditioned(samples).var()


def test_a_broad_discharge_with_a_sharp_notch_is_no_heartbeat(shared):
    clip = edfio.read_edf(shared / "data/patient/grond/gpd_08.edf").signals[0].data
    samples = np.tile(np.concatenate([clip, clip[::-1]]), 3)
    assert windows(samples, 200).var() > 0.9 * conditioned(samples, 200).var()


def test_only_learning_carries_one_window_over_to_the_next():
    first, second = conditioned(add(eeg("REM", 60), KINDS["a real beat and a line"]))
    known = learn(InterferenceState(), clean(first, InterferenceState(), NO_BRIDGES))
    assert known.frequencies == pytest.approx([16.7], abs=0.05)
    untouched, once = second.copy(), clean(second, known, NO_BRIDGES).window
    np.testing.assert_array_equal(clean(second, known, NO_BRIDGES).window, once)
    np.testing.assert_array_equal(second, untouched)


@pytest.mark.parametrize("rate", [100.5, 256])
def test_any_chunking_gives_the_same_frames_and_windows(rate):
    kind = together(KINDS["drifting"], KINDS["a heart"], switched(line(30, 20), 50, 40))
    samples = add(add(eeg("W", 150, rate), kind, rate), mains(60, 300, {}), rate)[:, None]

    def heard(pieces):
        blocks = [(37, samples[:0]), *((0, piece) for piece in pieces)]
        frames = Pipeline(rate, BAND, ["eeg"]).follow(blocks)
        return [(f.number, f.fault, f.quality, np.array(f.window).tolist()) for (f,) in frames]

    assert heard(np.array_split(samples, 997)) == heard([samples])


@pytest.mark.parametrize("kind", ["a railway", "in the alpha band", "50 Hz", "a heart"])
def test_real_sleep_keeps_nine_tenths_of_its_stages(shared, kind):
    samples = read_signal(shared / "data/sleep/ucd/ucddb014.edf")  # no heartbeat of its own
    plain, spoiled = (Scorer(128).push(x) for x in (samples, add(samples, KINDS[kind], 128)))
    same = [a.stage == b.stage for a, b in zip(plain, spoiled, strict=True) if a.stage != "?"]
    assert np.mean(same) >= 0.9
