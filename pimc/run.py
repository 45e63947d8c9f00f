"""One run: rounds of walks, until the tolerance, the count of paths or the time is reached."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .estimation.budget import ENOUGH, PILOT, Goal, Standing, next_round, standing_of, wanted_paths
from .estimation.ledger import Ledger
from .estimation.tally import Piece, Tallier
from .estimation.uncertainty import Analysis, analysed
from .problem import Problem
from .schemes.records import Scheme
from .solution import Solution
from .workers import Workers

SAVE_EVERY = 2.0  # seconds between checkpoints, at least
REPORT_EVERY = 1.0
GRACE = 150.0  # seconds past the deadline for the first paths, without which there is no error bar; they may compile


@dataclass(frozen=True)
class Orders:
    goal: Goal
    paths: int | None
    deadline: float
    threads: int | None
    executor: Any
    progress: Callable[[str], None]
    checkpoint: Path | None
    interrupt: threading.Event


def assessed(problem: Problem, scheme: Scheme, ledger: Ledger, goal: Goal) -> tuple[Analysis, Standing]:
    analysis = analysed(problem, scheme.layout, scheme.variants(ledger.step), ledger)
    return analysis, standing_of(problem, scheme.layout, ledger, analysis, goal)


def solution_of(ledger: Ledger, analysis: Analysis, standing: Standing) -> Solution:
    notes = []
    if not standing.trusted:
        notes.append(f"fewer than {ENOUGH} paths got away from some electrode or point, so the error bars are rough")
    return Solution(
        analysis.estimates,
        relative_error=standing.relative_error,
        converged=True,
        trusted=standing.trusted,
        interrupted=False,
        notes=notes,
        scheme=ledger.scheme,
        step=ledger.step or None,
        paths=int(ledger.counts.sum()),
        steps=int(ledger.steps.sum()),
        degrees_of_freedom=int((ledger.counts[0] > 0).sum(axis=1).min()) - 1,
        seconds=ledger.seconds,
    )


class Run:
    """``step_is_free`` lets the run end early, with ``too_coarse`` set, once its bias proves too large."""

    def __init__(self, problem: Problem, scheme: Scheme, ledger: Ledger, orders: Orders, step_is_free: bool) -> None:
        self._problem, self._scheme, self._ledger, self._orders = problem, scheme, ledger, orders
        self._step_is_free, self.too_coarse = step_is_free, False
        self._clock = self._reported = time.perf_counter()
        self._next_save, self._error, self._notes = self._clock + SAVE_EVERY, "", list[str]()
        self._assessment: tuple[Analysis, Standing] | None = None
        self._pilot = min(PILOT, orders.paths or PILOT)

    def finished(self) -> Solution:
        ledger, orders = self._ledger, self._orders
        tallier = Tallier(self._problem, self._scheme, self._scheme.variants(ledger.step), ledger.seeds[0])
        workers = Workers(tallier, orders.threads, orders.executor)
        try:
            while not (reason := self._walked(workers)) and not (reason := self._planned()):
                pass
        finally:
            workers.close()
            self._save()
        if ledger.paths.min() < 2 and orders.interrupt.is_set():
            raise KeyboardInterrupt
        if ledger.paths.min() < 2:
            raise InputError(
                "The paths are so long that the time ran out before there was an error bar. Allow more max_seconds. "
                "If you asked for single electrodes or points, ask for all: that can be much quicker."
            )
        analysis, standing = self._assessed()
        solution = solution_of(ledger, analysis, standing)
        met = reason == "done" or (orders.goal.level is not None and self._within_tolerance(standing))
        notes = solution.notes + self._notes + ([] if met else [reason])
        return replace(solution, converged=met, interrupted=orders.interrupt.is_set(), notes=notes)

    def _assessed(self) -> tuple[Analysis, Standing]:
        self._assessment = self._assessment or assessed(self._problem, self._scheme, self._ledger, self._orders.goal)
        return self._assessment

    def _within_tolerance(self, standing: Standing) -> bool:
        return standing.trusted and standing.relative_error <= (self._orders.goal.level or 0)

    def _planned(self) -> str:
        """Plan the next round, or say why there is none."""
        ledger, tolerance, most = self._ledger, self._orders.goal.level, self._orders.paths
        if ledger.paths.min() < self._pilot:
            wanted = np.full(ledger.paths.shape[1], self._pilot)
        elif tolerance is None:
            wanted = 256 * ledger.paths[0]
        else:
            analysis, standing = self._assessed()
            self._error = f", error {standing.relative_error:.1e} of {tolerance:.1e} wanted"
            if self._within_tolerance(standing):
                return "done"
            self.too_coarse = self._step_is_free and standing.trusted and standing.proven_bias > tolerance / 2
            if self.too_coarse or (standing.proven_bias > tolerance and standing.noise < tolerance):
                return f"the bias at step {ledger.step:.2g} is too large for the tolerance"
            wanted = wanted_paths(self._problem, self._scheme.layout, ledger, analysis, standing, tolerance)
        ledger.pending = next_round(ledger, np.minimum(wanted, most or wanted), self._scheme.steps_per_task)
        return "" if ledger.pending else "done" if tolerance is None else f"stopped at {most:,} paths"

    def _walked(self, workers: Workers) -> str:
        """Walk the pending pieces, or say why they were not all walked."""
        ledger = self._ledger
        each = (ledger.steps + 1e3) / (ledger.paths + 1) / self._scheme.steps_per_task

        def tasks_in(piece: Piece) -> float:
            return piece.paths * each[piece[:2]]

        for piece, sums, steps in workers.sums(list(ledger.pending), tasks_in, self._go_on):
            ledger.add(piece, sums, steps)
            del ledger.pending[0]
            self._assessment = None
        return (
            "" if not ledger.pending else "interrupted" if self._orders.interrupt.is_set() else "stopped at max_seconds"
        )

    def _go_on(self) -> bool:
        now, orders = time.perf_counter(), self._orders
        if now > self._reported + REPORT_EVERY:
            paths, self._reported = self._ledger.counts.sum(), now
            orders.progress(f"{paths:,} paths{self._error}" if paths else "starting; the first run ever also compiles")
        if now > self._next_save:
            self._save()
        late = now - orders.deadline
        return not orders.interrupt.is_set() and (late < 0 or (late < GRACE and self._ledger.paths.min() < self._pilot))

    def _save(self) -> None:
        now = time.perf_counter()
        self._ledger.seconds, self._clock = self._ledger.seconds + now - self._clock, now
        if self._orders.checkpoint is not None:
            try:
                self._ledger.save(self._orders.checkpoint)
                self._notes = []
            except OSError as error:
                self._notes = [f"the checkpoint {self._orders.checkpoint} could not be written ({error.strerror})"]
        self._next_save = now + max(SAVE_EVERY, 50 * (time.perf_counter() - now))
