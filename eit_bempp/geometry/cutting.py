"""Electrodes given by position, and the cutting of their rims into a mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import Array
from ..errors import InputError, finite_rows
from ..pacing import tick
from .proximity import closest_points
from .rectangles import WRAPS_TOO_FAR, Rectangle
from .refinement import split_edges
from .sizing import Sizing
from .surface import Surface, scattered, stacked

LevelSet = Callable[[Array], Array]
_ALONG, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.arange(-1, 2), np.array([5, 8, 5]) / 18  # Gauss's rule on a side


@dataclass(frozen=True, eq=False, init=False)
class Electrodes:
    """Round electrodes (``radius``) or rectangular ones (``width`` and ``height``), in metres.

    ``radius`` is the straight-line distance from centre to rim. A rectangle's sides are measured along the surface.
    Its height runs along z, or along y where the surface faces up or down. Each size is one number, or one per
    electrode.
    """

    centres: Array
    radius: Array | None
    width: Array | None
    height: Array | None

    def __init__(
        self,
        centres: ArrayLike,
        radius: ArrayLike | None = None,
        *,
        width: ArrayLike | None = None,
        height: ArrayLike | None = None,
    ) -> None:
        points = finite_rows(centres, 3, "Electrode centres must be rows of three finite numbers.")
        if (radius is None) == (width is None) or (width is None) != (height is None):
            raise InputError("Give the electrodes either a radius, or a width and a height.")
        object.__setattr__(self, "centres", points)
        for name, given in (("radius", radius), ("width", width), ("height", height)):
            sizes = None if given is None else np.array(given, float).ravel()
            if sizes is not None and (
                len(sizes) not in (1, len(points)) or not (np.isfinite(sizes) & (sizes > 0)).all()
            ):
                raise InputError(f"The electrodes' {name} must be one positive number, or {len(points)} of them.")
            object.__setattr__(self, name, None if sizes is None else np.resize(sizes, len(points)))

    @classmethod
    def points(cls, centres: ArrayLike) -> "Electrodes":
        """Electrodes with no extent, and so with no contact impedance. Their ``radius`` is 0."""
        electrodes = cls(centres, 1.0)
        object.__setattr__(electrodes, "radius", np.zeros(len(electrodes.centres)))
        return electrodes

    def moved_to(self, centres: Array) -> "Electrodes":
        if not self.half_sides.any():
            return Electrodes.points(centres)
        return Electrodes(centres, self.radius, width=self.width, height=self.height)

    @property
    def half_sides(self) -> Array:
        """Rows of the two half-extents: a rectangle's half-sides, or the radius twice."""
        return np.c_[self.radius, self.radius] if self.radius is not None else np.c_[self.width, self.height] / 2

    def size(self, points: Array, sizing: Sizing, rectangles: Sequence[Rectangle]) -> Array:
        """The element size that is needed before the rims can be cut in."""
        size = np.full(len(points), np.inf)
        for index, (centre, sides) in enumerate(zip(self.centres, self.half_sides)):
            beyond = np.maximum(np.linalg.norm(points - centre, axis=1) - sides[0], 0)
            beyond = rectangles[index].beyond(points - centre) if rectangles else beyond
            small = 2 * sides.prod() / sides.sum()
            # No level is so coarse that the cut would lose the electrode's shape.
            at_rim = min(sizing.growth if sizing.graded else 1.3 * sizing.growth, 0.75) * small
            size = np.minimum(size, at_rim + (1.3 * sizing.growth if sizing.graded else 1) * beyond)
        return size


