"""The papers' classifiers, fitted by scikit-learn and imbalanced-learn, as plain arrays."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from imblearn.ensemble import RUSBoostClassifier
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

from rtsleep.errors import RtsleepError
from rtsleep.training.classic import Fitted

#: A tree, and for each label that it can predict, what it then adds to the scores.
_Voter = tuple[Any, np.ndarray]
_EPOCHS_A_WAKE_TREE = 1500  # of wake, and of sleep


def _flatten(trees: Sequence[Any], votes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    cores = [tree.tree_ for tree in trees]
    roots = np.cumsum([0, *(core.node_count for core in cores)])[:-1]
    children = [np.column_stack([core.children_left, core.children_right]) for core in cores]
    return {
        "roots": roots.astype(np.int32),
        "tested": np.concatenate([np.maximum(c.feature, 0) for c in cores]).astype(np.int32),
        "thresholds": np.concatenate([core.threshold for core in cores]),
        "children": np.concatenate(
            [np.where(own < 0, 0, own + root) for own, root in zip(children, roots, strict=True)]
        ).astype(np.int32),
        "votes": np.concatenate(votes).astype(np.float32),
    }


def rusboost(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """100 trees of depth 8 at rate 0.1. The library's default stumps cannot separate stages."""
    return _by_vote(_boosted(rows, labels, seed, 100, "auto"))


def rusboost_and_wake(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """`rusboost`, and 60 more trees that only tell wake, the first label, from the rest.

    A tree of the first kind sees no more epochs of wake than the rarest stage has.
    """
    asleep = np.minimum(labels, 1)
    drawn = dict(enumerate(np.minimum(np.bincount(asleep), _EPOCHS_A_WAKE_TREE)))
    stages, wake = (
        _boosted(rows, labels, seed, 100, "auto"),
        _boosted(rows, asleep, seed, 60, drawn),
    )
    return _by_vote(
        [(tree, np.pad(ballot, ((0, 0), (0, 2)))) for tree, ballot in stages]
        + [(tree, np.pad(ballot, ((0, 0), (labels.max() + 1, 0)))) for tree, ballot in wake]
    )


def _boosted(
    rows: np.ndarray, labels: np.ndarray, seed: int, count: int, drawn: str | dict[int, int]
) -> list[_Voter]:
    boosted = RUSBoostClassifier(
        DecisionTreeClassifier(max_depth=8),
        n_estimators=count,
        learning_rate=0.1,
        sampling_strategy=drawn,
        random_state=seed,
    )
    try:
        trees = boosted.fit(rows, labels).estimators_
    except ValueError:
        raise RtsleepError(
            "RUSBoost does no better than chance on these epochs; check that the hypnograms "
            "belong to the recordings."
        ) from None
    weights = boosted.estimator_weights_[: len(trees)]
    ballots = [np.eye(labels.max() + 1) * weight / weights.sum() for weight in weights]
    return list(zip(trees, ballots, strict=True))


def _by_vote(voters: Sequence[_Voter]) -> Fitted:
    votes = [ballot[tree.tree_.value[:, 0].argmax(axis=1)] for tree, ballot in voters]
    return Fitted(
        "trees",
        _flatten([tree for tree, _ in voters], votes),
        lambda new: np.sum([ballot[tree.predict(new)] for tree, ballot in voters], axis=0),
    )


def decision_tree(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """One tree, with at least five epochs in a leaf."""
    tree = DecisionTreeClassifier(min_samples_leaf=5, random_state=seed).fit(rows, labels)
    return Fitted("trees", _flatten([tree], [tree.tree_.value[:, 0]]), tree.predict_proba)


def random_forest(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """The number of trees and their depth are found by a grid search within the training rows."""
    grid = {"n_estimators": [50, 150], "max_depth": [6, 12, 24]}
    search = GridSearchCV(RandomForestClassifier(random_state=seed), grid, cv=StratifiedKFold(3))
    trees = search.fit(rows, labels).best_estimator_.estimators_
    votes = [tree.tree_.value[:, 0] / len(trees) for tree in trees]
    return Fitted("trees", _flatten(trees, votes), search.predict_proba)


def _linear(fit: Any) -> Fitted:
    layer = np.column_stack([fit.coef_, fit.intercept_])
    return Fitted(
        "dense", {"layer_0": layer}, lambda new: fit.decision_function(new).reshape(len(new), -1)
    )


def discriminant(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """Linear discriminant analysis."""
    return _linear(LinearDiscriminantAnalysis().fit(rows, labels))


def logistic(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """Logistic regression."""
    return _linear(LogisticRegression(max_iter=2000).fit(rows, labels))


def linear_svm(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """Each class against the rest, with C 1."""
    return _linear(LinearSVC(dual=False, random_state=seed).fit(rows, labels))


def radial_svm(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """Each class against each other, with C 1 and gamma one over the number of columns."""
    gamma = 1 / rows.shape[1]
    machine = SVC(gamma=gamma, decision_function_shape="ovo").fit(rows, labels)
    owners = labels[machine.support_]
    weights = [
        (owners == one) * machine.dual_coef_[other - 1]
        + (owners == other) * machine.dual_coef_[one]
        for one, other in combinations(machine.classes_, 2)
    ]
    arrays = {
        "vectors": machine.support_vectors_,
        "weights": np.vstack([np.column_stack(weights), machine.intercept_]),
        "gamma": np.array([gamma]),
    }
    return Fitted("svm", arrays, lambda new: machine.decision_function(new).reshape(len(new), -1))


def nearest_neighbours(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """The five nearest epochs vote."""
    fit = KNeighborsClassifier(5).fit(rows, labels)
    votes = np.eye(labels.max() + 1, dtype=np.float32)[labels]
    arrays = {"points": rows, "votes": votes, "neighbours": np.array([5], np.int32)}
    return Fitted("neighbours", arrays, fit.predict_proba)


def k_means(rows: np.ndarray, labels: np.ndarray, seed: int, clusters: int) -> Fitted:
    """Clusters are found without labels, then named by the training epochs that fall in them."""
    fit = KMeans(min(clusters, len(rows)), n_init=10, random_state=seed).fit(rows)
    votes = np.full((fit.n_clusters, labels.max() + 1), 1e-9)
    np.add.at(votes, (fit.labels_, labels), 1)
    votes /= votes.sum(axis=1, keepdims=True)
    arrays = {"points": fit.cluster_centers_, "votes": votes, "neighbours": np.array([1], np.int32)}
    return Fitted("neighbours", arrays, lambda new: votes[fit.predict(new)])
