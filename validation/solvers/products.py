"""The adjoint method's last step: each value's drive field times its adjoint field, a block of cells at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.shapes import Array

BLOCK = 1_000_000  # numbers in one array


class Pairing(NamedTuple):
    """``drives`` and ``adjoints`` combine the loads, a column for each field. Term k is the product of the fields
    ``pairs[0][k]`` and ``pairs[1][k]``, and adds to the value ``owners[k]``."""

    drives: Array
    adjoints: Array
    pairs: tuple[Array, Array]
    owners: Array

    def blocks(self, cells: int, samples: int) -> Iterator[slice]:
        """Runs of cells for which ``products`` stays small."""
        fields = max(*self.drives.shape, self.adjoints.shape[1])
        step = BLOCK // max(len(self.owners) * (4 if self._is_dense else samples), samples * fields) + 1
        return (slice(start, min(start + step, cells)) for start in range(0, cells, step))

    def products(self, left: Array, right: Array, count: int) -> Array:
        """``[cell][value]``, summed over the samples of two arrays ``[cell][sample][load]``."""
        first, second = (
            (own.reshape(-1, own.shape[2]) @ amplitudes).reshape(*own.shape[:2], -1)
            for own, amplitudes in ((left, self.drives), (right, self.adjoints))
        )
        if self._is_dense:
            table = (first.transpose(0, 2, 1) @ second).reshape(len(first), -1)
            terms = table.take(self.pairs[0] * second.shape[2] + self.pairs[1], axis=1)
        else:
            terms = np.einsum("csk,csk->ck", first[:, :, self.pairs[0]], second[:, :, self.pairs[1]])
        if np.array_equal(self.owners, np.arange(count)):
            return terms
        entries = np.ones(len(self.owners)), (np.arange(len(self.owners)), self.owners)
        return terms @ sparse.csr_array(entries, (len(self.owners), count))

    @property
    def _is_dense(self) -> bool:
        """Whether so many of all pairs are wanted that a product of matrices is the quicker way to them."""
        return self.drives.shape[1] * self.adjoints.shape[1] <= 4 * len(self.owners)


def add_to_columns(total: Array, columns: Array, terms: Array) -> None:
    """Add ``terms`` ``[cell][value]`` to ``total`` ``[column][value]``. A cell in column −1 is left out."""
    kept = np.flatnonzero(columns >= 0)
    present, labels = np.unique(columns[kept], return_inverse=True)
    total[present] += sparse.csr_array((np.ones(len(kept)), (labels, kept)), (len(present), len(columns))) @ terms