def with_electrodes(
    surface: Surface, electrodes: Electrodes, rectangles: Sequence[Rectangle], slack: float, flats: Array
) -> Surface:
    """Cut in and tag each electrode. ``rectangles`` holds their outlines, unless they are round.

    A vertex may slide at an angle to its triangles whose sine is at most ``slack``. ``flats`` has the normal of the
    flat face that each disc keeps to, or zeros.
    """
    for index, (centre, half) in enumerate(zip(electrodes.centres, electrodes.half_sides)):
        tick("cutting in the electrodes")
        # Only a patch is cut: the triangles within reach, and one ring more, which no cut touches.
        distances = np.linalg.norm(surface.vertices - centre, axis=1)[surface.triangles]
        reached = np.zeros(len(surface.vertices), bool)
        reached[surface.triangles[distances.min(axis=1) < 3 * np.hypot(*half)]] = True
        local = reached[surface.triangles].any(axis=1)
        patch = surface.children(surface.vertices, surface.triangles[local], np.flatnonzero(local))
        if electrodes.radius is not None:
            patch, inside = _cut_disc(patch, centre, half[0], slack, flats[index])
        else:
            patch, inside = _cut_rectangle(patch, centre, rectangles[index], float(np.hypot(*half)), slack)
        if not inside.any():
            raise InputError(f"Electrode {index + 1} covers no surface. Check its position and size.")
        if patch.tags[inside].any():
            other = patch.tags[inside].max()
            raise InputError(f"Electrodes {other} and {index + 1} overlap. Move them apart, or make them smaller.")
        rest = surface.children(surface.vertices, surface.triangles[~local], np.flatnonzero(~local))
        patch = replace(patch, tags=np.where(inside, index + 1, patch.tags))
        surface = stacked(patch.vertices, [rest.triangles, patch.triangles], [rest, patch])
    return surface


def _piece_at(surface: Surface, among: Array, centre: Array) -> Array:
    """The connected part of ``among`` that holds the centre. A thin body has its far side within reach too."""
    part, piece = surface.subset(among), among.copy()
    if among.any():
        labels = part.pieces()
        piece[among] = labels == labels[closest_points(part, centre)[1][0]]
    return piece


def _cut_disc(surface: Surface, centre: Array, radius: float, slack: float, flat: Array) -> tuple[Surface, Array]:
    """A polygon on the circle would be too small, so its corners are pushed out until it fits in the mean."""

    def beyond(points: Array) -> Array:
        return np.linalg.norm(points - centre, axis=-1) - radius

    def misses(vertices: Array, rim: Array) -> tuple[Array, Array]:
        """For each side, its angle, and the moments over that angle of how far it lies outside the circle."""
        start, end = vertices[rim.T] - centre
        squares = ((start[:, None] + _ALONG[:, None] * (end - start)[:, None]) ** 2).sum(axis=2)
        angles = np.linalg.norm(np.cross(start, end), axis=1, keepdims=True) / squares * _WEIGHTS
        return angles.sum(axis=1), angles * (squares - radius**2) / (2 * radius) @ np.c_[1 - _ALONG, _ALONG]

    def cut_at(offset: float) -> tuple[_Cut, Surface, Array]:
        cut = _Cut(
            surface,
            lambda points: beyond(points) - offset,
            near,
            slack,
            np.zeros(len(surface.vertices), bool),
            0.1 * radius,
        )
        result = cut.applied()
        rim = np.bincount(result.triangle_edges.ravel(), np.repeat(cut.inside(result), 3)) == 1
        return cut, result, result.edges[rim]

    near = (beyond(surface.vertices)[surface.triangles].min(axis=1) < 0.2 * radius) & surface.wall
    near = _piece_at(surface, near & (surface.normals @ flat >= 0.9 * flat @ flat), centre)
    # Most of the push goes into a second cut, as the vertices of one cut can only move a little.
    cut, result, rim = cut_at(0.0)
    if len(rim):
        angles, moments = misses(result.vertices, rim)
        cut, result, rim = cut_at(-moments.sum() / angles.sum())
    if len(rim):
        # The sides differ in length. One push for all would move the electrode's centre toward the short ones.
        corners, ends = np.unique(rim, return_inverse=True)
        ends, pushes, vertices = ends.reshape(-1, 2), np.zeros(len(result.vertices)), result.vertices
        angles = np.maximum(misses(vertices, rim)[0], 1e-9)[:, None, None]
        local = angles * (1 + np.eye(2)) / 6 + 0.02 * angles.mean() ** 2 / angles * (2 * np.eye(2) - 1)
        matrix = scattered(local, ends).toarray()
        # A corner may have no room to move, so the last turns let the others see to the area and the centre.
        modes = np.c_[np.ones(len(corners)), (vertices[corners] - centre) / radius]
        overall = modes @ np.linalg.pinv(modes.T @ matrix @ modes, 1e-2) @ modes.T
        for turn in range(8):
            moments = np.bincount(ends.ravel(), misses(vertices, rim)[1].ravel())
            pushes[corners] -= np.linalg.solve(matrix, moments) if turn < 2 else overall @ moments
            vertices = cut.vertices(pushes)
        result = replace(result, vertices=vertices)
    return result, _piece_at(result, cut.inside(result), centre)


