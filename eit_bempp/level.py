"""The solution on one mesh."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial.distance import cdist

from .assembly.grids import bempp
from .compiled import Array, serial_blas
from .discretisation import Discretisation
from .equation import Equation, Fields
from .geometry.surface import Surface
from .linear import solve_equation
from .loads import Terminals, completed, conductance_matrix, resistance_matrix
from .pacing import paced
from .problem import Problem
from .traces import Traces


@dataclass(frozen=True, eq=False)
class Level:
    """The solution on one mesh, with no error estimate. ``values`` holds the results by name.

    ``surface`` joins the body and its inclusions; inclusion i has the tag L + i, after the L electrodes.
    ``defect`` is by how much the double layer misses on a constant, and ``accuracy`` what the assembler was asked for.
    ``asymmetry`` is by how much the voltages and measurements change where drive and measuring pair change places.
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
    asymmetry: dict[str, Array] = field(default_factory=dict, repr=False)

    @property
    def unknowns(self) -> int:
        return len(self._traces.jump)

    def potential(self, pattern: int = 0) -> Any:
        """The potential (V) on the surfaces, as a Bempp ``GridFunction``."""
        return self._function(self._traces.loads.u, pattern)

    def flux(self, pattern: int = 0) -> Any:
        """The current density (A/m²) that enters the body, as a Bempp ``GridFunction``."""
        return self._function(self._traces.loads.j, pattern)

    def _function(self, columns: Array, pattern: int) -> Any:
        return bempp.GridFunction(self._traces.space, coefficients=columns @ self._traces.amplitudes[:, pattern])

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


def _smallest_share(problem: Problem) -> float:
    """How small the results are beside the unit voltages that the iteration's residual is measured against.

    A poor contact takes nearly all of that voltage, and a measurement is a small difference of what is left.
    """
    radii, sigma = problem.body.electrode_foci[:, 3], abs(np.asarray(problem.conductivity)).max()
    contact = (abs(problem.impedances) * sigma / np.where(radii > 0, radii, np.inf)).max(initial=1)
    return float(1 / contact / (1 if problem.measurements is None else 30))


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
    terminals = Terminals(Discretisation(problem, surfaces))
    equation, loads = Equation(terminals.mesh, assembler, threads, accuracy), terminals.loads()
    direct = assembler == "fmm" and solves_patterns_directly(problem)
    if direct:
        loads = loads.combined(terminals.given()[0])
    residual = max(accuracy / (1 if assembler == "fmm" else 100) * _smallest_share(problem), 1e-11)
    x, iterations, converged = solve_equation(equation, -equation.residual(loads), residual)
    values, largest, traces, asymmetry = results(terminals, loads.plus(equation.fields(x)), direct, threads)
    seconds, surface = time.perf_counter() - start, terminals.mesh.surface
    effort = seconds, iterations, converged, equation.defect, accuracy
    return Level(level, surface, assembler, values, *effort, largest, traces, asymmetry)


