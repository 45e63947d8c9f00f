"""The best answer to a study that can be had, and a second solver that vouches for it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..comparison.verdict import Comparison, compare, percent
from ..errors import InputError
from ..output.result import RESULT_FILE, Result, load_result
from ..solution import Estimate, Solution
from ..solvers import harmonics, solve
from ..study.loading import load_study
from ..study.model import Study
from .candidate import Candidate
from .fingerprint import fingerprint
from .quantities import default_quantity, expected_shape

REFERENCE_SECONDS, WITNESS_SECONDS = 300.0, 30.0
WITNESS_TOLERANCES = {"bem": 2e-3, "pimc": 1e-2}
FINEST_SPECTRAL = 2e-8
_SOLVERS = ("spectral", "bem", "pimc")  # the most accurate first


@dataclass(eq=False)
class Reference:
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

    def reuse(self, path: str | Path) -> None:
        """Start from a stored result of the same study."""
        path = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
        stored = load_result(path)
        if fingerprint(load_study(path)) != fingerprint(self.study):
            raise InputError(f"{path} is the result of another study. Give one of this study, or leave it out.")
        self.adopt(stored)

    def adopt(self, stored: Result) -> None:
        whole = [
            own
            for name in _SOLVERS
            if (own := stored.solutions.get(name))
            and self.study.asked in own
            and all(np.isfinite(estimate.value).all() for estimate in own.estimates.values() if own.solver != "pimc")
        ]
        if whole and not whole[0].statistical:
            self.solution = whole.pop(0)
        self.witness = whole[0] if whole else None

    def estimate(self, candidate: Candidate, accuracy: float) -> Estimate:
        """What the candidate should hold, within ``accuracy`` of the largest value if that can be had."""
        deadline = time.monotonic() + self.seconds_for(REFERENCE_SECONDS)
        best = values_of(self.solution, candidate) if self.solution else None
        for solver in ("bem",) if harmonics.obstacle(self.study) else ("spectral", "bem"):
            # Spectral digits are cheap, and keep a later, stricter check from solving again.
            tolerance = accuracy if solver == "bem" else max(accuracy / 30, FINEST_SPECTRAL)
            for _ in range(4):
                if self._error(best, candidate) <= accuracy or self._exhausted(solver, best, deadline):
                    break
                try:
                    solution = self._solve(solver, tolerance, max(deadline - time.monotonic(), 1e-3))
                except InputError:
                    if solver == "bem" and best is None:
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

    def testimony(self) -> Comparison | None:
        """The witness held against the solution."""
        assert self.solution is not None
        if self.vouch and (self.witness is None or self.witness.solver == self.solution.solver):
            solver = "bem" if self.solution.solver == "spectral" else "pimc"
            try:
                self.witness = self._solve(solver, WITNESS_TOLERANCES[solver], self.seconds_for(WITNESS_SECONDS))
            except InputError as error:
                self.vouch, self.witness = False, None
                self.notes.append(f"{solver} could not vouch for the reference: {error}")
        return compare(self.study, [self.solution, self.witness], resolution=0.2) if self.witness else None

    @property
    def disputed(self) -> bool:
        return (testimony := self.testimony()) is not None and testimony.verdict == "disagree"

    def __str__(self) -> str:
        assert self.solution is not None
        stored = "" if self.solution.native else ", from a stored result"
        start = f"The reference is the {self.solution.solver} solver's{stored}."
        if (testimony := self.testimony()) is None or self.witness is None:
            return f"{start} No second solver vouches for it."
        second, reach = self.witness.solver, percent(testimony.resolution)
        if testimony.verdict == "disagree":
            return f"{start} It cannot be trusted, because the solvers {testimony}"
        if testimony.verdict == "agree":
            return f"{start} The {second} solver vouches for it, at a resolution of {reach}."
        # Measurements are small differences, which can drown in noise that the voltages behind them do not.
        behind = min((own.resolution for own in testimony.differences if own.name == "voltages"), default=np.inf)
        if behind <= testimony.required:
            return (
                f"{start} The {second} solver vouches only for the electrodes' voltages, at a resolution of "
                f"{percent(behind)}; the results asked for it resolves to {reach}."
            )
        return f"{start} The {second} solver resolves only {reach}, too little to vouch for it: raise --max-seconds."

    def result(self, verdict: str | None = None) -> Result:
        solutions = {own.solver: own for own in (self.solution, self.witness) if own}
        return Result(solutions, verdict, self.study, notes=tuple(self.notes))

    def _error(self, estimate: Estimate | None, candidate: Candidate, solution: Solution | None = None) -> float:
        return np.inf if estimate is None else estimate.error.max() / self.scale(candidate, estimate, solution)

    def _exhausted(self, solver: str, best: Estimate | None, deadline: float) -> bool:
        """Whether another run of this solver can bring nothing better."""
        if best is None or (own := self.solution) is None:
            return False
        beyond_reach = solver == "bem" and own.solver == "spectral" and own.relative_error < 1e-5
        stopped = own.solver == solver and own.native is not None and not own.converged
        return beyond_reach or stopped or time.monotonic() > deadline

    def _solve(self, solver: str, tolerance: float, seconds: float) -> Solution:
        report = self.progress or (lambda _: None)
        report(f"{solver}: to a tolerance of {tolerance:.1e}, starting")
        taken = {"bem": ("threads", "assembler"), "pimc": ("threads", "seed", "scheme"), "spectral": ()}[solver]
        solution = solve(
            without_settings(self.study),
            solver,
            tolerance=tolerance,
            max_seconds=seconds,
            executor=self.executor,
            progress=lambda message: report(f"{solver}: {message}"),
            **{
                key: own for key, own in {**self.study.settings.get(solver, {}), **self.options}.items() if key in taken
            },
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
