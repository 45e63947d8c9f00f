"""Conforming refinement by halving edges. Vertices keep their numbers, and simplices their orientation."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...model.shapes import Array, Cells

_BASE = 2**31


def corner_pairs(width: int) -> Array:
    return np.array(list(combinations(range(width), 2)))


def edge_keys(simplices: Array) -> Array:
    """A number for each edge of each simplex, which names its two vertices."""
    ends = simplices[:, corner_pairs(simplices.shape[1])]
    return ends.min(axis=2) * _BASE + ends.max(axis=2)


@dataclass(frozen=True, eq=False)
class Bisection:
    """The edges ``keys``, in rising order, get the new vertices ``middles``. A longer edge has a higher number.

    Each simplex is cut at its longest such edge first. So the way a face is cut depends on that face alone.
    """

    keys: Array
    middles: Array

    def split(self, simplices: Array) -> tuple[Array, Array]:
        """The parts of cells or faces, and the row that each came from."""
        pairs, origins = corner_pairs(simplices.shape[1]), np.arange(len(simplices))
        done = [(simplices[:0], origins[:0])]
        while len(simplices):
            keys = edge_keys(simplices)
            places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            middles = np.where(self.keys[places] == keys, self.middles[places], -1)
            cut = middles.max(axis=1) >= 0
            done.append((simplices[~cut], origins[~cut]))
            corners, middle = pairs[middles[cut].argmax(axis=1)], middles[cut].max(axis=1)
            simplices, origins = np.tile(simplices[cut], (2, 1)), np.tile(origins[cut], 2)
            simplices[np.arange(len(simplices)), corners.T.ravel()] = np.tile(middle, 2)
        parts, origins = map(np.concatenate, zip(*done))
        order = np.argsort(origins, kind="stable")
        return parts[order], origins[order]


@dataclass(frozen=True, eq=False)
class Refined:
    """``cells``, the first cell that each came from, and the steps that led there."""

    cells: Cells
    origins: Array
    steps: tuple[Bisection, ...] = ()

    @classmethod
    def of(cls, cells: Cells) -> "Refined":
        return cls(cells, np.arange(len(cells.simplices)))

    def halved(self, marked: Array) -> "Refined":
        """Halve the edges with these keys, and the longest edge of each cell that is cut, which keeps its shape."""
        cells = self.cells
        keys, edges = np.unique(edge_keys(cells.simplices), return_inverse=True)
        ends = cells.vertices[np.array(np.divmod(keys, _BASE))]
        ranks = np.argsort(np.argsort(np.linalg.norm(ends[0] - ends[1], axis=1), kind="stable"))
        longest, chosen = edges[np.arange(len(edges)), ranks[edges].argmax(axis=1)], np.isin(keys, marked)
        while len(more := longest[chosen[edges].any(axis=1) & ~chosen[longest]]):
            chosen[more] = True
        order = np.argsort(ranks[chosen])
        step = Bisection(keys[chosen], len(cells.vertices) + np.argsort(order))
        (simplices, parents), (faces, owners) = step.split(cells.simplices), step.split(cells.faces)
        vertices = np.vstack([cells.vertices, ends[:, chosen].mean(axis=0)[order]])
        finer = replace(cells, vertices=vertices, simplices=simplices, faces=faces, tags=cells.tags[owners])
        return Refined(finer, self.origins[parents], (*self.steps, step))

    def faces(self, given: Array) -> tuple[Array, Array]:
        """The parts of some faces of the first cells, and the row that each came from."""
        origins = np.arange(len(given))
        for step in self.steps:
            given, parents = step.split(given)
            origins = origins[parents]
        return given, origins
