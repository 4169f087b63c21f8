import numpy as np
import pytest
import pywt
from scipy import signal, stats

from rtsleep.features import similarity
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import read_table
from tests.features.references import EPOCHS
from tests.recordings import read_signal

SIZES = {
    "spectral": 20, "jain2021": 19, "ganesan2020-eeg": 10, "ganesan2020-eog": 2,
    "ganesan2020-both": 12, "cai2021": 6000, "diykh2016-6": 27, "diykh2016-12": 27,
    "diykh2016-unit-free-6": 33, "diykh2016-unit-free-12": 39, "xia2023-2": 9, "xia2023-4": 22,
}  # fmt: skip


@pytest.mark.parametrize("name", SIZES)
def test_every_set_is_finite_even_on_a_flat_line_or_a_ramp(name):
    features = feature_set(name)
    for x in (EPOCHS[0], np.zeros(3000), np.full(3000, 7.0), np.arange(3000.0)):
        row = features.compute(np.tile(x, (len(features.kinds), 1)))
        assert len(row) == len(set(features.columns)) == SIZES[name]
        assert np.isfinite(row).all()


@pytest.mark.parametrize("count", [6, 10, 12])
@pytest.mark.parametrize("per_microvolt", [1e-3, 1e-6, 7.3], ids=["mV", "V", "another gain"])
def test_diykhs_unit_free_features_are_the_same_in_any_unit(count, per_microvolt):
    compute, epoch = feature_set(f"diykh2016-unit-free-{count}").compute, EPOCHS[0][None]
    np.testing.assert_allclose(compute(epoch * per_microvolt), compute(epoch), atol=1e-9)


def test_diykhs_unit_free_features_are_the_graph_and_then_the_named_statistics():
    features, scaled = feature_set("diykh2016-unit-free-12"), EPOCHS[0] / EPOCHS[0].std()
    row, parts = features.compute(EPOCHS[0][None]), scaled.reshape(75, 40)
    nodes = similarity.segment_statistics(scaled, 12).ravel()
    np.testing.assert_allclose(row[:27], similarity.graph_structure(nodes, nodes.std()))
    named = dict(zip(features.columns, row, strict=True))
    assert named["range"] == pytest.approx(np.ptp(parts, axis=1).mean())
    assert named["variance"] == pytest.approx(parts.var(axis=1, ddof=1).mean())


@pytest.mark.parametrize("x", EPOCHS)
def test_spectral_features_equal_pywavelets_and_scipy(x):
    bands = pywt.wavedec(x, "db4", "symmetric", 5)
    hertz, _, spectra = signal.stft(x, 100, "hann", 200, 100)
    power = (np.abs(spectra) ** 2).mean(axis=1)
    edges = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
    expected = [
        *(band.var() for band in bands),
        *(stats.entropy(band**2) for band in bands),
        *(power[(hertz >= low) & (hertz <= high)].sum() / power.sum() for low, high in edges),
        stats.entropy(power),
        hertz[np.argmax(power.cumsum() >= 0.95 * power.sum())],
        power.sum(),
    ]
    np.testing.assert_allclose(feature_set("spectral").compute(x[None]), expected, rtol=1e-9)


def test_spectral_features_equal_the_published_table(shared):
    features, excerpt = feature_set("spectral"), shared / "data/sleep/sleep-edf/SC4012_excerpt.edf"
    table = read_table(shared / "data/sleep-edf-features/SC4012.features.csv.gz", features, "")
    places = np.loadtxt(excerpt.with_suffix(".hypnogram.tsv"), int, skiprows=1, usecols=3)
    ours = [features.compute(epoch) for epoch in read_signal(excerpt).reshape(-1, 1, 3000)]
    np.testing.assert_allclose(ours, table.features[places - table.positions[0]], rtol=1e-3)
