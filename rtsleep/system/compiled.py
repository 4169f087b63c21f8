"""The one way that kernels are compiled."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rtsleep.system.libraries import require_windows_runtime

try:
    from numba import njit
except (ImportError, OSError):
    require_windows_runtime()
    raise

Function = Callable[..., Any]
_BLAS = "scipy.linalg.cython_blas"


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return _compiled(function, error_model="numpy")


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered into vector lanes. NaN still propagates."""
    return _compiled(function, error_model="numpy", fastmath={"reassoc", "contract"})


def inlined_kernel(function: Function) -> Function:
    """A `summing_kernel` that is copied into its callers, since a call would cost as much."""
    return _compiled(
        function, error_model="numpy", fastmath={"reassoc", "contract"}, forceinline=True
    )


def fused_kernel(function: Function) -> Function:
    """A `kernel` that keeps the order of its sums, but multiplies and adds in one instruction."""
    return _compiled(function, error_model="numpy", fastmath={"contract"})


def comparing_kernel(function: Function) -> Function:
    """A `kernel` that is never given NaN, so that `min` and `max` are one instruction."""
    return _compiled(function, fastmath={"nnan", "nsz"})


def start_without_blas() -> None:
    """Keep numba from importing `scipy.linalg`, a tenth of the time that a night's command takes.

    It does so only to speed up `np.correlate` within kernels. Call this before any kernel runs,
    and while there is no other thread that could import it.
    """
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]  # so that importing it fails
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS]


def _compiled(function: Function, **options: Any) -> Function:
    options["no_cfunc_wrapper"] = True  # no C code calls a kernel, and it compiles sooner
    try:
        return njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder can be written to
        return njit(nogil=True, **options)(function)
