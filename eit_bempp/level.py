"""The solution on one mesh."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from .assembly.elements import elements_of
from .assembly.galerkin import potentials
from .assembly.grids import LazyGrid, bempp, broken_p1_space
from .assembly.near import gauss_rule
from .compiled import Array, serial_blas
from .equation import Discretisation, Equation
from .geometry.proximity import bounding_spheres, closest_points
from .geometry.surface import Surface
from .linear import solve_equation
from .problem import Field, Problem, sampled


@dataclass(frozen=True, eq=False)
class Level:
    """The solution on one mesh, with no error estimate. ``values`` holds the results by name.

    ``surface`` joins the body and its inclusions; inclusion i has the tag L + i, after the L electrodes.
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
    _least_sigma: float
    _dofs: Array
    _u: Array
    _j: Array
    _jump: Array
    _offset: Array
    _conductors: dict[int, Array]

    @property
    def unknowns(self) -> int:
        return len(self._u)

    @cached_property
    def _space(self) -> Any:
        return broken_p1_space(LazyGrid(self.surface))

    def potential(self, pattern: int = 0) -> Any:
        """The potential (V) on the surfaces, as a Bempp ``GridFunction``."""
        return bempp.GridFunction(self._space, coefficients=self._u[:, pattern].copy())

    def flux(self, pattern: int = 0) -> Any:
        """The current density (A/m²) that enters the body, as a Bempp ``GridFunction``."""
        return bempp.GridFunction(self._space, coefficients=self._j[:, pattern].copy())

    def flux_at(self, points: Array) -> Array:
        """The current density ``(patterns, points)`` at the closest points of the surface."""
        feet, owners = closest_points(self.surface, points)
        corners = self.surface.corners[owners] - feet[:, None]
        shares = np.linalg.norm(np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)), axis=2)
        shares *= (self.surface.areas / self.surface.true_areas)[owners, None] / shares.sum(axis=1, keepdims=True)
        return np.einsum("pc,pck->kp", shares, self._j[self._dofs[owners]])

    @serial_blas
    def potential_at(self, points: Array, threads: int | None = None) -> Array:
        """The potential ``(patterns, points)``, inside or on the surface.

        Green's representation gives σu. Near a wall it carries half of the trace's error, and the same
        representation at the mirror point, which should vanish, carries the other half with the opposite sign.
        """
        if not len(points):
            return np.zeros((self._u.shape[1], 0))
        surface, elements = self.surface, elements_of(self._space)
        feet, owners = closest_points(surface, points)
        radii, depth = bounding_spheres(surface.corners[owners])[:, 3], np.linalg.norm(points - feet, axis=1)
        on_surface = depth < 1e-6 * radii
        feet[on_surface] += 1e-5 * (surface.centroids[owners] - feet)[on_surface]
        heights = 1e-8 * (surface.areas[owners] / radii)[:, None] * surface.normals[owners]
        points = np.where(on_surface[:, None], feet - heights - 1e-13 * surface.size * surface.normals[owners], points)
        near = depth < 2 * radii
        everywhere = np.vstack([points, (2 * feet - points)[near]])
        columns = np.c_[self._jump[:, None] * self._u, self._jump]
        double = potentials(elements, everywhere, columns, True, threads)
        sums = potentials(elements, everywhere, self._j, False, threads) - double[:, :-1] - self._offset
        sigma, void = -double[:, -1], 0.1 * self._least_sigma
        own, mirror = slice(len(points)), slice(len(points), None)
        in_void = sigma[own] < void
        paired = on_surface[near] | (np.minimum(sigma[own][near], sigma[mirror]) < void)
        # Far from the mesh the constant's own quadrature error cancels in the ratio.
        sums, mirrored, sigma, mirrored_sigma = sums[own], sums[mirror], sigma[own], sigma[mirror]
        sums[near] += mirrored * paired[:, None]
        sigma[near] += mirrored_sigma * paired
        values = sums / np.where(sigma < void, np.nan, sigma)[:, None]
        for tag, potential in self._conductors.items():
            values[(surface.tags[owners] == tag) & (in_void | on_surface)] = potential
        lost = np.isnan(values).any(axis=1)
        values[lost] = self._u[self._dofs[owners[lost]]].mean(axis=1)
        return values.T


