"""Where the error of first-order elements is made.

A value is the energy between two fields, that of its drive and that of its measuring pair. Adding the quadratic
function φ of one edge would raise it by r_a(φ) r_b(φ) / 𝒜(φ, φ), with r each field's residual. That is the edge's part
in the error.
"""

from functools import cached_property
from math import factorial

import numpy as np
from scipy import sparse

from ...model.quantities import measuring_rows
from ...model.shapes import Array, measures
from ...model.solution import Solution
from ...model.study import Study
from ...solvers.replay.elements import FirstOrder
from .bisection import corner_pairs, edge_keys

TRACED = ("measurements", "voltages", "currents")
_CHUNK = 4_000_000  # numbers in one array


class Indicator:
    """For the values of one of the quantities ``TRACED``, flattened, and the replay of their study."""

    def __init__(self, study: Study, replay: Solution, quantity: str) -> None:
        self.system: FirstOrder = replay.native or FirstOrder.of(study)
        self.keys, self._edges = np.unique(edge_keys(self.system.cells.simplices), return_inverse=True)
        self._drives, self._count = replay["currents"].value, replay[quantity].value.size
        self._other: Indicator | None = None
        self._owners, self._patterns, rows = _rows(study, replay, quantity, self.system.resistance)
        self._adjoints, self._partners = np.unique(rows, axis=0, return_inverse=True)
        self._residuals, self._energies = self._tested(study.gap)

    def subtract(self, other: "Indicator") -> bool:
        """From now on, tell of the values less those of another state. That needs the same cells and patterns."""
        same = np.array_equal(self.keys, other.keys) and np.array_equal(self._patterns, other._patterns)
        self._other = other if same and np.array_equal(self._partners, other._partners) else None
        return self._other is not None

    def of_edges(self, weights: Array) -> Array:
        """What each edge adds to the values' errors, in absolute terms, summed with their ``weights``."""
        table, sums = self._table(weights), []
        for edges in self._blocks():
            a, b = self._parts(edges)
            # a b − a₀ b₀ = (a − a₀) b + a₀ (b − b₀)
            a0, b0 = self._other._parts(edges) if self._other else (0 * a, 0 * b)
            sums.append(((abs(a - a0) @ table) * abs(b) + (abs(a0) @ table) * abs(b - b0)).sum(axis=1))
        return np.concatenate(sums)

    def of_sum(self, weights: Array) -> Array:
        """What each edge adds to the error of the values' sum with these ``weights``, with its sign."""
        table = self._table(weights)
        return -np.concatenate([((a @ table) * b).sum(axis=1) for a, b in map(self._parts, self._blocks())])

    def of_value(self, index: int) -> Array:
        """What each edge adds to one first-order value less the true one."""
        own = self._owners == index
        pairs = self._drives[self._patterns[own]], self._adjoints[self._partners.ravel()[own]]
        parts = -((self._residuals @ pairs[0].T) * (self._residuals @ pairs[1].T)).sum(axis=1) / self._energies
        return parts - self._other.of_value(index) if self._other else parts

    def of_values(self) -> Array:
        """Roughly each first-order value less the true one: the sum over all edges."""
        table = -self._drives @ (self._residuals.T / self._energies) @ self._residuals @ self._adjoints.T
        sums = np.zeros(self._count, table.dtype)
        np.add.at(sums, self._owners, table[self._patterns, self._partners.ravel()])
        return sums

    def _table(self, weights: Array) -> sparse.csr_array:
        shape = len(self._drives), len(self._adjoints)
        return sparse.csr_array((weights[self._owners], (self._patterns, self._partners.ravel())), shape)

    def _blocks(self) -> list[Array]:
        count = len(self.keys) * max(len(self._drives), len(self._adjoints)) // _CHUNK + 1
        return np.array_split(np.arange(len(self.keys)), count)

    def _parts(self, edges: Array) -> tuple[Array, Array]:
        scaled = self._residuals[edges] / np.sqrt(self._energies[edges, None])
        return scaled @ self._drives.T, scaled @ self._adjoints.T

    def on_cells(self, of_edges: Array) -> Array:
        """Each edge's part, shared among its cells as its function's energy is."""
        energies = abs(self._cell_energies)
        totals = np.bincount(self._edges.ravel(), energies.ravel())
        return (of_edges[self._edges] * energies / np.maximum(totals, 1e-300)[self._edges]).sum(axis=1)

    @cached_property
    def _products(self) -> Array:
        """∫ σ ∇λ_i·∇λ_j in each cell."""
        own, slopes = self.system.conductivity, self.system.slopes
        currents = slopes @ own if own.ndim == 3 else slopes * own[:, None, None]
        return self.system.cells.volumes[:, None, None] * currents @ slopes.transpose(0, 2, 1)

    @cached_property
    def _cell_energies(self) -> Array:
        """∫ σ ∇φ·∇φ for φ = λ_i λ_j."""
        width, products = self.system.cells.dimension + 1, self._products
        i, j = corner_pairs(width).T
        return 2 * (products[:, i, i] + products[:, j, j] + products[:, i, j]) / (width * (width + 1))

    def _tested(self, gap: bool) -> tuple[Array, Array]:
        """The residual ``[edge][electrode]`` of each unit current's field, and each edge's own energy."""
        system, cells, count = self.system, self.system.cells, len(self.system.impedances)
        i, j = corner_pairs(cells.dimension + 1).T
        blocks = (self._products[:, i] + self._products[:, j]) / (cells.dimension + 1)
        residuals = -(self._assembled(self._edges, cells.simplices, blocks, len(cells.vertices)) @ system.fields.T)
        energies = np.zeros(len(self.keys), blocks.dtype)
        np.add.at(energies, self._edges, self._cell_energies)

        # On a face with n corners, ∫ λ^α = area (n − 1)! α! / (n − 1 + |α|)!.
        n, edges = cells.dimension, np.searchsorted(self.keys, edge_keys(cells.faces))
        areas, impedances = measures(cells.vertices[cells.faces]), system.impedances[cells.tags - 1]
        moments = [factorial(n - 1) / factorial(n - 1 + degree) for degree in range(5)]
        if gap:
            densities = moments[2] * areas / np.bincount(cells.tags, areas)[cells.tags]
            loads = np.broadcast_to(densities[:, None, None], (*edges.shape, 1))
            residuals += self._assembled(edges, cells.tags[:, None] - 1, loads, count) @ (np.eye(count) - 1 / count)
        else:
            admittances = areas / np.where(impedances == 0, np.inf, impedances)
            weights = moments[3] * (1 + np.eye(n)[corner_pairs(n)].sum(axis=1))
            drops = admittances[:, None, None] * np.c_[weights, -weights.sum(axis=1)]
            columns, states = (
                np.c_[cells.faces, len(cells.vertices) + cells.tags - 1],
                (system.fields, system.resistance),
            )
            residuals -= self._assembled(edges, columns, drops, len(cells.vertices) + count) @ np.hstack(states).T
            np.add.at(energies, edges, 4 * moments[4] * admittances[:, None])
            residuals[edges[impedances == 0]] = 0
        return residuals, np.where(energies == 0, 1, energies)

    def _assembled(self, edges: Array, columns: Array, blocks: Array, width: int) -> sparse.csr_array:
        places = np.repeat(edges, columns.shape[1], axis=1).ravel(), np.tile(columns, edges.shape[1]).ravel()
        return sparse.csr_array((blocks.ravel(), places), shape=(len(self.keys), width))


def _rows(study: Study, replay: Solution, quantity: str, resistance: Array) -> tuple[Array, Array, Array]:
    """For each term of a value: that value, its pattern, and the currents of its second field."""
    if quantity == "measurements":
        owners, patterns, rows = measuring_rows(study)
    else:
        owners = np.arange(study.pattern_count * study.electrode_count)
        patterns, electrodes = np.divmod(owners, study.electrode_count)
        rows = (-replay["conductance"].value if quantity == "currents" else np.eye(study.electrode_count))[electrodes]
    if study.drive.protocol and study.drive.protocol.held is not None:
        # The second field has the held electrodes tied together, and its net current leaves there.
        rows = rows.astype(resistance.dtype)
        for pattern, fixed in enumerate(np.isfinite(study.drive.protocol.held)):
            if fixed.any():
                own, ones = rows[patterns == pattern], np.ones((1, fixed.sum()))
                matrix = np.block([[resistance[np.ix_(fixed, fixed)], ones.T], [ones, 0]])
                own[:, fixed] -= np.linalg.solve(matrix, np.c_[own @ resistance[:, fixed], own.sum(axis=1)].T).T[:, :-1]
                rows[patterns == pattern] = own
    return owners, patterns, rows
