"""How this package compiles its loops and spreads them over threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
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


def streamed(work: Callable[[Any], Any], items: Iterable[Any], threads: int | None = None) -> Iterator[Any]:
    """The results in order, with only a few under way: memory stays small, and Ctrl-C is answered soon."""
    workers = threads or available_cores()
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_threads(work: Callable[[Any], Any], items: Iterable[Any], threads: int | None = None) -> list[Any]:
    return list(streamed(work, items, threads))
