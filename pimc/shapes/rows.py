"""Points as they are given."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.compiled import Array


def rows_of_three(points: ArrayLike, name: str) -> Array:
    rows = np.array(points, float, ndmin=2, order="C")
    if rows.size and (rows.shape[1:] != (3,) or not np.isfinite(rows).all()):
        raise InputError(f"The {name} must be rows of three finite numbers.")
    return rows.reshape(-1, 3)
