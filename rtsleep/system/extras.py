"""Optional libraries."""

from importlib import import_module
from types import ModuleType

from rtsleep.errors import RtsleepError


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library of an optional extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise missing(extra, purpose) from None


def missing(extra: str, purpose: str) -> RtsleepError:
    """The error for an extra that is not installed."""
    return RtsleepError(
        f"{purpose} needs the '{extra}' extra; in rtsleep's folder run: pip install \".[{extra}]\""
    )