def results(
    terminals: Terminals, fields: Fields, of_patterns: bool, threads: int | None
) -> tuple[dict[str, Array], float, Traces, dict[str, Array]]:
    """The parts of a ``Level``, from the fields of the unit loads or ``of_patterns``."""
    mesh, problem = terminals.mesh, terminals.mesh.problem
    count, columns = problem.body.electrode_count, len(fields.offset)
    # One more load, a constant potential, moves the ground.
    constant = (np.ones(mesh.size), np.zeros(mesh.size), np.zeros(len(mesh.poles)), np.zeros(()))
    fields = Fields(*(np.concatenate([own, last[..., None]], axis=-1) for own, last in zip(fields, constant)))
    sigma, held = problem.region_conductivities, np.flatnonzero(mesh.conducting & ~mesh.on_electrode)
    conductors = dict(zip(mesh.tags[held].tolist(), held.tolist()))
    least = float(abs(sigma[sigma != 0]).min())
    traces = Traces(mesh.surface, mesh.space, fields, np.eye(columns + 1), mesh.poles, mesh.jump, least, conductors)
    at_poles = traces.potential_at_corners(mesh.poles, threads).T if len(mesh.poles) else fields.poles
    voltages, currents = terminals.voltages(fields, at_poles), terminals.currents(fields)

    values, asymmetry = {}, {}
    amplitudes = np.eye(columns) if of_patterns else completed(currents[:, :-1], *terminals.given())
    if count and not of_patterns:
        resistance = resistance_matrix(problem, voltages[:, :-2], currents[:, :-2], terminals.by_current)
        if not len(mesh.poles):
            values = {"conductance": conductance_matrix(problem, resistance), "resistance": resistance}
        if problem.current_driven:
            asymmetry = _electrode_values(problem, problem.patterns @ (resistance - resistance.T), problem.patterns)
    amplitudes = np.vstack([amplitudes, np.zeros(amplitudes.shape[1])])
    if problem.current_driven and not problem.grounded:
        amplitudes = np.vstack([amplitudes[:-1], -_zero(mesh, traces, voltages, amplitudes)])
    if count:
        values |= _electrode_values(problem, (voltages[:count] @ amplitudes).T, (currents[:count] @ amplitudes).T)
    applied = fields.u + mesh.impedance[:, None] * fields.j
    if not len(mesh.poles):
        products = applied.T @ (mesh.mass @ fields.j)
        values["power"] = np.einsum("ij,ij->j", amplitudes, products @ amplitudes)
    # Beside a pole the potential has no bound.
    applied = applied[mesh.wall & (cdist(mesh.places, mesh.poles) > 0.05 * mesh.surface.size).all(axis=1)]
    shares = np.array_split(applied, len(applied) * amplitudes.shape[1] // 4_000_000 + 1)
    largest = max(float(abs(own @ amplitudes).max(initial=0)) for own in paced(shares, "summing the patterns"))
    if amplitudes.shape[1] < len(amplitudes):
        fields, amplitudes = fields.combined(amplitudes), np.eye(amplitudes.shape[1])
    traces = replace(traces, loads=fields, amplitudes=amplitudes)
    values["probes"] = traces.potential_at(problem.probe_points, threads)
    return values, largest, traces, {name: asymmetry[name] for name in asymmetry.keys() & {"voltages", "measurements"}}


def _zero(mesh: Discretisation, traces: Traces, voltages: Array, amplitudes: Array) -> Array:
    """What counts as 0 V in each pattern: the ground point, or the mean of the finite voltages, or of the wall."""
    problem = mesh.problem
    if problem.ground is not None:
        return traces.potential_at_corners(np.array(problem.ground, float, ndmin=2))[:, 0] @ amplitudes
    finite, areas = ~problem.driven_poles.T, mesh.weights * mesh.stretch * mesh.wall
    sums = (voltages[: len(finite)] @ amplitudes * finite).sum(axis=0)
    on_wall = areas @ traces.loads.u @ amplitudes / areas.sum()
    return np.where(finite.any(axis=0), sums / np.maximum(finite.sum(axis=0), 1), on_wall)


def _electrode_values(problem: Problem, voltages: Array, currents: Array) -> dict[str, Array]:
    """The voltage of a point at which current enters is infinite. It and what depends on it are NaN."""
    values, infinite = {"currents": problem.patterns if problem.current_driven else currents}, problem.driven_poles
    if not len(problem.body.poles.tags):
        values["mean_current_density"] = values["currents"] / problem.body.electrode_areas
    if problem.voltage is None:
        voltages = voltages if problem.current_driven else problem.patterns
        values["voltages"] = np.where(infinite, np.nan, voltages)
    if problem.measurements is not None:
        weights = problem.measurements if issparse(problem.measurements) else np.asarray(problem.measurements)
        values["measurements"] = np.where(abs(weights) @ infinite.ravel(), np.nan, weights @ voltages.ravel())
    return values
