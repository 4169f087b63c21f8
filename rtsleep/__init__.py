"""Real-time sleep scoring with a wake gate. Research software, not a medical device.

The names below are the whole public library. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtsleep.batch.scoring import score_file
    from rtsleep.errors import RtsleepError
    from rtsleep.gate import Gate
    from rtsleep.live.receivers.client import GateClient
    from rtsleep.models.file import load_model
    from rtsleep.models.outside import outside_model
    from rtsleep.scorer import Scorer

__version__ = "0.3.0.dev0"
__all__ = [
    "Gate",
    "GateClient",
    "RtsleepError",
    "Scorer",
    "load_model",
    "outside_model",
    "score_file",
]

# Imported on first use, so that `rtsleep --help` and stimulus scripts load no numerical code.
_HOMES = {
    "Gate": "gate",
    "GateClient": "live.receivers.client",
    "RtsleepError": "errors",
    "Scorer": "scorer",
    "load_model": "models.file",
    "outside_model": "models.outside",
    "score_file": "batch.scoring",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtsleep' has no attribute {name!r}")
    return getattr(import_module(f"rtsleep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
