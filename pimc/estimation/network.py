"""From mean tallies to results: the body as a network of conductances between its terminals."""

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array
from ..problem import Problem
from ..shapes import rows_of_three
from .tally import FLUX, HITS, MOMENT, TOTAL


class Network:
    """Each terminal has an input and an output: voltage in and current out, or the reverse in the gap model.

    ``precision`` holds, for each source, its paths over their mean weight. It weighs the two estimates of each
    conductance, one from either end.
    """

    def __init__(self, problem: Problem, layout: Layout, precision: Array) -> None:
        self._problem, self._layout = problem, layout
        size, count = layout.terminals, problem.count
        self._electrode = np.arange(size) < count
        self.absorbing = ~(self._electrode & problem.gap)
        self._rows = np.flatnonzero(np.isin(layout.kinds, (Kind.CURRENT, Kind.ELECTRODE_MEAN)))
        trust = np.zeros(size)
        trust[layout.homes[self._rows]] = precision[self._rows]
        self._walked, both = trust > 0, trust[:, None] + trust
        self._share = np.divide(trust[:, None], both, out=np.zeros_like(both), where=both > 0)
        self._links = np.outer(self.absorbing, self.absorbing) & ~np.eye(size, dtype=bool)
        # A millionth of a path on every link keeps the network in one piece, however few paths there are.
        self._least = np.divide(1e-6, both, out=np.zeros_like(both), where=both > 0)
        self._fixed, self._held = np.zeros(size, bool), np.zeros(size)
        for terminal, shape in enumerate(layout.conductors, count):
            inclusion = problem.inclusions[shape - 1]
            if inclusion.kind == "fixed":
                self._fixed[terminal], self._held[terminal] = True, inclusion.potential
        if problem.gap and len(points := rows_of_three(problem.density_points, "density points")):
            self._density_homes = problem.body.closest(points)[1] - 1

    def results(self, means: Array) -> tuple[dict[str, Array], Array]:
        """The results by name, and the terminals' inputs ``(terminals, patterns)``."""
        problem, layout, count = self._problem, self._layout, self._problem.count
        rows = np.zeros((layout.terminals, means.shape[1]))
        rows[layout.homes[self._rows]] = means[self._rows]
        hits, drops, squares = self._blocks(rows)
        drops = self._both_ways(drops, -1) * self._links
        matrix = self._matrix(hits)
        load = np.where(self.absorbing, drops.sum(axis=1) - rows[:, FLUX], rows[:, FLUX])[:, None]
        inputs = self._inputs(matrix, load, problem.patterns.T, problem.by_current, self._held)
        outputs = matrix @ inputs + load
        voltages = np.where(self.absorbing[:, None], inputs, outputs)
        currents = np.where(self.absorbing[:, None], outputs, inputs)

        ground = np.zeros(len(problem.patterns))
        if problem.by_current and not problem.grounded:
            surface = means[layout.sources(Kind.SURFACE_MEAN)]
            ground = (voltages[:count] if count else self.potentials(surface, inputs)).mean(axis=0)
        found = {}
        if count:
            driven = problem.patterns if problem.by_current else currents[:count].T
            found["currents"] = np.where(self._walked[:count], driven, np.nan)
            found["mean_current_density"] = found["currents"] / problem.body.electrode_areas
        if count and problem.voltage is None:
            found["voltages"] = (voltages[:count] - ground).T
        if problem.measurements is not None:
            found["measurements"] = problem.measurements @ found["voltages"].ravel()
        found["probes"] = (self.potentials(means[layout.sources(Kind.PROBE)], inputs) - ground).T
        if np.size(problem.density_points):
            found["current_density"] = (
                found["mean_current_density"][:, self._density_homes]
                if problem.gap
                else self.densities(means, layout.sources(Kind.DENSITY), inputs).T
            )
        if problem.electrodes is None:
            if problem.by_current:
                currents[:count] = problem.patterns.T
            work = means[layout.sources(Kind.WORK)]
            if problem.grounded:  # conservation gives one fixed inclusion's current far better than its own paths
                currents[self._fixed.argmax()] -= currents.sum(axis=0) + work[:, TOTAL].sum()
            power = ((voltages - ground) * currents).sum(axis=0) + drops.sum(axis=1) @ voltages
            power += self._both_ways(squares, 1).sum() / 2 - rows[:, MOMENT].sum()
            found["power"] = power + self.potentials(work, inputs).sum(axis=0) - ground * work[:, TOTAL].sum()
            found |= self._matrices(matrix) if count else {}
        return found, inputs

    def potentials(self, means: Array, inputs: Array) -> Array:
        """What sources that estimate a potential give: ``(sources, patterns)``."""
        hits, drops, _ = self._blocks(means)
        # Under roulette a path's shares sum to 1 only in the mean. The miss is given the mean voltage.
        miss = np.outer(means[:, TOTAL] - hits @ self.absorbing, self.absorbing @ inputs / max(self.absorbing.sum(), 1))
        return hits @ inputs + miss + (means[:, FLUX] - drops.sum(axis=1))[:, None]

    def densities(self, means: Array, sources: Array, inputs: Array) -> Array:
        hits, drops, _ = self._blocks(means[sources])
        own = hits.sum(axis=1, keepdims=True) * inputs[self._layout.homes[sources]]
        return own - hits @ inputs + (drops.sum(axis=1) - means[sources, FLUX])[:, None]

    def _blocks(self, means: Array) -> list[Array]:
        blocks = means[:, HITS:]
        return [blocks, 0 * blocks, 0 * blocks] if self._problem.voltage is None else np.split(blocks, 3, axis=1)

    def _both_ways(self, one_way: Array, sign: int) -> Array:
        return self._share * one_way + sign * (self._share * one_way).T

    def _matrix(self, hits: Array) -> Array:
        """From inputs to outputs."""
        gap = ~self.absorbing
        links = (self._both_ways(hits, 1) + self._least) * self._links
        matrix = np.diag(links.sum(axis=1)) - links
        matrix += np.where(gap[:, None], np.where(gap, self._both_ways(hits, 1), hits), -hits * gap)
        return matrix

    def _inputs(self, matrix: Array, load: Array, given: Array, by_current: bool, held: Array) -> Array:
        """Solve for the voltages of the terminals whose currents are given."""
        driven = np.zeros((len(matrix), given.shape[1]))
        driven[self._electrode] = given
        known = self._fixed | ~self.absorbing | (self._electrode & (not by_current))
        inputs = driven * known[:, None] + held[:, None]
        if not known.all():
            block = matrix[np.ix_(~known, ~known)]
            if not (known & self.absorbing).any():  # a constant is free
                block = block + (np.trace(block) or self._problem.conductivity) / len(block) ** 2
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
