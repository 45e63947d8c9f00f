"""Refine until the estimated error meets a tolerance."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .assembly.assemblers import fmm_is_installed
from .compiled import Array
from .errors import InputError
from .geometry.bodies import PaperBall
from .geometry.proximity import crossings
from .geometry.surface import Surface, joined
from .level import Level, solve_level
from .linear import BLOCK, RESTART
from .problem import Problem

ASSEMBLERS = ("auto", "fast", "fmm", "numba", "opencl")
DENSE_BYTES = 10e9  # the most that "auto" spends on matrices


class Estimate(NamedTuple):
    """Values, and an estimate that is meant to bound the error of each."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The results on the finest mesh, with errors from the sequence of ``levels``.

    Index it by the name of a result: ``currents``, ``mean_current_density``, ``voltages`` and ``probes`` are
    ``[pattern][electrode or point]``; there are also ``power``, ``measurements``, ``conductance`` and
    ``resistance``. ``converged`` says whether the tolerance was met, and ``notes`` says why not.
    """

    problem: Problem
    levels: list[Level]
    tolerance: float
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.names:
            raise KeyError(f"This solution has no {name}; it has {', '.join(self.names)}.")
        scale = self.levels[-1].largest_potential if name == "probes" else None
        estimate = self._estimate([level.values[name] for level in self.levels if name in level.values], scale)
        driven = ("currents", "mean_current_density") if self.problem.current_driven else ("voltages",)
        return Estimate(estimate.value, estimate.error * (name not in driven))

    @property
    def names(self) -> list[str]:
        return list(self.levels[-1].values)

    @property
    def relative_error(self) -> float:
        """The largest estimate, relative to the largest of the results asked for."""
        name = "voltages" if self.problem.current_driven else "currents"
        name = "measurements" if "measurements" in self.names else name
        ratios = [self["probes"].error.max(initial=0) / (self.levels[-1].largest_potential or 1)]
        if name in self.names:
            value, error = self[name]
            # A drive that moves no current leaves only rounding, which no refinement reduces.
            noise = 1e-6 * self.levels[-1].largest_potential * self.problem.conductivity * self.levels[-1].surface.size
            ratios.append(error.max() / (max(abs(value).max(), noise * (name == "currents")) or 1))
        elif not len(self.problem.probe_points):
            ratios.append(self["power"].error.max() / (abs(self["power"].value).max() or 1))
        return float(max(ratios))

    @property
    def converged(self) -> bool:
        return self.relative_error <= self.tolerance and self.levels[-1].converged

    def potential(self, pattern: int = 0) -> Any:
        """The potential (V) on the surfaces, as a Bempp ``GridFunction``."""
        return self.levels[-1].potential(pattern)

    def flux(self, pattern: int = 0) -> Any:
        """The current density (A/m²) that enters the body, as a Bempp ``GridFunction``."""
        return self.levels[-1].flux(pattern)

    def potential_at(self, points: ArrayLike) -> Estimate:
        """The potential ``[pattern][point]``, anywhere inside the body or on its surface."""
        where = np.array(points, float).reshape(-1, 3)
        self.problem.require_inside(where)
        return self._estimate(
            [level.potential_at(where) for level in self.levels[-3:]], self.levels[-1].largest_potential
        )

    def flux_at(self, points: ArrayLike) -> Estimate:
        """The current density ``[pattern][point]`` that enters at points of the surface."""
        where = np.array(points, float).reshape(-1, 3)
        return self._estimate([level.flux_at(where) for level in self.levels[-3:]], None)

    def _estimate(self, series: Sequence[Array], scale: float | None) -> Estimate:
        value, finest = series[-1], self.levels[-1]
        if not value.size:
            return Estimate(value, np.zeros_like(value))
        if len(series) < 2:
            return Estimate(value, np.full(value.shape, np.inf))
        # Quadrature and the iterative solver leave an error that refinement does not show.
        unseen = 2e-7 + finest.defect * (2 if finest.assembler in ("numba", "opencl") else 0.05)
        unseen += _accuracy(self.tolerance) * (finest.assembler == "fmm")
        return Estimate(value, _refinement_error(series[-3:]) + unseen * (scale or abs(value).max()))


def _refinement_error(series: Sequence[Array]) -> Array:
    """Bound the error of the last of two or three results, each on elements 1/√2 the size of those before.

    The error is the sum of all the changes still to come. They shrink by the observed ratio, which is trusted
    only down to 0.45, between second and third order. One value's change can vanish by chance, so it is backed
    by the change before it, and by what is usual among the other values.
    """
    last = abs(series[-1] - series[-2])
    before = abs(series[-2] - series[-3]) if len(series) == 3 else last / 0.6
    ratio = float(np.clip(np.linalg.norm(last) / (np.linalg.norm(before) or 1), 0.45, 0.7))
    change = np.maximum(last, 0.7 * ratio * before)
    size = abs(series[-1])
    # What is usual, both in absolute terms and in proportion to the value.
    usual = 0.5 * np.median(change) + 0.5 * size * change.sum() / (size.sum() or 1)
    return 1.2 * ratio / (1 - ratio) * (change + usual)


def solve(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    assembler: str = "auto",
    level: int | None = None,
    graded: bool = True,
    max_seconds: float | None = None,
    max_triangles: int = 120_000,
    threads: int | None = None,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve on finer and finer meshes, until the error estimate is within ``tolerance``.

    The tolerance is relative to the largest current, voltage or measurement, whichever is solved for, and for
    probes to the largest potential. With ``level``, the levels up to that one are solved instead, side by side if
    there is an ``executor`` (anything with ``submit``, such as a Dask client).

    ``assembler`` is ``"fast"``, ``"fmm"``, Bempp's own ``"numba"`` or ``"opencl"``, or ``"auto"``, which
    is ``"fast"`` while its matrices fit. No mesh is started that would pass ``max_seconds``, ``max_triangles`` or
    the memory, except that an estimate needs the first two. Ctrl-C after those keeps the meshes that are done.
    """
    if assembler not in ASSEMBLERS:
        raise InputError(f"The assembler is one of {', '.join(ASSEMBLERS)}, not {assembler!r}.")
    if not 0 < tolerance < np.inf or (level is not None and level < 0):
        raise InputError("The tolerance must be positive, and the level must not be negative.")
    start, report = time.perf_counter(), progress or (lambda _: None)
    level = 2 if level is None and isinstance(problem.body, PaperBall) else level
    if assembler in ("numba", "opencl"):
        report("Bempp compiles its own assembly in every new process, which takes 30 to 60 s")
    options = (assembler, graded, threads, _accuracy(tolerance))
    levels: list[Level] = []
    notes: list[str] = []
    wanted = range(30) if level is None else range(level - 2 if level else -1, level + 1)
    ahead = (
        {k: executor.submit(_solve_at, problem, k, *options) for k in wanted[: 3 if level is None else None]}
        if executor
        else {}
    )
    try:
        for k in wanted:
            if k in ahead:
                levels.append(ahead[k].result())
            else:
                surfaces = problem.surfaces(k, graded)
                if level is None and len(levels) >= 2:
                    left = (max_seconds or np.inf) - (time.perf_counter() - start)
                    if reason := _obstacle(problem, surfaces, assembler, levels[-1], left, max_triangles):
                        notes.append(reason)
                        break
                arguments = (problem, k, *options, surfaces)
                levels.append(executor.submit(_solve_at, *arguments).result() if executor else _solve_at(*arguments))
            solution = Solution(problem, levels, tolerance)
            estimate = f", error about {solution.relative_error:.1e}" if len(levels) > 1 else ""
            report(f"level {k}: {len(levels[-1].surface.triangles):,} triangles, {levels[-1].seconds:.1f} s{estimate}")
            if level is None and len(levels) >= 3 and solution.converged:
                break
    except KeyboardInterrupt:
        if len(levels) < 2:
            raise
        notes.append("interrupted")
    if not levels[-1].converged:
        notes.append("the iterative solver did not converge")
    return Solution(problem, levels, tolerance, time.perf_counter() - start, notes)


