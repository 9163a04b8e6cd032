"""How kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they go without numba's reference counting, which would cost
# more than the arithmetic of a small block.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """A function that only other kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point. It is cached beside its source or, failing that, in the user's cache."""
    try:
        return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither place can be written: compile in each process
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))
