"""Each cell's part in the error of a user's mesh."""

from dataclasses import dataclass

import numpy as np

from ...model.shapes import Array, Cells
from .indicator import Indicator


@dataclass(frozen=True, eq=False)
class Shares:
    """``of_all`` sums to 1 over the cells. ``of_worst`` is what each adds to the worst value's error, over its size."""

    cells: Cells
    of_all: Array
    of_worst: Array
    worst: int

    @classmethod
    def of(cls, indicator: Indicator, errors: Array, sizes: Array, unit: Array | float = 1.0) -> "Shares":
        """Values count by the square of their ``errors`` over their ``sizes``. The user sees them over ``unit``."""
        sizes = np.where(sizes > 0, sizes, np.inf)
        relative = np.nan_to_num(abs(errors) / sizes).ravel()
        worst, weights = int(relative.argmax()), (relative / (relative.max() or 1)) ** 2 / sizes.ravel()
        parts = indicator.on_cells(indicator.of_edges(weights))
        # Of a complex error, the part that points its way.
        phase = np.sign((errors if np.iscomplexobj(errors) else np.broadcast_to(unit, errors.shape)).flat[worst]).conj()
        signed = (phase * indicator.on_cells(indicator.of_value(worst))).real / sizes.flat[worst]
        return cls(indicator.system.cells, parts / (parts.sum() or 1), signed, worst)

    @property
    def main(self) -> Array:
        """The fewest cells that make half of the error."""
        order = np.argsort(-self.of_all, kind="stable")
        return order[: np.searchsorted(np.cumsum(self.of_all[order]), 0.5) + 1]
