"""Jain and Ganesan 2021: visibility-graph and temporal features into RUSBoost."""

from collections.abc import Sequence

from rtsleep.files.night import Night
from rtsleep.models.model import Model
from rtsleep.training.classic import fit_classic
from rtsleep.training.learners import rusboost
from rtsleep.training.method import Method, Options, one_of


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    balanced = one_of(options, "priors", ("observed", "equal")) == "equal"
    return fit_classic("jain2021", nights, states, rusboost, seed, balanced=balanced)


METHOD = Method("jain2021", lambda *_: "jain2021", _fit, options={"priors": "observed"})
