"""Fitting a memoryless classifier: labelled rows, scaling, and calibration on held-out scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression

from rtsleep.errors import RtsleepError
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import Night
from rtsleep.models.classifiers import Scores, squash
from rtsleep.models.model import Model
from rtsleep.stages import STATES, collapse

_HEAVY_TAILED = ("eog_", "dtw_", "hjorth_activity")
_FOLDS, _BLOCK = 3, 10
FEWEST_EPOCHS = 6  # of a stage, to learn and to calibrate it


@dataclass(frozen=True)
class Fitted:
    """A classifier as arrays of a model kind, and its library's own way to the same scores."""

    kind: str
    arrays: dict[str, np.ndarray]
    scores: Scores


#: (rows, labels counted from 0 with none absent, seed) -> a fitted classifier.
Learner = Callable[[np.ndarray, np.ndarray, int], Fitted]


@dataclass(frozen=True)
class Labelled:
    """The epochs to learn from. `labels` index `present`, which indexes the scheme's states."""

    rows: np.ndarray
    labels: np.ndarray
    present: np.ndarray
    subjects: np.ndarray


def labelled_rows(nights: Sequence[Night], states: int) -> Labelled:
    """Gather the usable epochs, leaving out any stage with too few of them."""
    number = {name: index for index, name in enumerate(STATES[states])}
    rows, labels, subjects = [], [], []
    for night in nights:
        own = np.array([number.get(collapse(stage, states), -1) for stage in night.stages])
        usable = (own >= 0) & np.isfinite(night.features).all(axis=1)
        rows.append(night.features[usable])
        labels.append(own[usable])
        subjects += [night.subject] * usable.sum()
    every = np.concatenate(labels).astype(int)
    present = np.flatnonzero(np.bincount(every, minlength=states) >= FEWEST_EPOCHS)
    if len(present) < 2:
        raise RtsleepError(
            f"Training needs at least {FEWEST_EPOCHS} good epochs of each of two states among "
            f"{', '.join(STATES[states])}; add scored recordings, or ask for fewer --states."
        )
    kept = np.isin(every, present)
    labels_kept = np.searchsorted(present, every[kept])
    return Labelled(np.concatenate(rows)[kept], labels_kept, present, np.array(subjects)[kept])


def held_out_folds(data: Labelled, folds: int = _FOLDS) -> np.ndarray:
    """A fold for each row: by subject if every fold can then learn every stage, else by time."""
    assigned = np.unique(data.subjects, return_inverse=True)[1] % folds
    counts = np.zeros((folds, len(data.present)))
    np.add.at(counts, (assigned, data.labels), 1)
    if counts.min() >= 2:
        return assigned
    for label in range(len(data.present)):
        (own,) = np.nonzero(data.labels == label)
        assigned[own] = np.arange(len(own)) // max(1, min(_BLOCK, len(own) // folds)) % folds
    return assigned


def calibration(
    scores: np.ndarray, labels: np.ndarray, data: Labelled, states: int, balanced: bool
) -> np.ndarray:
    """A softmax layer from held-out scores to probabilities. An absent stage gets none."""
    centre, scale = scores.mean(axis=0), scores.std(axis=0) + 1e-9
    fit = LogisticRegression(C=10, max_iter=2000, class_weight="balanced" if balanced else None)
    fit.fit((scores - centre) / scale, labels)
    weights = fit.coef_ / scale
    rows = np.column_stack([weights, fit.intercept_ - weights @ centre])
    layer = np.zeros((states, rows.shape[1]))
    layer[:, -1] = -1e3
    layer[data.present[fit.classes_]] = (
        np.concatenate([-rows, rows]) / 2 if len(rows) == 1 else rows
    )
    return layer


def fit_classic(
    method: str,
    nights: Sequence[Night],
    states: int,
    learner: Learner,
    seed: int,
    *,
    wanted: Callable[[str], bool] = lambda _: True,
    balanced: bool = False,
) -> Model:
    """Fit `learner` on the `wanted` columns. `balanced` calibrates for equally common stages."""
    data, names = labelled_rows(nights, states), feature_set(nights[0].feature_set).columns
    columns = np.flatnonzero([wanted(name) for name in names])
    heavy_tailed = np.array([names[column].startswith(_HEAVY_TAILED) for column in columns])
    rows = squash(data.rows[:, columns], heavy_tailed)
    centre, scale = rows.mean(axis=0), rows.std(axis=0) + 1e-9
    rows, folds = (rows - centre) / scale, held_out_folds(data)
    scores, labels = [], []
    for fold in range(_FOLDS):
        learnt = learner(rows[folds != fold], data.labels[folds != fold], seed)
        scores.append(learnt.scores(rows[folds == fold]))
        labels.append(data.labels[folds == fold])
    fitted = learner(rows, data.labels, seed)
    arrays = {
        **fitted.arrays,
        "columns": columns.astype(np.int32),
        "heavy_tailed": heavy_tailed.astype(np.int32),
        "centre": centre,
        "scale": scale,
        "calibration": calibration(
            np.concatenate(scores), np.concatenate(labels), data, states, balanced
        ),
    }
    return Model("", method, nights[0].feature_set, STATES[states], fitted.kind, arrays)
