"""What the commands say: results on standard output, progress and warnings on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ..solvers import registry

if TYPE_CHECKING:
    from ..model.study import Study
    from ..workflows.run import Job


class Progress:
    """Prints messages. The walks' frequent ones share a line on a terminal, and are thinned out in a log."""

    spoke = 0.0  # when any of them last printed

    def __init__(self) -> None:
        self._open_line, self._last, self._said = False, 0.0, ""

    def __call__(self, message: str) -> None:
        frequent = message.startswith((f"{registry.path_solver().name}:", "maps:")) and not message.endswith("starting")
        if frequent and not sys.stderr.isatty() and (message == self._said or time.monotonic() - self._last < 2):
            return
        self._said, Progress.spoke = message, time.monotonic()
        start = "\r\033[K" * self._open_line
        self._open_line, self._last = frequent and sys.stderr.isatty(), time.monotonic()
        print(start + message, end="" if self._open_line else "\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        print("\r\033[K" * self._open_line, end="", file=sys.stderr, flush=True)
        self._open_line = False


@contextmanager
def signs_of_life(silence: float = 8.0) -> Iterator[None]:
    """Speak up during the steps that report nothing themselves, such as reading a large mesh or writing the files."""
    ended, start = threading.Event(), time.monotonic()

    def watch() -> None:
        while not ended.wait(silence / 16):
            if (now := time.monotonic()) - max(start, Progress.spoke) > silence:
                Progress.spoke = now
                with suppress(OSError, ValueError):  # a closed stream is the command's to report
                    print(f"still working, {now - start:.0f} s so far", file=sys.stderr, flush=True)

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def read_study(source: str) -> "Study":
    """Load a study, and say what was repaired or assumed."""
    from ..files.study.loading import load_study
    from ..model.checks import warnings_about

    study = load_study(source)
    warned = warnings_about(study)
    for note in study.notes:
        if note not in warned:
            print(f"note: {note}", file=sys.stderr)
    return study


def finish(job: "Job", pictures: bool, text: str = "") -> int:
    """Show a job's result (or ``text``), write its files, and return the exit status."""
    from ..report.screen import screen_text

    if job.interrupted and not job.solutions:
        raise KeyboardInterrupt
    if isinstance(job.progress, Progress):
        job.progress.close()
    result = job.result()
    try:  # The screen comes first, so that a full disk does not take the numbers, nor a closed pipe the files.
        if job.solutions or not job.refusal:
            print(text or screen_text(result), flush=True)
    finally:
        job.write(pictures)
    if job.solutions and job.folder:
        print(f"Results are in {job.folder.path}", file=sys.stderr)
    if job.refusal:
        raise job.refusal
    return result.exit_status
