"""Jain and Ganesan 2021: visibility-graph and temporal features into RUSBoost."""

from collections.abc import Sequence

from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.training.classic import fit_classic
from rtsleep.training.learners import rusboost, rusboost_and_wake
from rtsleep.training.method import Method, Options, one_of

_LEARNERS = {"stages": rusboost, "stages+wake": rusboost_and_wake}


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    balanced = one_of(options, "priors", ("observed", "equal")) == "equal"
    learner = _LEARNERS[one_of(options, "trees", list(_LEARNERS))]
    return fit_classic("jain2021", nights, states, learner, seed, balanced=balanced)


METHOD = Method(
    "jain2021", lambda *_: "jain2021", _fit, options={"priors": "observed", "trees": "stages"}
)
