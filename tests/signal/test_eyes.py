import numpy as np
import pytest

from rtsleep.signal.blanking import Blanks
from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.synthetic import blink_shape, synthetic_eeg, synthetic_eyes

RATE = 250
PEAKS = np.array([5.0, 8.3, 14.1, 16.0, 22.7, 29.9, 33.4, 41.2, 44.0, 52.5])
SECONDS = np.arange(60 * RATE) / RATE


def quiet(rate=RATE, seed=0):
    return synthetic_eyes([("REM", 2)], rate, seed)


def blinking(rate=RATE, heights=150, background=None, peaks=PEAKS):
    signal = quiet(rate) if background is None else background.copy()
    for peak, height in zip(peaks, np.broadcast_to(heights, len(peaks)), strict=True):
        start, shape = round((peak - 0.3) * rate), blink_shape(rate)
        signal[start : start + len(shape)] += height * shape
    return signal


def frames_of(*signals, rate=RATE, blanks=None):
    return BlinkDetector(rate, len(signals), blanks).push(np.column_stack(signals))


def peaks_in(frames):
    return [peak for frame in frames for peak in frame.blinks]


def found(*signals, **options):
    return peaks_in(frames_of(*signals, **options))


def near(peaks):
    return pytest.approx(list(peaks), abs=0.05)


def bumps(times, height, width):
    return height * np.exp(-0.5 * ((SECONDS[:, None] - times) / width) ** 2).sum(axis=1)


@pytest.mark.parametrize("rate", [100, 104.2, 128, 199.7, 256, 1000, 5000])
@pytest.mark.parametrize("height", [150, -150])
def test_blinks_are_found_at_any_rate_and_polarity_within_two_seconds(rate, height):
    frames = frames_of(blinking(rate, height), rate=rate)
    assert peaks_in(frames) == near(PEAKS)
    assert all(0.7 < frame.seconds - peak < 2 for frame in frames for peak in frame.blinks)
    assert [frame.seconds for frame in frames] == [n / 2 for n in range(1, len(frames) + 1)]
    assert {frame.quality for frame in frames} == {"ok"}


def test_an_offset_drift_hum_and_slow_waves_hide_few_blinks():
    hum = 200 * np.sin(2 * np.pi * 50 * SECONDS) + 100 * np.sin(2 * np.pi * 60 * SECONDS)
    slow = 40_000 + 300 * np.sin(0.1 * SECONDS) + 30 * np.sin(2 * np.pi * 0.7 * SECONDS)
    peaks = found(blinking(heights=200) + hum + slow)
    assert len(peaks) >= 8
    assert all(np.abs(PEAKS - peak).min() < 0.05 for peak in peaks)


def test_one_blink_on_several_signals_is_one():
    late = -np.roll(blinking(), RATE // 25)
    assert found(blinking(), late, quiet(seed=1)) == near(PEAKS)


def test_faint_blinks_count_only_after_plain_ones_of_their_polarity():
    background = quiet() / 4
    assert found(blinking(heights=41, background=background)) == []
    assert found(blinking(heights=[70] * 3 + [41] * 7, background=background)) == near(PEAKS)
    assert found(blinking(heights=[70] * 3 + [-41] * 7, background=background)) == near(PEAKS[:3])


@pytest.mark.parametrize("rate", [128, 199.7])
def test_neither_chunking_nor_later_samples_change_a_frame(rate):
    signal = np.column_stack([blinking(rate), quiet(rate, 1)])
    signal[round(35 * rate) :, 1] = np.nan
    gap = round(19.2 * rate), round(24.1 * rate)

    def in_chunks(size):
        detector, frames = BlinkDetector(rate, 2), []
        for missing, part in ((0, signal[: gap[0]]), (gap[1] - gap[0], signal[gap[1] :])):
            frames += detector.skip(missing // 2) + detector.skip(missing - missing // 2)
            for start in range(0, len(part), size):
                frames += detector.push(part[start : start + size])
        return frames

    whole = in_chunks(len(signal))
    assert whole == in_chunks(1) == in_chunks(77)
    assert whole[:38] == BlinkDetector(rate, 2).push(signal)[:38]
    assert [frame.seconds for frame in whole if frame.quality != "ok"] == [
        *np.arange(19.5, 25, 0.5)
    ]
    assert peaks_in(whole) == near(np.delete(PEAKS, 4))


def after(times, shape):
    since = SECONDS[:, None] - times
    return np.where(since >= 0, shape(np.abs(since)), 0).sum(axis=1)


BEATS = np.arange(0.4, 60, 0.9)
UNEVEN_BEATS = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.3, 70))
LIKE_BLINKS = {
    "K-complexes": bumps(PEAKS, -130, 0.12) + bumps(PEAKS + 0.45, 90, 0.2),
    "eye movements": after(PEAKS, lambda t: 200 * (np.exp(-t / 0.6) - np.exp(-t / 0.04))),
    "glances": after(PEAKS, lambda t: 150 * np.minimum(t / 0.08, 1) * (t < 1.2)),
    "spikes": bumps(PEAKS, 200, 0.015) + bumps(PEAKS + 0.2, 60, 0.08),
    "heartbeat": bumps(BEATS, 300, 0.015) + bumps(BEATS + 0.28, 90, 0.05),
    "uneven heartbeat": bumps(UNEVEN_BEATS, 300, 0.015) + bumps(UNEVEN_BEATS + 0.28, 90, 0.05),
    "pops": after(PEAKS, lambda t: 200 * np.exp(-t / 0.15)),
    "square pulses": after(PEAKS, lambda t: 500 * (t < 0.15)),
    "jolts": bumps(PEAKS, 3000, 0.07),
}


