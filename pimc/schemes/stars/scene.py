"""A problem as the flat tables that the compiled walk reads.

Every surface parts a side of higher conductivity from one of lower, which is 0 beyond the wall and within
insulators and conductors. Its normals point from high to low. A patch is the part of a surface that is one terminal.
"""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ...layout import Layout
from ...numerics.compiled import Array
from ...numerics.hierarchy import Forest, Nursery
from ...problem import Problem
from ...shapes import Ball, Mesh, distance_to, size_of

CREASE = np.radians(30)  # an edge that bends a patch by more than this counts as a rim
# A sphere has no ``root``. ``outward`` is −1 where the high side is outside. A ``sheer`` surface hides none of itself.
# An interface's ``clearance`` is the distance to the next interface, or across its own low side.
SURFACE = np.dtype(
    [("centre", float, 3), ("root", np.int64), ("sheer", np.int64)]
    + [(name, float) for name in ("size", "outward", "high", "low", "clearance")]
)
# ``centre`` and ``bound`` give a sphere round the patch. A cap has an ``axis`` and a half-angle, and triangles have
# hierarchies of their own and of their ``rims``. ``size`` is a radius, ``length`` is zσ, and ``gap`` is
# the distance to the next electrode.
PATCH = np.dtype(
    [("centre", float, 3), ("axis", float, 3)]
    + [(name, np.int64) for name in ("surface", "root", "rims", "absorbs")]
    + [(name, float) for name in ("bound", "cosine", "sine", "size", "area", "length", "gap")]
)


class Scene(NamedTuple):
    surfaces: Array
    patches: Array
    forest: Forest
    running_area: Array  # before each triangle of the forest, and after the last
    electrodes: int
    has_flux: bool
    hubs: Array  # rows of the centre, the radius and the conductivity; they are the terminals after the patches


def shapes_in_scene(problem: Problem) -> list[int]:
    """An inclusion with its host's conductivity is no surface at all."""
    sigma = problem.conductivities
    return [index for index, host in enumerate(problem.hosts) if sigma[index] != sigma[host]]


def scene_of(problem: Problem, layout: Layout, hubs: Array) -> Scene:
    nursery, shown, sigma = Nursery(), shapes_in_scene(problem), problem.conductivities
    surfaces = np.zeros(len(shown), SURFACE)
    for surface, index in zip(surfaces, shown):
        shape, inside, outside = problem.shapes[index], sigma[index], sigma[problem.hosts[index]]
        surface["high"], surface["low"] = max(inside, outside), min(inside, outside)
        surface["size"], surface["outward"] = size_of(shape), np.sign(inside - outside)
        if isinstance(shape, Ball):
            surface["centre"], surface["root"], surface["size"] = shape.centre, -1, shape.radius
        else:
            surface["root"] = nursery.add(shape.corners[:, :: int(surface["outward"])], shape.tags)
            surface["sheer"] = index == 0 and shape.bends.min() > -1e-7

    surfaces["clearance"] = np.inf
    for surface, index in zip(surfaces, shown):
        if surface["low"] and isinstance(shape := problem.shapes[index], Mesh):
            surface["clearance"] = shape.thickness(surface["outward"])
    for one, other in permutations(np.flatnonzero(surfaces["low"]), 2):
        gaps = distance_to(problem.shapes[shown[other]], problem.shapes[shown[one]].quadrature(2000)[0])
        surfaces["clearance"][one] = min(surfaces["clearance"][one], gaps.min())

    patches = np.zeros(problem.count + len(layout.conductors), PATCH)
    patches["absorbs"], patches["root"], patches["rims"] = True, -1, -1
    patches["absorbs"][: problem.count] = not problem.gap
    patches["length"][: problem.count] = problem.impedances * problem.conductivity
    patches["gap"] = np.r_[problem.body.electrode_gaps, np.full(len(layout.conductors), np.inf)]
    homes = [(0, tag) for tag in range(1, problem.count + 1)] + [(index, 0) for index in layout.conductors]
    for patch, (index, tag) in zip(patches, homes):
        shape, patch["surface"] = problem.shapes[index], shown.index(index)
        if isinstance(shape, Ball):
            _describe_cap(patch, shape, tag)
        else:
            _describe_triangles(patch, shape, tag, nursery, int(surfaces["outward"][patch["surface"]]))

    forest = nursery.forest()
    running_area = np.r_[0, np.cumsum(forest.triangles["area"])]
    return Scene(surfaces, patches, forest, running_area, problem.count, problem.flux is not None, hubs)


def _describe_cap(patch: Any, ball: Ball, tag: int) -> None:
    """Tag 0 stands for the whole sphere."""
    versine = ball.versines[tag - 1] if tag else 2.0
    patch["axis"] = ball.axes[tag - 1] if tag else (0, 0, 1)
    patch["cosine"], patch["sine"] = 1 - versine, np.sqrt(versine * (2 - versine))
    patch["centre"] = ball.electrode_middles[tag - 1] if tag else ball.centre
    patch["bound"] = ball.radii[tag - 1] if tag else ball.radius
    patch["size"], patch["area"] = min(patch["bound"], ball.radius), ball.area * versine / 2


def _describe_triangles(patch: Any, mesh: Mesh, tag: int, nursery: Nursery, outward: int) -> None:
    own = mesh.tags == tag if tag else np.ones(len(mesh.tags), bool)
    corners, sides = mesh.corners[own], own[mesh.edge_sides].sum(axis=1)
    patch["root"] = nursery.add(corners[:, ::outward])
    patch["rims"] = nursery.add(mesh.vertices[mesh.edges[(sides == 1) | ((sides == 2) & (abs(mesh.bends) > CREASE))]])
    patch["centre"] = (corners.min(axis=(0, 1)) + corners.max(axis=(0, 1))) / 2
    patch["bound"], patch["area"] = np.linalg.norm(corners - patch["centre"], axis=2).max(), mesh.areas[own].sum()
    perimeter = np.linalg.norm(np.subtract(*mesh.vertices[mesh.edges[sides == 1].T]), axis=1).sum()
    patch["size"] = min(2 * patch["area"] / (perimeter or 1e-300), np.sqrt(patch["area"] / np.pi), size_of(mesh))
