"""How fine a mesh is to be: every length that the meshers use, as a function of the level."""

from dataclasses import dataclass, field

import numpy as np

from ..compiled import Array


@dataclass(frozen=True)
class Sizing:
    """Each level has elements 1/√2 the size of the last.

    ``widths`` holds zσ for each electrode: the width of the layer at its rim. ``foci`` holds rows
    ``x y z length`` of places round which the potential varies over that length.
    """

    level: float = 2
    graded: bool = True
    widths: Array = field(default_factory=lambda: np.full(1, np.inf))
    foci: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @property
    def scale(self) -> float:
        return float(2 ** (-self.level / 2))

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

    def at(self, points: Array) -> Array:
        """The element size that the foci ask for."""
        squared = np.full(len(points), np.inf)
        for focus in self.foci if self.graded else ():
            squared = np.minimum(squared, ((points - focus[:3]) ** 2).sum(axis=1) + focus[3] ** 2)
        return self.growth * np.sqrt(squared)
