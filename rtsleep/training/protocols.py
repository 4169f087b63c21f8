"""Ways to split nights into what is learnt and what is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtsleep.batch.scoring import score_night
from rtsleep.batch.workers import Workers
from rtsleep.config import GateSettings
from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.feature_tables import Night
from rtsleep.gate.reasons import OPEN
from rtsleep.models.model import Model
from rtsleep.stages import UNSCORED
from rtsleep.training.datasets import hide
from rtsleep.training.fitting import Recipe

#: Each protocol, and how many rounds it has unless told otherwise.
PROTOCOLS = {"subjects": 5, "epochs": 10, "holdout": 5, "split": 1}
#: These put epochs of one night on both sides. Their figures flatter, and have no gate.
SHUFFLED = ("epochs", "split")

#: For each night, which of its epochs are judged.
Split = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Judged:
    """A night's expert stages (`?` where it is not judged) beside ours, and the gate after each."""

    night: Night
    stages: np.ndarray
    p_wake: np.ndarray
    gate_open: np.ndarray


def judge(model: Model, night: Night, gate: GateSettings) -> Judged:
    """Score a night in order, each epoch from the past alone."""
    scores = list(score_night(night, model, gate))
    return Judged(
        replace(night, features=np.empty((len(scores), 0))),
        np.array([score.stage for score in scores]),
        np.array([score.p_wake for score in scores], float),
        np.array([score.gate == OPEN for score in scores]),
    )


def splits(nights: Sequence[Night], protocol: str, rounds: int | None, seed: int) -> list[Split]:
    """Draw the rounds of a protocol."""
    if protocol not in PROTOCOLS:
        raise RtsleepError(f"There is no protocol '{protocol}'; {suggest(protocol, PROTOCOLS)}")
    random, rounds = np.random.default_rng(seed), rounds or PROTOCOLS[protocol]
    if protocol in ("subjects", "epochs") and rounds < 2:
        raise RtsleepError("Cross-validation needs at least two folds; raise --folds.")
    sizes = [len(night.stages) for night in nights]
    if protocol == "epochs":
        folds = random.permutation(sum(sizes)) % rounds
        return [np.split(folds == fold, np.cumsum(sizes)[:-1]) for fold in range(rounds)]
    if protocol == "split":
        tests = [random.permutation(sum(sizes)) < sum(sizes) / 5 for _ in range(rounds)]
        return [np.split(test, np.cumsum(sizes)[:-1]) for test in tests]
    subjects = sorted({night.subject for night in nights})
    if len(subjects) < 2:
        raise RtsleepError(
            f"Splitting by subject needs two subjects, and there is only '{subjects[0]}'; add "
            "recordings, or give --subject-by-folder or --protocol epochs."
        )
    if protocol == "holdout":
        groups = [
            random.permutation(subjects)[: len(subjects) // 2].tolist() for _ in range(rounds)
        ]
    else:
        groups = [subjects[fold::rounds] for fold in range(min(rounds, len(subjects)))]
    return [[np.full(len(n.stages), n.subject in group) for n in nights] for group in groups]


def cross_validate(
    recipe: Recipe,
    nights: Sequence[Night],
    rounds: Sequence[Split],
    gate: GateSettings,
    workers: Workers,
) -> list[Judged]:
    """Fit and judge each round."""
    judged: list[Judged] = []
    for result in workers.map(partial(_round, recipe, nights, gate), rounds, "Folds"):
        if isinstance(result, RtsleepError):
            raise result
        judged += result
    return judged


def _round(
    recipe: Recipe, nights: Sequence[Night], gate: GateSettings, split: Split
) -> list[Judged]:
    pairs = list(zip(nights, split, strict=True))
    model = recipe.fit([hide(night, test) for night, test in pairs if not test.all()])
    judged = []
    for night, test in pairs:
        night = hide(night, ~test)
        if model.kind != "recurrent" and not test.all():  # with no memory, the rest is wasted work
            night = replace(night, features=np.where(test[:, None], night.features, np.nan))
        if (night.stages != UNSCORED).any():
            judged.append(judge(model, night, gate))
    return judged
