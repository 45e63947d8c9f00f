"""Which triangles are near which: closest points, winding numbers and crossings."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiled import Array, inlined, kernel
from .surface import Surface

WIDTH = 64  # triangles in a block
Vector = tuple[float, float, float]


class Blocks(NamedTuple):
    """Triangles sorted into compact blocks of ``WIDTH``, with bounding spheres for both."""

    order: Array
    spheres: Array  # rows x y z radius, in that order
    bounds: Array  # per block: x y z, the spread of its centroids, and its largest radius


def bounding_spheres(corners: Array) -> Array:
    centroids = corners.mean(axis=1)
    return np.c_[centroids, np.linalg.norm(corners - centroids[:, None], axis=2).max(axis=1)]


def clustered(points: Array, size: int) -> Array:
    """An order of the points in which each run of ``size`` is compact."""
    order, pending = np.arange(len(points)), [(0, len(points))]
    while pending:
        start, end = pending.pop()
        if end - start > size:
            own, half = points[order[start:end]], (end - start + size) // (2 * size) * size
            order[start:end] = order[start:end][np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
            pending += [(start, start + half), (start + half, end)]
    return order


def blocks_of(corners: Array) -> Blocks:
    spheres = bounding_spheres(corners)
    order = clustered(spheres[:, :3], WIDTH)
    spheres = spheres[order]
    starts = np.arange(0, len(order), WIDTH)
    centres = (np.minimum.reduceat(spheres[:, :3], starts) + np.maximum.reduceat(spheres[:, :3], starts)) / 2
    spread = np.linalg.norm(spheres[:, :3] - centres[np.arange(len(order)) // WIDTH], axis=1)
    bounds = np.c_[centres, np.maximum.reduceat(spread, starts), np.maximum.reduceat(spheres[:, 3], starts)]
    return Blocks(order, spheres, bounds)


@inlined
def squared_distance(table: Array, row: int, point: Array | Vector) -> float:
    return (table[row, 0] - point[0]) ** 2 + (table[row, 1] - point[1]) ** 2 + (table[row, 2] - point[2]) ** 2


@inlined
def distance_to(table: Array, row: int, point: Array) -> float:
    return np.sqrt(squared_distance(table, row, point))


@kernel
def neighbours(blocks: Blocks, sphere: Array, reach: float, found: Array) -> int:
    """List the triangles, by sorted position, nearer to ``sphere`` than ``reach`` times the larger radius."""
    count, spheres, centre, radius = np.uint64(0), blocks.spheres, (sphere[0], sphere[1], sphere[2]), sphere[3]
    for block in range(len(blocks.bounds)):
        within = reach * max(radius, blocks.bounds[block, 4]) + blocks.bounds[block, 3]
        if squared_distance(blocks.bounds, block, centre) < within * within:
            for j in range(np.uint64(block * WIDTH), np.uint64(min((block + 1) * WIDTH, len(spheres)))):
                found[count] = j
                count += np.uint64(squared_distance(spheres, j, centre) < (reach * max(radius, spheres[j, 3])) ** 2)
    return int(count)


@inlined
def _between(a: Array, b: Array) -> Vector:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _closest_on_triangle(corners: Array, point: Array) -> tuple[float, Vector]:
    """The squared distance, and the step from ``point`` to the triangle."""
    normal = _cross(_between(corners[0], corners[1]), _between(corners[0], corners[2]))
    along = dot(_between(point, corners[0]), normal) / dot(normal, normal)
    best, step = np.inf, (along * normal[0], along * normal[1], along * normal[2])
    for k in range(3):
        edge, start = _between(corners[k], corners[(k + 1) % 3]), _between(point, corners[k])
        if dot(_cross(start, edge), normal) < 0:
            t = min(max(-dot(start, edge) / dot(edge, edge), 0.0), 1.0)
            trial = (start[0] + t * edge[0], start[1] + t * edge[1], start[2] + t * edge[2])
            if dot(trial, trial) < best:
                best, step = dot(trial, trial), trial
    return dot(step, step), step


@kernel
def _closest(corners: Array, blocks: Blocks, points: Array, feet: Array, owners: Array) -> None:
    for i in range(len(points)):
        best = np.inf
        for block in range(len(blocks.bounds)):
            best = min(best, 1.001 * (distance_to(blocks.bounds, block, points[i]) + blocks.bounds[block, 3]) + 1e-150)
        for block in range(len(blocks.bounds)):
            if distance_to(blocks.bounds, block, points[i]) - blocks.bounds[block, 3] - blocks.bounds[block, 4] > best:
                continue
            for j in range(block * WIDTH, min((block + 1) * WIDTH, len(corners))):
                if distance_to(blocks.spheres, j, points[i]) - blocks.spheres[j, 3] <= best:
                    squared, step = _closest_on_triangle(corners[blocks.order[j]], points[i])
                    if np.sqrt(squared) <= best:
                        best, owners[i] = np.sqrt(squared), blocks.order[j]
                        for k in range(3):
                            feet[i, k] = points[i, k] + step[k]


def closest_points(surface: Surface, points: Array) -> tuple[Array, Array]:
    """The closest point on the surface to each point, and its triangle."""
    points = np.array(points, float, order="C").reshape(-1, 3)
    feet, owners = np.zeros_like(points), np.zeros(len(points), np.int64)
    _closest(surface.corners, blocks_of(surface.corners), points, feet, owners)
    return feet, owners


@kernel
def _winding(corners: Array, bounds: Array, areas: Array, reach: float, points: Array) -> Array:
    """A block beyond ``reach`` times its radius counts as one dipole (Barill et al., ACM Trans. Graph. 37, 2018)."""
    turns = np.zeros(len(points))
    for i in range(len(points)):
        for block in range(len(bounds)):
            distance = distance_to(bounds, block, points[i])
            if distance > reach * (bounds[block, 3] + bounds[block, 4]):
                area = areas[block, 0], areas[block, 1], areas[block, 2]
                turns[i] += dot(area, _between(points[i], bounds[block])) / (4 * np.pi * distance**3)
                continue
            for t in range(block * WIDTH, min((block + 1) * WIDTH, len(corners))):
                a, b = _between(points[i], corners[t, 0]), _between(points[i], corners[t, 1])
                c = _between(points[i], corners[t, 2])
                ra, rb, rc = np.sqrt(dot(a, a)), np.sqrt(dot(b, b)), np.sqrt(dot(c, c))
                below = ra * rb * rc + ra * dot(b, c) + rb * dot(c, a) + rc * dot(a, b)
                turns[i] += np.arctan2(dot(a, _cross(b, c)), below) / (2 * np.pi)
    return turns


def encloses(surface: Surface, points: Array) -> Array:
    points, blocks = np.array(points, float, order="C").reshape(-1, 3), blocks_of(surface.corners)
    areas = np.add.reduceat(surface.area_vectors[blocks.order], np.arange(0, len(blocks.order), WIDTH))
    summed = partial(_winding, surface.corners[blocks.order], blocks.bounds, areas)
    turns = summed(4.0, points)
    doubtful = abs(turns - turns.round()) > 0.2
    turns[doubtful] = summed(np.inf, points[doubtful])
    return turns > 0.5


@kernel
def _pierced(triangle: Array, start: Array, end: Array) -> bool:
    u, v, ray = _between(triangle[0], triangle[1]), _between(triangle[0], triangle[2]), _between(start, end)
    normal, offset = _cross(u, v), _between(triangle[0], start)
    slope = dot(normal, ray)
    if slope**2 <= 1e-12 * dot(normal, normal) * dot(ray, ray):
        return False
    t, turn = -dot(normal, offset) / slope, _cross(offset, ray)
    a, b = -dot(turn, v) / slope, dot(turn, u) / slope
    return min(t, 1 - t, a, b, 1 - a - b) >= -1e-10


@kernel
def _mark_crossings(corners: Array, triangles: Array, blocks: Blocks, marked: Array) -> None:
    found = np.empty(len(corners) + 1, np.int64)
    for position in range(len(corners)):
        i = blocks.order[position]
        for near in range(neighbours(blocks, blocks.spheres[position], 2.001, found)):
            j = blocks.order[found[near]]
            for k in range(3):
                apart = True
                for corner in range(3):
                    apart &= triangles[j, corner] != triangles[i, k] and triangles[j, corner] != triangles[i, k - 1]
                if apart and _pierced(corners[j], corners[i, k], corners[i, k - 1]):
                    marked[i] = marked[j] = True


def crossings(surface: Surface) -> Array:
    """Flag the triangles that cross or touch a triangle with which they are not joined."""
    marked = np.zeros(len(surface.triangles), bool)
    _mark_crossings(
        surface.corners, np.ascontiguousarray(surface.triangles, np.int64), blocks_of(surface.corners), marked
    )
    return marked
