"""Why a library is missing or does not load on this computer, and what would mend that."""

import ctypes
import platform
import sys
from importlib import import_module
from types import ModuleType

from rtsleep.errors import RtsleepError

# Optional libraries.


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


# Why a compiled library does not load on this computer, and what would help.

_WINDOWS_RUNTIME = "MSVCP140.dll"
_LIBLSL_GLIBC = (2, 35)  # the oldest that pylsl's own liblsl runs on
_OWN_LIBLSL = (
    "install or build liblsl for this computer, and set the environment variable PYLSL_LIB to "
    "its file"
)


def require_windows_runtime() -> None:
    """Raise if this is Windows without the C++ runtime, which liblsl and numba need."""
    if sys.platform == "win32":
        try:
            ctypes.CDLL(_WINDOWS_RUNTIME, winmode=0)
        except OSError:
            raise RtsleepError(
                f"Windows lacks {_WINDOWS_RUNTIME}; install the Microsoft Visual C++ "
                "Redistributable (vc_redist.x64.exe), and start rtsleep again."
            ) from None


def liblsl_advice() -> str:
    """The end of a sentence about a liblsl that pylsl could not find or load."""
    library, version = platform.libc_ver()
    if library == "glibc" and tuple(map(int, version.split(".")[:2])) < _LIBLSL_GLIBC:
        return f"pylsl brings none for glibc {version}, so {_OWN_LIBLSL}"
    return f"if pylsl brings none for {platform.system()} on {platform.machine()}, {_OWN_LIBLSL}"
