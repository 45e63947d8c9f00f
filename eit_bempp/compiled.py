"""How this package compiles its loops and spreads them over threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from threading import Lock
from typing import Any

import numba
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from .caching import SourceCache
from .machine import available_cores

Array = NDArray[Any]
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop, cached on disk wherever Numba finds a folder that it can write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = SourceCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _SerialBlas:
    """Holds BLAS to one thread while any solve runs, as the work is shared out here.

    BLAS's own threads would ignore ``threads``, and make the last bits depend on the machine's cores.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        # Where a limit holds for the whole process, only the thread that set it may lift it. Solves overlap, and any
        # of them can be the last, so a thread of its own does both.
        with self._lock:
            if not self._users:
                self._keeper = ThreadPoolExecutor(1)
                self._limits = self._keeper.submit(self._controller.limit, limits=1).result()
            self._users += 1
        try:
            with self._controller.limit(limits=1):  # for the libraries whose limit holds for one thread
                yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._keeper.submit(self._limits.restore_original_limits)
                    self._keeper.shutdown()


serial_blas = _SerialBlas()


def streamed(work: Callable[[Any], Any], items: Iterable[Any], threads: int | None = None) -> Iterator[Any]:
    """The results in order, with only a few under way: memory stays small, and Ctrl-C is answered soon."""
    workers = threads or available_cores()
    if workers == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Any]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 4 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[Any], Any], items: Iterable[Any], threads: int | None = None) -> list[Any]:
    return list(streamed(work, items, threads))
