import numpy as np
import pytest
from scipy import signal

from rtsleep.features.base import Band
from rtsleep.signal.conditioning import (
    Conditioner,
    Filter,
    Resampler,
    butterworth,
    notch,
    prototype,
    rate_ratio,
)

NOISE = np.random.default_rng(0).normal(size=(1, 40_000))


@pytest.mark.parametrize(
    ("order", "cutoff", "kind"), [(2, 0.3, "high"), (4, 0.5, "high"), (4, 49.5, "low")]
)
def test_filters_equal_scipys(order, cutoff, kind):
    sections, samples = signal.butter(order, cutoff, kind, fs=100, output="sos"), NOISE[0] + 50
    expected = signal.sosfilt(sections, samples, zi=signal.sosfilt_zi(sections) * samples[0])[0]
    ours = Filter(butterworth(order, cutoff, highpass=kind == "high"))
    np.testing.assert_allclose(ours.push(samples[None])[0], expected, atol=1e-7)


def test_the_notch_equals_scipys():
    np.testing.assert_allclose(notch(40, 1)[0], np.concatenate(signal.iirnotch(40, 40, 100)))


@pytest.mark.parametrize("rate", [100, 128, 250, 487.5, 5000])
def test_the_resampler_equals_scipys_polyphase_filter(rate):
    ratio = rate_ratio(rate)
    taps = prototype(ratio.numerator)
    expected = signal.upfirdn(
        taps / taps.sum() * ratio.denominator, NOISE[0], ratio.denominator, ratio.numerator
    )
    resampler = Resampler(rate)
    ours = np.concatenate([resampler.push(part)[0] for part in np.array_split(NOISE, 37, axis=1)])
    np.testing.assert_allclose(ours[30:], expected[30 : len(ours)], atol=2e-3)
    assert len(ours) == np.ceil(NOISE.size / ratio)


@pytest.mark.parametrize("rate", [100, 125, 256, 16_384])
@pytest.mark.parametrize(
    ("frequency", "gain"), [(2, 1), (13, 1), (30, 1), (49.9, 0), (50.1, 0), (60, 0)]
)
def test_eeg_passes_and_mains_does_not(rate, frequency, gain):
    tone = 100 * np.cos(2 * np.pi * frequency * np.arange(20 * rate) / rate)
    output = Conditioner(rate, Band(0.3, None, 2)).push(tone[None])[1][0, 1000:]
    assert output.std() * 2**0.5 == pytest.approx(100 * gain, abs=0.5)


def test_a_huge_offset_neither_rings_nor_ripples():
    assert (
        np.abs(Conditioner(256, Band(0.3, None, 2)).push(np.full((1, 5000), 176_000.0))[1]).max()
        < 1e-4
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_the_filters_recover_from_a_value_that_is_no_number(bad):
    spoiled = NOISE.copy()
    spoiled[0, 100:200] = bad
    clean, recovered = (Conditioner(128, Band(0.3, None, 2)).push(x)[1] for x in (NOISE, spoiled))
    np.testing.assert_allclose(recovered[0, 2000:], clean[0, 2000:], atol=1e-6)
