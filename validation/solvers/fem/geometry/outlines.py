"""Electrodes by position and built-in inclusions, as level sets: a point belongs to one where all are negative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....model.cells import linked
from ....model.errors import InputError
from ....model.shapes import Array, Ball, Cells, Cylinder, Disc, Mesh
from ....model.study import Study

LevelSet = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Outline:
    """``size`` is its least half-extent. An electrode lies on the faces whose normals ``faces`` accepts.

    ``area`` is what it must cover, where the level sets alone do not make sure of that.
    """

    centre: Array
    size: float
    levels: list[LevelSet]
    faces: Callable[[Array], Array] = lambda normals: np.ones(len(normals), bool)
    area: float = 0.0

    def beyond(self, points: Array) -> Array:
        return np.max([level(points) for level in self.levels], axis=0)


def _plane(point: Array, normal: Array) -> LevelSet:
    return lambda points: (points - point) @ normal


def _sphere(centre: Array, radius: float, axes: int = 3) -> LevelSet:
    return lambda points: np.linalg.norm((points - centre)[..., :axes], axis=-1) - radius


def inclusion_outline(shape: Ball | Cylinder | Disc) -> Outline:
    if not isinstance(shape, Cylinder):
        return Outline(np.array(shape.centre), shape.radius, [_sphere(np.array(shape.centre), shape.radius)])
    base, up = np.array(shape.base), np.eye(3)[2]
    levels = [_sphere(base, shape.radius, 2), _plane(base, -up), _plane(base + shape.height * up, up)]
    return Outline(base + shape.height * up / 2, min(shape.radius, 2 * shape.height), levels)


def neck_of(shape: Ball | Cylinder | Disc, cells: Cells, study: Study) -> float:
    """The width of the narrowest neck beside an inclusion's curve, as a share of its radius, and at most 1.

    Across a gap g, the field varies over a length of about √(g r).
    """
    surfaces = [own.shape.vertices[own.shape.triangles] for own in study.inclusions if isinstance(own.shape, Mesh)]
    surfaces.append(cells.vertices[_wall(cells)])
    if isinstance(shape, Cylinder):
        axis = shape.base + np.outer(np.linspace(0, shape.height, 9), [0, 0, 1])
        surfaces = [own[abs(normals_of(own)[:, 2]) < 0.7] for own in surfaces]
    else:
        axis = np.array([shape.centre])
    distances = [_nearest(own, point)[1].min() for own in surfaces if len(own) for point in axis]
    for other in (own.shape for own in study.inclusions if own.shape != shape):
        if isinstance(other, Ball | Cylinder | Disc):
            distances += list(abs(inclusion_outline(other).levels[0](axis)))
    return float(np.sqrt(min(2 * abs(np.array(distances) / shape.radius - 1).min(initial=1), 1)))


def electrode_centres(study: Study, cells: Cells | None) -> Array:
    """The given centres, on the wall. ``cells`` stand for a body that is not built in."""
    assert study.electrodes is not None
    given = np.array(study.electrodes.centres, float)
    if isinstance(study.body, Ball | Cylinder | Disc):
        return study.body.closest(given)
    assert cells is not None
    corners = cells.vertices[_wall(cells)]
    return np.array([_nearest(corners, point)[0] for point in given])


def electrode_outlines(study: Study, cells: Cells | None) -> list[Outline]:
    """Those of the electrodes that are given by position and have an area."""
    own, body = study.electrodes, study.body
    if own is None or own.centres is None or own.point:
        return []
    centres = electrode_centres(study, cells)
    if own.radius is not None:
        return [Outline(c, r, [_sphere(c, r)]) for c, r in zip(centres, np.resize(own.radius, len(centres)))]
    halves = np.c_[tuple(np.resize(size, len(centres)) / 2 for size in (own.width, own.height) if size is not None)]
    if isinstance(body, Disc):
        chords = 2 * body.radius * np.sin(halves[:, 0] / (2 * body.radius))
        return [Outline(c, r, [_sphere(c, r)]) for c, r in zip(centres, chords)]
    if isinstance(body, Cylinder):
        return [_on_cylinder(body, *placed) for placed in zip(centres, halves)]
    assert cells is not None
    return [_on_mesh(cells.vertices[_wall(cells)], *placed) for placed in zip(centres, halves)]


def rectangle_frame(body: Cylinder, centre: Array, halves: Array) -> tuple[Array, Array]:
    """Rows of the directions of its width, height and normal, and its half-sides as seen along that normal."""
    x, y, z = centre - body.base
    if np.hypot(x, y) < body.radius * (1 - 1e-9):
        return _frame(np.array([0, 0, np.sign(z - body.height / 2)])), halves
    return _frame(np.array([x, y, 0]) / body.radius), np.r_[body.radius * np.sin(halves[0] / body.radius), halves[1]]


def _frame(normal: Array) -> Array:
    across = np.cross([0, 0, 1] if abs(normal[2]) < 0.9 else [0, 1, 0], normal)
    across = across / np.linalg.norm(across)
    return np.array([across, np.cross(normal, across), normal])


def _on_cylinder(body: Cylinder, centre: Array, halves: Array) -> Outline:
    frame, reaches = rectangle_frame(body, centre, halves)
    sides = [sign * axis * reach for axis, reach in zip(frame, reaches) for sign in (1, -1)]
    levels = [_plane(centre + side, side / np.linalg.norm(side)) for side in sides]
    return Outline(centre, halves.min(), levels, lambda normals: normals @ frame[2] > 1e-3)


def _on_mesh(corners: Array, centre: Array, halves: Array) -> Outline:
    """Each side stands square to the wall, at the end of a walk along it from the centre."""
    normals, distances = normals_of(corners), _nearest(corners, centre)[1]
    normal = np.unique(normals[distances < 1e-4 * halves.min()].round(9), axis=0).sum(axis=0)
    frame = _frame(normal / np.linalg.norm(normal))
    levels = [
        _plane(*_walk(corners, centre, np.cross(sign * axis, frame[2]), half))
        for axis, half in zip(frame, halves)
        for sign in (1, -1)
    ]
    levels.append(_sphere(centre, 1.5 * float(np.linalg.norm(halves))))  # keeps the body's far side out
    return Outline(centre, halves.min(), levels, lambda normals: normals @ frame[2] > -0.5, float(np.prod(2 * halves)))


def _walk(corners: Array, start: Array, side: Array, length: float) -> tuple[Array, Array]:
    """The end and the last heading of a walk along the wall, in the plane through ``start`` that faces ``side``."""
    normals, ends = normals_of(corners), corners
    if corners.shape[1] == 3:
        heights = (corners - start) @ side - 1e-9 * length
        crossing = (heights > 0) != np.roll(heights > 0, 1, axis=1)
        shares = heights[crossing] / (heights - np.roll(heights, 1, axis=1))[crossing]
        ends = corners[crossing] + shares[:, None] * (np.roll(corners, 1, axis=1) - corners)[crossing]
        normals, ends = normals[crossing.any(axis=1)], ends.reshape(-1, 2, 3)
    headings = np.cross(normals, side)
    backward = ((ends[:, 1] - ends[:, 0]) * headings).sum(axis=1) < 0
    ends = np.where(backward[:, None, None], ends[:, ::-1], ends)
    segment, here, unused = _nearest(ends, start)[1].argmin(), start, np.ones(len(ends), bool)
    for _ in ends:
        heading, step = headings[segment] / np.linalg.norm(headings[segment]), np.linalg.norm(ends[segment, 1] - here)
        if step >= length * (1 - 1e-5):
            return here + length * heading, heading
        here, length, unused[segment] = ends[segment, 1], length - float(step), False
        segment = np.where(unused, np.linalg.norm(ends[:, 0] - here, axis=1), np.inf).argmin()
    raise InputError("An electrode wraps too far round the body. Make it smaller.")


def _wall(cells: Cells) -> Array:
    faces, sides = cells.facets
    return faces[sides[:, 1] < 0]


def normals_of(corners: Array) -> Array:
    """Of triangles, or of the edges of a flat body."""
    second = corners[:, 2] - corners[:, 0] if corners.shape[1] == 3 else np.array([0, 0, 1.0])
    normals = np.cross(corners[:, 1] - corners[:, 0], second)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _nearest(corners: Array, point: Array) -> tuple[Array, Array]:
    """The closest point of all the segments or triangles, and the distance to each of them."""
    edges = np.roll(corners, -1, axis=1) - corners
    along = ((point - corners) * edges).sum(axis=2) / np.maximum((edges**2).sum(axis=2), 1e-300)
    feet = corners + np.clip(along, 0, 1)[..., None] * edges
    if corners.shape[1] == 3:
        normals = normals_of(corners)
        over = (np.einsum("ijk,ik->ij", np.cross(edges, point - corners), normals) >= 0).all(axis=1)
        feet[over, 0] = (point - ((point - corners[:, 0]) * normals).sum(axis=1)[:, None] * normals)[over]
    distances = np.linalg.norm(feet - point, axis=2)
    return feet.reshape(-1, 3)[distances.argmin()], distances.min(axis=1)


def piece_at(vertices: Array, faces: Array, among: Array, centre: Array) -> Array:
    """The connected part of the faces ``among`` that is nearest to the centre."""
    piece = among.copy()
    if among.any():
        own = faces[among]
        labels = linked(np.c_[own.ravel(), np.roll(own, 1, axis=1).ravel()], len(vertices))[own[:, 0]]
        piece[among] = labels == labels[_nearest(vertices[own], centre)[1].argmin()]
    return piece


def tag_electrode(tags: Array, covered: Array, number: int) -> None:
    if not covered.any():
        raise InputError(f"Electrode {number} covers no surface. Check its position and size.")
    if other := tags[covered].max():
        raise InputError(f"Electrodes {other} and {number} overlap. Move them apart, or make them smaller.")
    tags[covered] = number