def _accuracy(tolerance: float) -> float:
    return float(np.clip(tolerance / 100, 1e-8, 1e-5))


def _solve_at(
    problem: Problem,
    level: int,
    assembler: str,
    graded: bool,
    threads: int | None,
    accuracy: float,
    surfaces: list[Surface] | None = None,
) -> Level:
    surfaces = surfaces or problem.surfaces(level, graded)
    if len(surfaces) > 1 and crossings(joined(surfaces)).any():
        raise InputError("Two surfaces are too close to be meshed apart. Widen the gap between them.")
    assembler, needed = _chosen_assembler(problem, surfaces, assembler)
    if needed > _available_bytes():
        raise InputError(_too_large(surfaces, assembler, needed))
    return solve_level(problem, level, surfaces, assembler, threads, accuracy)


def _chosen_assembler(problem: Problem, surfaces: list[Surface], assembler: str) -> tuple[str, float]:
    """The assembler to use, and the bytes that it needs."""
    unknowns = sum(len(s.vertices) + s.rims.sum() for s in surfaces)
    conductors = [len(s.vertices) for s, i in zip(surfaces[1:], problem.inclusions) if i.kind in ("fixed", "floating")]
    sizes = np.r_[np.bincount(surfaces[0].tags)[1:] * 0.55, conductors]
    columns = sizes.sum() + (problem.flux is not None) * len(surfaces[0].vertices)
    iterating = 8 * (sizes * np.minimum(sizes, BLOCK)).sum() + 8 * unknowns * (len(sizes) + 1) * RESTART / 2
    dense, sparse = 8 * unknowns * (unknowns + columns) + iterating, 3e4 * unknowns + iterating
    if assembler == "auto":
        assembler = "fmm" if dense > min(DENSE_BYTES, _available_bytes()) and fmm_is_installed() else "fast"
    return assembler, sparse if assembler == "fmm" else dense


