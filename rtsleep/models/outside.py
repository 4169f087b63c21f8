"""Anyone's model of the raw signal: a Python function, behind rtsleep's checks and gate."""

import hashlib
import runpy
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_FREQUENCY
from rtsleep.models.model import OUTSIDE, Function, Memory, Model, ModelError, Predictor, require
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
    return Model(name, OUTSIDE, "signal", ordered, OUTSIDE, {}, settings, function=predict)


def build(model: Model) -> Predictor:
    """Rows are windows at 100 Hz. Whatever goes wrong in the function is a `ModelError`."""
    require(model.function, "only a script can be an outside model")
    count = round(EPOCH_SECONDS * model.settings[_FREQUENCY])
    order = [model.settings["order"].index(name) for name in model.classes]

    def predict(windows: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        probabilities = np.empty((len(windows), len(order)))
        for row, window in zip(probabilities, windows, strict=True):
            row[:], memory = _checked(model, ask(model, resample(window, count), memory))
        return probabilities[:, order], memory

    return predict


def resample(window: np.ndarray, count: int) -> np.ndarray:
    """The same 30 s in `count` samples. Mirroring keeps the window's two ends apart."""
    spectrum = np.fft.rfft(np.concatenate([window, window[::-1]]))
    return np.fft.irfft(spectrum, 2 * count)[:count] * (count / len(window))


def ask(model: Model, microvolts: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
    """Call the function. Memories are copied both ways, so it can change none that we keep."""
    assert model.function is not None
    try:
        answer = model.function(microvolts, deepcopy(memory))
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise ModelError(f"'{model.name}' did not return (probabilities, memory)")
        return np.array(np.asarray(answer[0]), float), deepcopy(answer[1])
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"'{model.name}' raised {in_brief(error)}") from error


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
    return replace(model, name=path.stem, settings=settings, function=script)


@dataclass(frozen=True)
class _Script:
    """Stands for a script's function. Another process that is handed it runs the script itself."""

    path: Path
    sha256: str

    def __call__(self, microvolts: np.ndarray, memory: Memory) -> Any:
        function = _run(self).function
        assert function is not None
        return function(microvolts, memory)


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
    if not (isinstance(model, Model) and model.function):
        raise RtsleepError(
            f"The script '{script.path}' makes no model; end it with "
            "model = rtsleep.outside_model(...)."
        )
    return model
