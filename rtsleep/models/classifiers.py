"""The classifiers that keep no memory of earlier epochs, run from plain arrays.

Each takes scaled feature columns, and gives scores that a softmax layer makes probabilities.
"""

from collections.abc import Callable

import numpy as np

from rtsleep.models.model import Memory, Model, Predictor, array, indices, require
from rtsleep.system.compiled import kernel

#: From prepared rows to uncalibrated scores, such as votes or margins.
Scores = Callable[[np.ndarray], np.ndarray]


def squash(values: np.ndarray, heavy_tailed: np.ndarray) -> np.ndarray:
    """Put the marked columns, such as powers, on a log scale."""
    return np.where(heavy_tailed, np.arcsinh(values), values)


def width(model: Model) -> int:
    """How many feature columns the model uses."""
    return len(array(model, "columns", (None,)))


def calibrated(model: Model, scores: Scores) -> Predictor:
    """Wrap a kind's `scores` in the model's scaling and its softmax calibration."""
    columns = indices(model, "columns", (None,), len(model.features.columns))
    heavy_tailed, centre, scale = (
        array(model, name, (len(columns),)) for name in ("heavy_tailed", "centre", "scale")
    )
    calibration = array(model, "calibration", (len(model.classes), None))

    def predict(features: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        rows = np.ascontiguousarray((squash(features[:, columns], heavy_tailed) - centre) / scale)
        logits = scores(rows) @ calibration[:, :-1].T + calibration[:, -1]
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True), None

    return predict


def build_trees(model: Model) -> Predictor:
    """Decision trees flattened to arrays: one tree, a forest, or a boosted ensemble.

    A leaf has children 0. The scores are the sum of the leaves that a row reaches.
    """
    thresholds = array(model, "thresholds", (None,))
    nodes = len(thresholds)
    roots = indices(model, "roots", (None,), nodes)
    tested = indices(model, "tested", (nodes,), width(model))
    children = indices(model, "children", (nodes, 2), nodes)
    votes = array(model, "votes", (nodes, None))
    onward = (children > np.arange(nodes)[:, None]).all(axis=1)
    require((onward | (children == 0).all(axis=1)).all(), "a tree has a loop")
    return calibrated(model, lambda rows: _vote(rows, roots, tested, thresholds, children, votes))


@kernel
def _vote(
    rows: np.ndarray,
    roots: np.ndarray,
    tested: np.ndarray,
    thresholds: np.ndarray,
    children: np.ndarray,
    votes: np.ndarray,
) -> np.ndarray:
    scores = np.zeros((len(rows), votes.shape[1]))
    for row in range(len(rows)):
        for node in roots:
            while children[node, 0]:  # scikit-learn compares in single precision
                node = children[node, int(np.float32(rows[row, tested[node]]) > thresholds[node])]
            for column in range(votes.shape[1]):
                scores[row, column] += votes[node, column]
    return scores


def build_dense(model: Model) -> Predictor:
    """Dense layers with ReLU between them. With one layer it is any linear classifier.

    `layer_N` has shape (outputs, inputs + 1), with the bias last.
    """
    count = max(1, sum(name.startswith("layer_") for name in model.arrays))
    layers = [array(model, f"layer_{number}", (None, None)) for number in range(count)]

    def scores(rows: np.ndarray) -> np.ndarray:
        for number, layer in enumerate(layers):
            rows = (np.maximum(rows, 0) if number else rows) @ layer[:, :-1].T + layer[:, -1]
        return rows

    return calibrated(model, scores)


def build_svm(model: Model) -> Predictor:
    """A support vector machine with a radial kernel. It scores a margin for each two classes."""
    vectors = array(model, "vectors", (None, width(model)))
    weights = array(model, "weights", (len(vectors) + 1, None))
    gamma = abs(array(model, "gamma", (1,))[0])

    def margins(row: np.ndarray) -> np.ndarray:
        return np.exp(-gamma * ((vectors - row) ** 2).sum(axis=1)) @ weights[:-1] + weights[-1]

    return calibrated(model, lambda rows: np.array([margins(row) for row in rows]))


def build_neighbours(model: Model) -> Predictor:
    """Nearest neighbours. With cluster centres as the points and one neighbour, it is k-means.

    The scores are the mean of the nearest points' votes.
    """
    points = array(model, "points", (None, width(model)))
    votes = array(model, "votes", (len(points), None))
    count = indices(model, "neighbours", (1,), len(points) + 1)[0]
    require(count > 0, "it asks for no neighbours")

    def vote(row: np.ndarray) -> np.ndarray:
        nearest = np.argpartition(((points - row) ** 2).sum(axis=1), count - 1)[:count]
        return votes[nearest].mean(axis=0)

    return calibrated(model, lambda rows: np.array([vote(row) for row in rows]))


#: (filters, kernel size) of each convolution, the same in both branches.
CNN_LAYERS = ((64, 11), (32, 7), (64, 5), (128, 3), (128, 1))


def build_cnn(model: Model) -> Predictor:
    """The dual-input network of Cai 2021, with batch normalisation folded into its convolutions.

    A row is the epoch's samples and then its degrees. `filters_N` has both branches.
    """
    filters, biases, inputs = [], [], 1
    for number, (outputs, size) in enumerate(CNN_LAYERS):
        found = array(model, f"filters_{number}", (2, outputs, inputs, size), np.float32)
        filters.append(found.transpose(0, 3, 1, 2).copy())
        biases.append(array(model, f"biases_{number}", (2, outputs), np.float32)[..., None])
        inputs = outputs
    output = array(model, "output", (None, 2 * inputs + 1))

    def logits(row: np.ndarray) -> np.ndarray:
        maps = row.astype(np.float32).reshape(2, 1, -1)
        length = maps.shape[2]
        for taps, bias in zip(filters, biases, strict=True):
            size = taps.shape[1]
            padded = np.pad(maps, ((0, 0), (0, 0), (size // 2, size // 2)))
            parts = (taps[:, tap] @ padded[:, :, tap : tap + length] for tap in range(size))
            maps = np.maximum(sum(parts, bias), 0)
        return output[:, :-1] @ maps.mean(axis=2).ravel() + output[:, -1]

    return calibrated(model, lambda rows: np.array([logits(row) for row in rows]))
