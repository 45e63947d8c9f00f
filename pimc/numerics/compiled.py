"""How this package compiles its loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numpy.typing import NDArray

from .caching import KernelCache

Array = NDArray[Any]
# Without Numba's runtime a kernel cannot allocate, but neither does it count references to the arrays that
# it is handed. Those counts are atomic, and threads that share a scene would queue for them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, cached on disk wherever Numba finds a folder that it can write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
