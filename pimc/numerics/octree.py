"""An octree whose leaves list the few items that matter within them."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from .compiled import Array, inlined
from .vectors import Vector

OCTANTS = np.array(list(product((-1.0, 1.0), repeat=3)))
DEEPEST = 20
# Given a level's centres, their half-width, and pairs of a cell and an item: which pairs stay, and which cells split.
Sieve = Callable[[Array, float, Array, Array], tuple[Array, Array]]


class Octree(NamedTuple):
    """A cell's eight children start at its entry in ``children``. For leaf n, that entry is −1 − n."""

    corner: Vector
    scale: float
    children: Array


class Leaves(NamedTuple):
    """Each leaf's ``items`` run from its entry in ``starts`` to the next."""

    centres: Array
    halves: Array
    starts: Array
    items: Array


def octree_of(bounds: Array, count: int, sieve: Sieve) -> tuple[Octree, Leaves]:
    """Each level inherits its parents' items, which begin as all ``count``. Pairs are sorted by cell."""
    half, centres = 0.501 * float(np.ptp(bounds, axis=0).max()), bounds.mean(axis=0, keepdims=True)
    corner, scale = tuple(centres[0] - half), 2.0**DEEPEST / (2 * half)
    cells, items = np.zeros(count, np.int64), np.arange(count)
    levels, made, leaves = list[tuple[Array, ...]](), 0, 0
    while len(centres):
        kept, split = sieve(centres, half, cells, items)
        cells, items, made = cells[kept], items[kept], made + len(centres)
        split = split & (len(levels) < DEEPEST - 1)
        counts, leaf = np.bincount(cells, minlength=len(centres)), ~split
        children = np.where(split, made + 8 * (np.cumsum(split) - 1), -leaves - np.cumsum(leaf))
        levels.append((children, centres[leaf], np.full(leaf.sum(), half), counts[leaf], items[leaf[cells]]))
        leaves += leaf.sum()
        firsts, counts = (np.repeat(column[split], 8) for column in (np.cumsum(counts) - counts, counts))
        cells = np.repeat(np.arange(len(counts)), counts)
        items = items[np.arange(len(cells)) + (firsts - np.cumsum(counts) + counts)[cells]]
        half /= 2
        centres = (centres[split, None] + half * OCTANTS).reshape(-1, 3)
    children, centres, halves, counts, items = map(np.concatenate, zip(*levels))
    return Octree(corner, scale, children.astype(np.int32)), Leaves(centres, halves, np.r_[0, np.cumsum(counts)], items)


@inlined
def leaf_round(tree: Octree, point: Vector) -> np.uint64:
    x, y = int((point[0] - tree.corner[0]) * tree.scale), int((point[1] - tree.corner[1]) * tree.scale)
    z = int((point[2] - tree.corner[2]) * tree.scale)
    entry, bit = tree.children[0], DEEPEST - 1
    while entry > 0:
        entry = tree.children[np.uint64(entry + 4 * (x >> bit & 1) + 2 * (y >> bit & 1) + (z >> bit & 1))]
        bit -= 1
    return np.uint64(-1 - entry)
