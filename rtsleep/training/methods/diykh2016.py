"""Diykh, Li and Wen 2016: the structure of a graph of statistics, clustered by k-means."""

from collections.abc import Sequence
from functools import partial

from rtsleep.files.night import Night
from rtsleep.models.model import Model
from rtsleep.training.classic import Learner, fit_classic
from rtsleep.training.learners import k_means, radial_svm
from rtsleep.training.method import Method, Options, one_of, whole_number


def _feature_set(options: Options, channels: int) -> str:
    return f"diykh2016-{one_of(options, 'statistics', ('6', '10', '12'))}"


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    learner: Learner = radial_svm
    if one_of(options, "classifier", ("kmeans", "svm")) == "kmeans":
        clusters = states if options["clusters"] == "states" else whole_number(options, "clusters")
        learner = partial(k_means, clusters=clusters)
    return fit_classic("diykh2016", nights, states, learner, seed)


METHOD = Method(
    "diykh2016",
    _feature_set,
    _fit,
    options={"statistics": "12", "classifier": "kmeans", "clusters": "states"},
)
