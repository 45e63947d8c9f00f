"""The triangles of a Bempp space, or a set of points, laid out for the compiled loops."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled import Array
from ..errors import InputError
from ..geometry.proximity import Blocks, blocks_of
from .analytic import AREA2, FIELDS, triangle_constants


class Elements(NamedTuple):
    """Triangles sorted into blocks, with their numbers in the grid and three degrees of freedom each."""

    blocks: Blocks
    ids: Array
    vertices: Array
    constants: Array
    dofs: Array
    multipliers: Array
    dof_count: int


def elements_of(space: Any) -> Elements:
    """They are kept on the space, which is not hashable, and which every operator and potential asks for again."""
    if not hasattr(space, "_sorted_elements"):
        space._sorted_elements = _elements_of(space)
    return space._sorted_elements


def _elements_of(space: Any) -> Elements:
    if space.shapeset.identifier not in ("p0_discontinuous", "p1_discontinuous") or space.requires_dof_transformation:
        raise InputError("This assembler takes the spaces P1, DP1 and DP0. Use Bempp's own for the others.")
    ids = np.asarray(space.support_elements, np.int64)
    blocks = blocks_of(space.grid.vertices.T[space.grid.elements.T[ids]])
    ids = ids[blocks.order]
    vertices = np.array(space.grid.elements.T[ids], np.int64, order="C")
    dofs, multipliers = (np.broadcast_to(a[ids], (len(ids), 3)) for a in (space.local2global, space.local_multipliers))
    return Elements(
        blocks,
        ids,
        vertices,
        triangle_constants(space.grid.vertices.T[vertices]),
        np.array(dofs, np.uint32, order="C"),
        np.array(multipliers, float, order="C"),
        int(space.global_dof_count),
    )


def restricted(elements: Elements, dofs: Array) -> Elements:
    """The triangles that carry ``dofs``, which are numbered in that order. One more number takes all the others."""
    local = np.full(elements.dof_count, len(dofs), np.uint32)
    local[dofs] = np.arange(len(dofs))
    own = subset(elements, local[elements.dofs].min(axis=1) < len(dofs))
    return own._replace(dofs=local[own.dofs], dof_count=len(dofs) + 1)


def subset(elements: Elements, keep: Array) -> Elements:
    chosen = np.flatnonzero(keep)
    blocks = blocks_of(elements.constants[chosen, :9].reshape(-1, 3, 3))
    ids, vertices, constants, dofs, multipliers = (table[chosen[blocks.order]] for table in elements[1:-1])
    return Elements(blocks, ids, vertices, constants, dofs, multipliers, elements.dof_count)


def point_elements(points: Array) -> Elements:
    """Each point as a triangle with no extent and unit area, so that testing with it evaluates there."""
    count, corners = len(points), np.repeat(points[:, None], 3, axis=1)
    blocks = blocks_of(corners)
    constants = np.zeros((count, FIELDS))
    constants[:, :9], constants[:, AREA2] = corners[blocks.order].reshape(-1, 9), 2
    own = np.repeat(blocks.order[:, None], 3, axis=1).astype(np.int64)
    return Elements(blocks, np.full(count, -1), own, constants, own.astype(np.uint32), np.ones((count, 3)), count)
