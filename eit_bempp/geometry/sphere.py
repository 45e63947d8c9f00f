"""Meshes of the unit sphere whose edges follow the rims of caps.

Points are laid in rings round each cap and focus, and joined by convex hulls, which on a sphere are
Delaunay triangulations. The caps and the rest are joined apart, so that every rim is made of edges.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from ..compiled import Array
from ..errors import InputError
from ..pacing import tick
from .sizing import Sizing
from .surface import Surface

ROW = np.sqrt(3) / 2  # the height of an equilateral triangle


class Ring(NamedTuple):
    offset: float  # the angle from the rim, negative inside
    points: int
    aligned: bool  # aligned rings have the rim's longitudes, so they can be thin; the others are staggered


@dataclass
class _Source:
    """A cap, or a focus (``angle`` 0), with the element size at its rim and the rings round it."""

    centre: Array
    angle: float
    spacing: float
    rings: list[Ring]

    @cached_property
    def tangents(self) -> Array:
        east = np.cross(np.eye(3)[np.argmin(abs(self.centre))], self.centre)
        return np.array([east, np.cross(self.centre, east)]) / np.linalg.norm(east)

    def beyond_rim(self, points: Array) -> Array:
        return angle_between(points, self.centre) - self.angle


def angle_between(points: Array, direction: Array) -> Array:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(points - direction, axis=-1) / 2, 1))


def graded_sphere(centres: Array, angles: Array, sizing: Sizing) -> Surface:
    """The unit sphere with caps of the given half-angles. ``sizing`` is in units of the radius."""
    largest = 0.4 * sizing.scale
    growth = sizing.growth if sizing.graded else 0.0
    sources = []
    for index, (centre, angle) in enumerate(zip(centres, angles)):
        radius = np.sin(angle)
        gap = np.delete(angle_between(centres, centre) - angles - angle, index).min(initial=np.inf)
        spacing = min(sizing.growth * radius * np.clip(np.sqrt(2 * gap / radius), 0.3, 1), largest)
        count = round(2 * np.pi * radius / (spacing if sizing.graded else min(largest, 2 * spacing)))
        sources.append(_Source(centre, _matched_angle(angle, count, gap), 2 * np.pi * radius / count, []))
        first = sizing.first_layer(index, radius)
        sources[-1].rings = _rings(sources[-1], count, first, sizing.layer_ratio, growth, largest)
    for focus in sizing.foci[np.argsort(sizing.foci[:, 3], kind="stable")] if sizing.graded else ():
        reach = np.linalg.norm(focus[:3])
        centre = focus[:3] / reach if reach else np.array([0.0, 0.0, 1.0])
        spacing = growth * np.hypot(focus[3], 1 - reach)
        if spacing < 0.8 * min([largest] + [s.spacing + growth * abs(s.beyond_rim(centre)) for s in sources]):
            sources.append(_Source(centre, 0.0, spacing, []))
    if not sources:
        sources.append(_Source(np.array([0.0, 0.0, 1.0]), 0.0, largest, []))
    for source in sources[len(centres) :]:
        source.rings = _rings(source, 1, np.inf, 1, growth, largest)
    return _triangulated(sources, len(centres), growth, largest)


def ringed_sphere(centres: Array, angles: Array, offsets: list[Array], divisions: int, size: float) -> Surface:
    """The unit sphere with given aligned rings round each cap, and elements of one ``size`` elsewhere."""
    sources = []
    for centre, angle, own in zip(centres, angles, offsets):
        rings = [Ring(offset, divisions, True) for offset in sorted(own, key=abs)] + [Ring(-np.pi, 1, True)]
        for offset in np.arange(own.max() + ROW * size, np.pi - angle, ROW * size):
            rings.append(Ring(offset, max(round(2 * np.pi * np.sin(angle + offset) / size), 1), False))
        sources.append(_Source(centre, _matched_angle(angle, divisions, np.inf), size, rings))
    return _triangulated(sources, len(centres), 0.0, size)


def _matched_angle(angle: float, count: int, gap: float) -> float:
    """The half-angle at which a geodesic polygon has its cap's area, where the neighbours leave room."""
    wedge = np.pi * np.cos(angle) / count
    matched = float(np.arccos(np.tan(wedge) / np.tan(np.pi / count)))
    return matched if matched - angle < gap / 3 else angle