def _too_large(surfaces: list[Surface], assembler: str, needed: float) -> str:
    mend = "Use a coarser mesh" + ("" if assembler == "fmm" else ", or the fmm assembler (pip install '.[fmm]')")
    return (
        f"A mesh of {sum(len(s.triangles) for s in surfaces):,} triangles needs about {needed / 1e9:.1f} GB, "
        f"and {_available_bytes() / 1e9:.1f} GB are free. {mend}."
    )


def _obstacle(problem: Problem, surfaces: list[Surface], assembler: str, last: Level, seconds: float, most: int) -> str:
    """Why the next mesh should not be started, if there is a reason."""
    triangles = sum(len(s.triangles) for s in surfaces)
    assembler, needed = _chosen_assembler(problem, surfaces, assembler)
    if triangles > most:
        return f"the next mesh has {triangles:,} triangles, more than max_triangles = {most:,}"
    if needed > _available_bytes():
        return _too_large(surfaces, assembler, needed)
    expected = last.seconds * (triangles / len(last.surface.triangles)) ** 2
    if assembler == "fmm" and last.assembler != "fmm":
        expected *= 1 + problem.body.electrode_count / 2
    return f"the next mesh would take about {expected:.0f} s, and pass max_seconds" if expected > seconds else ""


def _available_bytes() -> float:
    """Free memory, within the limits of this process and its container."""
    limits = [np.inf]
    if (info := Path("/proc/meminfo")).exists():
        import resource

        limits += [
            1024 * float(line.split()[1]) for line in info.read_text().splitlines() if line.startswith("MemAvailable")
        ]
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(address_space - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize())
        if (group := Path("/sys/fs/cgroup/memory.max")).exists() and group.read_text().strip().isdigit():
            limits.append(float(group.read_text()))
    elif hasattr(os, "sysconf"):
        limits.append(0.7 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return 0.9 * min(limits)
