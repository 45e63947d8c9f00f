"""The best answer to a study that can be had, and a second solver that confirms it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.accuracy import Accuracy, largest_of
from ...model.errors import InputError
from ...model.quantities import QUANTITIES, default_quantity, expected_shape, infinite
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ...solvers import registry
from ...solvers.interface import Runtime, Solver
from ..comparison import Comparison, compare, percent
from ..result import Result
from . import methods
from .baseline import Baseline, uniform
from .candidate import Candidate
from .judgement import Judgement

REFERENCE_SECONDS, CONFIRMING_SECONDS = 300.0, 120.0
# Where no second method can decide in time, one still looks for a gross fault.
CROSS_CHECK_SECONDS, CROSS_CHECK_TOLERANCE, WALKED_TOLERANCE = 30.0, 2e-3, 1e-2
FINEST_SERIES = 2e-8
STANDARD_ERRORS = 4.5
_COARSEST = Accuracy(0.03, 0.3)  # beyond this, estimates of error mean little


@dataclass(eq=False)
class Answer:
    """A study's answer, solved when it is first needed and again when more is asked of it.

    ``solution`` comes from the cheapest solver that states its errors, and ``witness`` from a second one, unless
    ``vouch`` is off. ``options``, such as ``seed``, go to the solvers. With a ``baseline``, the answer is the
    difference from it. With ``replayed``, it is that of first-order elements on the user's mesh, and has no witness.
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
    baseline: Baseline | None = None
    replayed: bool = False
    # The solvers that have failed, or stopped short of what was asked. Asking again would bring no more.
    _spent: set[str] = field(default_factory=set, init=False, repr=False)

    _stored: Solution | None = field(default=None, init=False, repr=False)
    _plain: dict[bool, "Answer"] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.max_seconds is not None and not 0 < self.max_seconds < np.inf:
            raise InputError(f"max_seconds must be positive and finite, not {self.max_seconds}.")

    def varied(self, **changes: Any) -> "Answer":
        """A fresh answer with the same limits and options."""
        return replace(self, solution=None, witness=None, notes=[], **changes)

    def without_inclusions(self, replayed: bool, seconds: float) -> "Answer":
        """The answer for the uniform body, which is kept."""
        if replayed not in self._plain:
            limits = {"vouch": False, "max_seconds": self.seconds_for(seconds), "progress": None}
            self._plain[replayed] = self.varied(study=uniform(self.study), replayed=replayed, **limits)
        return self._plain[replayed]

    def values(
        self, quantity: str | None = None, *, tolerance: float | None = None, relative: float | None = None
    ) -> Estimate:
        """A result by name, by default the one that the study solves for. Its errors say how near it came.

        With neither ``tolerance`` nor ``relative``, the tolerance is 1e-4.
        """
        quantity = quantity or default_quantity(self.study)
        blank = Candidate("", quantity, np.zeros(expected_shape(self.study, quantity)))
        return self.estimate(blank, Accuracy(tolerance, relative) or Accuracy(1e-4))

    def seconds_for(self, usual: float) -> float:
        """A step's time limit: never above ``max_seconds``, and above the usual one only in proportion."""
        limit = self.max_seconds or REFERENCE_SECONDS
        return min(limit, usual * max(limit / REFERENCE_SECONDS, 1))

    def adopt(self, stored: Result) -> None:
        """Take what a stored result has of the converged answer itself."""
        whole = [
            own
            for solver in registry.by_rank()
            if (own := stored.solutions.get(solver.name))
            and solver.role != "on request"
            and self.study.asked in own
            and "baseline" not in own.details
            and (own.statistical or self._is_whole(own[self.study.asked], self.study.asked))
        ]
        whole.sort(key=lambda own: (own.statistical, own.relative_error))
        if whole and not whole[0].statistical:
            self.solution = self._stored = best = whole.pop(0)
            whole.sort(key=lambda own: (own.statistical, methods.share_a_mesh(own.solver, best)))
        self.witness = whole[0] if whole else None

    def estimate(self, candidate: Candidate, accuracy: Accuracy | float) -> Estimate:
        """What the candidate should hold, within ``accuracy`` if that can be had. A number is a tolerance."""
        wanted = accuracy if isinstance(accuracy, Accuracy) else Accuracy(accuracy)
        deadline, refusals = time.monotonic() + self.seconds_for(REFERENCE_SECONDS), []
        best = values_of(self.solution, candidate) if self.solution else None
        for solver in self._references(wanted):
            # Without a mesh, digits are cheap, and keep a later, stricter check from solving again.
            asked = wanted if solver.coarsest else _at_least(wanted * (1 / 30), FINEST_SERIES)
            for _ in range(4):
                if (excess := self._excess(best, candidate, wanted)) <= 1 or self._exhausted(solver, best, deadline):
                    break
                try:
                    solution = self._solve(solver, asked, max(deadline - time.monotonic(), 1e-3))
                except InputError as error:
                    refusals.append(error)
                    break
                found = values_of(solution, candidate)
                found = found if found is not None and self._is_whole(found, candidate.quantity) else None
                left = self._excess(found, candidate, wanted, solution)
                if found is not None and left <= excess:
                    self._promote(solution)
                    best = found
                if found is None or not solution.converged:
                    break
                # The solver's accuracy is about the study's own results, which the candidate's need not be.
                reached = min(1.0, self._excess(solution[self.study.asked], self._asked, asked, solution) or 1)
                asked *= 0.7 * reached / max(left, 1)
        if best is None:
            reason = methods.why_no_other(self.study) or f"it has no finite {candidate.quantity}"
            raise refusals[0] if refusals else InputError(f"No solver gives a reference for this study: {reason}.")
        return best

    def scale(self, candidate: Candidate, estimate: Estimate, solution: Solution | None = None) -> float:
        """What a tolerance is relative to: the largest value, and for potentials the largest on the electrodes too."""
        solution, largest = solution or self.solution, largest_of(estimate.value)
        assert solution is not None
        if candidate.quantity == "probes":
            return max(largest, solution.largest_potential) or 1.0
        # A drive that moves no current leaves only rounding.
        if candidate.quantity == "currents" and "conductance" in solution:
            largest = max(largest, 1e-6 * solution.largest_potential * largest_of(solution["conductance"].value))
        return largest or 1.0

    def confirm(self, judgement: Judgement) -> bool:
        """Whether a second method, with its own values and errors, comes to the same verdict, and does not dispute."""
        assert self.solution is not None
        if judgement.verdict == "inconclusive" or self.replayed:
            return False
        if self.vouch and not self._decides(judgement) and not (self.witness and self.disputed):
            seconds, asked = self.seconds_for(CONFIRMING_SECONDS), _deciding(judgement)
            deadline = time.monotonic() + self.seconds_for(2 * CONFIRMING_SECONDS)  # the costs are only guessed
            for solver in methods.for_cross_check(self.study, self.solution, asked.settings, seconds):
                if solver.statistical and self.witness:
                    break
                self._try_to_confirm(solver, judgement, asked, deadline)
                if self.witness and (self._decides(judgement) or self.disputed):
                    break
        return self._decides(judgement) and not self.disputed

    def cross_check(self) -> Comparison | None:
        """The witness held against the solution."""
        assert self.solution is not None
        for solver in methods.others(self.study, self.solution) if self.vouch and not self.replayed else ():
            if self.witness is None and solver.name not in self._spent:
                tolerance = WALKED_TOLERANCE if solver.statistical else CROSS_CHECK_TOLERANCE
                self.witness = self._second(solver, Accuracy(tolerance), self.seconds_for(CROSS_CHECK_SECONDS))
        return compare(self.study, [self.solution, self.witness], resolution=0.2) if self.witness else None

    testimony = cross_check  # its released name

    @property
    def disputed(self) -> bool:
        return (cross_check := self.cross_check()) is not None and cross_check.verdict == "disagree"

    def __str__(self) -> str:
        return self.described(None)

    def described(self, confirmed: bool | None) -> str:
        """Where the answer comes from, and what the second method says: of a verdict, unless ``confirmed`` is None."""
        assert self.solution is not None
        if self.replayed:
            return "The reference is first-order elements on your mesh. It says nothing of that mesh's own error."
        stored = ", from a stored result" if self.solution is self._stored else ""
        proved = ", with a proved bound" if self.solution.proved else ""
        start = f"The reference is the {self.solution.solver} solver's{stored}{proved}."
        if (cross_check := self.cross_check()) is None or self.witness is None:
            return f"{start} No second solver confirms it{self._hindrance()}."
        second, reach = self.witness.solver, percent(cross_check.resolution)
        shared = " The two share a mesh." if methods.share_a_mesh(second, self.solution) else ""
        if cross_check.verdict == "disagree":
            return f"{start} It cannot be trusted, because the solvers {cross_check}"
        if confirmed:
            return f"{start} The {second} solver confirms it, and gives the same verdict.{shared}"
        if cross_check.resolution <= cross_check.required and confirmed is None:
            return f"{start} The {second} solver confirms it, at a resolution of {reach}.{shared}"
        # Measurements are small differences, which can drown in noise that the voltages behind them do not.
        behind = min((own.resolution for own in cross_check.differences if own.name == "voltages"), default=np.inf)
        voltages = f" (and the voltages behind it to {percent(behind)})" if behind < cross_check.resolution / 2 else ""
        return (
            f"{start} The {second} solver agrees with it only to {reach} of the largest value{voltages}, which "
            f"does not confirm the verdict{self._hindrance() or '. A larger --max-seconds may'}.{shared}"
        )

    def result(self, verdict: str | None = None) -> Result:
        solutions = {own.solver: own for own in (self.solution, self.witness) if own}
        return Result(solutions, verdict, self.study, notes=tuple(self.notes))

    @property
    def _asked(self) -> Candidate:
        return Candidate("", self.study.asked, np.zeros(0))

    def _is_whole(self, estimate: Estimate, quantity: str) -> bool:
        """Only a value that has no limit, or that a difference drops, may be missing: it will not be judged."""
        missing = ~np.isfinite(estimate.value)
        if not missing.any() or self.baseline:
            return not missing.all() or not missing.size
        return quantity in QUANTITIES and not (missing & ~infinite(self.study, quantity)).any()

    def _hindrance(self) -> str:
        """What would confirm the reference, where only the walks or nothing can take the study besides."""
        assert self.solution is not None
        if not self.vouch or any(not own.statistical for own in methods.others(self.study, self.solution)):
            return ""
        reason = methods.why_no_other(self.study, self.solution)
        return f": {reason}" if reason else ""

    def _references(self, accuracy: Accuracy) -> list[Solver]:
        if self.replayed:
            return [registry.named(registry.REPLAY)]
        return methods.for_reference(self.study, accuracy.settings, self.baseline is not None)

    def _promote(self, solution: Solution) -> None:
        """A reference that another solver has bettered is still a second opinion."""
        if self.witness and self.witness.solver == solution.solver:
            self.witness = None
        if self.vouch and self.solution and self.solution.solver != solution.solver:
            self.witness = self.solution
        self.solution = solution

    def _excess(
        self, estimate: Estimate | None, candidate: Candidate, accuracy: Accuracy, solution: Solution | None = None
    ) -> float:
        """The largest of the errors over what the accuracy allows."""
        if estimate is None:
            return np.inf
        allowed = accuracy.allowed(estimate.value, self.scale(candidate, estimate, solution))
        errors = np.nan_to_num(estimate.error, nan=np.inf, posinf=np.inf)
        return float((errors / allowed)[np.isfinite(estimate.value)].max(initial=0))

    def _exhausted(self, solver: Solver, best: Estimate | None, deadline: float) -> bool:
        """Whether another run of this solver can bring nothing better."""
        if best is None or (own := self.solution) is None:
            return False
        beyond_reach = solver.rank > registry.named(own.solver).rank and own.relative_error < 1e-5
        twin = own.solver in self._spent and methods.share_a_mesh(solver.name, own)
        blunter = self.baseline is not None and solver.name != own.solver and methods.meshes_apart(solver)
        spent = solver.name in self._spent or time.monotonic() > deadline
        return self.replayed or beyond_reach or twin or blunter or spent

    def _decides(self, judgement: Judgement) -> bool:
        own, candidate = self.witness, judgement.candidate
        if own is None or not own.trusted or (own.statistical and candidate.nodes is not None):
            return False
        if (found := values_of(own, candidate)) is None:
            return False
        errors = found.bias + found.error * (STANDARD_ERRORS if own.statistical else 1)
        # What the witness lacks, it does not know.
        known = np.isfinite(found.value) | ~judgement.judged
        values = np.where(known & judgement.judged, found.value, judgement.expected.value)
        return (
            replace(judgement, expected=Estimate.of(values, np.where(known, errors, np.inf))).verdict
            == judgement.verdict
        )

    def _try_to_confirm(self, solver: Solver, judgement: Judgement, accuracy: Accuracy, deadline: float) -> None:
        """A coarse solve may fail to decide, or may dispute by its own fault. So a finer one follows it."""
        for _ in range(1 if solver.statistical or judgement.candidate.nodes else 3):
            seconds = deadline - time.monotonic()
            if solver.name in self._spent or seconds <= 0:
                return
            seconds = min(seconds, self.seconds_for(CROSS_CHECK_SECONDS)) if solver.statistical else seconds
            if (found := self._second(solver, accuracy, seconds)) is None:
                return
            self.witness = found
            if self._decides(judgement) and not self.disputed:
                return
            reached = self._excess(found[self.study.asked], self._asked, accuracy, found)
            accuracy *= 0.4 * min(reached or 1, 1)

    def _second(self, solver: Solver, accuracy: Accuracy, seconds: float) -> Solution | None:
        try:
            return self._solve(solver, accuracy, seconds)
        except InputError as error:
            self.notes.append(f"{solver.name} could not confirm the reference: {error}")
            return None

    def _solve(self, solver: Solver, accuracy: Accuracy, seconds: float) -> Solution:
        report = self.progress or (lambda _: None)
        report(f"{solver.name}: starting" if self.replayed else f"{solver.name}: to {accuracy}, starting")
        given = {**self.study.settings.get(solver.name, {}), **self.options}
        options = {key: own for key, own in given.items() if key in solver.method_options}
        options |= accuracy.settings | {"max_seconds": seconds}
        runtime = Runtime(self.executor, lambda message: report(f"{solver.name}: {message}"))
        study, base = without_settings(self.study), self.baseline
        self._spent.add(solver.name)
        try:
            if base is None:
                solution = registry.solve(study, solver.name, options, runtime)
            else:
                found = registry.solve_difference(study, base.study, solver.name, options, runtime, base.normalised)
                solution = base.marked(found)
        except (MemoryError, TimeoutError, RuntimeError, np.linalg.LinAlgError) as error:
            raise InputError(f"{solver.name} failed ({type(error).__name__}: {error}).") from error
        if solution.partial:
            self._spent.discard(solver.name)
            raise KeyboardInterrupt
        if solution.converged:
            self._spent.discard(solver.name)
        return solution


def _at_least(accuracy: Accuracy, least: float) -> Accuracy:
    return Accuracy(*(own and max(own, least) for own in (accuracy.tolerance, accuracy.relative)))


def _deciding(judgement: Judgement) -> Accuracy:
    """About the coarsest accuracy at which another solver can come to the same verdict."""
    excess = float(judgement.excess.max())
    asked = judgement.accuracy * max(0.8 * (1 - excess) if excess < 1 else 0.7 * (excess - 1), 0.03)
    return Accuracy(*(own and min(own, most) for own, most in zip(vars(asked).values(), vars(_COARSEST).values())))


def without_settings(study: Study) -> Study:
    """The study less its solvers' tables, which may fix a mesh or a number of paths."""
    return replace(study, settings={}) if any(study.settings.values()) else study


def values_of(solution: Solution, candidate: Candidate) -> Estimate | None:
    """A solution's counterpart of the candidate's values. A stored one has no field."""
    if candidate.nodes is None:
        return solution.estimates.get(candidate.quantity)
    return solution.potential_at and solution.potential_at(candidate.nodes.points).at(candidate.nodes.patterns)
