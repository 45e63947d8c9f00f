"""The time that a solve has, and its messages."""

import threading
import time

from ...model.errors import InputError
from ..interface import Progress

QUIET_SECONDS = 4.0
OVERRUN, GRACE = 1.1, 3.0  # a mesh that is under way may take this much of the limit, and the first these seconds more


class OutOfTime(InputError):
    """It reaches the user only if no mesh was finished."""


class Clock:
    """While it is entered, it repeats the last activity from a thread of its own, as Netgen's calls can be long.

    With ``strict`` off, time never runs out.
    """

    def __init__(self, max_seconds: float | None, progress: Progress | None) -> None:
        self._start = self._spoke = time.perf_counter()
        self._limit, self._progress = max_seconds or float("inf"), progress or (lambda _: None)
        self._activity, self.grace, self.strict = "meshing", GRACE, True

    def __enter__(self) -> "Clock":
        self._done = threading.Event()
        threading.Thread(target=self._beat, args=[self._done], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        return self._limit - self.seconds

    def say(self, message: str) -> None:
        self._spoke = time.perf_counter()
        self._progress(message)

    def report(self, activity: str, seconds: float = 0.0) -> None:
        """Name what comes next. Raises OutOfTime if the time is up, or would be after ``seconds`` of it."""
        self._activity = activity
        if self.strict and self.seconds + seconds > OVERRUN * self._limit + self.grace:
            raise OutOfTime(
                f"The time ran out before the first mesh was solved, while {activity}. Allow more max_seconds."
            )

    def _beat(self, done: threading.Event) -> None:
        while not done.wait(0.5):
            if time.perf_counter() - self._spoke > QUIET_SECONDS:
                self.say(f"{self._activity}, at {self.seconds:.0f} s")
