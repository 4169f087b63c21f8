"""Xia 2023: entropies, Hurst exponents and warping distances of several EEG channels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from imblearn.over_sampling import SMOTE
from imblearn.under_sampling import RandomUnderSampler

from rtsleep.errors import RtsleepError
from rtsleep.features.sets import MOST_CHANNELS
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.training import learners
from rtsleep.training.classic import Fitted, Learner, fit_classic
from rtsleep.training.method import Method, Options, one_of, whole_number


def _network(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    from rtsleep.training.perceptron import batch_normalised

    return batch_normalised(rows, labels, seed)


_CLASSIFIERS = {
    "forest": learners.random_forest,
    "logistic": learners.logistic,
    "svm-linear": learners.linear_svm,
    "network": _network,
}


def rebalance(rows: np.ndarray, labels: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Raise rare stages to the median count by SMOTE, and cut common ones to 1.35 of the mean."""
    counts = np.bincount(labels)
    floor = int(np.median(counts))
    ceiling = max(int(1.35 * counts.mean()), floor)
    raised = dict(enumerate(np.maximum(counts, floor)))
    cut = dict(enumerate(counts.clip(floor, ceiling)))
    smote = SMOTE(sampling_strategy=raised, k_neighbors=min(5, counts.min() - 1), random_state=seed)
    thinner = RandomUnderSampler(sampling_strategy=cut, random_state=seed)
    return thinner.fit_resample(*smote.fit_resample(rows, labels))


def _rebalanced(learner: Learner, rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    return learner(*rebalance(rows, labels, seed), seed)


def _feature_set(options: Options, channels: int) -> str:
    count = channels or whole_number(options, "channels")
    if not 2 <= count <= MOST_CHANNELS:
        raise RtsleepError(
            f"xia2023 compares 2 to {MOST_CHANNELS} channels, not {count}; name them as in "
            '--channel "F4-M1,C4-M1".'
        )
    return f"xia2023-{count}"


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    learner = _CLASSIFIERS[one_of(options, "classifier", list(_CLASSIFIERS))]
    return fit_classic("xia2023", nights, states, partial(_rebalanced, learner), seed)


METHOD = Method("xia2023", _feature_set, _fit, options={"classifier": "forest", "channels": "4"})
