"""What this package raises and warns about."""

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command line exits with status 2."""


class MeshError(InputError):
    """A defect of a mesh. ``marked`` flags the faulty ones among ``triangles``; ``vertices`` are in the file's unit."""

    def __init__(self, message: str, vertices: ArrayLike, triangles: ArrayLike, marked: ArrayLike) -> None:
        super().__init__(message)
        self.vertices, self.triangles, self.marked = np.asarray(vertices), np.asarray(triangles), np.asarray(marked)


class StudyWarning(UserWarning):
    """A study that can be solved, but may not be what was meant."""
