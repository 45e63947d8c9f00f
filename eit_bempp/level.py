"""The solution on one mesh."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .assembly.grids import bempp
from .compiled import Array, serial_blas
from .equation import Discretisation, Equation
from .geometry.surface import Surface
from .linear import solve_equation
from .loads import electrode_matrices, fixed_load, pattern_amplitudes
from .problem import Problem
from .traces import Traces


@dataclass(frozen=True, eq=False)
class Level:
    """The solution on one mesh, with no error estimate. ``values`` holds the results by name.

    ``surface`` joins the body and its inclusions; inclusion i has the tag L + i, after the L electrodes.
    ``defect`` is by how much the double layer misses on a constant, and ``accuracy`` what the assembler was asked for.
    """

    level: float
    surface: Surface
    assembler: str
    values: dict[str, Array]
    seconds: float
    iterations: int
    converged: bool
    defect: float
    accuracy: float
    largest_potential: float
    _traces: Traces = field(repr=False)

    @property
    def unknowns(self) -> int:
        return len(self._traces.u)

    def potential(self, pattern: int = 0) -> Any:
        """The potential (V) on the surfaces, as a Bempp ``GridFunction``."""
        return bempp.GridFunction(self._traces.space, coefficients=self._traces.u[:, pattern].copy())

    def flux(self, pattern: int = 0) -> Any:
        """The current density (A/m²) that enters the body, as a Bempp ``GridFunction``."""
        return bempp.GridFunction(self._traces.space, coefficients=self._traces.j[:, pattern].copy())

    def potential_at(self, points: Array, threads: int | None = None) -> Array:
        """The potential ``(patterns, points)``, inside or on the surface."""
        return self._traces.potential_at(points, threads)

    def flux_at(self, points: Array) -> Array:
        """The current density ``(patterns, points)`` at the closest points of the surface."""
        return self._traces.flux_at(points)


def solves_patterns_directly(problem: Problem) -> bool:
    """Under the multipole method each load costs as much as the first, so a few driven voltages are not superposed."""
    floating = any(inclusion.kind == "floating" for inclusion in problem.inclusions)
    return not problem.current_driven and not floating and len(problem.patterns) < problem.body.electrode_count


@serial_blas()
def solve_level(
    problem: Problem,
    level: float,
    surfaces: list[Surface],
    assembler: str,
    threads: int | None,
    accuracy: float,
) -> Level:
    start = time.perf_counter()
    mesh = Discretisation(problem, surfaces)
    count = problem.body.electrode_count
    floating = [count + i for i, inclusion in enumerate(problem.inclusions, 1) if inclusion.kind == "floating"]
    members = mesh.tags[:, None] == np.array([*range(1, count + 1), *floating], int)
    true_weights = mesh.weights * mesh.stretch
    means = (members * true_weights[:, None]).T / (true_weights @ members)[:, None]
    by_current = (np.arange(members.shape[1]) < count) & problem.gap

    # Loads: a unit voltage on each terminal (in the gap model, a unit current), then all that is fixed.
    fixed_u, fixed_j = fixed_load(mesh)
    u = np.c_[members * ~by_current, fixed_u]
    j = np.c_[means.T / mesh.weights[:, None] * by_current, fixed_j]
    direct = assembler == "fmm" and solves_patterns_directly(problem)
    if direct:
        amplitudes = np.vstack([problem.patterns.T, np.ones(len(problem.patterns))])
        u, j = u @ amplitudes, j @ amplitudes
    equation = Equation(mesh, assembler, threads, accuracy)
    x, iterations, converged = solve_equation(
        equation, -equation.residual(u, j), accuracy if assembler == "fmm" else accuracy / 100
    )
    u, j = (given + solved for given, solved in zip((u, j), equation.fields(x)))
    offset = x[-1]

    def at_terminals(u: Array, j: Array) -> tuple[Array, Array]:
        return means @ (u + mesh.impedance[:, None] * j), (members * mesh.weights[:, None]).T @ j

    values = {}
    if not direct:
        voltages, currents = at_terminals(u, j)
        values = electrode_matrices(problem, voltages[:, :-1], currents[:, :-1], by_current) if count else {}
        amplitudes = pattern_amplitudes(problem, currents, by_current)
        u, j, offset = u @ amplitudes, j @ amplitudes, offset @ amplitudes
    if problem.current_driven and not problem.grounded:
        wall = mesh.shapes == 0
        u -= at_terminals(u, j)[0][:count].mean(axis=0) if count else np.average(u[wall], 0, true_weights[wall])
    voltages, currents = at_terminals(u, j)
    if count:
        values["currents"] = problem.patterns if problem.current_driven else currents[:count].T
        values["mean_current_density"] = values["currents"] / problem.body.electrode_areas
    if count and problem.voltage is None:
        values["voltages"] = voltages[:count].T if problem.current_driven else problem.patterns
    if problem.measurements is not None:
        values["measurements"] = problem.measurements @ values["voltages"].ravel()
    applied = u + mesh.impedance[:, None] * j
    values["power"] = np.einsum("ij,ij->j", applied, mesh.mass @ j)
    largest = float(abs(applied[mesh.shapes == 0]).max())
    least_sigma = min(sigma for sigma in problem.conductivities[0] if sigma)
    conductors = {tag: u[mesh.tags == tag][0] for tag in np.unique(mesh.tags[mesh.conducting & (mesh.shapes > 0)])}
    traces = Traces(mesh.surface, mesh.dofs, u, j, offset, mesh.jump, least_sigma, conductors)
    values["probes"] = traces.potential_at(problem.probe_points, threads)
    return Level(
        level=level,
        surface=mesh.surface,
        assembler=assembler,
        values=values,
        seconds=time.perf_counter() - start,
        iterations=iterations,
        converged=converged,
        defect=equation.defect,
        accuracy=accuracy,
        largest_potential=largest,
        _traces=traces,
    )