@pytest.mark.parametrize("kind", LIKE_BLINKS)
@pytest.mark.parametrize("sign", [1, -1])
def test_what_looks_like_a_blink_is_none(kind, sign):
    assert found(quiet() + sign * LIKE_BLINKS[kind]) == []


@pytest.mark.parametrize("kind", ["spikes", "pops", "glances", "jolts"])
def test_nor_is_it_one_among_blinks(kind):
    assert found(blinking(peaks=[3, 11, 20, 38]) + LIKE_BLINKS[kind]) == near([3, 11, 20, 38])


@pytest.mark.parametrize("interval", [0.5, 0.9, 1.5, 2.2])
def test_discharges_shaped_like_blinks_pass_only_until_their_rhythm_shows(interval):
    times = 10 + np.cumsum(interval * np.random.default_rng(0).uniform(0.93, 1.07, 100))
    assert all(peak < times[2] + 0.1 for peak in found(quiet() + bumps(times, 150, 0.06)))


def test_the_made_up_patient_blinks_only_in_wake():
    peaks = found(synthetic_eyes([("W", 2), ("N1", 2), ("N2", 2), ("N3", 2), ("REM", 2)], RATE))
    assert len(peaks) >= 12
    assert max(peaks) < 60
    assert found(synthetic_eeg([("N2", 10), ("N3", 10)], RATE)) == []


@pytest.mark.parametrize("late", [-1, 0.8])
def test_a_reflex_to_a_pulse_is_no_blink_even_if_the_pulse_is_announced_late(late):
    blanks, signal, frames = Blanks(RATE, 2), blinking()[:, None], []
    detector, pulses = BlinkDetector(RATE, 1, blanks), list(PEAKS[::2] - 0.2)
    for start in range(0, len(signal), 10):
        if pulses and start / RATE >= pulses[0] + late:
            blanks.add(pulses.pop(0), 0.001)
        frames += detector.push(signal[start : start + 10])
    assert peaks_in(frames) == near(PEAKS[1::2])


def test_a_train_is_neither_blinks_nor_a_failure():
    blanks, signal = Blanks(RATE, 2), blinking()
    blanks.add(12, 24)
    signal[18 * RATE : 36 * RATE] = 50_000
    frames = frames_of(signal, blanks=blanks)
    assert peaks_in(frames) == near(PEAKS[(PEAKS < 12) | (PEAKS > 38)])
    assert {frame.quality for frame in frames} == {"ok"}


def test_blinks_are_found_between_large_pulses():
    blanks, pulses = Blanks(RATE, 2), np.arange(1.4, 60, 3)
    for pulse in pulses:
        blanks.add(pulse, 0.01)
    frames = frames_of(blinking() + after(pulses, lambda t: 9000 * (t < 0.01)), blanks=blanks)
    assert peaks_in(frames) == near([5.0, 8.3, 14.1, 16.0, 29.9, 33.4, 41.2, 44.0])
    assert {frame.quality for frame in frames} == {"ok"}


FAILURES = {
    "flat": (np.full_like(SECONDS, 3000), 10),
    "non-finite": (np.full_like(SECONDS, np.inf), 10),
    "clipped": (np.clip(30 * quiet(), -100, 100), 20),
    "mains": (quiet() + 5000 * np.sin(2 * np.pi * 50 * SECONDS), 20),
    "amplitude": (1000 * quiet(), 20),
    "noise": (np.random.default_rng(0).normal(0, 60, len(SECONDS)), 25),
}


@pytest.mark.parametrize("fault", FAILURES)
def test_a_lasting_fault_of_every_signal_is_a_failure_until_it_ends(fault):
    bad, within = FAILURES[fault]
    signal = np.concatenate([blinking(), bad, blinking()])
    frames = frames_of(signal)
    assert {frame.quality for frame in frames[2 * (60 + within) : 240]} == {fault}
    assert {frame.quality for frame in frames[:120] + frames[260:]} == {"ok"}
    assert peaks_in(frames[140:240]) == []
    assert peaks_in(frames)[-7:] == near(PEAKS[-7:] + 120)
    beside_a_good_one = frames_of(signal, np.tile(blinking(), 3))
    assert {frame.quality for frame in beside_a_good_one} == {"ok"}
    assert len(peaks_in(beside_a_good_one)) == 3 * len(PEAKS)


def test_a_brief_movement_is_no_failure():
    signal = blinking()
    signal[20 * RATE : 27 * RATE] += 200 * quiet(seed=1)[: 7 * RATE]
    assert {frame.quality for frame in frames_of(signal)} == {"ok"}
