"""The `kernel` decorator: numba's `njit`, with a disk cache that is never stale.

numba's own cache looks only at a kernel's own file, so it stays stale when a helper in another
file changes. Its index also loses entries when two processes write at once. Here each compiled
signature is a file of its own, named by a digest of all the source that went into it.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from simstudy.numerics.garbage import collection_paused

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger("simstudy")

# No kernel is passed around as a C function, and that wrapper is an eighth of the compile time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Left unset, these would be those of whichever caller is compiled first.
_OPTIONS |= {"fastmath": False, "forceinline": False}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy."""
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(**(_OPTIONS | options))(function)
    if compiled is not function:  # It is, under NUMBA_DISABLE_JIT.
        _file_digest(function.__code__.co_filename)  # As it is now, not after a later edit.
        with contextlib.suppress(RuntimeError):  # No folder is writable: compile in each process.
            compiled._cache = _SourceCache(function)
        compiled.compile = _compiling(compiled)(compiled.compile)
    return compiled


@functools.cache
def _steps(fastmath: frozenset[str]) -> dict[Any, Any]:
    return {}


@contextlib.contextmanager
def _compiling(compiled: Any) -> Iterator[None]:
    """numba compiles a step such as x**2 once, with the fastmath flags of the first that uses it.

    A result's last bits would then depend on what ran first. So each set of flags has its own.
    """
    context, flags = compiled.targetctx, frozenset(compiled.targetoptions["fastmath"] or ())
    with global_compiler_lock, collection_paused():
        outer, context.cached_internal_func = context.cached_internal_func, _steps(flags)
        try:
            yield
        finally:
            context.cached_internal_func = outer


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return path


def global_names(code: types.CodeType) -> Iterator[str]:
    """The names that a function may look up, those of functions inside it included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from global_names(constant)


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The files and constants that numba freezes into a kernel, through all its helpers."""
    if function in seen:
        return
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    names = sorted(set(global_names(function.__code__)))
    values = [function.__globals__.get(name) for name in names]
    for module in [value for value in values if isinstance(value, types.ModuleType)]:
        if module.__name__.startswith("simstudy"):
            values += [getattr(module, name, None) for name in names]
    for value in values:
        if isinstance(value, np.ndarray):
            yield hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, int | float | tuple | np.number):
            yield repr(value)
        elif not isinstance(value, types.ModuleType):
            helper = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if helper is not None:
                yield from _ingredients(helper, seen)


@functools.cache
def _announce() -> None:
    log.info("Compiling kernels. This happens once for each method.")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Files:
    """One file for each compiled signature, in place of numba's index."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def _path(self, key: tuple[str, str]) -> Path:
        return self.folder / f"{self.name}.{key[0]}.{key[1]}.nbc"

    def load(self, key: tuple[str, str]) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _announce()
            return None

    def save(self, key: tuple[str, str], data: Any) -> None:
        path = self._path(key)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        with contextlib.suppress(OSError):  # A full disk costs only another compilation.
            draft.write_bytes(serialize.dumps(data))
            draft.replace(path)
            for other in self.folder.glob(f"{self.name}.*.nbc"):
                if not other.name.startswith(f"{self.name}.{key[0]}."):
                    other.unlink()

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            path.unlink(missing_ok=True)


class _SourceCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        name = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file: Any = _Files(self._cache_path, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler: 50 MB and a quarter of a second a process.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[str, str]:
        source = _digest(*_ingredients(self._py_func, set()), _file_digest(__file__))
        arguments = getattr(sig, "args", sig)
        return source, _digest(str(arguments), codegen.magic_tuple(), numba.__version__)
