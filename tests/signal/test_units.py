import numpy as np
import pytest
from scipy.signal import lfilter

from rtsleep import RtsleepError
from rtsleep.signal.channels import Channel
from rtsleep.signal.units import UnitConverter
from tests.faults import eeg

MICROVOLTS = eeg("N2", 40) + 4200


def convert(values, unit, override=None):
    converter = UnitConverter([Channel("C3", unit, 256)], override)
    parts = [converter.push(part[:, None]) for part in np.array_split(values, 97)]
    return np.concatenate([*parts, converter.flush()])[:, 0]


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("uv", 1),
        ("µV", 1),
        ("μV", 1),
        ("microvolts", 1),
        ("-6", 1),
        ("mV", 1e3),
        ("V", 1e6),
        ("0", 1e6),
        ("nV", 1e-3),
    ],
)
def test_a_true_unit_is_converted_without_a_word(unit, size, caplog):
    np.testing.assert_allclose(convert(MICROVOLTS / size, unit), MICROVOLTS)
    assert not caplog.records


@pytest.mark.parametrize(
    ("unit", "size"), [("", 1), ("", 1e3), ("", 1e6), ("microvolts", 1e6), ("uV", 1e3), ("V", 1)]
)
def test_a_blank_or_false_unit_is_inferred_with_a_warning(unit, size, caplog):
    np.testing.assert_allclose(convert(MICROVOLTS / size, unit), MICROVOLTS)
    assert "--unit" in caplog.text


@pytest.mark.parametrize(("unit", "scale"), [("", 0.05), ("", 1000), ("uV", 1e-9), ("DegC", 1)])
def test_doubt_is_refused_naming_the_option(unit, scale):
    steady = eeg("REM", 40) + 4200  # a K-complex would be large enough to settle the matter
    with pytest.raises(RtsleepError, match="--unit"):
        convert(steady * scale, unit)


def test_the_users_unit_is_never_doubted():
    np.testing.assert_allclose(convert(MICROVOLTS, "DegC", "mV"), 1000 * MICROVOLTS)


@pytest.mark.parametrize("size", [0.05, 0.1, 0.15])
def test_a_dead_input_with_coloured_noise_is_not_magnified_into_eeg(size, caplog):
    dead = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=60 * 256))
    values = np.concatenate([size * dead / dead.std(), MICROVOLTS])
    np.testing.assert_allclose(convert(values, "uV"), values)
    assert caplog.text.count("too faint") == 1


def test_a_dead_input_at_the_start_does_not_settle_the_unit():
    values = np.concatenate([np.random.default_rng(0).normal(0, 0.02, 5120), MICROVOLTS])
    np.testing.assert_allclose(convert(values, "uV"), values)


@pytest.mark.parametrize(
    ("unit", "size", "start"), [("uV", 1, 0.003), ("microvolts", 1e6, 50_000), ("", 1, 0.003)]
)
def test_a_guess_made_before_the_electrodes_were_on_is_taken_back(unit, size, start):
    values = np.concatenate([start * eeg("N2", 4), MICROVOLTS]) / size
    np.testing.assert_allclose(convert(values, unit)[-5000:], MICROVOLTS[-5000:])


def test_a_settled_unit_is_not_changed_when_the_signal_dies_away():
    values = np.concatenate([MICROVOLTS, MICROVOLTS / 1000])
    np.testing.assert_allclose(convert(values, "uV"), values)


def convert_all(columns, units):
    converter = UnitConverter([Channel(f"E{n}", unit, 256) for n, unit in enumerate(units)])
    parts = [converter.push(part) for part in np.array_split(np.column_stack(columns), 97)]
    assert converter.held == 0
    return np.concatenate(parts)


HISS = np.random.default_rng(0).normal(size=len(MICROVOLTS))
ODD = {
    "zeros": 0 * HISS,
    "not numbers": np.nan * HISS,
    "faint hiss": 0.01 * HISS,
    "loud hiss": 50_000 * HISS,
    "a thousand times too large": 1000 * eeg("W", 40),
    "a million times too large": 1e6 * eeg("W", 40),
    "a thousand times too small": eeg("W", 40) / 1000,
}


@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize(("unit", "size"), [("uV", 1), ("", 1), ("", 1e3), ("", 1e6)])
def test_an_odd_electrode_does_not_mislead_the_others(odd, unit, size):
    columns = [ODD[odd] / size, MICROVOLTS / size, eeg("W", 40) / size]
    np.testing.assert_allclose(convert_all(columns, [unit] * 3)[:, 1], MICROVOLTS)


# The one left out is plain EEG in the declared unit, and so is believed, as in the next test.
@pytest.mark.parametrize("odd", [odd for odd in ODD if "million" not in odd])
def test_nor_does_it_uphold_a_false_unit(odd):
    columns = [ODD[odd] / 1e6, MICROVOLTS / 1e6, eeg("W", 40) / 1e6]
    np.testing.assert_allclose(convert_all(columns, ["uV"] * 3)[:, 1], MICROVOLTS)


@pytest.mark.parametrize("odd", ODD)
def test_one_good_electrode_upholds_a_true_unit_against_two_odd_ones(odd):
    converted = convert_all([ODD[odd], ODD[odd], MICROVOLTS], ["uV"] * 3)
    np.testing.assert_allclose(converted[:, 2], MICROVOLTS)


def test_a_channel_whose_own_unit_stays_in_doubt_is_left_out_and_stops_nothing(caplog):
    converted = convert_all([MICROVOLTS, 1000 * MICROVOLTS], ["uV", ""])
    np.testing.assert_allclose(converted[:, 0], MICROVOLTS)
    assert np.isnan(converted[29 * 256 :, 1]).all()
    assert caplog.text.count("--unit") == 1