def solves_patterns_directly(problem: Problem) -> bool:
    """Under the multipole method each load costs as much as the first, so a few driven voltages are not superposed."""
    floating = any(inclusion.kind == "floating" for inclusion in problem.inclusions)
    return not problem.current_driven and not floating and len(problem.patterns) < problem.body.electrode_count


@serial_blas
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
    fixed_u, fixed_j = _fixed_load(mesh)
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
        values = _matrices(problem, voltages[:, :-1], currents[:, :-1], by_current) if count else {}
        amplitudes = _amplitudes(problem, currents, by_current)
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
    result = Level(
        level,
        mesh.surface,
        assembler,
        values,
        0.0,
        iterations,
        converged,
        equation.defect,
        accuracy,
        largest,
        least_sigma,
        mesh.dofs,
        u,
        j,
        mesh.jump,
        offset,
        conductors,
    )
    values["probes"] = result.potential_at(problem.probe_points, threads)
    return replace(result, seconds=time.perf_counter() - start)


def _projected(mesh: Discretisation, function: Field, where: Array, name: str) -> Array:
    """The L² projection of a function onto the degrees of freedom ``where``."""
    coefficients = np.zeros(mesh.size)
    triangles, rule = where[mesh.dofs[:, 0]], gauss_rule(6)
    if triangles.any():
        samples = sampled(function, mesh.surface.corners[triangles], rule, name)
        moments = (samples * rule[:, 3]) @ rule[:, :3] * mesh.surface.areas[triangles, None]
        right = np.bincount(mesh.dofs[triangles].ravel(), moments.ravel(), mesh.size)
        coefficients[where] = spsolve(mesh.mass[where][:, where].tocsc(), right[where])
    return coefficients


def _fixed_load(mesh: Discretisation) -> tuple[Array, Array]:
    problem, count = mesh.problem, mesh.problem.body.electrode_count
    held = [inclusion.potential * (inclusion.kind == "fixed") for inclusion in problem.inclusions]
    u, j = np.r_[np.zeros(count + 1), held][mesh.tags], np.zeros(mesh.size)
    if problem.voltage is not None:
        u += _projected(mesh, problem.voltage, (mesh.tags > 0) & (mesh.shapes == 0), "voltage")
    if problem.flux is not None:
        j = _projected(mesh, problem.flux, mesh.tags == 0, "flux") * mesh.stretch
        if problem.current_driven and not problem.grounded:
            # The problem has checked the balance, so what is left is this mesh's error in the integral.
            excess, bare = mesh.weights @ j + problem.patterns.sum(axis=1).mean(), mesh.tags == 0
            j[bare] -= excess / mesh.weights[bare].sum()
    return u, j


def _completed(currents: Array, known: Array, amplitudes: Array, wanted: Array, pin: bool) -> Array:
    """Fill in the amplitudes that are not ``known``, so that those terminals carry the ``wanted`` currents.

    With ``pin``, nothing else sets the ground, so one of them is held at 0.
    """
    free = np.flatnonzero(~known)[int(pin) :]
    amplitudes[free] = 0
    amplitudes[free] = np.linalg.solve(currents[np.ix_(free, free)], (wanted - currents @ amplitudes)[free])
    return amplitudes


def _amplitudes(problem: Problem, currents: Array, by_current: Array) -> Array:
    """The share of each load in each pattern."""
    count, terminals = problem.body.electrode_count, len(currents)
    given = np.pad(problem.patterns.T, ((0, terminals - count), (0, 0)))
    known = by_current if problem.current_driven else np.arange(terminals) < count
    amplitudes = np.vstack([given * known[:, None], np.ones(given.shape[1])])
    return _completed(
        currents, known, amplitudes, given * problem.current_driven, problem.current_driven and not problem.grounded
    )


def _matrices(problem: Problem, voltages: Array, currents: Array, by_current: Array) -> dict[str, Array]:
    """The conductance and resistance matrices, with fixed inclusions grounded and floating ones left to float."""
    count, terminals = problem.body.electrode_count, len(currents)
    centring = np.eye(count) - (not problem.grounded) / count
    given = np.pad(centring, ((0, terminals - count), (0, 0)))
    amplitudes = _completed(currents, by_current, given * by_current[:, None], given, not problem.grounded)
    resistance = centring @ (voltages @ amplitudes)[:count]
    ground = (np.eye(count) - centring) * (np.trace(resistance) or 1.0)
    return {"conductance": centring @ np.linalg.inv(resistance + ground) @ centring, "resistance": resistance}