def _cut_rectangle(
    surface: Surface, centre: Array, outline: Rectangle, depth: float, slack: float
) -> tuple[Surface, Array]:
    normal, planes = outline.normal, list(zip(outline.directions, outline.offsets))

    def within(surface: Surface, margin: float) -> Array:
        offsets, (a, b, c) = surface.vertices - centre, surface.triangles.T
        reached = [abs(offsets @ normal) < depth] + [offsets @ towards < far + margin for towards, far in planes]
        inside = np.logical_and.reduce([flags[a] | flags[b] | flags[c] for flags in reached]) & surface.wall
        inside[inside] = surface.subset(inside).normals @ normal > outline.facing
        return inside

    locked = np.zeros(len(surface.vertices), bool)
    # A vertex that slides onto one side can drag a triangle across another, so a second round cuts what is left.
    for margin, (direction, offset) in product((1e-6 * depth, -1e-6 * depth), planes):

        def level(points: Array, direction: Array = direction, offset: float = offset) -> Array:
            return (points - centre) @ direction - offset

        near = within(surface, margin)
        if margin < 0 and level(surface.vertices[surface.triangles[near]]).max(initial=0) < -margin:
            continue
        surface = _Cut(surface, level, near, slack, locked | (margin < 0)).applied()
        locked = np.r_[locked, np.ones(len(surface.vertices) - len(locked), bool)]
        locked |= abs(level(surface.vertices)) < 1e-6 * depth
    inside = within(surface, 0.0)
    for direction, offset in planes:
        inside &= (surface.centroids - centre) @ direction < offset - 1e-9 * depth
    inside = _piece_at(surface, inside, centre)
    if (abs((surface.corners[inside] - centre) @ normal) >= depth).any():  # the planes do not close round it
        raise InputError(WRAPS_TOO_FAR)
    return surface, inside


