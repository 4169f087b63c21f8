"""Optional libraries."""

from importlib import import_module
from types import ModuleType

from rtsleep.errors import RtsleepError


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library of an optional extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise RtsleepError(
            f"{purpose} needs the '{extra}' extra; in rtsleep's folder run: "
            f'pip install ".[{extra}]"'
        ) from None
