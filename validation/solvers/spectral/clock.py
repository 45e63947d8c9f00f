"""The time limit of a solve, and its signs of life."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

SILENCE = 4.0  # the most seconds between two messages
T = TypeVar("T")


class OutOfTime(Exception):
    pass


class Clock:
    """Once it is ``strict``, it stops work that would pass the limit. Until then there is no answer to fall back on."""

    def __init__(self, max_seconds: float | None = None, progress: Callable[[str], None] | None = None) -> None:
        self._start = self._spoke = time.perf_counter()
        self._limit, self._progress = max_seconds or float("inf"), progress or (lambda _: None)
        self._largest, self._seconds_for_largest = 1, 0.0
        self.strict, self.task = False, "solving"

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def say(self, message: str) -> None:
        self._spoke = time.perf_counter()
        self._progress(message)

    def tick(self, unknowns: int = 0) -> None:
        """Between small steps. ``unknowns`` is the size of a dense system that is still to be solved."""
        # A small system's time is all overhead, and says nothing about a large one's.
        expected = self._seconds_for_largest * (unknowns / max(self._largest, 1000)) ** 3
        if self.strict and self.seconds + expected > self._limit:
            raise OutOfTime
        self._break_silence()

    def dense(self, unknowns: int, work: Callable[[], T]) -> T:
        """Solve a dense system. That cannot be stopped halfway, so it is started only if it will end in time."""
        self.tick(unknowns)
        start = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            while not wait([future], timeout=0.5).done:
                self._break_silence()
        if unknowns >= self._largest:
            self._largest, self._seconds_for_largest = unknowns, time.perf_counter() - start
        return future.result()

    def _break_silence(self) -> None:
        if time.perf_counter() - self._spoke > SILENCE:
            self.say(f"{self.task}, {self.seconds:.0f} s so far")