class _Cut:
    """A cut along the zero of a level set, through the triangles that are ``near``.

    A vertex close to the cut slides onto it along an edge, where that leaves the surface as it is (to
    within the sine ``slack``). That spares a sliver. The other crossed edges are split. No vertex slides
    beyond ``farthest``: two that slide apart leave a long chord of a circle.
    """

    def __init__(
        self, surface: Surface, level: LevelSet, near: Array, slack: float, locked: Array, farthest: float = np.inf
    ) -> None:
        self.surface, self.level = surface, level
        values = level(surface.vertices)
        candidates = np.zeros(len(surface.edges), bool)
        candidates[surface.triangle_edges[near]] = True
        spans = abs(np.subtract(*values[surface.edges.T]))
        self.side = np.ones(len(values))
        self.side[surface.triangles[near]] = np.sign(values[surface.triangles[near]])
        tiny = abs(values[surface.edges[candidates]]) <= 1e-5 * spans[candidates, None]
        self.side[surface.edges[candidates][tiny]] = 0
        locked = locked.copy()
        locked[surface.triangles[surface.tags > 0]] = True
        crossed = np.flatnonzero(candidates & (self.side[surface.edges].prod(axis=1) < 0))
        pairs = np.vstack([surface.edges[crossed], surface.edges[crossed, ::-1]])
        shares = abs(values[pairs[:, 0]]) / np.tile(spans[crossed], 2)
        shares[shares * np.tile(surface.edge_lengths[crossed], 2) > farthest] = 1
        slides, moved = [], surface.vertices.copy()
        local = np.flatnonzero(np.isin(surface.triangles, pairs).any(axis=1))
        for share, (vertex, toward) in sorted(zip(shares, map(tuple, pairs))):
            if share < 0.4 and not locked[vertex] and self.side[vertex] and self.side[toward]:
                fan = local[(surface.triangles[local] == vertex).any(axis=1)]
                if self._slid(moved, vertex, share * (moved[toward] - moved[vertex]), fan, slack):
                    slides.append((vertex, toward))
                    self.side[vertex], locked[toward] = 0, True
        self.slides = np.array(slides, int).reshape(-1, 2)
        self.chosen = candidates & (self.side[surface.edges].prod(axis=1) < 0)

    def _slid(self, moved: Array, vertex: int, step: Array, fan: Array, slack: float) -> bool:
        normals = self.surface.normals[fan]
        if abs(normals @ step).max() > slack * np.linalg.norm(step):
            return False
        moved[vertex] += step
        corners = moved[self.surface.triangles[fan]]
        corners[:, 1:] -= corners[:, :1]
        corners[:, 0] = normals
        kept = np.linalg.det(corners) > 0.6 * self.surface.areas[fan]
        flat = (self.side[self.surface.triangles[fan]] == 0).sum(axis=1) == 2
        if kept.all() and not flat.any():
            return True
        moved[vertex] -= step
        return False

    def _crossing(self, pairs: Array, push: Array, lowest: float) -> Array:
        start, end = self.surface.vertices[pairs.T]
        rising = self.level(end) > self.level(start)
        low, high = np.full(len(pairs), lowest), np.full(len(pairs), 1 - 1e-5)
        for _ in range(9):  # each round narrows the bracket 32 times
            steps = low[:, None] + np.outer(high - low, np.arange(1, 32) / 32)
            before = (self.level(start[:, None] + steps[..., None] * (end - start)[:, None]) > push[:, None]) != rising[
                :, None
            ]
            width = (high - low) / 32
            low = low + width * before.sum(axis=1)
            high = low + width
        if push.any():  # a push must not squeeze a triangle flat
            plain = np.linalg.norm(self._crossing(pairs, 0 * push, lowest) - start, axis=1) / np.linalg.norm(
                end - start, axis=1
            )
            low = np.clip(low, plain / 2 if lowest > 0 else lowest, (1 + plain) / 2)
            # Along an edge that grazes a circle, a corner would run far and leave an ever longer side.
            most = 2 * abs(push) / np.linalg.norm(end - start, axis=1)
            low = np.clip(low, plain - most, plain + most)
        return start + low[:, None] * (end - start)

    def vertices(self, pushes: Array) -> Array:
        """The vertices, with each one on the cut at its own value of the level set."""
        vertices = self.surface.vertices.copy()
        vertices[self.slides[:, 0]] = self._crossing(self.slides, pushes[self.slides[:, 0]], 0.0)
        return np.vstack([vertices, self._crossing(self.surface.edges[self.chosen], pushes[len(vertices) :], 1e-5)])

    def applied(self) -> Surface:
        vertices = self.vertices(np.zeros(len(self.side) + self.chosen.sum()))
        return replace(split_edges(self.surface, self.chosen, vertices[len(self.side) :]), vertices=vertices)

    def inside(self, cut: Surface) -> Array:
        side = np.r_[self.side, np.zeros(self.chosen.sum())][cut.triangles]
        return (side.max(axis=1) <= 0) & cut.wall
