"""Decision trees flattened to arrays: one tree, a forest, or a boosted ensemble."""

import numpy as np

from rtsleep.models.checks import array, indices, require
from rtsleep.models.classic import calibrated, width
from rtsleep.models.model import Model, Predictor
from rtsleep.system.compiled import kernel


def build(model: Model) -> Predictor:
    """A leaf has children 0. The scores are the sum of the leaves that a row reaches."""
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
