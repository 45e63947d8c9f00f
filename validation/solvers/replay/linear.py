"""Direct solution of a symmetric system on the vertices of a mesh, real or complex."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...model.shapes import Array

_LEAF = 48


class Factors:
    """SuperLU's factors in the order of a nested dissection, which in 3-D fills in far less than its own orders.

    The first unknowns lie at ``points``. The rest, the electrodes' voltages, come last.
    """

    def __init__(self, matrix: Any, points: Array) -> None:
        self._matrix, count = sparse.csr_array(matrix), len(points)
        links = sparse.triu(self._matrix[:count, :count], 1, format="coo")
        parts = _dissected(points, np.arange(count), np.c_[links.row, links.col])
        self._order = np.concatenate([*parts, np.arange(count, matrix.shape[0])])
        ordered = sparse.csc_array(self._matrix[self._order][:, self._order])
        self._lu = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(self, loads: Array) -> tuple[Array, Array]:
        """The solution for each column, refined once, and that correction, which shows the rounding error."""
        solution = self._once(loads)
        correction = self._once(loads - self._matrix @ solution)
        return solution + correction, correction

    def _once(self, loads: Array) -> Array:
        solution = np.empty(loads.shape, self._matrix.dtype)
        solution[self._order] = self._lu.solve(loads[self._order].astype(solution.dtype))
        return solution


def _dissected(points: Array, numbers: Array, links: Array) -> list[Array]:
    """Two halves, each dissected in turn, and then the vertices that part them. ``links`` count within ``numbers``."""
    if len(numbers) <= _LEAF:
        return [numbers]
    cuts = []
    for values in points[numbers].T[np.ptp(points[numbers], axis=0) > 0]:
        low = np.zeros(len(numbers), bool)
        low[np.argsort(values, kind="stable")[: len(numbers) // 2]] = True
        crossing = links[low[links[:, 0]] != low[links[:, 1]]].ravel()
        cuts += [(low, np.unique(crossing[low[crossing] == side])) for side in (True, False)]
    if not cuts:
        return [numbers]
    low, wall = min(cuts, key=lambda cut: len(cut[1]))
    parts = []
    for half in (low, ~low):
        half[wall] = False
        inner = (np.cumsum(half) - 1)[links[half[links[:, 0]] & half[links[:, 1]]]]
        parts += _dissected(points, numbers[half], inner)
    return [*parts, numbers[wall]]
