"""The shared kernels equal NumPy, at lengths that do and do not fill their lanes."""

import numpy as np
import pytest

from rtsleep.numerics import sums
from rtsleep.numerics.fourier import power_spectra, roots_of_unity

VALUES = np.random.default_rng(0).normal(size=4000)
SINGLES = VALUES.astype(np.float32)
each_length = pytest.mark.parametrize("length", [16, 17, 48, 64, 75, 150])


@each_length
def test_sums_and_extremes_equal_numpys(length):
    part = SINGLES[:length]
    assert sums.dot(part, SINGLES, 3) == pytest.approx(part @ SINGLES[3 : 3 + length], abs=1e-4)
    assert sums.sum_of(part) == pytest.approx(part.sum(), abs=1e-4)
    assert sums.extremes(part) == (part.min(), part.max())
    tied = SINGLES.round()
    assert sums.place_of_largest(tied, 5, 5 + length) == 5 + tied[5 : 5 + length].argmax()


@each_length
def test_the_next_value_over_a_level_is_found_anywhere(length):
    for place in range(length):
        values = np.float32(np.arange(length) >= place)
        assert sums.next_over(values, 0, 0.5) == place
    assert sums.next_over(values, 0, 1.0) == length


@each_length
@pytest.mark.parametrize("taps", [1, 8, 11])
def test_correlations_and_weighted_rows_equal_numpys(length, taps):
    weights, output, rows = VALUES[-taps:], np.empty(length), VALUES.reshape(-1, 200)
    sums.correlate(VALUES, weights, output)
    np.testing.assert_allclose(output, np.correlate(VALUES, weights)[:length], atol=1e-12)
    sums.add_rows(weights, rows, output)
    np.testing.assert_allclose(output, weights @ rows[:taps, :length], atol=1e-12)


def test_reading_beyond_the_signal_is_refused():
    with pytest.raises(IndexError):
        sums.correlate(VALUES[:20], VALUES[:6], np.empty(16))
    with pytest.raises(IndexError):
        power_spectra(VALUES, np.array([3801]), np.ones(200), roots_of_unity(200))


def test_the_logs_equal_numpys():
    for value in np.geomspace(1e-30, 1e30, 500):
        assert sums.log(value) == pytest.approx(np.log(value), abs=1e-12, rel=0)
        assert sums.single_log(value) == pytest.approx(np.log(value), abs=1e-5)


@pytest.mark.parametrize("length", [200, 502, 730, 1000, 3000])
def test_spectra_equal_numpys_whatever_is_in_the_other_lanes(length):
    starts, taper, roots = 7 * np.arange(16), np.hanning(length), roots_of_unity(length)
    expected = [abs(np.fft.rfft(VALUES[start:][:length] * taper)) ** 2 for start in starts]
    powers = power_spectra(VALUES, starts, taper, roots)
    np.testing.assert_allclose(powers.T, expected, rtol=1e-8)
    alone = power_spectra(VALUES, starts[5:6], taper, roots)
    assert np.array_equal(alone[:, 0], powers[:, 5])
    assert not alone[:, 1:].any()
