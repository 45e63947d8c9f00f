"""The best answer to a study that can be had, and a second solver that confirms it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.quantities import default_quantity, expected_shape
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ...solvers import registry
from ...solvers.interface import Runtime, Solver
from ..comparison import Comparison, compare, percent
from ..result import Result
from .candidate import Candidate

REFERENCE_SECONDS, CROSS_CHECK_SECONDS = 300.0, 30.0
CROSS_CHECK_TOLERANCE, WALKED_TOLERANCE = 2e-3, 1e-2
FINEST_SERIES = 2e-8


@dataclass(eq=False)
class Answer:
    """A study's answer, solved when it is first needed and again when more is asked of it.

    ``solution`` comes from the spectral solver where that applies, and else from the boundary elements. ``witness``
    comes from an independent solver, unless ``vouch`` is off. ``options``, such as ``seed``, go to the solvers.
    """

    study: Study
    vouch: bool = True
    max_seconds: float | None = None
    progress: Callable[[str], None] | None = None
    executor: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    solution: Solution | None = None
    witness: Solution | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.max_seconds is not None and not 0 < self.max_seconds < np.inf:
            raise InputError(f"max_seconds must be positive and finite, not {self.max_seconds}.")

    def values(self, quantity: str | None = None, *, tolerance: float = 1e-4) -> Estimate:
        """A result by name, by default the one that the study solves for. Its errors say how near it came."""
        quantity = quantity or default_quantity(self.study)
        return self.estimate(Candidate("", quantity, np.zeros(expected_shape(self.study, quantity))), tolerance)

    def seconds_for(self, usual: float) -> float:
        """A step's time limit: never above ``max_seconds``, and above the usual one only in proportion."""
        limit = self.max_seconds or REFERENCE_SECONDS
        return min(limit, usual * max(limit / REFERENCE_SECONDS, 1))

    def adopt(self, stored: Result) -> None:
        whole = [
            own
            for solver in registry.by_rank()
            if (own := stored.solutions.get(solver.name))
            and self.study.asked in own
            and all(np.isfinite(estimate.value).all() for estimate in own.estimates.values() if not own.statistical)
        ]
        if whole and not whole[0].statistical:
            self.solution = whole.pop(0)
        self.witness = whole[0] if whole else None

    def estimate(self, candidate: Candidate, accuracy: float) -> Estimate:
        """What the candidate should hold, within ``accuracy`` of the largest value if that can be had."""
        deadline = time.monotonic() + self.seconds_for(REFERENCE_SECONDS)
        best = values_of(self.solution, candidate) if self.solution else None
        for solver in (own for own in self._solvers() if not own.statistical):
            # Without a mesh, digits are cheap, and keep a later, stricter check from solving again.
            tolerance = accuracy if solver.coarsest else max(accuracy / 30, FINEST_SERIES)
            for _ in range(4):
                if self._error(best, candidate) <= accuracy or self._exhausted(solver, best, deadline):
                    break
                try:
                    solution = self._solve(solver, tolerance, max(deadline - time.monotonic(), 1e-3))
                except InputError:
                    if solver.coarsest and best is None:
                        raise
                    break
                found = values_of(solution, candidate)
                if best is None or self._error(found, candidate, solution) <= self._error(best, candidate):
                    self.solution, best = solution, found
                if not solution.converged:
                    break
                # The solver's tolerance is about the study's own results, which the candidate's need not be.
                shortfall = accuracy / max(self._error(found, candidate, solution), accuracy)
                tolerance = 0.7 * shortfall * min(tolerance, solution.relative_error or tolerance)
        assert best is not None
        return best

    def scale(self, candidate: Candidate, estimate: Estimate, solution: Solution | None = None) -> float:
        """What a tolerance is relative to: the largest value, and for potentials the largest on the electrodes too."""
        solution, largest = solution or self.solution, float(np.nanmax(abs(estimate.value)))
        assert solution is not None
        if candidate.quantity == "probes":
            return max(largest, solution.largest_potential) or 1.0
        # A drive that moves no current leaves only rounding.
        if candidate.quantity == "currents" and "conductance" in solution:
            largest = max(largest, 1e-6 * solution.largest_potential * abs(solution["conductance"].value).max())
        return largest or 1.0

    def cross_check(self) -> Comparison | None:
        """The witness held against the solution."""
        assert self.solution is not None
        if self.vouch and (self.witness is None or self.witness.solver == self.solution.solver):
            solver = next(own for own in self._solvers() if own.rank > registry.named(self.solution.solver).rank)
            tolerance = WALKED_TOLERANCE if solver.statistical else CROSS_CHECK_TOLERANCE
            try:
                self.witness = self._solve(solver, tolerance, self.seconds_for(CROSS_CHECK_SECONDS))
            except InputError as error:
                self.vouch, self.witness = False, None
                self.notes.append(f"{solver.name} could not confirm the reference: {error}")
        return compare(self.study, [self.solution, self.witness], resolution=0.2) if self.witness else None

    testimony = cross_check  # its released name

    @property
    def disputed(self) -> bool:
        return (cross_check := self.cross_check()) is not None and cross_check.verdict == "disagree"

    def __str__(self) -> str:
        assert self.solution is not None
        stored = "" if self.solution.native else ", from a stored result"
        start = f"The reference is the {self.solution.solver} solver's{stored}."
        if (cross_check := self.cross_check()) is None or self.witness is None:
            return f"{start} No second solver confirms it."
        second, reach = self.witness.solver, percent(cross_check.resolution)
        if cross_check.verdict == "disagree":
            return f"{start} It cannot be trusted, because the solvers {cross_check}"
        if cross_check.verdict == "agree":
            return f"{start} The {second} solver confirms it, at a resolution of {reach}."
        # Measurements are small differences, which can drown in noise that the voltages behind them do not.
        behind = min((own.resolution for own in cross_check.differences if own.name == "voltages"), default=np.inf)
        if behind <= cross_check.required:
            return (
                f"{start} The {second} solver confirms only the electrodes' voltages, at a resolution of "
                f"{percent(behind)}; the results asked for it resolves to {reach}."
            )
        return f"{start} The {second} solver resolves only {reach}, too little to confirm it: raise --max-seconds."

    def result(self, verdict: str | None = None) -> Result:
        solutions = {own.solver: own for own in (self.solution, self.witness) if own}
        return Result(solutions, verdict, self.study, notes=tuple(self.notes))

    def _solvers(self) -> list[Solver]:
        return [own for own in registry.by_rank() if not own.why_unsupported(self.study)]

    def _error(self, estimate: Estimate | None, candidate: Candidate, solution: Solution | None = None) -> float:
        return np.inf if estimate is None else estimate.error.max() / self.scale(candidate, estimate, solution)

    def _exhausted(self, solver: Solver, best: Estimate | None, deadline: float) -> bool:
        """Whether another run of this solver can bring nothing better."""
        if best is None or (own := self.solution) is None:
            return False
        beyond_reach = solver.rank > registry.named(own.solver).rank and own.relative_error < 1e-5
        stopped = own.solver == solver.name and own.native is not None and not own.converged
        return beyond_reach or stopped or time.monotonic() > deadline

    def _solve(self, solver: Solver, tolerance: float, seconds: float) -> Solution:
        report = self.progress or (lambda _: None)
        report(f"{solver.name}: to a tolerance of {tolerance:.1e}, starting")
        given = {**self.study.settings.get(solver.name, {}), **self.options}
        options = {key: own for key, own in given.items() if key in solver.method_options}
        solution = registry.solve(
            without_settings(self.study),
            solver.name,
            options | {"tolerance": tolerance, "max_seconds": seconds},
            Runtime(self.executor, lambda message: report(f"{solver.name}: {message}")),
        )
        if solution.partial:
            raise KeyboardInterrupt
        return solution


def without_settings(study: Study) -> Study:
    """The study less its solvers' tables, which may fix a mesh or a number of paths."""
    return replace(study, settings={}) if any(study.settings.values()) else study


def values_of(solution: Solution, candidate: Candidate) -> Estimate | None:
    """A solution's counterpart of the candidate's values. A stored one has no field."""
    if candidate.nodes is None:
        return solution.estimates.get(candidate.quantity)
    return solution.potential_at and solution.potential_at(candidate.nodes.points).at(candidate.nodes.patterns)
