"""One patient's model. docs/models.md gives the method.

It holds a copy of a general model, such as `default` or a panel, and a `Fit` for each electrode. An
epoch's wake score weighs its spectrum and the general model's opinion. The score becomes a
probability on a scale that puts the patient's threshold at the gate's usual one. EEG unlike what
was marked is `OTHER`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from rtsleep.features.sets import SIGNAL
from rtsleep.features.spectral import SPECTRAL
from rtsleep.models import recurrent
from rtsleep.models.model import (
    CALIBRATE,
    ELECTRODE,
    NEWEST_SETTING,
    PERSONAL,
    Memory,
    Model,
    Predictor,
    array,
    require,
)
from rtsleep.stages import OTHER, STATES
from rtsleep.system.compiled import kernel

CLASSES = (*STATES[2], OTHER)
#: The columns of `evidence`: the spectrum's descriptors, then two log odds of the general model.
GENERAL_WAKE = recurrent.DESCRIPTORS
GENERAL_OTHER = GENERAL_WAKE + 1
COLUMNS = GENERAL_OTHER + 1
#: The rows of a fit's arrays that describe the marked states.
AWAKE, ASLEEP = 0, 1
#: The newest epoch's share in the trailing average, which so spans about two minutes.
NEWEST_SHARE = 0.25
#: One epoch is unlike a state by itself at this multiple of the limit for the trailing average.
_SUDDEN = 2.0
_LEAST_PROBABILITY = 1e-9
_GENERAL = "general"


@dataclass(frozen=True)
class Fit:
    """What was learnt of one electrode.

    The log odds of wake are `evidence @ weights + bias`, kept within `leeway` (below, above) of
    the general model's. Each marked state has a `centre` and a `whitening` that measure distance
    from it, the `farthest` that is still like it, and the `most_other` log odds that it may have.
    """

    weights: np.ndarray
    bias: np.ndarray
    leeway: np.ndarray
    centre: np.ndarray
    whitening: np.ndarray
    farthest: np.ndarray
    most_other: np.ndarray


_SHAPES: dict[str, tuple[int, ...]] = {
    "weights": (COLUMNS,),
    "bias": (1,),
    "leeway": (2,),
    "centre": (2, COLUMNS),
    "whitening": (2, COLUMNS, COLUMNS),
    "farthest": (2,),
    "most_other": (2,),
}


class Evidence(NamedTuple):
    """Each epoch's columns, and their trailing average. Both have shape (epochs, `COLUMNS`)."""

    newest: np.ndarray
    trailing: np.ndarray

    def rows(self, which: np.ndarray) -> "Evidence":
        return Evidence(self.newest[which], self.trailing[which])

    def score(self, weights: np.ndarray) -> np.ndarray:
        """The lower of the two scores: slow to believe in wake, and quick to doubt it."""
        return np.minimum(self.newest @ weights, self.trailing @ weights)


def evidence(
    general: Model, features: np.ndarray, opinions: np.ndarray, before: np.ndarray | None
) -> Evidence:
    """From consecutive epochs' features, `general`'s opinions, and the last `trailing` row."""
    if general.feature_set == SIGNAL.name:
        features = np.array([SPECTRAL.compute(window[None]) for window in features])
    wake_and_other = opinions[:, [0, -1]] * (1, OTHER in general.classes)
    wake_and_other = np.clip(wake_and_other, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    log_odds = np.log(wake_and_other / (1 - wake_and_other))
    newest = np.concatenate([recurrent.describe(features), log_odds], axis=1)
    return Evidence(newest, _trail(newest, newest[0] if before is None else before))


@kernel
def _trail(rows: np.ndarray, before: np.ndarray) -> np.ndarray:
    averages = np.empty_like(rows)
    for epoch in range(len(rows)):
        for column in range(len(before)):
            last = averages[epoch - 1, column] if epoch else before[column]
            averages[epoch, column] = last + NEWEST_SHARE * (rows[epoch, column] - last)
    return averages


def probabilities(fit: Fit, seen: Evidence) -> np.ndarray:
    """The probabilities of `CLASSES`."""
    general, (below, above) = seen.newest[:, GENERAL_WAKE], fit.leeway
    log_odds = np.clip(seen.score(fit.weights) + fit.bias, general - below, general + above)
    p_wake = (1 + np.tanh(log_odds / 2)) / 2
    withheld = _is_unlike(fit, seen, AWAKE) & ((p_wake >= 0.5) | _is_unlike(fit, seen, ASLEEP))
    return np.stack([p_wake * ~withheld, (1 - p_wake) * ~withheld, withheld], axis=1)


def _is_unlike(fit: Fit, seen: Evidence, state: int) -> np.ndarray:
    """A movement is far away for one epoch, and a change of state leaves the average behind."""
    newest, trailing = (
        np.linalg.norm((rows - fit.centre[state]) @ fit.whitening[state], axis=1) for rows in seen
    )
    farthest = fit.farthest[state]
    is_near = (np.minimum(newest, trailing) <= farthest) & (newest <= _SUDDEN * farthest)
    return ~(is_near & (seen.newest[:, GENERAL_OTHER] <= fit.most_other[state]))


def assemble(general: Model, fits: Sequence[Fit], settings: dict[str, Any], **about: Any) -> Model:
    """The model of these electrodes. It keeps `general`, so no upgrade can change it."""
    own = {each.name: np.array([getattr(fit, each.name) for fit in fits]) for each in fields(Fit)}
    if any(fit.leeway[0] == 0 for fit in fits):  # it then holds on to wake as long as `general`
        settings = {**settings, NEWEST_SETTING: general.newest_threshold}
    return Model(
        method=CALIBRATE,
        kind=PERSONAL,
        feature_set=general.feature_set,
        classes=CLASSES,
        arrays=own,
        settings=settings,
        members=(general,),
        **about,
    )


def general_of(model: Model) -> Model:
    """What it was built on. A file of format 1 has that among its own arrays and settings."""
    if model.members:
        return model.members[0]
    about, prefix = model.settings[_GENERAL], f"{_GENERAL}_"
    classes = tuple(about["classes"])
    require(classes[-1:] == (OTHER,), "its general model has the wrong classes")
    arrays = {k.removeprefix(prefix): v for k, v in model.arrays.items() if k.startswith(prefix)}
    return Model(about["name"], "default", model.feature_set, classes, "recurrent", arrays)


def build(model: Model) -> Predictor:
    """Each array of `Fit` has a row for each channel.

    The memory is the trailing average, and the general model's own.
    """
    require(model.classes == CLASSES, "a patient's model has the wrong classes")
    count, electrode = max(len(model.channels), 1), model.settings.get(ELECTRODE, 0)
    require(electrode in range(count), "its electrode is unknown")
    fit = Fit(**{k: array(model, k, (count, *shape))[electrode] for k, shape in _SHAPES.items()})
    general = general_of(model)

    def predict(features: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        if not len(features):
            return np.empty((0, len(CLASSES))), memory
        trailing, kept = memory or (None, None)
        opinions, kept = general.predict(features, kept)
        seen = evidence(general, features, opinions, trailing)
        return probabilities(fit, seen), (seen.trailing[-1], kept)

    return predict
