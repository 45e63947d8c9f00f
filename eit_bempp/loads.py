"""The loads that are solved for, and the sums of them that give each pattern and the matrices."""

import numpy as np
from scipy.sparse.linalg import spsolve

from .assembly.near import gauss_rule
from .compiled import Array
from .discretisation import Discretisation
from .equation import Fields
from .problem import Field, Problem, sampled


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
    """The u and j that every pattern shares: a formula drive, the flux, and fixed inclusions."""
    problem, count = mesh.problem, mesh.problem.body.electrode_count
    held = [inclusion.potential * (inclusion.kind == "fixed") for inclusion in problem.inclusions]
    u, j = np.r_[np.zeros(count + 1), held][mesh.tags], np.zeros(mesh.size)
    if problem.voltage is not None:
        u += _projected(mesh, problem.voltage, mesh.on_electrode, "voltage")
    if problem.flux is not None:
        j = _projected(mesh, problem.flux, mesh.bare, "flux") * mesh.stretch
        if problem.current_driven and not problem.grounded:
            # The problem has checked the balance, so what is left is this mesh's error in the integral.
            excess, bare = mesh.weights @ j + problem.patterns.sum(axis=1).mean(), mesh.bare
            j[bare] -= excess / mesh.weights[bare].sum()
    return u, j


class Terminals:
    """The electrodes, then the floating inclusions. Each has a unit load: a voltage, or ``by_current`` a current."""

    def __init__(self, mesh: Discretisation) -> None:
        problem, count = mesh.problem, mesh.problem.body.electrode_count
        floating = [count + i for i, inclusion in enumerate(problem.inclusions, 1) if inclusion.kind == "floating"]
        self.mesh, self.tags = mesh, np.array([*range(1, count + 1), *floating], int)
        self.members, self.poles = mesh.tags[:, None] == self.tags, problem.body.poles.tags[:, None] == self.tags
        self.by_current = ((self.tags <= count) & problem.gap) | self.poles.any(axis=0)
        areas = self.members * (mesh.weights * mesh.stretch)[:, None]
        self._shares = areas / np.maximum(areas.sum(axis=0), 1e-300)
        self._pole_shares = self.poles * problem.body.poles.shares[:, None]

    def loads(self) -> Fields:
        """The given part of each unit load, and last of all that is fixed."""
        u, j = _fixed_load(self.mesh)
        return Fields(
            np.c_[self.members * ~self.by_current, u],
            np.c_[self._shares / self.mesh.weights[:, None] * self.by_current, j],
            np.c_[self._pole_shares, np.zeros(len(self.poles))],
            np.zeros(len(self.tags) + 1),
        )

    def voltages(self, fields: Fields, at_poles: Array) -> Array:
        return self._shares.T @ (fields.u + self.mesh.impedance[:, None] * fields.j) + self._pole_shares.T @ at_poles

    def currents(self, fields: Fields) -> Array:
        return (self.members.T * self.mesh.weights) @ fields.j + self.poles.T @ fields.poles

    def given(self) -> tuple[Array, Array, Array]:
        """The amplitudes that the drive gives, the terminals whose own are left to find, and the wanted currents.

        Where nothing else sets the ground, the first terminal that is not given is held at 0.
        """
        problem, count = self.mesh.problem, self.mesh.problem.body.electrode_count
        rows = np.pad(problem.patterns.T, ((0, len(self.tags) - count), (0, 0)))
        known = self.by_current if problem.current_driven else self.tags <= count
        free = np.flatnonzero(~known)[int(problem.current_driven and not problem.grounded) :]
        return np.vstack([rows * known[:, None], np.ones(rows.shape[1])]), free, rows * problem.current_driven


def completed(currents: Array, amplitudes: Array, free: Array, wanted: Array) -> Array:
    """Fill in the ``free`` amplitudes, so that those terminals carry the ``wanted`` currents."""
    amplitudes = amplitudes.astype(np.result_type(amplitudes, currents))
    amplitudes[free] = np.linalg.solve(currents[np.ix_(free, free)], (wanted - currents @ amplitudes)[free])
    return amplitudes


def resistance_matrix(problem: Problem, voltages: Array, currents: Array, by_current: Array) -> Array:
    """With fixed inclusions grounded, and floating ones left to float. A pole's own infinite part is left out."""
    count, terminals, centring = problem.body.electrode_count, len(currents), _centring(problem)
    given = np.pad(centring, ((0, terminals - count), (0, 0)))
    free = np.flatnonzero(~by_current)[int(not problem.grounded) :]
    return centring @ (voltages @ completed(currents, given * by_current[:, None], free, given))[:count]


def conductance_matrix(problem: Problem, resistance: Array) -> Array:
    centring = _centring(problem)
    ground = (np.eye(len(centring)) - centring) * (np.trace(resistance) or 1.0)
    return centring @ np.linalg.inv(resistance + ground) @ centring


def _centring(problem: Problem) -> Array:
    return np.eye(count := problem.body.electrode_count) - (not problem.grounded) / count
