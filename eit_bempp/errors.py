"""What the boundary element solver raises when it is given something that it cannot solve."""

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike, NDArray


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


def finite_rows(given: ArrayLike, width: int, complaint: str) -> NDArray[np.float64]:
    """One or more rows of ``width`` finite numbers, as a matrix."""
    try:
        rows = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(complaint) from None
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows) or not np.isfinite(rows).all():
        raise InputError(complaint)
    return rows


def point_rows(given: ArrayLike, name: str) -> NDArray[np.float64]:
    if isinstance(given, Sized) and not len(given):
        return np.zeros((0, 3))
    return finite_rows(given, 3, f"{name} must be rows of three finite numbers.")


class MeshError(InputError):
    """A defect of a mesh. ``marked`` flags the faulty ones among ``triangles``, for drawing."""

    def __init__(self, message: str, vertices: ArrayLike, triangles: ArrayLike, marked: ArrayLike) -> None:
        super().__init__(message)
        self.vertices, self.triangles, self.marked = np.asarray(vertices), np.asarray(triangles), np.asarray(marked)


class OutOfTime(InputError):
    """Not even the coarsest mesh could be solved within ``max_seconds``."""
