"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they go without numba's reference counting, which would cost
# more than the arithmetic of a small block.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _source_of_all_kernels() -> bytes:
    """Return this file, and those of every folder `kernels`, since one kernel may call another."""
    engine = resources.files("engine")
    files = [engine / "compiler.py"]
    for folder in (package / "kernels" for package in engine.iterdir()):
        if folder.is_dir():
            files += (file for file in folder.iterdir() if file.name.endswith(".py"))
    return b"".join(sorted(file.read_bytes() for file in files))


class _Cache(FunctionCache):  # type: ignore[misc]
    """It lies beside the source or, where that is read-only, in the user's cache folder."""

    def _open(self, signature: Any, codegen: Any) -> None:
        """Give each processor, signature and source an index of its own.

        Two processes that add different entries to one index can give them the same data file,
        and one processor then loads the other's code for ever. Numba also notices a change of
        source only in the entry point's own file.
        """
        digest = hashlib.sha256(_source_of_all_kernels())
        digest.update(repr((str(signature), codegen.magic_tuple())).encode())
        name = f"{self._impl.filename_base}-{digest.hexdigest()[:16]}"
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self._cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return a function's compiled code from the cache on disk, or None to have it compiled."""
        # Numba would first import its implementations of all of numpy and scipy.linalg. That
        # takes half a second, and code that is already compiled needs none of them.
        try:
            self._open(signature, context.codegen())
            return self._load_overload(signature, context)
        except Exception:  # a damaged cache is only a reason to compile
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk must not fail a solve
            self._open(signature, compiled.codegen)
            super().save_overload(signature, compiled)


def inner(function: Function) -> Function:
    """A function that only other kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """The same, where a call would cost more than its work: tuples of arrays go by value."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point, which is cached."""
    dispatcher = njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
