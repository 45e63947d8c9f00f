"""What the boundary element solver raises when it is given something that it cannot solve."""

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


class MeshError(InputError):
    """A defect of a mesh. ``marked`` flags the faulty ones among ``triangles``, for drawing."""

    def __init__(self, message: str, vertices: ArrayLike, triangles: ArrayLike, marked: ArrayLike) -> None:
        super().__init__(message)
        self.vertices, self.triangles, self.marked = np.asarray(vertices), np.asarray(triangles), np.asarray(marked)
