"""The `kernel` decorator: numba's `njit`, with a disk cache that is never stale.

numba's own cache looks only at a kernel's own file, so it stays stale when a helper in another
file changes. Its index also loses entries when two processes write at once. Here each compiled
signature is a file of its own, named by a digest of all the source that went into it.

That takes some of numba's internals. Where they are not as expected, kernels are not cached.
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
from typing import Any, NamedTuple, TypeVar, overload

import numba
import numpy as np

from simstudy.numerics.garbage import collection_paused

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger("simstudy")

# No kernel is passed around as a C function, and that wrapper is an eighth of the compile time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
with contextlib.suppress(ImportError):
    from numba.core.cpu import CPUTargetOptions

    _OPTIONS |= {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}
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
        try:
            compiled._cache = _cache_class()(function)
        except RuntimeError:  # No folder is writable: compile in each process.
            pass
        except Exception:
            _uncached()
        compiled.compile = _compiling(compiled)(compiled.compile)
    return compiled


@functools.cache
def _uncached() -> None:
    log.warning(
        f"simstudy cannot cache its kernels with numba {numba.__version__}, so each process "
        "compiles them. For speed, upgrade simstudy or use an older numba."
    )


@functools.cache
def _steps(fastmath: frozenset[str]) -> dict[Any, Any]:
    return {}


@contextlib.contextmanager
def _compiling(compiled: Any) -> Iterator[None]:
    """numba compiles a step such as x**2 once, with the fastmath flags of the first that uses it.

    A result's last bits would then depend on what ran first. So each set of flags has its own.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(collection_paused())
        with contextlib.suppress(ImportError, AttributeError, KeyError, TypeError):
            from numba.core.compiler_lock import global_compiler_lock

            stack.enter_context(global_compiler_lock)
            context, flags = compiled.targetctx, frozenset(compiled.targetoptions["fastmath"] or ())
            stack.callback(setattr, context, "cached_internal_func", context.cached_internal_func)
            context.cached_internal_func = _steps(flags)
        yield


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


class _Key(NamedTuple):
    source: str
    signature: str


class _Files:
    """One file for each compiled signature, in place of numba's index."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def _path(self, key: _Key) -> Path:
        return self.folder / f"{self.name}.{key.source}.{key.signature}.nbc"

    def load(self, key: _Key) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _announce()
            return None

    def save(self, key: _Key, data: Any) -> None:
        from numba.core import serialize

        path = self._path(key)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        with contextlib.suppress(OSError):  # A full disk costs only another compilation.
            draft.write_bytes(serialize.dumps(data))
            draft.replace(path)
            for other in self.folder.glob(f"{self.name}.*.nbc"):
                if not other.name.startswith(f"{self.name}.{key.source}."):
                    other.unlink()

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            path.unlink(missing_ok=True)


@functools.cache
def _is_writable(folder: Path) -> bool:
    """One try. numba asks `tempfile`, which on Windows goes on trying for hours."""
    probe = folder / f"{os.getpid()}.probe"
    try:
        folder.mkdir(exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


@functools.cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    usual: Any = FunctionCache._impl_class
    away = [each for each in usual._locator_classes if "InTree" not in each.__name__]
    elsewhere = type("Elsewhere", (usual,), {"_locator_classes": away})
    if "_index_key" not in FunctionCache._load_overload.__code__.co_names:
        raise TypeError("numba would not ask for our key, so the cache could be stale.")

    class SourceCache(FunctionCache):
        def __init__(self, function: Any) -> None:
            beside = Path(function.__code__.co_filename).with_name("__pycache__")
            self._impl_class: Any = usual if _is_writable(beside) else elsewhere
            super().__init__(function)
            module = function.__module__.rpartition(".")[2]
            name = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"
            self._function = function
            self._cache_file: Any = _Files(self._cache_path, name)

        def load_overload(self, sig: Any, target_context: Any, *more: Any, **named: Any) -> Any:
            try:
                # numba would first import its whole compiler: 50 MB and a quarter of a second.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context, *more, **named)
            except Exception:
                _uncached()
                return None

        def save_overload(self, *arguments: Any, **named: Any) -> None:
            try:
                super().save_overload(*arguments, **named)
            except OSError:
                pass
            except Exception:
                _uncached()

        def _index_key(self, sig: Any, codegen: Any) -> _Key:
            source = _digest(*_ingredients(self._function, set()), _file_digest(__file__))
            arguments = getattr(sig, "args", sig)
            return _Key(source, _digest(str(arguments), codegen.magic_tuple(), numba.__version__))

    return SourceCache
