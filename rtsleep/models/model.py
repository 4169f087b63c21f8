"""A trained model: what it takes, what it gives, and where it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rtsleep.errors import RtsleepError
from rtsleep.features.base import FeatureSet
from rtsleep.features.sets import feature_set
from rtsleep.limits import MAX_ELECTRODES_UNASKED
from rtsleep.signal.channels import plain_label
from rtsleep.stages import OTHER

#: What a model remembers of past epochs. None is an empty memory. Our own models keep an array.
Memory = Any
#: (features (epochs, columns), memory) -> (probabilities (epochs, classes), new memory).
Predictor = Callable[[np.ndarray, Memory], tuple[np.ndarray, Memory]]
#: An outside model's own: (30 s in µV, memory) -> (probabilities (classes,), new memory).
Function = Callable[[np.ndarray, Memory], tuple[Any, Memory]]

#: The kinds that a model file may name, each with the module here and the function that builds its
#: `Predictor`. That raises ValueError for arrays that do not fit together.
KINDS = {
    "recurrent": ("recurrent", "build"),
    "personal": ("personal", "build"),
    "outside": ("outside", "build"),
    "panel": ("panel", "build"),
    "trees": ("classifiers", "build_trees"),
    "dense": ("classifiers", "build_dense"),
    "svm": ("classifiers", "build_svm"),
    "neighbours": ("classifiers", "build_neighbours"),
    "cnn": ("classifiers", "build_cnn"),
}
#: The kind that has a fit for each of its channels.
PERSONAL = "personal"
#: The kind that runs somebody's function, and the kind that joins several models.
OUTSIDE, PANEL = "outside", "panel"
#: The method of every model that was made for one patient, whatever its kind.
CALIBRATE = "calibrate"
#: Keys of `settings`: the study ID that a model was calibrated for, and the channel it is set to.
PATIENT, ELECTRODE = "patient", "electrode"
#: The key of `settings` for `Model.newest_threshold`, and its value in a model that has none.
NEWEST_SETTING, _EVEN_ODDS = "newest_threshold", 0.5


class ModelError(RtsleepError):
    """A model gave no probabilities for a window. `failure` names it, and says what it did."""

    def __init__(self, failure: str) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return f"The model {self.failure}; mend it, or choose another with --model."


@dataclass(frozen=True, eq=False)
class Model:
    """Plain arrays, and the description that is needed to run them.

    `classes` is one of `stages.STATES`, with `OTHER` after it if the model has that class.
    `channels` are the labels that it was trained on, and `subjects` the people. `members` are the
    models that it builds on. Only an outside model has a `function`, which no file can hold.
    """

    name: str
    method: str
    feature_set: str
    classes: tuple[str, ...]
    kind: str
    arrays: Mapping[str, np.ndarray] = field(repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    data: str = ""
    subjects: tuple[str, ...] = field(default=(), repr=False)
    members: tuple["Model", ...] = ()
    function: Function | None = None

    @property
    def features(self) -> FeatureSet:
        """The feature set whose rows `predict` takes."""
        return feature_set(self.feature_set)

    @property
    def states(self) -> int:
        """How many sleep and wake states it tells apart."""
        return len(self.classes) - (OTHER in self.classes)

    @property
    def is_personal(self) -> bool:
        """Whether it was calibrated on some electrodes of one patient, and so knows no others."""
        return self.method == CALIBRATE

    @property
    def most_electrodes(self) -> int:
        """How many electrodes to pool for it when the user names none."""
        return max(len(self.channels), 1) if self.is_personal else MAX_ELECTRODES_UNASKED

    @property
    def patient(self) -> str:
        """The study ID of the patient whom it was calibrated for, if that is known."""
        return str(self.settings.get(PATIENT, ""))

    @property
    def newest_threshold(self) -> float:
        """The wake probability under which it no longer sees wake in a window's newest 10 s."""
        return self.settings.get(NEWEST_SETTING, _EVEN_ODDS)

    def objection(self, patient: str, electrodes: Sequence[str] = ()) -> str:
        """Why it is not for this patient on these electrodes, or nothing."""
        if self.patient and self.patient.casefold() != patient.casefold():
            return (
                f"The model '{self.name}' was calibrated for {self.patient}; choose default or "
                "this patient's own."
            )
        known = [plain_label(label) for label in self.channels]
        strange = [label for label in electrodes if plain_label(label) not in known]
        if self.is_personal and known and strange:
            return (
                f"The model '{self.name}' was calibrated on {', '.join(self.channels)}, not "
                f"{', '.join(strange)}; choose those electrodes, or calibrate again."
            )
        return ""

    def on_electrode(self, label: str, place: int) -> "Model":
        """The model for one of the electrodes that are pooled: by its label, or else its place."""
        if self.kind != PERSONAL or len(self.channels) < 2:
            return self
        known = [plain_label(own) for own in self.channels]
        if label in self.channels:
            place = self.channels.index(label)
        elif plain_label(label) in known:
            place = known.index(plain_label(label))
        return replace(self, settings={**self.settings, ELECTRODE: place % len(known)})

    @cached_property
    def _predictor(self) -> Predictor:
        if self.kind not in KINDS:
            raise ValueError(f"its kind {self.kind!r} is unknown")
        module, builder = KINDS[self.kind]
        return getattr(import_module(f"rtsleep.models.{module}"), builder)(self)

    def predict(self, features: np.ndarray, memory: Memory = None) -> tuple[np.ndarray, Memory]:
        """Give class probabilities for consecutive epochs, and the memory after the last.

        `features` has shape (epochs, columns). The `memory` passed in is left as it was.
        """
        rows = np.ascontiguousarray(features, dtype=np.float64)
        if rows.shape[1:] != (columns := len(self.features.columns),):
            raise ValueError(f"features have shape (epochs, {columns}), not {rows.shape}")
        return self._predictor(rows, memory)

    def __getstate__(self) -> dict[str, Any]:
        # Worker processes get the arrays and build their own predictor.
        return {key: value for key, value in vars(self).items() if key != "_predictor"}


def require(condition: object, problem: str) -> None:
    """Raise ValueError, which loading reports as a damaged model, unless `condition` holds."""
    if not condition:
        raise ValueError(problem)


def array(
    model: Model, name: str, shape: tuple[int | None, ...], dtype: DTypeLike = np.float64
) -> np.ndarray:
    """Give a finite, non-empty array of this shape, where None stands for any length.

    Kernels trust the shapes, and a file may come from anyone.
    """
    require(name in model.arrays, f"the array '{name}' is missing")
    values = model.arrays[name]
    fits = values.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, values.shape, strict=True)
    )
    require(fits and values.size, f"the array '{name}' has the wrong shape")
    require(np.abs(values.astype(float)).max() < 1e30, f"the array '{name}' is not finite")
    return np.array(values, dtype=dtype, order="C")


def indices(model: Model, name: str, shape: tuple[int | None, ...], limit: int) -> np.ndarray:
    """Give an array of whole numbers from 0 to below `limit`."""
    values = array(model, name, shape)
    require(values.min() >= 0 and values.max() < limit, f"the array '{name}' points outside")
    return values.astype(np.int64)
