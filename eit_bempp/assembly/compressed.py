"""A layer operator kept as blocks of low rank, for meshes whose dense matrix would not fit.

Each band of rows is assembled in full and then compressed, so the error of every block is measured, not assumed.
The time is that of the dense matrix, and the memory and the cost of a product are a fraction of it.
"""

import numpy as np
from scipy.linalg import qr
from scipy.sparse.linalg import LinearOperator

from ..compiled import Array, streamed
from ..geometry.proximity import clustered
from ..pacing import paced
from .analytic import AREA2
from .elements import Elements, restricted
from .far import midpoints_of, tiles_of
from .galerkin import SOFTENING, matrix_of
from .near import galerkin_rules

BLOCK, STEP = 512, 12  # the side of a block, and the growth of its rank between two checks
SINGLE = 2e-7  # above this accuracy, factors are kept in single precision. Products are still in double


class CompressedOperator(LinearOperator):
    def __init__(self, test: Elements, trial: Elements, double: bool, accuracy: float, threads: int | None) -> None:
        super().__init__(float, (test.dof_count, trial.dof_count))
        (self._rows, self._row_areas), (self._columns, self._column_areas) = _ordered(test), _ordered(trial)
        trial = trial._replace(dofs=np.argsort(self._columns).astype(np.uint32)[trial.dofs])
        tiles, rules = tiles_of(midpoints_of(trial), SOFTENING), galerkin_rules(accuracy)
        diameter = np.linalg.norm(np.ptp(test.blocks.spheres[:, :3], axis=0))
        weakest = 1 / (4 * np.pi * diameter ** (1 + double))
        samples = np.random.default_rng(0).standard_normal((BLOCK // STEP, BLOCK, STEP))

        def band(start: int) -> list[tuple[Array | None, Array]]:
            own = slice(start, start + BLOCK)
            matrix = matrix_of(restricted(test, self._rows[own]), trial, tiles, rules, double, 1)[:-1]
            # Divided by the areas, entries are means of the kernel, so small triangles count as much as large ones.
            matrix /= self._row_areas[own, None]
            parts = (slice(first, first + BLOCK) for first in range(0, trial.dof_count, BLOCK))
            return [_factors(matrix[:, p] / self._column_areas[p], accuracy / 10, weakest, samples) for p in parts]

        self._bands = list(paced(streamed(band, range(0, test.dof_count, BLOCK), threads), "assembling"))
        self._threads = threads

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for band in self._bands for block in band for part in block if part is not None)

    def _matmat(self, x: Array) -> Array:
        parts = np.split(x[self._columns] * self._column_areas[:, None], range(BLOCK, len(x), BLOCK))

        def product(band: list[tuple[Array | None, Array]]) -> Array:
            total = np.zeros((len(band[0][1] if band[0][0] is None else band[0][0]), x.shape[1]))
            for (left, right), part in zip(band, parts):
                total += right @ part if left is None else left @ (right @ part)
            return total

        result = np.empty((self.shape[0], x.shape[1]))
        products = list(paced(streamed(product, self._bands, self._threads), "solving"))
        result[self._rows] = np.vstack(products) * self._row_areas[:, None]
        return result


def _ordered(elements: Elements) -> tuple[Array, Array]:
    """The degrees of freedom in compact groups, and the area that each one stands for."""
    places = np.zeros((elements.dof_count, 3))
    places[elements.dofs] = elements.constants[:, :9].reshape(-1, 3, 3)
    order = clustered(places, BLOCK)
    return order, np.bincount(elements.dofs.ravel(), np.repeat(elements.constants[:, AREA2] / 6, 3))[order]


def _factors(block: Array, accuracy: float, weakest: float, samples: Array) -> tuple[Array | None, Array]:
    """Two factors of a block, or None and the block, by the blocked randomised range finder.

    Martinsson and Voronin, SIAM J. Sci. Comput. 38, 2016. Each new sample first tests the factors so far.
    """
    rows, columns = block.shape
    most = rows * columns // (2 * (rows + columns))
    left, right, allowed = np.empty((rows, 0)), np.empty((0, columns)), 0.0
    for sample in samples[: most // STEP + 1, :columns]:
        image = block @ sample
        allowed = allowed or accuracy * max(float(np.linalg.norm(image)), weakest * np.sqrt(block.size * STEP))
        image -= left @ (right @ sample)
        if np.linalg.norm(image) <= allowed:
            kind = np.float32 if accuracy > SINGLE else float
            return left.astype(kind), right.astype(kind)
        new = qr(image - left @ (left.T @ image), mode="economic", check_finite=False)[0]
        left, right = np.hstack([left, new]), np.vstack([right, new.T @ block - (new.T @ left) @ right])
    return None, block
