"""The flat tables that the compiled walk reads.

Every surface parts a side of higher conductivity from one of lower, which is 0 beyond the wall and within
insulators and conductors. Its normals point from high to low. A patch is the part of one surface that belongs to one
terminal, or the whole of a surface of the wall, for its bare part.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.compiled import Array
from ...numerics.hierarchy import Forest
from ...numerics.octree import Octree
from ...numerics.vectors import Vector

TRIANGLES, SPHERE, TUBE, DISC = range(4)  # kinds of surface; a tube is upright and a disc is level
CAP, ROUND, RECTANGLE, POINT = range(1, 5)  # kinds of patch, beside TRIANGLES


def record_type(vectors: str, numbers: str, integers: str) -> np.dtype:
    fields = [(name, float, 3) for name in vectors.split()] + [(name, float) for name in numbers.split()]
    return np.dtype(fields + [(name, np.int64) for name in integers.split()])


# ``owner`` is the shape. ``outward`` is −1 where the high side is outside, or above a disc. A tube is twice ``half``
# tall. A ``sheer`` surface hides none of itself, and a ``two_sided`` one counts as seen from its low side everywhere.
# An interface's ``clearance`` is the distance to the next interface, or across its own low side. A point within
# ``slack`` of a surface is on it. Where cylinders touch it, its conductivities are those of its ``solids``, or else
# ``beyond``.
SURFACE = record_type(
    "centre",
    "radius half size outward high low clearance slack beyond",
    "kind owner root sheer two_sided solids solids_end",
)
SOLID = record_type("centre", "radius half sigma", "")
# ``centre`` and ``bound`` give a sphere round the patch, and ``size`` is a radius. A cap, or a rectangle on a tube, has
# an ``axis`` and a half-angle. A rectangle is twice ``wide`` by twice ``tall``, and has rims at the heights ``below``
# and ``above``. Triangles have hierarchies of their own and of their ``rims``. ``total`` is the area of the whole
# terminal, and ``gap`` the distance to the next electrode.
PATCH = record_type(
    "centre axis",
    "bound size cosine sine wide tall below above area total impedance gap",
    "kind terminal surface root rims absorbs",
)
SIDES = record_type("", "high low", "tag")  # of the triangles whose own tag is the row's number
# No star in a leaf of the octree is larger than its ``reach``, so the leaf lists only what is that near. ``scale``
# is the least size plus distance of the electrodes that it leaves out.
LEAF = np.dtype(
    [("reach", float), ("scale", float)]
    + [(name + end, np.uint32) for name in ("hubs", "patches", "pieces") for end in ("", "_end")]
)
# A whole round surface, or else one ``triangle``, or else those under a ``node`` of the forest.
PIECE = np.dtype([("surface", np.uint32), ("node", np.int32), ("triangle", np.int32)])


class Scene(NamedTuple):
    surfaces: Array
    patches: Array  # in the order of their terminals; from ``bare`` on, those of the bare wall
    forest: Forest
    running_area: Array  # before each triangle of the forest, and after the last
    sides: Array
    solids: Array
    middle: Vector  # of the box round the body
    extent: Vector
    electrodes: int
    bare: int
    has_flux: bool


class Nearby(NamedTuple):
    """The hubs, and what each part of the body has within reach."""

    hubs: Array  # rows of the centre, the radius, the conductivity and the inverse square of the radius
    first_hub: int  # its terminal
    tree: Octree
    leaves: Array
    hub_lists: Array
    patch_lists: Array
    pieces: Array
