"""Spread pieces of work over threads or an executor, and hand their sums back in order."""

import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from .estimation.tally import Piece, Sums, Tallier
from .numerics.cores import available_cores


def _itself(tallier: Tallier) -> Tallier:
    return tallier


def _tallied(tallier: Tallier, pieces: list[Piece]) -> list[tuple[Sums, int]]:
    return tallier(pieces)


class Workers:
    def __init__(self, tallier: Tallier, threads: int | None, executor: Any) -> None:
        cores = available_cores()
        self._tallier, self._own = tallier, executor is None
        self._slots = threads or cores
        self._pool = ThreadPoolExecutor(self._slots) if executor is None else executor
        self._handle: Any = tallier
        if hasattr(executor, "nthreads"):
            # Dask ships a future's value to each worker once, and can make it again if that worker dies.
            self._handle, self._slots = executor.submit(_itself, tallier), max(sum(executor.nthreads().values()), cores)
        self._flying: deque[tuple[list[Piece], Any]] = deque()

    def sums(
        self, pieces: list[Piece], tasks_in: Callable[[Piece], float], go_on: Callable[[], bool]
    ) -> Iterator[tuple[Piece, Sums, int]]:
        """Yield each piece with its sums and steps, for as long as ``go_on``, which is asked ten times a second."""
        waiting = deque(pieces)
        # Remote tasks cost more to send, so they are longer. All shrink as the work runs out, and end together.
        shortest, longest = (0, 0.5) if self._own else (0.5, 12)
        left = sum(map(tasks_in, pieces))
        while (waiting or self._flying) and go_on():
            while waiting and len(self._flying) < 4 * self._slots:
                bundle = [waiting.popleft()]
                work, length = tasks_in(bundle[0]), min(max(left / (3 * self._slots), shortest), longest)
                while waiting and work < length and len(bundle) < 64:
                    bundle.append(waiting.popleft())
                    work += tasks_in(bundle[-1])
                left -= work
                self._flying.append((bundle, self._pool.submit(_tallied, self._handle, bundle)))
            bundle, future = self._flying[0]
            results = []
            with suppress(TimeoutError):
                results = future.result(timeout=0.1)
                self._flying.popleft()
            for piece, (sums, steps) in zip(bundle, results):
                yield piece, sums, steps

    def close(self) -> None:
        """Abandon the work in flight. None of it has been counted, so no path is counted in part."""
        for _, future in self._flying:
            future.cancel()
        self._tallier.halt[0] = 1
        if self._own:
            self._pool.shutdown(wait=False)


@contextmanager
def caught_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a flag, so that it cannot strike halfway through an addition to the checkpoint."""
    flag = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, lambda *_: flag.set())
    try:
        yield flag
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
