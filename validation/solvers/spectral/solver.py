"""Raise the orders until the estimated error meets a tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model.accuracy import Accuracy
from .clock import Clock, OutOfTime
from .expansion import Expansion
from .medium import Medium
from .problem import Array, InputError, Problem

COUNTS = (6, 9, 14, 21, 32, 48, 72)  # radial functions on a cap
# Azimuthal orders, and the degree to which the caps see each other. A step of 1 would leave every other order as it is.
DEGREES = (1, 3, 5, 8, 12, 17, 24, 34, 48)
MOST_UNKNOWNS = 10_000  # two dense matrices of 0.8 GB
FLOOR = 8e-9  # allowed for fixed rules and tables, which no change of order shows; 1e-8 is the finest tolerance


class Estimate(NamedTuple):
    """Values, and an estimate that is meant to bound the error of each."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The results, by name, with errors from a lower radial and a lower angular order.

    ``currents``, ``mean_current_density``, ``voltages`` and ``probes`` are ``[pattern][electrode or point]``; there
    are also ``power``, ``measurements``, ``conductance`` and ``resistance``. ``converged`` says whether the
    tolerance was met, and ``notes`` says why not.
    """

    problem: Problem
    _expansions: Sequence[Expansion]
    tolerance: float
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    relative: float | None = None

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.names:
            raise KeyError(f"This solution has no {name}; it has {', '.join(self.names)}.")
        value, error = _estimate([expansion.values[name] for expansion in self._expansions], self._scale(name))
        driven = ("currents", "mean_current_density") if self.problem.current_driven else ("voltages",)
        return Estimate(value, error * (name not in driven))

    @property
    def names(self) -> list[str]:
        return list(self._expansions[0].values)

    @property
    def orders(self) -> tuple[int, int]:
        """The number of radial functions on a cap, and the highest azimuthal order."""
        return self._expansions[0].count, self._expansions[0].degree

    @property
    def relative_error(self) -> float:
        """The largest estimate, relative to the largest of the results asked for."""
        return max(float(self[own].error.max(initial=0)) / (self._scale(own) or 1) for own in (self._asked, "probes"))

    @property
    def converged(self) -> bool:
        return self._excess() <= 1

    @property
    def _asked(self) -> str:
        name = "voltages" if self.problem.current_driven else "currents"
        return next(own for own in ("measurements", name, "power") if own in self.names)

    def _excess(self, floor: float = 0.0) -> float:
        """The largest estimate, less ``floor`` of the largest value, over what is allowed."""
        accuracy, worst = Accuracy(self.tolerance, self.relative), 0.0
        for name in (self._asked, "probes"):
            (value, error), scale = self[name], self._scale(name)
            worst = max(worst, ((error - floor * scale) / accuracy.allowed(value, scale)).max(initial=0))
        return worst

    def potential_at(self, points: ArrayLike) -> Estimate:
        """The potential ``[pattern][point]``. Points outside count as on the surface, and an insulator gives NaN."""
        where = np.array(points, float).reshape(-1, 3)
        return _estimate([expansion.potential_at(where) for expansion in self._expansions], self._scale("probes"))

    def potential_to_draw(self, points: ArrayLike, pattern: int) -> Array:
        """One pattern's potential with no error, and to about 1e-7 of the largest."""
        where = np.array(points, float).reshape(-1, 3)
        return self._expansions[0].potential_at(where, slice(pattern, pattern + 1), 1e-7)[0]

    def _scale(self, name: str) -> float:
        best = self._expansions[0]
        if name == "probes":
            return float(best.largest_potential)
        # A drive that moves no current leaves only rounding, which no order reduces.
        noise = 1e-5 * best.largest_potential * abs(best.values["conductance"]).max() if name == "currents" else 0
        return float(max(abs(best.values[name]).max(initial=0), noise))


def _estimate(series: Sequence[Array], scale: float) -> Estimate:
    """Twice the change from the lower orders bounds the error when a step up takes a third off it.

    One value's change can vanish by chance, so it is backed by the mean change.
    """
    change = np.sum([abs(lower - series[0]) for lower in series[1:]], axis=0)
    usual = np.nanmean(change) if np.isfinite(change).any() else 0
    return Estimate(series[0], 2 * change + usual + FLOOR * scale)


def solve(
    problem: Problem,
    *,
    tolerance: float | None = None,
    relative: float | None = None,
    max_seconds: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve at higher and higher orders, until the error estimate is within ``tolerance``.

    The tolerance is relative to the largest current, voltage or measurement, whichever is solved for, and for
    probes to the largest potential. With ``relative``, each value's error is within that share of its own size. The
    tolerance is 1e-7 if neither is given. Only the first estimate may take longer than ``max_seconds``.
    """
    if not all(own is None or 0 < own < np.inf for own in (tolerance, relative)):
        raise InputError("The tolerance must be positive and finite.")
    tolerance = tolerance or (np.inf if relative else 1e-7)
    degrees = [degree for degree in DEGREES if problem.count * (degree + 1) * (degree + 2) / 2 <= MOST_UNKNOWNS]
    if len(degrees) < 2:
        raise InputError(f"The spectral solver takes at most {MOST_UNKNOWNS // 10} electrodes. Use another solver.")
    clock, medium = Clock(max_seconds, progress), Medium(problem)
    expansion = cache(lambda i, j: Expansion(problem, medium, COUNTS[i], degrees[j], clock))
    i, j, notes = 1, 1, []
    while True:
        clock.task = f"at orders {COUNTS[i]} and {degrees[j]}"
        try:
            best, lower = expansion(i, j), [expansion(i - 1, j), expansion(i, j - 1)]
        except OutOfTime:
            notes.append("the next orders would pass max_seconds")
            break
        solution = Solution(problem, [best, *lower], tolerance, relative=relative)
        clock.say(f"orders {COUNTS[i]} and {degrees[j]}: error about {solution.relative_error:.1e}")
        if solution.converged:
            break
        radial, angular = (replace(solution, _expansions=[best, own])._excess(FLOOR) for own in lower)
        floor = replace(solution, _expansions=[best, best])._excess()
        # An order is not raised while the other one, or the floor, holds the error up.
        worthwhile = max((1 - floor) / 2, floor / 10, max(radial, angular) / 30)
        steps = radial > worthwhile and i + 1 < len(COUNTS), angular > worthwhile and j + 1 < len(degrees)
        if not any(steps):
            notes.append("higher orders are out of reach" if floor < 1 else "1e-8 is the finest tolerance")
            break
        clock.strict = True
        i, j = i + steps[0], j + steps[1]
    if best.imbalance:
        _check_balance(best, lower[1], notes)
    return replace(solution, seconds=clock.seconds, notes=notes)


def _check_balance(best: Expansion, lower: Expansion, notes: list[str]) -> None:
    """Refuse a net current that quadrature cannot explain, and own up to one that is only rounded input."""
    excess = abs(best.imbalance) - 3 * abs(best.imbalance - lower.imbalance)
    if excess > 0.02 * best.inflow:
        raise InputError(f"The flux and the currents sum to {best.imbalance:.4g} A. Make them sum to 0.")
    if excess > 1e-6 * best.inflow:
        notes.append(f"the flux and the currents sum to {best.imbalance:.2g} A, which was taken evenly off the flux")
