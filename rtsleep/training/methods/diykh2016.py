"""Diykh, Li and Wen 2016: the structure of a graph of statistics, clustered by k-means."""

from collections.abc import Sequence
from functools import partial

from rtsleep.features.similarity import STATISTICS
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.training.classic import Learner, fit_classic
from rtsleep.training.learners import k_means, radial_svm
from rtsleep.training.method import Method, Options, one_of, whole_number


def _feature_set(options: Options, channels: int) -> str:
    count = one_of(options, "statistics", ("6", "10", "12"))
    if one_of(options, "reading", ("unit-free", "microvolts")) == "unit-free":
        return f"diykh2016-unit-free-{count}"
    return f"diykh2016-{count}"


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    """k-means gets the graph. The SVM, the paper's rival to it, gets the plain statistics."""
    learner: Learner = radial_svm
    is_svm = one_of(options, "classifier", ("kmeans", "svm")) == "svm"
    if not is_svm:
        clusters = states if options["clusters"] == "states" else whole_number(options, "clusters")
        learner = partial(k_means, clusters=clusters)
    on_statistics = is_svm and options["reading"] == "unit-free"  # the other sets have none

    def wanted(column: str) -> bool:
        return (column in STATISTICS) == on_statistics

    return fit_classic("diykh2016", nights, states, learner, seed, wanted=wanted)


METHOD = Method(
    "diykh2016",
    _feature_set,
    _fit,
    options={
        "statistics": "12",
        "classifier": "kmeans",
        "clusters": "states",
        "reading": "unit-free",
    },
    former_options={"reading": "microvolts"},
)
