"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they go without numba's reference counting, which would cost
# more than the arithmetic of a small block.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(FunctionCache):  # type: ignore[misc]
    """It lies beside the source or, where that is read-only, in the user's cache folder."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba itself notices a change only in the entry point's own file.
        files = [f for f in resources.files(__package__).iterdir() if f.name.endswith(".py")]
        sources = hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files)))
        return super()._index_key(signature, codegen), sources.hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its implementations of all of numpy and scipy.linalg. That
        # takes half a second, and code that is already compiled needs none of them.
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged cache is only a reason to compile
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk must not fail a solve
            super().save_overload(signature, compiled)


def inner(function: Function) -> Function:
    """A function that only other kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point, which is cached."""
    dispatcher = njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
