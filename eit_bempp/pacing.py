"""Long work says that it is under way, and stops at a deadline. Its loops call ``tick``."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Thread
from typing import Any

import numpy as np
from numba.core import event

from .errors import OutOfTime

QUIET = 5.0  # seconds without a line, after which one is due


class Pace(event.Listener):
    """``limit`` is in seconds from the start. Compiling, which happens once on a machine, does not count toward it."""

    def __init__(self, progress: Callable[[str], None] | None, limit: float = np.inf) -> None:
        self.limit, self.task = limit, "meshing"
        self._progress = progress
        self._start = self._spoke = self._paused = time.perf_counter()
        self._compiling = 0

    @property
    def elapsed(self) -> float:
        return (self._paused if self._compiling else time.perf_counter()) - self._start

    def say(self, line: str) -> None:
        self._spoke = time.perf_counter()
        if self._progress:
            self._progress(line)

    def tick(self, stage: str) -> None:
        if self.elapsed > self.limit:
            raise OutOfTime
        if time.perf_counter() - self._spoke > QUIET:
            self.say(f"{self.task}: {stage}, {self.elapsed:.0f} s so far")

    @contextmanager
    def running(self) -> Iterator["Pace"]:
        token = _current.set(self)
        try:
            with event.install_listener("numba:compile", self):
                yield self
        finally:
            _current.reset(token)

    def on_start(self, _: Any) -> None:
        if not self._compiling:
            self._paused = time.perf_counter()
        self._compiling += 1

    def on_end(self, _: Any) -> None:
        if self._compiling:
            self._compiling -= 1
            self._start += 0.0 if self._compiling else time.perf_counter() - self._paused


_current: ContextVar[Pace | None] = ContextVar("pace", default=None)


def tick(stage: str) -> None:
    """Does nothing in a worker's thread, whose results pass through a loop that ticks."""
    if pace := _current.get():
        pace.tick(stage)


def paced(items: Iterable[Any], stage: str) -> Iterator[Any]:
    for item in items:
        yield item
        tick(stage)


def awaited(result: Callable[[], Any]) -> Any:
    """The result of an executor's job, of which nothing is asked but that it has one."""
    done: Future[Any] = Future()

    def fetch() -> None:
        try:
            done.set_result(result())
        except BaseException as error:
            done.set_exception(error)

    Thread(target=fetch, daemon=True).start()
    while not wait([done], timeout=0.25).done:
        tick("waiting for a worker")
    return done.result()
