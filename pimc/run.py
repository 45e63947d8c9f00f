"""One run: rounds of walks, until the tolerance, the count of paths or the time is reached."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .estimation.budget import ENOUGH, Goal, Status, most_paths, next_round, pilot_paths, status_of, wanted_paths
from .estimation.checkpoint import Checkpoint
from .estimation.tally import Piece, Tallier
from .estimation.uncertainty import Analysis, analysed
from .layout import Layout
from .problem import Problem
from .schemes.protocol import Scheme
from .solution import Solution
from .workers import Workers

SAVE_EVERY = 2.0  # seconds between checkpoints, at least
REPORT_EVERY = 1.0
GRACE = 150.0  # seconds past the deadline for the first paths, without which there is no error bar; they may compile


@dataclass(frozen=True)
class Options:
    goal: Goal
    paths: int | None
    deadline: float
    threads: int | None
    executor: Any
    progress: Callable[[str], None]
    file: Path | None  # for the checkpoint
    interrupt: threading.Event


def assessed(
    problem: Problem, scheme: Scheme, checkpoint: Checkpoint, goal: Goal, tick: Callable[[], None] = lambda: None
) -> tuple[Analysis, Status]:
    analysis = analysed(problem, scheme.layout, scheme.variants(checkpoint.step), checkpoint, tick)
    return analysis, status_of(problem, scheme.layout, checkpoint, analysis, goal)


def solution_of(layout: Layout, checkpoint: Checkpoint, analysis: Analysis, status: Status) -> Solution:
    notes = []
    if not status.trusted:
        notes.append(f"fewer than {ENOUGH} paths got away from some electrode or point, so the error bars are rough")
    return Solution(
        analysis.estimates,
        relative_error=status.relative_error,
        converged=True,
        trusted=status.trusted,
        interrupted=False,
        notes=notes,
        scheme=checkpoint.scheme,
        step=checkpoint.step or None,
        paths=int(checkpoint.counts.sum()),
        steps=int(checkpoint.steps.sum()),
        degrees_of_freedom=int((checkpoint.counts[0, ~layout.eliminated] > 0).sum(axis=1).min()) - 1,
        seconds=checkpoint.seconds,
    )


class Run:
    """``step_is_free`` lets the run end early, with ``too_coarse`` set, once its bias proves too large."""

    def __init__(
        self, problem: Problem, scheme: Scheme, checkpoint: Checkpoint, options: Options, step_is_free: bool
    ) -> None:
        self._problem, self._scheme, self._checkpoint, self._options = problem, scheme, checkpoint, options
        self._step_is_free, self.too_coarse = step_is_free, False
        self._clock = self._reported = time.perf_counter()
        self._next_save, self._error, self._notes = self._clock + SAVE_EVERY, "", list[str]()
        self._assessment: tuple[Analysis, Status] | None = None
        self._most = most_paths(scheme.layout, options.paths or 2**52)
        self._pilot = np.minimum(pilot_paths(scheme.layout), self._most)
        self._reserve = 0.0  # the seconds that the last analysis took, and that the final one will

    def finished(self) -> Solution:
        checkpoint, options = self._checkpoint, self._options
        tallier = Tallier(self._problem, self._scheme, self._scheme.variants(checkpoint.step), checkpoint.seeds[0])
        workers = Workers(tallier, options.threads, options.executor)
        try:
            while not (reason := self._walked(workers)) and not (reason := self._planned()):
                pass
        finally:
            workers.close()
            self._save()
        if checkpoint.paths.min() < 2 and options.interrupt.is_set():
            raise KeyboardInterrupt
        if checkpoint.paths.min() < 2:
            raise InputError(
                "The paths are so long that the time ran out before there was an error bar. Allow more max_seconds. "
                "If you asked for single electrodes or points, ask for all: that can be much quicker."
            )
        analysis, status = self._assessed()
        solution = solution_of(self._scheme.layout, checkpoint, analysis, status)
        met = reason == "done" or (options.goal.level is not None and self._within_tolerance(status))
        notes = solution.notes + self._notes + ([] if met else [reason])
        return replace(solution, converged=met, interrupted=options.interrupt.is_set(), notes=notes)

    def _assessed(self) -> tuple[Analysis, Status]:
        if self._assessment is None:
            start = time.perf_counter()
            self._assessment = assessed(self._problem, self._scheme, self._checkpoint, self._options.goal, self._report)
            # The first may have had to compile.
            self._reserve = min(time.perf_counter() - start, self._checkpoint.seconds + start - self._clock)
        return self._assessment

    def _within_tolerance(self, status: Status) -> bool:
        return status.trusted and status.relative_error <= (self._options.goal.level or 0)

    def _planned(self) -> str:
        """Plan the next round, or say why there is none."""
        checkpoint, tolerance, most = self._checkpoint, self._options.goal.level, self._options.paths
        if (checkpoint.paths < self._pilot).any():
            wanted = self._pilot
        elif tolerance is None:
            wanted = 256 * checkpoint.paths[0]
        else:
            analysis, status = self._assessed()
            self._error = f", error {status.relative_error:.1e} of {tolerance:.1e} wanted"
            if self._within_tolerance(status):
                return "done"
            # While the noise is the larger, a shorter step would only cost time.
            matters = status.proven_bias > max(tolerance, status.noise) / 2
            self.too_coarse = self._step_is_free and status.trusted and matters
            if self.too_coarse or (status.proven_bias > tolerance and status.noise < tolerance):
                return f"the bias at step {checkpoint.step:.2g} is too large for the tolerance"
            wanted = wanted_paths(self._problem, self._scheme.layout, checkpoint, analysis, status, tolerance)
        shares = np.array([[variant.share] for variant in self._scheme.variants(checkpoint.step)])
        wanted = np.maximum(np.ceil(shares * np.minimum(wanted, self._most)).astype(np.int64), self._pilot)
        checkpoint.pending = next_round(self._scheme.layout, checkpoint, wanted, self._scheme.steps_per_task)
        return "" if checkpoint.pending else "done" if tolerance is None else f"stopped at {most:,} paths"

    def _walked(self, workers: Workers) -> str:
        """Walk the pending pieces, or say why they were not all walked."""
        checkpoint = self._checkpoint
        each = (checkpoint.steps + 1e3) / (checkpoint.paths + 1) / self._scheme.steps_per_task

        def tasks_in(piece: Piece) -> float:
            return piece.paths * each[piece[:2]]

        for piece, sums, steps in workers.sums(list(checkpoint.pending), tasks_in, self._go_on):
            checkpoint.add(piece, self._scheme.layout.groups[piece.source], sums, steps)
            del checkpoint.pending[0]
            self._assessment = None
        return (
            ""
            if not checkpoint.pending
            else "interrupted"
            if self._options.interrupt.is_set()
            else "stopped at max_seconds"
        )

    def _report(self) -> None:
        if (now := time.perf_counter()) > self._reported + REPORT_EVERY:
            paths, self._reported = self._checkpoint.counts.sum(), now
            self._options.progress(
                f"{paths:,} paths{self._error}" if paths else "starting; the first run ever also compiles"
            )

    def _go_on(self) -> bool:
        self._report()
        now, options = time.perf_counter(), self._options
        if now > self._next_save:
            self._save()
        late = now + self._reserve - options.deadline
        return not options.interrupt.is_set() and (
            late < 0 or (late < GRACE and bool((self._checkpoint.paths < self._pilot).any()))
        )

    def _save(self) -> None:
        now = time.perf_counter()
        self._checkpoint.seconds, self._clock = self._checkpoint.seconds + now - self._clock, now
        if self._options.file is not None:
            try:
                self._checkpoint.save(self._options.file)
                self._notes = []
            except OSError as error:
                self._notes = [f"the checkpoint {self._options.file} could not be written ({error.strerror})"]
        self._next_save = now + max(SAVE_EVERY, 50 * (time.perf_counter() - now))
