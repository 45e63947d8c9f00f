"""Matrices and potentials of the Laplace single and double layer: the far rule, put right for near pairs."""

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from ..compiled import Array, streamed
from ..pacing import paced, tick
from .elements import Elements, point_elements
from .far import Tiles, far_matrix, midpoints_of, tiles_of
from .near import POINTWISE, Rules, corrections, galerkin_rules

SOFTENING = 0.1  # keeps the far rule bounded for near pairs, where it is taken out again


def _shares(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def matrix_of(test: Elements, trial: Elements, tiles: Tiles, rules: Rules, double: bool, threads: int | None) -> Array:
    matrix = far_matrix(midpoints_of(test), tiles, double, threads)
    shares = _shares(len(test.ids), 256)
    for keys, values in streamed(lambda s: corrections(test, s, trial, rules, double, SOFTENING), shares, threads):
        np.add.at(matrix.reshape(-1), keys, values)
        tick("assembling")
    return matrix


def dense_matrix(test: Elements, trial: Elements, double: bool, accuracy: float, threads: int | None) -> Array:
    return matrix_of(test, trial, tiles_of(midpoints_of(trial), SOFTENING), galerkin_rules(accuracy), double, threads)


def near_correction(test: Elements, trial: Elements, double: bool, accuracy: float, threads: int | None) -> csr_matrix:
    """What has to be added to the far rule, without softening, to give ``dense_matrix``."""
    shape, rules = (test.dof_count, trial.dof_count), galerkin_rules(accuracy, stored=True)

    def share(chosen: range) -> coo_matrix:
        keys, values = corrections(test, chosen, trial, rules, double, 0.0)
        return csr_matrix((values, np.divmod(keys, shape[1])), shape).tocoo()

    parts = list(paced(streamed(share, _shares(len(test.ids), 1024), threads), "assembling"))
    value, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return csr_matrix((value, (row, column)), shape)


def potential_rows(trial: Elements, points: Array, double: bool, threads: int | None = None) -> Array:
    """The layer potential of each basis function at a few points."""
    return matrix_of(
        point_elements(points), trial, tiles_of(midpoints_of(trial), SOFTENING), POINTWISE, double, threads
    )


def potentials(trial: Elements, points: Array, densities: Array, double: bool, threads: int | None = None) -> Array:
    """A layer potential at points off the surface, however close: ``(points, columns of densities)``."""
    tiles = tiles_of(midpoints_of(trial), SOFTENING)
    shares = np.array_split(points, len(points) * trial.dof_count // 10_000_000 + 1)
    return np.vstack(
        [matrix_of(point_elements(s), trial, tiles, POINTWISE, double, threads) @ densities for s in shares]
    )