def _rings(source: _Source, count: int, first: float, ratio: float, growth: float, largest: float) -> list[Ring]:
    rings = [Ring(0.0, count, True)]
    for side, extent in ((-1, source.angle), (1, np.pi - source.angle)):
        distance = 0.0
        while extent:
            # Toward a cap's centre the elements keep their size, as the rings shrink.
            size = min(source.spacing + growth * distance * (side > 0 or extent > 0.5), largest)
            size = size if growth else max(size, min(largest, source.spacing + distance))
            step = min(ROW * size, max(first, (ratio - 1) * distance))
            distance += step
            if distance > extent - 0.55 * step:
                rings.append(Ring(side * np.pi, 1, side < 0))
                break
            aligned = step < 0.6 * size
            around = max(round(2 * np.pi * np.sin(source.angle + side * distance) / size), 3)
            rings.append(Ring(side * distance, count if aligned else around, aligned))
    return rings


def _ring_points(source: _Source) -> tuple[Array, Array, Array]:
    """The points of all rings, the same with thin rings spread out, and the number of each point's ring."""
    offsets, counts, aligned = map(np.array, zip(*source.rings))
    sides, ring = np.sign(offsets), np.repeat(np.arange(len(counts)), counts)
    ranks = np.where(sides > 0, np.cumsum(sides > 0), np.cumsum(sides < 0))  # from the rim
    turns = np.arange(len(ring)) - (np.cumsum(counts) - counts)[ring] + np.where(aligned, 0, ranks % 2 / 2)[ring]
    around = np.exp(2j * np.pi * turns / counts[ring]).view(float).reshape(-1, 2) @ source.tangents
    widening = np.outer([0, min(2e-6, 0.005 * source.spacing)], sides * ranks)
    polar = np.clip(source.angle + offsets + widening, 0, np.pi)[:, ring, None]
    points, widened = np.cos(polar) * source.centre + np.sin(polar) * around
    return points, widened, ring


class _Cloud(NamedTuple):
    points: Array
    widened: Array  # the same with thin rings spread out, as the hull cannot tell them apart otherwise
    owner: Array
    offset: Array
    aligned: Array


def _cloud(sources: list[_Source], caps: int, growth: float) -> _Cloud:
    """Every source's rings, clipped to where that source asks for the smallest elements."""
    parts = []
    centres, angles, spacings = (np.array([getattr(s, k) for s in sources]) for k in ("centre", "angle", "spacing"))
    for index, source in enumerate(sources):
        tick("laying points")
        points, widened, ring = _ring_points(source)
        offset, _, aligned = (np.array(column)[ring] for column in zip(*source.rings))
        beyond = np.arccos(np.clip(points @ centres.T, -1, 1)) - angles
        own, slope = abs(beyond[:, index]), growth or 1.0
        beyond[:, index] = np.inf
        others = beyond[:, :caps].min(axis=1, initial=np.inf)
        smallest = source.spacing + slope * own <= (spacings + slope * abs(beyond)).min(axis=1) * (1 + 1e-9)
        if index >= caps:
            keep = smallest & (abs(beyond[:, :caps]) > 1.2 * spacings[:caps]).all(axis=1)
        else:
            outside = np.where(aligned, others > 1.2 * own, smallest & (others > 0.5 * np.minimum(own, source.spacing)))
            keep = np.where(offset > 0, outside, aligned | smallest | (own < 1.2 * source.spacing))
        # Beyond three empty rings, a source has no more say.
        empty = (np.bincount(ring, keep | (offset <= 0)) == 0).astype(int)
        keep &= np.cumsum(np.convolve(empty, [1, 1, 1])[: len(empty)] == 3)[ring] == 0
        parts.append((points[keep], widened[keep], np.full(keep.sum(), index), offset[keep], aligned[keep]))
    return _Cloud(*map(np.concatenate, zip(*parts)))


