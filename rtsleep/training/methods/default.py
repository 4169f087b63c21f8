"""The recurrent ensemble on the 20 spectral features."""

from collections.abc import Sequence

import numpy as np

from rtsleep.files.feature_tables import Night
from rtsleep.models.model import NEWEST_SETTING, Model
from rtsleep.models.recurrent import describe
from rtsleep.stages import OTHER, STATES, WAKE
from rtsleep.training.episodes import WAKE_DISCOUNT, WAKE_IN_NEWEST, Episodes
from rtsleep.training.imitation import Artefacts
from rtsleep.training.method import Method, Options, whole_number

_MOST_STEPS, _FEWEST_STEPS, _EPOCHS_PER_STEP = 4000, 200, 60


def fit(
    nights: Sequence[Night],
    states: int,
    options: Options,
    seed: int,
    artefacts: Artefacts | None = None,
) -> Model:
    """A `Method`'s `fit`. The shipped model also has recorded `artefacts` mixed into its nights."""
    from rtsleep.training.recurrent import train_member

    classes = STATES[states] + (OTHER,) * any(OTHER in night.stages for night in nights)
    if options["steps"] == "auto":  # a few nights would be learnt by heart
        epochs = sum(len(night.stages) for night in nights)
        steps = min(max(epochs // _EPOCHS_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
    else:
        steps = whole_number(options, "steps")
    episodes = Episodes(nights, classes, states, artefacts)
    members = [
        train_member(episodes, len(classes), steps, 1000 * seed + member)
        for member in range(whole_number(options, "members"))
    ]
    arrays = {name: np.stack([member[name] for member in members]) for name in members[0]}
    arrays["output"][:, classes.index(WAKE), -1] -= WAKE_DISCOUNT  # the last column is the bias
    arrays["start"] = mean_descriptors(nights)
    settings = {"steps": steps, NEWEST_SETTING: WAKE_IN_NEWEST}
    return Model("", "default", "spectral", classes, "recurrent", arrays, settings)


def mean_descriptors(nights: Sequence[Night]) -> np.ndarray:
    """Of every usable epoch."""
    features = np.concatenate([night.features for night in nights], dtype=float)
    return describe(features[np.isfinite(features).all(axis=1)]).mean(axis=0)


METHOD = Method("default", lambda *_: "spectral", fit, options={"members": "5", "steps": "auto"})
