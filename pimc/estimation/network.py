"""From the equations to results: the body as a network of conductances between its terminals."""

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array
from ..numerics.dense import product
from ..problem import Problem
from ..shapes import rows_of_three, size_of
from .equations import OWN


class Network:
    """Solves the equations that are left once the hubs are eliminated."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._problem, self._size, count = problem, layout.kept, problem.count
        self._electrode = np.arange(self._size) < count
        self._absorbing = np.r_[problem.absorbing, np.ones(self._size - count, bool)]
        is_own = np.isin(layout.kinds, OWN)
        self._walked = np.isin(np.arange(count), layout.homes[is_own])
        self.rows = {kind: self._size + 1 + np.flatnonzero(layout.kinds[~is_own] == kind) for kind in Kind}
        self._fixed, self._held = np.zeros(self._size, bool), np.zeros(self._size)
        for terminal, shape in enumerate(layout.conductors, count):
            inclusion = problem.inclusions[shape - 1]
            if inclusion.kind == "fixed":
                self._fixed[terminal], self._held[terminal] = True, inclusion.potential
        if problem.gap and len(points := rows_of_three(problem.density_points, "density points")):
            self._density_homes = problem.body.closest(points)[1] - 1
        driven = abs(problem.patterns) > 1e-12 * abs(problem.patterns).max(initial=0)
        self._infinite = driven & np.isnan(problem.electrode_areas)
        if problem.measurements is not None:
            self._unmeasurable = self._infinite.any() and abs(_as_matrix(problem)) @ self._infinite.ravel() > 0

    def results(self, equations: Array) -> tuple[dict[str, Array], Array]:
        """The results by name, and what the equations are applied to, in a column for each pattern."""
        problem, size, count, absorbing = self._problem, self._size, self._problem.count, self._absorbing
        matrix, load = equations[:size, :size], equations[:size, size, None]
        inputs = self._inputs(matrix, load, problem.patterns.T, problem.by_current, self._held)
        vector = np.vstack([inputs, np.ones(inputs.shape[1]), absorbing @ inputs / max(absorbing.sum(), 1)])
        outputs = equations @ vector
        voltages = np.where(absorbing[:, None], inputs, outputs[:size])
        currents = np.where(absorbing[:, None], outputs[:size], inputs)

        ground, finite = np.zeros(len(problem.patterns)), ~self._infinite.T
        if problem.by_current and not problem.grounded and count:
            ground = (voltages[:count] * finite).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        elif problem.by_current and not problem.grounded:
            ground = outputs[self.rows[Kind.SURFACE_MEAN]].mean(axis=0)
        found = {}
        if count:
            driven = problem.patterns if problem.by_current else currents[:count].T
            found["currents"] = np.where(self._walked, driven, np.nan)
            found["mean_current_density"] = found["currents"] / problem.electrode_areas
        if count and problem.voltage is None:
            grounded = (voltages[:count] - ground).T
            found["voltages"] = np.where(self._infinite, np.nan, grounded)
            if problem.measurements is not None:
                found["measurements"] = np.where(self._unmeasurable, np.nan, problem.measurements @ grounded.ravel())
        found["probes"] = (outputs[self.rows[Kind.PROBE]] - ground).T
        if problem.probe_weights is not None:
            found["weighted_probes"] = product(found["probes"], np.array(problem.probe_weights, float).T)
        if np.size(problem.density_points):
            found["current_density"] = (
                found["mean_current_density"][:, self._density_homes]
                if problem.gap
                else outputs[self.rows[Kind.DENSITY]].T
            )
        if problem.electrodes is None and not problem.electrode_points:
            if problem.by_current:
                currents[:count] = problem.patterns.T
            work = equations[self.rows[Kind.WORK]]
            inflow = work[:, :size].sum(axis=0) @ absorbing + work[:, -1].sum()
            if problem.grounded:  # conservation gives one fixed inclusion's current far better than its own paths
                currents[self._fixed.argmax()] -= currents.sum(axis=0) + inflow
            power = ((voltages - ground) * currents).sum(axis=0) + outputs[size]
            found["power"] = power + outputs[self.rows[Kind.WORK]].sum(axis=0) - ground * inflow
            found |= self._matrices(matrix) if count else {}
        return found, vector

    def _inputs(self, matrix: Array, load: Array, given: Array, by_current: bool, held: Array) -> Array:
        """Solve for the voltages of the terminals whose currents are given."""
        driven = np.zeros((len(matrix), given.shape[1]))
        driven[self._electrode] = given
        known = self._fixed | ~self._absorbing | (self._electrode & (not by_current))
        inputs = driven * known[:, None] + held[:, None]
        if not known.all():
            block = matrix[np.ix_(~known, ~known)]
            if not (known & self._absorbing).any():  # a constant is free
                # A lone terminal's own entry is only rounding.
                scale = np.trace(block) if len(block) > 1 else self._problem.conductivity * size_of(self._problem.body)
                block = block + scale / len(block) ** 2
            inputs[~known] = np.linalg.solve(block, (driven - matrix @ inputs - load)[~known])
        return inputs

    def _matrices(self, matrix: Array) -> dict[str, Array]:
        """With fixed inclusions grounded, and floating ones left to float."""
        count, nothing = self._problem.count, np.zeros(len(matrix))
        constant = np.full((count, count), (not self._problem.grounded) / count)
        balanced = np.eye(count) - constant
        inputs = self._inputs(matrix, nothing[:, None], balanced, True, nothing)
        resistance = balanced @ (matrix @ inputs if self._problem.gap else inputs)[:count]
        if self._problem.gap:
            conductance = balanced @ np.linalg.pinv(resistance + constant * np.trace(resistance)) @ balanced
        else:
            conductance = (matrix @ self._inputs(matrix, nothing[:, None], np.eye(count), False, nothing))[:count]
        return {"conductance": conductance, "resistance": resistance}


def _as_matrix(problem: Problem) -> Array:
    """The measurements may be a sparse matrix, or nested lists."""
    weights = problem.measurements
    return weights if hasattr(weights, "shape") else np.array(weights)
