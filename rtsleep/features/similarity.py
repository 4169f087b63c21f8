"""The threshold graph of sub-segment statistics (Diykh 2016), and its structure."""

import numpy as np

from rtsleep.system.compiled import kernel

SUBSEGMENTS = 75
DEGREE_BINS, JACCARD_BINS = 16, 10
#: The paper's statistics, from the one that it ranks first.
STATISTICS = (
    "mean", "minimum", "mode", "maximum", "median", "range", "lower_quartile", "upper_quartile",
    "standard_deviation", "variance", "skewness", "kurtosis",
)  # fmt: skip
#: Two nodes are joined if their values differ by at most this many standard deviations of all.
UNIT_FREE_THRESHOLD, MICROVOLT_THRESHOLD = 1.0, 0.1


def segment_statistics(signal: np.ndarray, count: int) -> np.ndarray:
    """The first `count` of `STATISTICS`, shape (sub-segments, count)."""
    parts = np.sort(signal.reshape(SUBSEGMENTS, -1), axis=1)
    length, mean = parts.shape[1], parts.mean(axis=1)
    low, high = parts[:, 0], parts[:, -1]

    def quantile(share: float) -> np.ndarray:
        below, rest = divmod(share * (length - 1), 1)
        return (1 - rest) * parts[:, int(below)] + rest * parts[:, int(below) + 1]

    # No value of a real signal recurs, so the mode is the middle of its densest quarter.
    quarter, rows = length // 4, np.arange(SUBSEGMENTS)
    densest = (parts[:, quarter:] - parts[:, :-quarter]).argmin(axis=1)
    mode = (parts[rows, densest] + parts[rows, densest + quarter]) / 2
    variance = parts.var(axis=1, ddof=1)
    scaled = (parts - mean[:, None]) / (np.sqrt(variance)[:, None] + 1e-9)
    cubes = scaled * scaled * scaled
    columns = (
        mean, low, mode, high, quantile(0.5), high - low, quantile(0.25), quantile(0.75),
        np.sqrt(variance), variance, cubes.sum(axis=1) / (length - 1),
        (cubes * scaled).sum(axis=1) / (length - 1),
    )  # fmt: skip
    return np.column_stack(columns[:count])


def graph_structure(nodes: np.ndarray, threshold: float) -> np.ndarray:
    """The degree distribution, the mean clustering, and the distribution of Jaccard values."""
    degrees, shared_by = np.zeros((2, len(nodes)), np.int64)
    jaccard = np.zeros(JACCARD_BINS, np.int64)
    _count_neighbours(np.sort(nodes), threshold, degrees, shared_by, jaccard)
    by_degree = np.bincount(DEGREE_BINS * degrees // len(nodes), minlength=DEGREE_BINS)
    clustering = np.mean(shared_by / np.maximum(degrees * (degrees - 1), 1))
    return np.concatenate([by_degree / len(nodes), [clustering], jaccard / max(jaccard.sum(), 1)])


@kernel
def _count_neighbours(
    nodes: np.ndarray,
    threshold: float,
    degrees: np.ndarray,
    shared_by: np.ndarray,
    jaccard: np.ndarray,
) -> None:
    """Fill in each node's degree, the neighbours that it shares, and the edges by Jaccard value.

    In sorted order a node and its neighbours are the run low:high, so overlaps are subtractions.
    """
    count = len(nodes)
    low, high = np.empty(count, np.int64), np.empty(count, np.int64)
    first = last = 0
    for node in range(count):
        while nodes[node] - nodes[first] > threshold:
            first += 1
        last = max(last, node + 1)  # a node is its own neighbour, even if it is NaN
        while last < count and nodes[last] - nodes[node] <= threshold:
            last += 1
        low[node], high[node] = first, last
    for node in range(count):
        degrees[node] = high[node] - low[node] - 1
        for other in range(node + 1, high[node]):
            shared = high[node] - low[other] - 2
            shared_by[node] += shared
            shared_by[other] += shared
            jaccard[JACCARD_BINS * shared // (high[other] - low[node])] += 1


def unit_free_features(signal: np.ndarray, count: int) -> np.ndarray:
    """The structure of one epoch's graph, and then each statistic's mean over the parts.

    The graph has a node for each statistic of each part. The epoch is first divided by its
    standard deviation, so that every node is a pure number and one threshold suits them all.
    """
    statistics = segment_statistics(signal / (signal.std() or 1.0), count)
    structure = graph_structure(statistics.ravel(), UNIT_FREE_THRESHOLD * statistics.std())
    return np.concatenate([structure, statistics.mean(axis=0)])


def microvolt_features(signal: np.ndarray, count: int) -> np.ndarray:
    """The structure of the graph of unscaled statistics, which stored models and tables hold.

    Its nodes mix µV, µV² and pure numbers, so the variances decide the threshold.
    """
    nodes = segment_statistics(signal, count).ravel()
    return graph_structure(nodes, MICROVOLT_THRESHOLD * nodes.std())
