"""Bounding volume hierarchies in flat arrays, and the closest-point and ray queries on them."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, inlined, kernel, routine
from .vectors import Vector, dot, minus, moved, scaled, unit, vector

LEAF = 4  # the most triangles in a leaf
DEPTH = 64  # the length of a query's stack
SEAM = 1e-9  # triangles overlap by this much in barycentric coordinates, so that no ray slips between two
_VECTOR = (float, 3)
# The points of a triangle are corner + a·first + b·second. Its dual vectors give a and b. A segment has no area.
TRIANGLE = np.dtype(
    [(name, *_VECTOR) for name in ("corner", "first", "second", "normal", "first_dual", "second_dual")]
    + [("area", float), ("tag", np.int64)]
)
# A node's children are ``child`` and the next one; a leaf has none. Over its triangles, it bounds the normals,
# and by ``lead`` the height of its own centre above their planes.
NODE = np.dtype(
    [(name, *_VECTOR) for name in ("centre", "half", "normal_centre", "normal_half")]
    + [("lead", float), ("child", np.int64), ("start", np.int64), ("end", np.int64)]
)


class Forest(NamedTuple):
    """Any number of hierarchies, each known by the index of its root."""

    nodes: Array
    triangles: Array


class Nursery:
    """Builds hierarchies one by one, and joins them."""

    def __init__(self) -> None:
        self._trees = [Forest(np.zeros(0, NODE), np.zeros(0, TRIANGLE))]

    def add(self, corners: Array, tags: Array | int = 0) -> int:
        """Add triangles ``(n, 3, 3)`` or segments ``(n, 2, 3)``. Returns the root, or −1 if there are none."""
        if not len(corners):
            return -1
        root, offset = (sum(map(len, arrays)) for arrays in zip(*self._trees))
        nodes, triangles = _built(corners[:, [0, 1, -1]], np.broadcast_to(tags, len(corners)))
        nodes["child"] += root * (nodes["child"] > 0)
        nodes["start"] += offset
        nodes["end"] += offset
        self._trees.append(Forest(nodes, triangles))
        return root

    def forest(self) -> Forest:
        return Forest(*map(np.concatenate, zip(*self._trees)))


def _built(corners: Array, tags: Array) -> Forest:
    """A complete binary tree, split at the median along each node's longest side."""
    count, centroids = len(corners), corners.mean(axis=1)
    bounds = [np.arange(2**level + 1) * count // 2**level for level in range(((count - 1) // LEAF).bit_length() + 1)]
    order = np.arange(count)
    for cuts in bounds[:-1]:
        owner = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        axis = _box(centroids[order], centroids[order], cuts)[1].argmax(axis=1)
        order = order[np.lexsort((centroids[order, axis[owner]], owner))]
    corners, triangles = corners[order], _triangles(corners[order], tags[order])
    nodes = np.zeros(2 ** len(bounds) - 1, NODE)
    for cuts in bounds:
        level, normals = nodes[len(cuts) - 2 : 2 * len(cuts) - 3], triangles["normal"]
        level["centre"], level["half"] = _box(corners.min(axis=1), corners.max(axis=1), cuts)
        level["normal_centre"], level["normal_half"] = _box(normals, normals, cuts)
        heights = (normals * (np.repeat(level["centre"], np.diff(cuts), axis=0) - corners[:, 0])).sum(axis=1)
        level["lead"], level["start"], level["end"] = np.maximum.reduceat(heights, cuts[:-1]), cuts[:-1], cuts[1:]
    nodes["half"] += 4 * SEAM * nodes["half"].max(axis=1, keepdims=True)
    nodes["child"][: len(nodes) // 2] = 2 * np.arange(len(nodes) // 2) + 1
    return Forest(nodes, triangles)


def _box(lows: Array, highs: Array, cuts: Array) -> tuple[Array, Array]:
    low, high = np.minimum.reduceat(lows, cuts[:-1]), np.maximum.reduceat(highs, cuts[:-1])
    return (low + high) / 2, (high - low) / 2


def _triangles(corners: Array, tags: Array) -> Array:
    table = np.zeros(len(corners), TRIANGLE)
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    table["corner"], table["first"], table["second"], table["tag"] = corners[:, 0], first, second, tags
    table["area"] = np.linalg.norm(np.cross(first, second), axis=1) / 2 * (first != second).any(axis=1)
    doubled = np.where(table["area"] > 0, 2 * table["area"], np.inf)[:, None]
    table["normal"] = np.cross(first, second) / doubled
    table["first_dual"] = np.cross(second, table["normal"]) / doubled
    table["second_dual"] = np.cross(table["normal"], first) / doubled
    return table


@inlined
def squared_gap(node: Array, point: Vector) -> float:
    x = max(abs(point[0] - node["centre"][0]) - node["half"][0], 0.0)
    y = max(abs(point[1] - node["centre"][1]) - node["half"][1], 0.0)
    z = max(abs(point[2] - node["centre"][2]) - node["half"][2], 0.0)
    return x * x + y * y + z * z


@inlined
def height_above(triangle: Array, point: Vector) -> float:
    return dot(minus(point, vector(triangle["corner"])), vector(triangle["normal"]))


@inlined
def covers(triangle: Array, point: Vector, slack: float) -> bool:
    """Whether a point lies over a triangle."""
    offset = minus(point, vector(triangle["corner"]))
    a, b = dot(offset, vector(triangle["first_dual"])), dot(offset, vector(triangle["second_dual"]))
    return min(a, b, 1 - a - b) >= -slack


@inlined
def point_in(triangle: Array, a: float, b: float) -> Vector:
    """Maps the unit square evenly onto a triangle."""
    a, b = (1 - a, 1 - b) if a + b > 1 else (a, b)
    return moved(moved(vector(triangle["corner"]), vector(triangle["first"]), a), vector(triangle["second"]), b)


@inlined
def _from_segment(offset: Vector, edge: Vector) -> Vector:
    return moved(offset, edge, -min(max(dot(offset, edge) / dot(edge, edge), 0.0), 1.0))


@inlined
def from_triangle(triangle: Array, point: Vector) -> Vector:
    """The vector to a point from its closest point on a triangle."""
    offset = minus(point, vector(triangle["corner"]))
    first, second = vector(triangle["first"]), vector(triangle["second"])
    if triangle["area"] == 0:
        return _from_segment(offset, first)
    a, b = dot(offset, vector(triangle["first_dual"])), dot(offset, vector(triangle["second_dual"]))
    if min(a, b, 1 - a - b) >= 0:
        return scaled(vector(triangle["normal"]), dot(offset, vector(triangle["normal"])))
    best = _from_segment(offset, first if b < 0 else second)
    other = _from_segment(minus(offset, first), minus(second, first)) if a + b > 1 else _from_segment(offset, second)
    return other if dot(other, other) < dot(best, best) else best


@inlined
def foot_on(triangle: Array, point: Vector) -> Vector:
    """The closest point on a triangle, drawn in from its edges so that the surface is flat round it."""
    foot = minus(point, from_triangle(triangle, point))
    return moved(foot, minus(point_in(triangle, 1 / 3, 1 / 3), foot), 1e-6)


@inlined
def push_children(nodes: Array, child: int, point: Vector, squared_limit: float, stack: Array, top: int) -> int:
    """Stack the two children that lie within a distance, the nearer on top."""
    near, far = squared_gap(nodes[child], point), squared_gap(nodes[child + 1], point)
    swap = far < near
    stack[top] = child + (not swap)
    top += max(near, far) < squared_limit
    stack[top] = child + swap
    return top + (min(near, far) < squared_limit)


@routine
def closest(forest: Forest, root: int, point: Vector, limit: float, stack: Array) -> tuple[float, int]:
    """The distance to the closest triangle, and its index; ``limit`` and −1 if none is nearer than that."""
    nodes, best, found = forest.nodes, limit * limit, -1
    stack[0], top = root, int(root >= 0)
    while top:
        top -= 1
        node = nodes[stack[top]]
        if squared_gap(node, point) >= best:
            continue
        if node["child"]:
            top = push_children(nodes, node["child"], point, best, stack, top)
            continue
        for index in range(node["start"], node["end"]):
            away = from_triangle(forest.triangles[index], point)
            if dot(away, away) < best:
                best, found = dot(away, away), index
    return (np.sqrt(best) if found >= 0 else limit), found


@inlined
def _entry(node: Array, origin: Vector, inverse: Vector, slack: float, length: float) -> float:
    """How far along a ray it enters a node; infinite if it misses."""
    near, far = -slack, length
    for axis in range(3):
        middle, half = (node["centre"][axis] - origin[axis]) * inverse[axis], node["half"][axis] * abs(inverse[axis])
        near, far = max(near, middle - half), min(far, middle + half)
    return near if near <= far else np.inf


@routine
def first_hit(
    forest: Forest, root: int, origin: Vector, direction: Vector, length: float, skip: int, slack: float, stack: Array
) -> tuple[float, int]:
    """The distance to the first triangle on a ray, and its index; ``length`` and −1 if there is none.

    A triangle whose plane is within ``slack`` of the origin stops the ray only if the ray runs with its normal.
    So a point that rounding has put just outside a wall cannot leave, and can come back.
    """
    nodes, found = forest.nodes, -1
    inverse = 1 / (direction[0] + 1e-200), 1 / (direction[1] + 1e-200), 1 / (direction[2] + 1e-200)
    stack[0], top = root, 1
    while top:
        top -= 1
        node = nodes[stack[top]]
        child = node["child"]
        if child:
            near = _entry(nodes[child], origin, inverse, slack, length)
            far = _entry(nodes[child + 1], origin, inverse, slack, length)
            stack[top] = child + (far >= near)
            top += max(near, far) < np.inf
            stack[top] = child + (far < near)
            top += min(near, far) < np.inf
            continue
        for index in range(node["start"], node["end"]):
            triangle = forest.triangles[index]
            height, climb = height_above(triangle, origin), dot(direction, vector(triangle["normal"]))
            if (climb > 0) == (height <= slack) and abs(height) < abs(climb) * length and index != skip:
                distance = max(-height / climb, 0.0)
                if covers(triangle, moved(origin, direction, distance), SEAM):
                    length, found = distance, index
    return length, found


@kernel
def closest_to_each(forest: Forest, root: int, points: Array, feet: Array, owners: Array, stack: Array) -> None:
    for i in range(len(points)):
        owners[i] = closest(forest, root, vector(points[i]), np.inf, stack)[1]
        feet[i, 0], feet[i, 1], feet[i, 2] = foot_on(forest.triangles[owners[i]], vector(points[i]))


@kernel
def first_hit_of_each(forest: Forest, root: int, starts: Array, ends: Array, owners: Array, stack: Array) -> None:
    for i in range(len(starts)):
        span = minus(vector(ends[i]), vector(starts[i]))
        owners[i] = first_hit(forest, root, vector(starts[i]), unit(span), np.sqrt(dot(span, span)), -1, 0.0, stack)[1]
