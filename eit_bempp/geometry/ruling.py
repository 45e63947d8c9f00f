"""Upright and level lines on a cylinder's side, which run along the sides of its rectangular electrodes.

Rims that are cut into a mesh leave each electrode with triangles of its own, and errors that scatter from mesh to mesh.
Between these lines all electrodes are meshed alike, and one that reaches from floor to lid gets long triangles.
"""

from dataclasses import dataclass

import numpy as np

from ..compiled import Array
from .sizing import COARSEST, Sizing

COINCIDENT, CLOSEST = 1e-6, 0.05  # of the narrowest electrode: lines that are one, and lines too close to be two
AT_RIM = 0.6  # of that electrode: the length that the elements at a rim resolve
MOST_FIELDS = 8  # between the lines, for each electrode


@dataclass(frozen=True, eq=False)
class Ruling:
    """``sides`` has the two arcs from +x, and ``ends`` the two heights, between which each electrode lies."""

    radius: float
    height: float
    sides: Array
    ends: Array

    @classmethod
    def of(cls, radius: float, height: float, centres: Array, half_sides: Array) -> "Ruling | None":
        """For electrodes that stand on the side in rows and columns. ``centres`` count from the base."""
        places = centres @ [1, 1j, 0]
        sides = radius * np.angle(places)[:, None] + half_sides[:, :1] * [-1, 1]
        found = cls(radius, height, sides, np.clip(centres[:, 2:] + half_sides[:, 1:] * [-1, 1], 0, height))
        if abs(places).min() <= radius * (1 - 1e-9) or not found._is_regular:
            return None
        up, across = found._within(found._arcs, found._levels)
        return found if (up @ across.T).max() == 1 else None

    @property
    def _narrowest(self) -> float:
        return float(min(np.diff(self.sides).min(), np.diff(self.ends).min()))

    @property
    def _arcs(self) -> Array:
        """Once round, so that the last is the first again."""
        arcs = np.sort(self.sides.ravel() % (turn := 2 * np.pi * self.radius))
        arcs = arcs[np.diff(arcs, append=arcs[0] + turn) > COINCIDENT * self._narrowest]
        return np.r_[arcs, arcs[0] + turn]

    @property
    def _levels(self) -> Array:
        levels, slack = np.sort(self.ends.ravel()), COINCIDENT * self._narrowest
        return np.r_[0, levels[(np.diff(levels, append=self.height) > slack) & (levels > slack)], self.height]

    @property
    def _is_regular(self) -> bool:
        widths, heights = np.diff(self._arcs), np.diff(self._levels)
        few = len(widths) * len(heights) <= MOST_FIELDS * len(self.sides)
        return few and min(widths.min(), heights.min()) > CLOSEST * self._narrowest

    def _within(self, arcs: Array, levels: Array) -> tuple[Array, Array]:
        """Which rows, and which columns, between these lines lie within each electrode."""
        arcs, levels = (own[:-1] + np.diff(own) / 2 for own in (arcs, levels))
        across = (arcs[:, None] - self.sides[:, 0]) % (2 * np.pi * self.radius) < np.diff(self.sides).T
        return 1 * ((levels[:, None] > self.ends[:, 0]) & (levels[:, None] < self.ends[:, 1])), 1 * across

    def lines(self, level: int, largest: float) -> tuple[Array, Array, Array]:
        """The angles of the upright lines, the heights of the level ones, and the tag of each ``[row][column]``.

        ``largest`` is their widest spacing at the coarsest level.
        """
        at_rim = AT_RIM * min(self._narrowest, 0.2 * self.radius)
        arcs = _graded(self._arcs, np.full(len(self._arcs), at_rim), level, largest)
        levels = _graded(self._levels, np.r_[np.inf, np.full(len(self._levels) - 2, at_rim), np.inf], level, largest)
        up, across = self._within(arcs, levels)
        return arcs[:-1] / self.radius, levels, up * np.arange(1, len(self.sides) + 1) @ across.T


def _graded(marks: Array, lengths: Array, level: int, largest: float) -> Array:
    """The marks, and lines whose spacing grows with the distance from each mark plus its length."""
    lines, shares, growth = [marks[:1]], (1 - np.cos(np.linspace(0, np.pi, 201))) / 2, Sizing(COARSEST).growth
    for start, span, first, last in zip(marks, np.diff(marks), lengths, lengths[1:]):
        along = shares * span
        spacing = np.minimum(growth * np.minimum(first + along, last + span - along), largest)
        counts = np.r_[0, np.cumsum(2 * np.diff(along) / (spacing[1:] + spacing[:-1]))]
        # Every field gains lines at every level, or the error estimate would not see it.
        steps = round(max(round(counts[-1]), 2) * 2 ** ((level - COARSEST) / 2))
        lines.append(start + np.interp(np.linspace(0, counts[-1], steps + 1)[1:], counts, along))
    return np.concatenate(lines)
