"""The time that a solve has, and its messages."""

import time

from ..interface import Progress

QUIET_SECONDS = 4.0


class Clock:
    """With ``strict`` set, the first message after the time is up raises TimeoutError."""

    def __init__(self, max_seconds: float | None, progress: Progress | None) -> None:
        self._start = self._spoke = time.perf_counter()
        self._limit, self._progress = max_seconds or float("inf"), progress or (lambda _: None)
        self.strict = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        return self._limit - self.seconds

    def say(self, message: str) -> None:
        self._spoke = time.perf_counter()
        self._progress(message)

    def report(self, activity: str) -> None:
        """Say what is going on, if nothing has been said for a while."""
        if self.strict and self.seconds > 1.15 * self._limit:
            raise TimeoutError
        if time.perf_counter() - self._spoke > QUIET_SECONDS:
            self.say(f"{activity}, at {self.seconds:.0f} s")
