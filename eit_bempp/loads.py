"""The loads that are solved for, and the sums of them that give each pattern and the matrices."""

import numpy as np
from scipy.sparse.linalg import spsolve

from .assembly.near import gauss_rule
from .compiled import Array
from .equation import Discretisation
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


def fixed_load(mesh: Discretisation) -> tuple[Array, Array]:
    """The u and j that every pattern shares: a formula drive, the flux, and fixed inclusions."""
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


def pattern_amplitudes(problem: Problem, currents: Array, by_current: Array) -> Array:
    """The share of each load in each pattern."""
    count, terminals = problem.body.electrode_count, len(currents)
    given = np.pad(problem.patterns.T, ((0, terminals - count), (0, 0)))
    known = by_current if problem.current_driven else np.arange(terminals) < count
    amplitudes = np.vstack([given * known[:, None], np.ones(given.shape[1])])
    return _completed(
        currents, known, amplitudes, given * problem.current_driven, problem.current_driven and not problem.grounded
    )


def electrode_matrices(problem: Problem, voltages: Array, currents: Array, by_current: Array) -> dict[str, Array]:
    """The conductance and resistance matrices, with fixed inclusions grounded and floating ones left to float."""
    count, terminals = problem.body.electrode_count, len(currents)
    centring = np.eye(count) - (not problem.grounded) / count
    given = np.pad(centring, ((0, terminals - count), (0, 0)))
    amplitudes = _completed(currents, by_current, given * by_current[:, None], given, not problem.grounded)
    resistance = centring @ (voltages @ amplitudes)[:count]
    ground = (np.eye(count) - centring) * (np.trace(resistance) or 1.0)
    return {"conductance": centring @ np.linalg.inv(resistance + ground) @ centring, "resistance": resistance}
