"""How this package compiles its loops and spreads them over threads."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop, cached on disk wherever Numba finds a folder that it can write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Any], Any], items: Iterable[Any], threads: int | None = None) -> list[Any]:
    with ThreadPoolExecutor(threads or available_cores()) as pool:
        return list(pool.map(work, items))
