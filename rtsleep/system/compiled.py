"""How kernels are compiled with numba, and how the result is kept for the next start."""

import hashlib
import io
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.system.disk import replacing
from rtsleep.system.folders import cache_folder
from rtsleep.system.libraries import require_windows_runtime

try:
    import numba
    from numba.core import caching, compiler, runtime, serialize
except (ImportError, OSError):
    require_windows_runtime()
    raise

Function = Callable[..., Any]
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *(?:from|import) (rtsleep[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_CHECKSUM_BYTES = 32


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile.

    A kernel is plain loops over arrays, whose bounds it must keep itself. Array expressions and
    methods compile slowly, and a kernel is compiled again within each that calls it, so leave those
    to NumPy and call kernels from Python where the speed allows.
    """
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, so that they are vectorised. NaN still propagates."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Function, **options: Any) -> Function:
    options["no_cfunc_wrapper"] = True  # no C code calls a kernel, and it compiles sooner
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if _source(function.__module__):
        dispatcher._cache = _KernelCache(function)
    return dispatcher


class _KernelCache(caching.NullCache):
    """One kernel's machine code on disk: a file with a checksum for each set of argument types.

    It stands in for numba's own cache, which overlooks a change to a kernel or a constant in
    another file, and raises on a file that is damaged or cannot be written. Whatever goes wrong
    here, even with a later numba, costs only the time to compile.
    """

    def __init__(self, function: Function) -> None:
        self._name = function.__qualname__
        self._prefix = _prefix(function.__module__)  # now, since an update may change the files

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if numba must compile it."""
        for folder in _folders(make=False):
            with suppress(Exception):
                name = self._file_name(signature, context)
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, code):
                    runtime.rtsys.initialize(context)
                    parts = _Unpickler(io.BytesIO(code)).load()
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep it in the first folder that can be written, if there is one."""
        for folder in _folders(make=True):
            with suppress(Exception):
                if compiled.library.has_dynamic_globals:  # addresses in this process
                    return
                code = serialize.dumps(compiled._reduce())
                name = self._file_name(signature, compiled.target_context)
                with replacing(folder / name) as scratch:
                    scratch.write_bytes(_checksum(name, code) + code)
                _remove_outdated(folder)
                return

    def _file_name(self, signature: Any, context: Any) -> str:
        target = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK
        return self._prefix + _digest(self._name, str(signature), str(target))


class _Unpickler(pickle.Unpickler):
    """Loads a kernel without Python globals, which machine code never reads.

    They would import much of numba and SciPy, a fifth of the time of the command for a night.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name == "_rebuild_env":
            return lambda _, *rest: found("builtins", *rest)
        return found


def _folders(*, make: bool) -> Iterator[Path]:
    """Where compiled kernels may lie: beside the package, or else in the user's cache."""
    name = f"kernels-{sys.implementation.cache_tag}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / f"rtsleep-{name}"
        return
    yield _PACKAGE / "__pycache__" / name
    with suppress(OSError):
        yield cache_folder(make=make) / name


def _remove_outdated(folder: Path) -> None:
    """Remove what was compiled from another version of a module, or from one that is gone."""
    for path in folder.iterdir():
        name = path.name.lstrip(".")  # as a file is called while it is being written
        if not name.startswith(_prefix(name.partition("-")[0])):
            with suppress(OSError):
                path.unlink()


@cache
def _prefix(module: str) -> str:
    """How the files of a module's kernels are named. It changes with all that they are made from.

    That is numba, NumPy, the module's source, and that of ours which it imports, however far.
    """
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            if name != __name__:  # what this module imports goes into no kernel
                waiting += _imports(name)
    sources = map(_source, sorted(reached))
    return f"{module}-{_digest(numba.__version__, np.__version__, *sources)}-"


@cache
def _imports(module: str) -> list[str]:
    """The modules of ours that a module imports."""
    names = []
    for parent, members in _IMPORT.findall(_source(module)):
        names += [parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))]
    return [name for name in names if _source(name)]


@cache
def _source(module: str) -> str:
    """The text of one of our modules, or nothing for any other name."""
    package, *parts = module.split(".")
    path = _PACKAGE.joinpath(*parts)
    for file in (f"{path}.py", path / "__init__.py") if package == "rtsleep" else ():
        with suppress(OSError):
            return Path(file).read_text("utf-8")
    return ""


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
