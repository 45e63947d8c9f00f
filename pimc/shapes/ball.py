"""The ball."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.compiled import Array
from .rows import rows_of_three


class Ball:
    """An exact sphere with round electrodes. ``radii`` are straight-line distances from centre to rim.

    The electrodes' ``centres`` are moved onto the sphere.
    """

    def __init__(
        self, radius: float, centres: ArrayLike = (), radii: ArrayLike = (), centre: ArrayLike = (0.0, 0.0, 0.0)
    ) -> None:
        if not 0 < radius < np.inf:
            raise InputError(f"The ball's radius must be positive and finite, not {radius}.")
        self.radius, self.centre = float(radius), rows_of_three(centre, "ball's centre")[0]
        offsets = rows_of_three(centres, "electrode centres") - self.centre
        given = np.array(radii, float).ravel()
        if len(given) not in (1, len(offsets)) or not ((given > 0) & (given < 2 * radius)).all():
            raise InputError("Give one electrode radius, or one for each, between 0 and the ball's diameter.")
        if not offsets.any(axis=1).all():
            raise InputError("An electrode's centre is the centre of the ball. Put it on the surface.")
        self.radii = np.resize(given, len(offsets))
        self.axes = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        angles = 2 * np.arcsin(self.radii / (2 * radius))
        apart = 2 * np.arcsin(np.minimum(np.linalg.norm(self.axes[:, None] - self.axes, axis=2) / 2, 1))
        gaps = radius * (apart - angles[:, None] - angles) + np.diag(np.full(len(angles), np.inf))
        self.electrode_gaps = gaps.min(axis=1, initial=np.inf)
        for first, second in np.argwhere(gaps <= 0) + 1:
            raise InputError(f"Electrodes {first} and {second} overlap. Move them apart, or make them smaller.")

    @property
    def area(self) -> float:
        return 4 * np.pi * self.radius**2

    @property
    def electrode_areas(self) -> Array:
        return np.pi * self.radii**2

    @property
    def electrode_middles(self) -> Array:
        return self.centre + self.radius * self.axes

    @property
    def versines(self) -> Array:
        """1 − cos of each electrode's half-angle."""
        return self.radii**2 / (2 * self.radius**2)

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and the tag there (0 is bare)."""
        offsets = np.where((points == self.centre).all(axis=1, keepdims=True), [0, 0, 1], points - self.centre)
        directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        tags = (directions @ self.axes.T >= 1 - self.versines) @ np.arange(1, len(self.axes) + 1)
        return self.centre + self.radius * directions, tags

    def contains(self, points: Array) -> Array:
        return np.linalg.norm(points - self.centre, axis=1) < self.radius

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights: about ``count`` of them, on a Fibonacci spiral."""
        z, longitude = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - z * z)
        directions = np.c_[across * np.cos(longitude), across * np.sin(longitude), z]
        return self.centre + self.radius * directions, np.full(count, self.area / count)

    @property
    def bounds(self) -> Array:
        return self.centre + self.radius * np.c_[[-1, 1]]
