"""The rule for distant triangles: the midpoints of their edges, summed over all pairs.

The rule is exact for quadratics, and neighbours share its points, so a pair of triangles costs 2¼ values of the
kernel where three inner points would cost 9. It is wrong for near pairs, which ``near`` puts right.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..compiled import Array, kernel, streamed
from ..geometry.proximity import clustered
from ..pacing import tick
from .analytic import AREA2, NORMAL, softened_kernel
from .elements import Elements

ROWS, TILE = 64, 256  # rows of the matrix, and trial points, that share the processor's cache


class Midpoints(NamedTuple):
    """The rule's points. Each has two degrees of freedom, whose functions have the values ``shares`` there."""

    points: Array
    weights: Array
    dipoles: Array  # the weight times the normal
    lengths: Array
    edges: Array
    dofs: Array
    shares: Array
    dof_count: int

    def values(self) -> csr_matrix:
        """From coefficients to values at the points."""
        starts = np.arange(0, self.dofs.size + 1, 2)
        return csr_matrix((self.shares.ravel(), self.dofs.ravel(), starts), (len(self.points), self.dof_count))


def midpoints_of(elements: Elements) -> Midpoints:
    slots: Array = (3 * np.arange(len(elements.ids))[:, None, None] + [[1, 2], [2, 0], [0, 1]]).reshape(-1, 2)
    slots = np.take_along_axis(slots, elements.vertices.ravel()[slots].argsort(axis=1), axis=1)
    edges, dofs, shares = (a.ravel()[slots] for a in (elements.vertices, elements.dofs, elements.multipliers / 2))
    # The two triangles at an edge share its point wherever their functions are the same there.
    keys = np.c_[dofs, edges, shares]
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    first, constants = order[starts], elements.constants
    weights = np.c_[np.ones(len(constants)), constants[:, NORMAL : NORMAL + 3]] * constants[:, AREA2, None] / 6
    weights = np.add.reduceat(weights[order // 3], starts)
    start, end = constants[:, :9].reshape(-1, 3)[slots[first].T]
    lengths = np.linalg.norm(end - start, axis=1)
    rest = (edges[first], dofs[first], shares[first], elements.dof_count)
    return Midpoints((start + end) / 2, weights[:, 0].copy(), weights[:, 1:].copy(), lengths, *rest)


class Tiles(NamedTuple):
    """Trial points in runs of TILE, field by field: the point, the dipole, the weight and the least distance²."""

    fields: Array
    dofs: Array
    shares: Array
    dof_count: int


def tiles_of(trial: Midpoints, softening: float) -> Tiles:
    """Distances will count as at least ``softening`` times the length of the trial point's edge."""
    fields = np.c_[trial.points, trial.dipoles, trial.weights, (softening * trial.lengths) ** 2]
    fields, dofs, shares = (np.pad(a, ((0, -len(a) % TILE), (0, 0))) for a in (fields, trial.dofs, trial.shares))
    fields = np.ascontiguousarray(fields.reshape(-1, TILE, 8).transpose(0, 2, 1)).reshape(-1, 8 * TILE)
    return Tiles(fields, dofs, shares, trial.dof_count)


@kernel
def _far_rows(
    matrix: Array, rows: Array, test: Array, targets: Array, tiles: Array, dofs: Array, shares: Array, double: bool
) -> None:
    """Fill some ``rows``. A row of ``test`` is a point and its weights in the two rows that ``targets`` picks."""
    # The padding keeps the rows of sums out of each other's cache lines.
    sums, values, columns = np.zeros((ROWS + 1, TILE + 8)), np.empty(TILE), np.zeros((matrix.shape[1], ROWS))
    for index in range(len(tiles)):
        tile = tiles[index]
        for point in range(len(test)):
            x, y, z = test[point, 0], test[point, 1], test[point, 2]
            for k in range(TILE):
                dx, dy, dz = x - tile[k], y - tile[TILE + k], z - tile[2 * TILE + k]
                along = dx * tile[3 * TILE + k] + dy * tile[4 * TILE + k] + dz * tile[5 * TILE + k]
                values[k] = softened_kernel(dx, dy, dz, along, tile[6 * TILE + k], tile[7 * TILE + k], double)
            for end in range(2):
                target, weight = targets[point, end], test[point, 3 + end]
                for k in range(TILE):
                    sums[target, k] += weight * values[k]
        for k in range(TILE):
            at = np.uint64(index * TILE + k)
            first, second, first_share, second_share = dofs[at, 0], dofs[at, 1], shares[at, 0], shares[at, 1]
            for row in range(ROWS):
                columns[first, row] += first_share * sums[row, k]
                columns[second, row] += second_share * sums[row, k]
        for row in range(ROWS):
            for k in range(TILE):
                sums[row, k] = 0.0
    for start in range(0, len(columns), 64):
        for row in range(len(rows)):
            for dof in range(start, min(start + 64, len(columns))):
                matrix[rows[row], np.uint64(dof)] = columns[np.uint64(dof), row]


@kernel
def _far_groups(
    matrix: Array, order: Array, starts: Array, table: Array, targets: Array, trial: Tiles, double: bool
) -> None:
    for group in range(len(starts) - 1):
        first, end, rows = starts[group], starts[group + 1], order[group * ROWS : (group + 1) * ROWS]
        _far_rows(matrix, rows, table[first:end], targets[first:end], trial.fields, trial.dofs, trial.shares, double)


def far_matrix(test: Midpoints, trial: Tiles, double: bool, threads: int | None) -> Array:
    matrix, places = np.zeros((test.dof_count, trial.dof_count)), np.zeros((test.dof_count, 3))
    places[test.dofs] = test.points[:, None]
    order = clustered(places, ROWS).astype(np.uint32)
    # A point serves the one or two groups of rows that hold its degrees of freedom.
    group, row = np.divmod(np.argsort(order)[test.dofs], ROWS)
    owner, point = np.divmod(np.unique(group * len(group) + np.arange(len(group))[:, None]), len(group))
    targets = np.where(group[point] == owner[:, None], row[point], ROWS).astype(np.uint32)
    table = np.c_[test.points, test.shares * test.weights[:, None] / (4 * np.pi)][point]
    starts = np.searchsorted(owner, np.arange(-(-len(order) // ROWS) + 1))

    # A thread that comes back for more must wait its turn with Python, so each call does some milliseconds' work.
    groups = 16_000 // max(trial.dof_count, 1000) + 1

    def fill(first: int) -> None:
        _far_groups(matrix, order[first * ROWS :], starts[first : first + groups + 1], table, targets, trial, double)

    for _ in streamed(fill, range(0, len(starts) - 1, groups), threads):
        tick("assembling")
    return matrix
