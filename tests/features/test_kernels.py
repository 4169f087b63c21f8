from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from rtsleep.features import entropy, similarity, spectral, temporal
from rtsleep.features.temporal import warping_distance
from rtsleep.features.visibility import degree_summary, penetrable_degrees, visibility_degrees
from tests.features import references as plain
from tests.features.references import EPOCHS, TIED

each_epoch = pytest.mark.parametrize("x", EPOCHS, ids=["W", "N2", "N3"])


def test_the_papers_ten_point_example():
    x = np.array([0.46, 0.78, 0.39, 0.55, 0.25, 0.65, 0.12, 0.44, 0.29, 0.58])
    assert visibility_degrees(x).tolist() == [1, 5, 2, 4, 2, 6, 2, 4, 2, 4]
    assert degree_summary(x).tolist() == pytest.approx([3.2, 0.1, 0.4, 0, 0.3, 0.1])


@settings(max_examples=60)
@given(TIED, st.sampled_from([1, 0.1, 1e-6]), st.booleans())
def test_degrees_equal_the_definition_with_ties_and_plateaus(x, scale, walk):
    x = x.cumsum() if walk else x
    assert visibility_degrees(x * scale).tolist() == plain.degrees(x)
    assert penetrable_degrees(x * scale).tolist() == plain.degrees(x, 1)


def test_degrees_of_the_worst_cases():
    ramp = np.linspace(-100, 100, 3000)
    for chain in (0 * ramp, ramp, -(ramp**2)):
        assert visibility_degrees(chain).tolist() == [1, *[2] * 2998, 1]
    assert set(visibility_degrees(ramp**2)) == set(penetrable_degrees(ramp**2)) == {2999}


@each_epoch
def test_degrees_equal_ts2vgs(x):
    ts2vg = pytest.importorskip("ts2vg")

    for ours, limit in ((visibility_degrees, 0), (penetrable_degrees, 1)):
        assert (
            ours(x).tolist()
            == ts2vg.NaturalVG(penetrable_limit=limit).build(x, only_degrees=True).degrees.tolist()
        )


@given(TIED, st.sampled_from([0.5, 1.0, 2.0]))
def test_entropies_equal_the_definition_where_distances_equal_the_tolerance(x, tolerance):
    assert entropy.approximate_entropy(x, tolerance) == pytest.approx(
        plain.approximate_entropy(x, tolerance)
    )
    two, three = plain.sample_matches(x, tolerance)
    most = (len(x) - 2) * (len(x) - 3) / 2
    assert entropy.sample_entropy(x, tolerance) == pytest.approx(
        np.log(two / three if three else most)
    )


@each_epoch
def test_kernels_equal_antropys(x):
    antropy = pytest.importorskip("antropy")

    tolerance = 0.15 * x.std()
    assert entropy.sample_entropy(x, 0.2 * x.std()) == pytest.approx(antropy.sample_entropy(x))
    assert entropy.approximate_entropy(x, 0.2 * x.std()) == pytest.approx(antropy.app_entropy(x))
    assert temporal.higuchi_dimension(x, 10) == pytest.approx(antropy.higuchi_fd(x, 10))
    assert temporal.hjorth_parameters(x).tolist() == pytest.approx(
        [x.var(), *antropy.hjorth_params(x)]
    )
    scales = [
        antropy.sample_entropy(x.reshape(-1, n).mean(axis=1), tolerance=tolerance)
        for n in (1, 2, 3)
    ]
    assert entropy.multiscale_entropy(x, tolerance) == pytest.approx(np.mean(scales))


def test_higuchi_of_a_line_is_one_and_of_noise_two():
    assert temporal.higuchi_dimension(np.arange(3000.0), 10) == pytest.approx(1)
    assert temporal.higuchi_dimension(
        np.random.default_rng(0).normal(size=3000), 10
    ) == pytest.approx(2, abs=0.02)


@each_epoch
def test_autoregression_equals_burgs_recursion(x):
    forward = backward = x - x.mean()
    polynomial = np.ones(1)
    for _ in range(8):
        forward, backward = forward[1:], backward[:-1]
        k = -2 * forward @ backward / (forward @ forward + backward @ backward)
        forward, backward = forward + k * backward, backward + k * forward
        polynomial = np.append(polynomial, 0) + k * np.append(polynomial, 0)[::-1]
    np.testing.assert_allclose(temporal.autoregression(x, 8), -polynomial[1:], atol=1e-9)


def test_autoregression_recovers_a_process_made_by_scipy():
    x = signal.lfilter([1], [1, -1.2, 0.5], np.random.default_rng(0).normal(size=100_000))
    np.testing.assert_allclose(
        temporal.autoregression(x, 8), [1.2, -0.5, 0, 0, 0, 0, 0, 0], atol=0.02
    )


@given(TIED, TIED)
def test_warping_equals_the_definition(x, y):
    assert warping_distance(x[:40], y[:40]) == plain.warping_distance(x[:40], y[:40])


def test_warping_equals_dtaidistances():
    dtw = pytest.importorskip("dtaidistance.dtw")

    expected = dtw.distance_fast(*EPOCHS[:2], inner_dist="euclidean", use_pruning=False)
    assert warping_distance(*EPOCHS[:2]) == pytest.approx(expected)


@each_epoch
def test_the_smaller_features_equal_their_definitions(x):
    assert entropy.shannon_entropy(x) == pytest.approx(
        stats.entropy(np.histogram(x, 16)[0], base=2)
    )
    classes = np.round(6 * stats.norm.cdf(x, x.mean(), x.std()) + 0.5).clip(1, 6)
    patterns = Counter(tuple(classes[n : n + 4]) for n in range(len(x) - 3))
    assert entropy.dispersion_entropy(x) == pytest.approx(stats.entropy(list(patterns.values())))
    assert spectral.slow_power(x) == pytest.approx(
        signal.welch(x, 100, nperseg=1000)[1][2:21].sum()
    )
    assert temporal.line_length(np.array([0, 2, -1.0])) == 5
    windows, ranges = [3000 >> n for n in range(8)], []
    for window in windows:
        parts = x[: len(x) // window * window].reshape(-1, window)
        walks = (parts - parts.mean(axis=1, keepdims=True)).cumsum(axis=1)
        ranges.append(np.mean(np.ptp(walks, axis=1) / parts.std(axis=1)))
    assert temporal.hurst_exponent(x) == pytest.approx(
        np.polyfit(np.log(windows), np.log(ranges), 1)[0]
    )


@given(TIED, st.sampled_from([0.0, 1.0, 2.5]))
def test_graph_structure_equals_the_definition(nodes, threshold):
    np.testing.assert_allclose(
        similarity.graph_structure(nodes[:40], threshold),
        plain.graph_structure(nodes[:40], threshold),
    )


def test_segment_statistics_equal_numpys():
    part, ours = EPOCHS[0][40:80], similarity.segment_statistics(EPOCHS[0], 12)[1]
    z = stats.zscore(part, ddof=1)
    expected = [
        part.mean(),
        part.min(),
        part.max(),
        np.median(part),
        np.ptp(part),
        *np.percentile(part, [25, 75]),
    ]
    expected += [part.std(ddof=1), part.var(ddof=1), (z**3).sum() / 39, (z**4).sum() / 39]
    np.testing.assert_allclose(np.delete(ours, 2), expected)
    assert similarity.segment_statistics(np.tile([*range(25), *[7.0] * 15], 75), 6)[0, 2] == 7
