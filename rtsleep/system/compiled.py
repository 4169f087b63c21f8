"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

from rtsleep.system.libraries import require_windows_runtime

try:
    from numba import njit
except (ImportError, OSError):
    require_windows_runtime()
    raise

Function = Callable[..., Any]


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return _compiled(function, error_model="numpy")


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered into vector lanes. NaN still propagates."""
    return _compiled(function, error_model="numpy", fastmath={"reassoc", "contract"})


def comparing_kernel(function: Function) -> Function:
    """A `kernel` that is never given NaN, so that `min` and `max` are one instruction."""
    return _compiled(function, fastmath={"nnan", "nsz"})


def _compiled(function: Function, **options: Any) -> Function:
    try:
        return njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder can be written to
        return njit(nogil=True, **options)(function)