def _thinned(cloud: _Cloud, sources: list[_Source], growth: float, largest: float) -> _Cloud:
    """Drop the points that crowd each other where the rings of two sources meet."""
    spacings = np.array([s.spacing for s in sources])
    size = np.minimum(spacings[cloud.owner] + growth * abs(cloud.offset), largest)
    keep = np.ones(len(size), bool)
    free = np.flatnonzero(~cloud.aligned)
    neighbours = cKDTree(cloud.points).query_ball_point(cloud.points[free], 0.55 * size[free])
    for point, near in zip(free[::-1], neighbours[::-1]):
        keep[point] = len(near) == 1 or not (keep[near] & (cloud.owner[near] != cloud.owner[point])).any()
    return _Cloud(*(column[keep] for column in cloud))


def _filled(cloud: _Cloud, sources: list[_Source], caps: int, growth: float, largest: float) -> _Cloud:
    """Put points into the holes that are left where a source's share of the sphere is narrower than its elements."""
    while True:
        planes = ConvexHull(cloud.widened).equations
        centres, radii = planes[:, :3], np.arccos(np.clip(-planes[:, 3], -1, 1))
        size, clear = np.full(len(radii), largest), np.ones(len(radii), bool)
        for index, source in enumerate(sources):
            tick("filling holes")
            distance = abs(source.beyond_rim(centres))
            size = np.minimum(size, source.spacing + (growth or 1.0) * distance)
            clear &= index >= caps or distance > 1.2 * source.spacing
        holes = np.flatnonzero(clear & (radii > 0.95 * size))
        if not len(holes):
            return cloud
        holes = holes[np.argsort(-radii[holes], kind="stable")]
        kept = np.zeros(len(holes), bool)
        for hole, near in enumerate(cKDTree(centres[holes]).query_ball_point(centres[holes], 0.9 * radii[holes])):
            kept[hole] = not kept[near].any()
        added = centres[holes[kept]]
        labels = (np.full(len(added), label) for label in (len(sources), np.pi, False))
        cloud = _Cloud(*map(np.concatenate, zip(cloud, (added, added, *labels))))


def _triangulated(sources: list[_Source], caps: int, growth: float, largest: float) -> Surface:
    cloud = _thinned(_cloud(sources, caps, growth), sources, growth, largest)
    cloud = _filled(cloud, sources, caps, growth, largest)
    rim = np.where((cloud.offset == 0) & (cloud.owner < caps), cloud.owner + 1, 0)
    region = np.where((cloud.offset < 0) & (cloud.owner < caps), cloud.owner + 1, 0)
    for tag, source in enumerate(sources[:caps], 1):
        region[(cloud.owner >= caps) & (source.beyond_rim(cloud.points) < 0)] = tag
    triangles, tags = [], []
    for tag in range(caps + 1):
        tick("joining points")
        members = np.flatnonzero((region == tag) | (rim == tag) if tag else region == 0)
        hull = ConvexHull(cloud.widened[members])
        faces = members[hull.simplices]
        a, b, c = cloud.widened[faces.T]
        inward = np.einsum("ij,ij->i", np.cross(b - a, c - a), hull.equations[:, :3]) < 0
        faces[inward] = faces[inward, ::-1]
        lid = (rim[faces] == rim[faces[:, :1]]).all(axis=1) & (rim[faces[:, 0]] > 0)
        triangles.append(faces[~lid])
        tags.append(np.full((~lid).sum(), tag))
    surface = Surface(cloud.points, np.vstack(triangles), np.concatenate(tags)).subset(np.arange(sum(map(len, tags))))
    if (np.bincount(surface.triangle_edges.ravel()) != 2).any():
        raise InputError("The electrodes are too small or too close to be meshed on this ball. Enlarge or part them.")
    return _matched_in_the_mean(surface)


def _matched_in_the_mean(surface: Surface) -> Surface:
    """Lift the vertices until the facets straddle the sphere, which cancels the h² error of flat facets."""
    depth = (surface.edge_lengths[surface.triangle_edges] ** 2).sum(axis=1) / 24
    a, b, c = surface.corners.transpose(1, 0, 2)
    # Van Oosterom and Strackee's solid angle.
    spherical = 2 * np.arctan2(2 * (a * surface.area_vectors).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
    vertices = surface.vertices / np.sqrt(1 - 2 * surface.vertex_means(depth))[:, None]
    lifted = Surface(vertices, surface.triangles, surface.tags)
    return Surface(vertices, surface.triangles, surface.tags, spherical / lifted.areas)
