"""How fine a mesh is to be: every length that the meshers use, as a function of the level."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from ..compiled import Array

COARSEST = -1  # the first level that is ever solved
POLE = 0.1


@dataclass(frozen=True)
class Sizing:
    """Each level has elements 1/√2 the size of the last.

    ``widths`` holds zσ for each electrode: the width of the layer at its rim. ``foci`` holds rows
    ``x y z length`` of places round which the potential varies over that length. ``poles`` holds the same for point
    electrodes, with the distance to the next. ``conductivities`` are those of the regions: by default the outside, a
    body and an insulator in it.
    """

    level: float = 2
    graded: bool = True
    widths: Array = field(default_factory=lambda: np.full(1, np.inf))
    foci: Array = field(default_factory=lambda: np.zeros((0, 4)))
    poles: Array = field(default_factory=lambda: np.zeros((0, 4)))
    conductivities: Array = field(default_factory=lambda: np.array([0.0, 1.0, 0.0]))

    @property
    def scale(self) -> float:
        return float(2 ** (-self.level / 2))

    @property
    def root(self) -> int:
        """The level, −1 or 0, from which halving all edges leads to this one."""
        return COARSEST + max(int(self.level - COARSEST), 0) % 2

    @property
    def growth(self) -> float:
        """Element size over the distance to what it resolves."""
        return 0.52 * self.scale

    @property
    def layer_ratio(self) -> float:
        """The thickness of one layer at a rim over that of the layer before."""
        return 1 + 3.5 * self.scale

    def first_layer(self, electrode: int, radius: float) -> float:
        """The thickness of the layer that touches a rim. Electrodes count from 0."""
        if not self.graded:
            return np.inf
        width = min(self.widths[electrode % len(self.widths)], radius)
        # Within zσ of the rim the flux is bounded; where that cannot be resolved it goes as distance^(-1/2).
        return max(0.2 * width * self.scale**1.5, 0.02 * radius * self.scale**3)

    @property
    def pole_foci(self) -> Array:
        """On a crease a point electrode leaves an error of the order of its smallest elements, so they shrink as h³."""
        return self.poles * [1, 1, 1, POLE * self.scale**2]

    def at(self, points: Array) -> Array:
        """The element size that the foci and the poles ask for."""
        return self._round(np.vstack([self.foci, self.pole_foci]), points)

    def at_poles(self, points: Array) -> Array:
        return self._round(self.pole_foci, points)

    def _round(self, foci: Array, points: Array) -> Array:
        if not self.graded or not len(foci):
            return np.full(len(points), np.inf)
        return self.growth * cKDTree(foci).query(np.c_[points, np.zeros(len(points))])[0]
