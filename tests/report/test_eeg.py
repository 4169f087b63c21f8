"""Which signal reaches the spectra and the spindles, and what is measured in it."""

import numpy as np
import pytest

from rtsleep.config import Config
from rtsleep.files.signals import without_epochs
from rtsleep.report.eeg import FREQUENCIES, LOWEST_HZ, MEASURES, measure, permutation_entropy
from rtsleep.report.sources import gather
from rtsleep.signal.synthetic import synthetic_eeg
from tests.report.pages import at, figures_of
from tools.simulation.made_up import Run, write_session

START = at("02T22:00+01:00")


def eeg(stage, epochs, seed=0):
    return synthetic_eeg([(stage, epochs)], 100, seed)


def measured(folder):
    content = gather(folder, Config())
    is_measured = np.isfinite(content.spectra).all(axis=1)
    for name in MEASURES:
        assert (np.isfinite(content.epochs[name]) == is_measured).all()
    return np.flatnonzero(is_measured).tolist()


def test_the_measures_equal_outside_libraries():
    antropy = pytest.importorskip("antropy")
    from scipy.signal import welch

    window = eeg("W", 1)
    assert permutation_entropy(window) == pytest.approx(
        antropy.perm_entropy(window, normalize=True)
    )
    hz, power = welch(window, 100, nperseg=400, detrend=False)
    decibels, values = measure([window])
    assert decibels[2:] == pytest.approx(10 * np.log10(power[2:120]), abs=0.1)
    alpha = power[(hz >= 8) & (hz < 13)].sum() / power[(hz >= 0.5) & (hz < 30)].sum()
    assert values[MEASURES.index("alpha")] == pytest.approx(alpha, abs=0.005)


def test_day_and_night_differ_as_their_eeg_does(tmp_path):
    samples = np.concatenate([eeg("W", 20), eeg("N2", 20)])
    run = Run(at("02T19:50+01:00"), ["W"] * 20 + ["N2"] * 20, {"C3": samples})
    found = figures_of(write_session(tmp_path / "s", [run]))
    day, night = "Day of Mon 02 Mar", "Night of Mon 02 Mar"
    assert found["eeg", day, "Alpha"] > 3 * found["eeg", night, "Alpha"]
    assert found["eeg", day, "Permutation entropy"] > found["eeg", night, "Permutation entropy"]
    assert found["spectrum", "All days", "10 Hz"] > found["spectrum", "All nights", "10 Hz"] + 6
    spindles = ("stages and spindles", "Whole record")
    assert 5 < found[*spindles, "Spindles a minute of N2"] <= 8  # 8 were put in, and some overlap
    assert found[*spindles, "Detections a minute of wake"] < 0.5
    assert found["stages and spindles", day, "Spindles a minute of sleep"] is None


def test_only_the_electrodes_in_use_count(tmp_path):
    signals = {"C3+": eeg("N3", 12), "C4": eeg("W", 12, seed=1)}
    cells = ["C3+"] * 4 + ["C4"] * 4 + ["C3++C4"] * 4
    folder = write_session(tmp_path / "s", [Run(START, ["W"] * 12, signals, cells)])
    first, second, both = gather(folder, Config()).epochs["alpha"].reshape(3, 4).mean(axis=1)
    assert second > 10 * first
    assert both == pytest.approx((first + second) / 2, rel=0.25)


def test_bad_signal_stays_out_even_where_the_session_scored_it(tmp_path):
    samples = eeg("N2", 10)
    samples[3 * 3000 + 1000 :][:200] += (
        np.random.default_rng(0).normal(0, 900, 200).clip(-1800, 1800)
    )
    stages = ["N2"] * 7 + ["?"] + ["N2"] * 2
    folder = write_session(tmp_path / "s", [Run(START, stages, {"C3": samples})])
    assert measured(folder) == [0, 1, 2, 4, 5, 6, 8, 9]


def test_abnormal_eeg_on_one_electrode_keeps_the_other_out_too(tmp_path):
    time = np.arange(8 * 3000) / 100
    suppressed = eeg("N3", 8) * np.where(time % 10 < 1.5, 2, 0.02)
    signals = {"C3": eeg("N2", 8), "C4": suppressed}
    folder = write_session(tmp_path / "s", [Run(START, ["N2"] * 8, signals)])
    assert not set(measured(folder)) - {0, 1}


@pytest.mark.parametrize("size", [1000, 3750, 50_000])
def test_hidden_epochs_become_gaps_however_the_signal_is_cut(size):
    places = np.r_[:20_000, 23_000:45_000]  # at 125 Hz, with a gap of its own
    blocks = [
        (3000 * (piece[0] == 23_000), piece[:, None])
        for part in np.split(places, [20_000])
        for piece in np.split(part, range(size, len(part), size))
    ]
    kept, position = [], 0
    for missing, block in without_epochs(iter(blocks), 125, [0, 3, 4, 6, 11]):
        assert np.array_equal(block[:, 0], position + missing + np.arange(len(block)))
        position += missing + len(block)
        kept += block[:, 0].tolist()
    assert kept == [place for place in places if place // 3750 not in (0, 3, 4, 6, 11)]
    assert position == 45_000  # the last epoch is left out, and keeps its time


def test_a_train_at_the_spindles_frequency_leaves_nothing_in_spectra_or_spindles(tmp_path):
    time, clean = np.arange(20 * 3000) / 100, eeg("REM", 20)
    is_on = (time > 125) & (time < 260) & (time % 4 < 1)
    signals = {"C3": clean + 300 * is_on * np.sin(2 * np.pi * 13 * time)}
    stimuli = [(125, 135, "bursts", True, "open")]
    folder = write_session(tmp_path / "s", [Run(START, ["REM"] * 20, signals)], stimuli=stimuli)
    content = gather(folder, Config())
    without = gather(
        write_session(tmp_path / "t", [Run(START, ["REM"] * 20, {"C3": clean})]), Config()
    )
    kept = measured(folder)
    assert kept == [*range(4), *range(9, 20)]
    differences = (content.spectra - without.spectra)[kept][:, FREQUENCIES >= LOWEST_HZ]
    assert abs(differences).max() < 0.2
    assert (content.epochs["spindles"][kept] == without.epochs["spindles"][kept]).all()


def test_an_electrical_stimulus_hides_its_epochs_in_the_next_run_too_and_a_sound_does_not(tmp_path):
    runs = [
        Run(START, ["W"] * 10, {"C3": eeg("W", 10)}),
        Run(at("02T22:06+01:00"), ["W"] * 4, {"C3": eeg("W", 4)}),
    ]
    stimuli = [
        (40, 5, "tone", False, "open"),
        (100, 18, "train", True, "open"),  # ends 2 s before the next epoch
        (280, 120, "block", True, "open"),
    ]
    folder = write_session(tmp_path / "s", runs, stimuli=stimuli)
    assert measured(folder) == [0, 1, 2, 5, 6, 7, 8, 12, 13]
