"""Take the many hubs out of the equations, which leaves a small network and carries changes over to it."""

import numpy as np

from ..layout import Layout
from ..numerics.compiled import Array
from ..numerics.dense import Cholesky, product


class Elimination:
    """``matrix`` is the Schur complement. ``inputs`` holds all the inputs that go with each of its columns."""

    def __init__(self, layout: Layout, full: Array) -> None:
        self._hubs = hubs = slice(layout.kept, layout.terminals)
        self._rows, columns = (np.r_[: hubs.start, hubs.stop : size - 1] for size in full.shape)
        self.inputs = np.zeros((full.shape[1], len(columns)))
        self.inputs[columns, range(len(columns))] = 1
        self.matrix, self.is_trivial = full[np.ix_(self._rows, columns)], hubs.start == hubs.stop
        if not self.is_trivial:
            self._block = Cholesky(full[hubs, hubs])
            self.inputs[hubs] = -self._block.solved(full[hubs, columns])
            self._passed_on = np.ascontiguousarray(-self._block.solved(full[self._rows, hubs].T).T)
            self.matrix += product(full[self._rows, hubs], self.inputs[hubs])

    def changes(self, outputs: Array) -> Array:
        """The first-order changes in ``matrix``, from what changes in the full one give at ``inputs``."""
        changes = outputs[self._rows]
        if not self.is_trivial:
            at_hubs = outputs[self._hubs]
            changes += product(self._passed_on, at_hubs.reshape(len(at_hubs), -1)).reshape(changes.shape)
        return changes

    def shortfall(self, noise: Array, means: Array) -> float:
        """The share by which noisy links conduct less than their means would, since a current takes the best way.

        It is the second-order term of the energy, over the energy. Both arguments are outputs at ``inputs``.
        """
        kept = self._hubs.start
        loads = noise[self._hubs, :kept].reshape(self._hubs.stop - kept, -1)
        energy = (self.inputs[: self._hubs.stop, :kept] * means[: self._hubs.stop, :kept, 0]).sum()
        return float((loads * self._block.solved(loads)).sum() / energy) if energy > 0 else 0.0
