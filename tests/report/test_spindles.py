import numpy as np
import pytest

from rtsleep.report.eeg import find_spindles

TIME = np.arange(3000) / 100


def background(seed=0):
    """20 µV of noise whose power falls with frequency, as the EEG's does."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=3000))
    signal = np.fft.irfft(spectrum / (np.fft.rfftfreq(3000, 0.01) + 1) ** 0.8)
    return 20 * signal / signal.std()


def burst(middle, hz=13.0, seconds=1.2):
    shape = np.cos(np.pi * np.clip((TIME - middle) / seconds, -0.5, 0.5))
    return 40 * shape * np.sin(2 * np.pi * hz * TIME)


@pytest.mark.parametrize("gain", [0.1, 1, 10])
def test_spindles_are_found_where_they_are_at_any_gain(gain):
    found = find_spindles(gain * (background() + burst(5) + burst(14, 12.2) + burst(22, 14.5)))
    assert np.mean(found, axis=1) == pytest.approx([5, 14, 22], abs=0.2)


@pytest.mark.parametrize(
    "added",
    [
        burst(10, hz=9.5),
        burst(10, hz=20),
        burst(10, seconds=8),
        30 * np.sin(2 * np.pi * 13 * TIME),
        400 * (np.arange(3000) % 500 == 250),
        (abs(TIME - 10) < 0.5) * np.random.default_rng(0).normal(0, 80, 3000),
    ],
    ids=["alpha", "beta", "too long", "a tone", "spikes", "muscle"],
)
def test_other_events_are_not_spindles(added):
    assert find_spindles(background() + added) == []


def test_noise_and_a_flat_line_have_next_to_none():
    assert sum(len(find_spindles(background(seed))) for seed in range(120)) <= 6  # an hour
    assert find_spindles(np.zeros(3000)) == []


def test_it_agrees_with_yasa_on_a_night_that_it_was_not_developed_on(shared):
    pytest.importorskip("yasa")
    from tools.validation.spindles import compare

    found = compare(shared / "data/sleep/ucd/ucddb018.edf")
    assert found.f1 > 0.65
    assert found.ours.sum() == pytest.approx(found.theirs.sum(), rel=0.25)
