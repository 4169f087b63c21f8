"""What a training method is, and the list of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module

from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model

#: The modules of `rtsleep.training.methods`. Each defines `METHOD`.
METHODS = ("default", "jain2021", "ganesan2020", "cai2021", "diykh2016", "xia2023")

Options = Mapping[str, str]


@dataclass(frozen=True)
class Method:
    """A way from labelled nights to a model.

    `options` holds the defaults of what `--option KEY=VALUE` may set. `feature_set` takes the
    complete options and the number of channels that the user named (0 for none). `fit` takes
    nights, a state count, the complete options and a seed. It learns only from epochs with a
    label, so a protocol hides an epoch by setting its stage to `?`. The caller fills in the
    model's `name`, `channels`, `data` and `subjects`. `former_options` choose the features that
    rtsleep 0.1 wrote into this method's tables, if those are no longer its default.
    """

    name: str
    feature_set: Callable[[Options, int], str]
    fit: Callable[[Sequence[Night], int, Options, int], Model]
    states: int = 5
    options: Options = field(default_factory=dict)
    former_options: Options = field(default_factory=dict)


def method(name: str) -> Method:
    """Look up a method by the name that `--method` takes."""
    if name not in METHODS:
        raise RtsleepError(f"There is no method '{name}'; {suggest(name, METHODS)}")
    return import_module(f"rtsleep.training.methods.{name}").METHOD


def whole_number(options: Options, key: str) -> int:
    """Read an option that counts something."""
    text = options[key]
    if not (text.isascii() and text.isdigit() and 0 < len(text) < 10 and int(text) > 0):
        raise RtsleepError(f"The option {key} is '{text}'; give a whole number from 1 up.")
    return int(text)


def one_of(options: Options, key: str, choices: Sequence[str]) -> str:
    """Read an option that names one of a few things."""
    if options[key] not in choices:
        raise RtsleepError(
            f"The option {key} cannot be '{options[key]}'; {suggest(options[key], choices)}"
        )
    return options[key]
