"""What every shape of a body or an inclusion can do."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...compiled import Array
from ...errors import InputError
from ..cutting import Electrodes
from ..rectangles import Rectangle
from ..sizing import Sizing
from ..surface import Surface


class Poles(NamedTuple):
    """The points of the point electrodes, the electrode of each, from 1, and its share of that one's current."""

    places: Array
    tags: Array
    shares: Array


class Body(ABC):
    """A closed surface in metres, with the electrodes on it."""

    electrodes: Electrodes | None

    @abstractmethod
    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        """The graded mesh. An inclusion is graded toward its convex edges too."""

    @abstractmethod
    def closest(self, points: Array) -> Array:
        """The closest point on the surface to each point."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which points are inside."""

    @cached_property
    def facets(self) -> Surface:
        """Tagged triangles without thin layers, whose rims and curves are fine enough to stand for the body."""
        return self.surface(Sizing(4, graded=False))

    @property
    @abstractmethod
    def outline(self) -> Surface:
        """A mesh that is dense enough to find where the body comes close to another."""

    @property
    def size(self) -> float:
        """The radius of the ball with the same surface area."""
        return self.outline.size

    @property
    def electrode_count(self) -> int:
        return 0 if self.electrodes is None else len(self.electrodes.centres)

    @property
    def electrode_areas(self) -> Array:
        return np.bincount(self.facets.tags, self.facets.true_areas, self.electrode_count + 1)[1:]

    @property
    def electrode_foci(self) -> Array:
        """Rows of each electrode's centre and radius."""
        if self.electrodes is None:
            return np.zeros((0, 4))
        return np.c_[self.electrodes.centres, self.electrodes.half_sides.mean(axis=1)]

    @cached_property
    def poles(self) -> Poles:
        if self.electrodes is None or self._patches is not None:
            return Poles(np.zeros((0, 3)), np.zeros(0, int), np.zeros(0))
        return Poles(self.electrodes.centres, np.arange(1, self.electrode_count + 1), np.ones(self.electrode_count))

    @property
    def _patches(self) -> Electrodes | None:
        """The electrodes that have to be cut into the mesh."""
        return self.electrodes if self.electrodes is not None and self.electrodes.half_sides.any() else None

    def _rectangle(self, centre: Array, half_sides: Array) -> Rectangle:
        raise InputError("This body takes round electrodes only. Give them a radius.")

    @cached_property
    def _rectangles(self) -> list[Rectangle]:
        if self.electrodes is None or self.electrodes.radius is not None:
            return []
        return [self._rectangle(*placed) for placed in zip(self.electrodes.centres, self.electrodes.half_sides)]

    def _electrode_size(self, points: Array, sizing: Sizing) -> Array:
        if self._patches is None:
            return np.full(len(points), np.inf)
        return self._patches.size(points, sizing, self._rectangles)

    def _size_between_electrodes(self, points: Array, sizing: Sizing) -> Array:
        """Differences of voltage between electrodes are small, and are made on the surface between them."""
        if self.electrode_count < 2 or not sizing.graded:
            return np.full(len(points), np.inf)
        tree, spacings = self._electrode_tree
        distances, nearest = tree.query(points)
        return 0.3 * sizing.scale * np.hypot(distances, spacings[nearest])

    @cached_property
    def _electrode_tree(self) -> tuple[cKDTree, Array]:
        centres, radii = self.electrode_foci[:, :3], self.electrode_foci[:, 3]
        tree = cKDTree(centres)
        return tree, np.maximum(tree.query(centres, 2)[0][:, 1], 2 * radii)

    def _snap_electrodes(self) -> None:
        if self.electrodes is not None:
            object.__setattr__(self, "electrodes", self.electrodes.moved_to(self.closest(self.electrodes.centres)))


def require_positive(**sizes: float) -> None:
    for name, size in sizes.items():
        if not 0 < size < np.inf:
            raise InputError(f"The {name} must be positive and finite, not {size}.")
