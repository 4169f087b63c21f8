import numpy as np
import pytest

from rtsleep.report.rhythm import Finding, find_rhythm, relative_amplitude
from tools.simulation.made_up import HOUR_EPOCHS, wake_in_bouts


def hourly(days, swing, seed, bout_hours=0.5):
    return wake_in_bouts(days, swing, seed, bout_hours).reshape(-1, HOUR_EPOCHS).mean(axis=1)


def rhythm_of(values, kept=slice(None)):
    return find_rhythm(np.arange(len(values))[kept], values[kept], 0.03)


def test_the_measures_follow_their_definitions():
    values = hourly(7, 0.3, seed=0)
    found, by_hour = rhythm_of(values), values.reshape(7, 24).mean(axis=0)
    assert found.stability == pytest.approx(by_hour.var() / values.var())
    assert found.variability == pytest.approx(np.mean(np.diff(values) ** 2) / values.var())
    assert found.stability_by_chance == pytest.approx(1 / 7, abs=0.02)
    square = np.tile([0.2] * 8 + [0.8] * 16, 3)
    assert relative_amplitude(np.arange(72), square) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("swing", "strength"), [(0.5, "strong"), (0.3, "moderate"), (0.17, "weak")]
)
def test_a_rhythm_is_found_and_its_strength_named(swing, strength):
    found = rhythm_of(hourly(14, swing, seed=0))
    assert (found.finding, found.strength) == (Finding.PRESENT, strength)


@pytest.mark.parametrize("bout_hours", [0.5, 6])
def test_weeks_with_no_rhythm_seldom_get_one_however_long_their_bouts(bout_hours):
    found = [rhythm_of(hourly(7, 0, seed, bout_hours)).finding for seed in range(30)]
    assert found.count(Finding.PRESENT) <= 2
    assert found.count(Finding.NOT_FOUND) >= 25


def test_gaps_neither_hide_a_rhythm_nor_make_one():
    kept = np.repeat(np.random.default_rng(0).random(28) > 0.3, 6)
    assert rhythm_of(hourly(7, 0.45, seed=0), kept).finding is Finding.PRESENT
    found = [rhythm_of(hourly(7, 0, seed, 3), kept).finding for seed in range(20)]
    assert found.count(Finding.PRESENT) <= 1


def test_too_little_data_gets_no_figure():
    week = hourly(7, 0.5, seed=0)
    nights_alone = np.arange(len(week)) % 24 < 10
    for kept, repeated in ((slice(30), 6), (nights_alone, 10), (slice(0), 0)):
        found = rhythm_of(week, kept)
        assert (found.finding, found.repeated_hours) == (Finding.TOO_LITTLE_DATA, repeated)
        assert found.stability is None


def test_two_days_alike_are_only_a_possible_rhythm():
    assert rhythm_of(np.tile([0.0] * 8 + [1.0] * 16, 2)).finding is Finding.POSSIBLE


def test_a_patient_who_never_wakes_has_no_rhythm():
    assert rhythm_of(np.zeros(96)).finding is Finding.UNCHANGING
