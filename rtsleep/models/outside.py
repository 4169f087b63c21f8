"""Anyone's model of the raw signal: a Python function, behind rtsleep's checks and gate."""

import hashlib
import runpy
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_FREQUENCY
from rtsleep.models.model import OUTSIDE, Function, Memory, Model, ModelError, Predictor
from rtsleep.stages import EPOCH_SECONDS, OTHER, STATES

#: Keys of an outside model's `settings`.
_FREQUENCY, _VERSION, _SCRIPT = "sampling_frequency", "version", "script_sha256"
_SUM_TOLERANCE = 0.01


def outside_model(
    name: str,
    predict: Function,
    *,
    sampling_frequency: float,
    classes: Sequence[str] = STATES[5],
    version: str = "",
) -> Model:
    """A model to pass to `Scorer` or `score_file`, made of your own function.

    `predict(microvolts, memory)` gets the last 30 s of one electrode, cleaned, as a 1-D array at
    `sampling_frequency`. It returns a probability for each of `classes`, and its new memory.
    The memory is None at first, and then a copy of what it returned for that electrode's last
    epoch. It must keep nothing elsewhere, for it is also asked about windows between epochs.
    Change `version` with the weights: checks against eye marks count for one version.
    """
    if not any(sorted(classes) in (sorted(s), sorted([*s, OTHER])) for s in STATES.values()):
        schemes = " or ".join(" ".join(states) for states in STATES.values())
        raise RtsleepError(
            f"The model '{name}' has the classes {list(classes)}; give, in any order, {schemes}."
        )
    if not 1 <= sampling_frequency <= MAX_FREQUENCY:
        raise RtsleepError(
            f"The model '{name}' asks for {sampling_frequency:g} Hz; give 1 to {MAX_FREQUENCY:,}."
        )
    ordered = STATES[len(classes) - (OTHER in classes)] + (OTHER,) * (OTHER in classes)
    settings = {_FREQUENCY: float(sampling_frequency), _VERSION: version, "order": list(classes)}
    function = _Guarded(name, predict)
    return Model(name, OUTSIDE, "signal", ordered, OUTSIDE, {}, settings, function=function)


def build(model: Model) -> Predictor:
    """Rows are windows at 100 Hz. Whatever goes wrong in the function is a `ModelError`."""
    if (function := model.function) is None:
        raise ValueError("only a script can be an outside model")
    count = round(EPOCH_SECONDS * model.settings[_FREQUENCY])
    order = [model.settings["order"].index(name) for name in model.classes]

    def predict(windows: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        probabilities = np.empty((len(windows), len(order)))
        for row, window in zip(probabilities, windows, strict=True):
            row[:], memory = _checked(model, function(resample(window, count), memory))
        return probabilities[:, order], memory

    return predict


def resample(window: np.ndarray, count: int) -> np.ndarray:
    """The same 30 s in `count` samples. Mirroring keeps the window's two ends apart."""
    spectrum = np.fft.rfft(np.concatenate([window, window[::-1]]))
    return np.fft.irfft(spectrum, 2 * count)[:count] * (count / len(window))


@dataclass(frozen=True)
class _Guarded:
    """Somebody's function. Memories are copied both ways, so it can change none that we keep."""

    name: str
    predict: Function

    def __call__(self, microvolts: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        try:
            answer = self.predict(microvolts, deepcopy(memory))
            if isinstance(answer, tuple) and len(answer) == 2:
                return np.array(np.asarray(answer[0]), float), deepcopy(answer[1])
        except (Exception, SystemExit) as error:
            raise ModelError(f"'{self.name}' raised {in_brief(error)}") from error
        raise ModelError(f"'{self.name}' did not return (probabilities, memory)")


def in_brief(error: BaseException) -> str:
    """Its type and the start of its words, on one line."""
    words = " ".join(str(error).split())[:120].rstrip(".")
    return type(error).__name__ + (f" ({words})" if words else "")


def _checked(model: Model, answer: tuple[np.ndarray, Memory]) -> tuple[np.ndarray, Memory]:
    probabilities, count = answer[0].squeeze(), len(model.classes)
    if probabilities.shape != (count,):
        problem = f"values of shape {answer[0].shape} for its {count} classes"
    elif not np.isfinite(probabilities).all():
        problem = "NaN or infinity"
    elif probabilities.min() < 0 or abs(probabilities.sum() - 1) > _SUM_TOLERANCE:
        problem = "values that are not probabilities with a sum of 1"
    else:
        return probabilities / probabilities.sum(), answer[1]
    raise ModelError(f"'{model.name}' gave {problem}")


def with_functions(model: Model, choose: Callable[[Model], Function]) -> Model:
    """The same model, in which each outside one calls what `choose` gives for it."""
    if model.function:
        return replace(model, function=choose(model))
    if not model.members:
        return model
    return replace(model, members=tuple(with_functions(each, choose) for each in model.members))


def load_script(path: Path) -> Model:
    """Run a script, and give its `model` under the script's name."""
    script = _Script(path, hashlib.sha256(path.read_bytes()).hexdigest())
    model = _run(script)
    settings = {**model.settings, _SCRIPT: script.sha256}
    return replace(model, name=path.stem, settings=settings, function=_Guarded(path.stem, script))


@dataclass(frozen=True)
class _Script:
    """Stands for a script's function. Another process that is handed it runs the script itself."""

    path: Path
    sha256: str

    def __call__(self, microvolts: np.ndarray, memory: Memory) -> Any:
        return cast(_Guarded, _run(self).function).predict(microvolts, memory)


@cache
def _run(script: _Script) -> Model:
    if hashlib.sha256(script.path.read_bytes()).hexdigest() != script.sha256:
        raise RtsleepError(f"'{script.path}' has changed since it was loaded; start again.")
    try:
        model = runpy.run_path(str(script.path)).get("model")
    except (Exception, SystemExit) as error:
        raise RtsleepError(
            f"The script '{script.path}' raised {in_brief(error)}; run it by itself to see where."
        ) from error
    if not (isinstance(model, Model) and isinstance(model.function, _Guarded)):
        raise RtsleepError(
            f"The script '{script.path}' makes no model; end it with "
            "model = rtsleep.outside_model(...)."
        )
    return model
