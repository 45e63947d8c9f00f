"""Bounding volume hierarchies in flat arrays, and the closest-point and ray queries on them."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, inlined, kernel, routine
from .vectors import Vector, dot, minus, moved, scaled, unit, vector

LEAF = 4  # the most triangles in a leaf
DEPTH = 400  # the length of a query's stack: more than the depth of a tree of 2³² triangles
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
    """Level by level, split every node where the children's surface areas times their counts are least."""
    lows, highs = corners.min(axis=1), corners.max(axis=1)
    order, levels = np.arange(len(corners)), [np.array([[0, len(corners)]])]
    while len(wide := levels[-1][np.diff(levels[-1])[:, 0] > LEAF]):
        places, owner, starts = _members(wide)
        members = order[places]
        trials = [members[np.lexsort(((lows + highs)[members, axis], owner))] for axis in range(3)]
        costs = np.array([_split_costs(lows[trial], highs[trial], owner, wide) for trial in trials])
        best = np.lexsort((costs.min(axis=0), owner))[starts]
        order[places] = np.choose(costs[:, best].argmin(axis=0)[owner], trials)
        levels.append(np.c_[wide[:, 0], places[best], places[best], wide[:, 1]].reshape(-1, 2))
    triangles, spans = _triangles(corners[order], tags[order]), np.vstack(levels)
    nodes, parents = np.zeros(len(spans), NODE), np.diff(spans)[:, 0] > LEAF
    nodes["start"], nodes["end"] = spans.T
    nodes["child"][parents] = 2 * np.arange(parents.sum()) + 1
    for level in np.split(nodes, np.cumsum([len(level) for level in levels[:-1]])):
        places, owner, starts = _members(np.c_[level["start"], level["end"]])
        normals = triangles["normal"][places]
        level["centre"], level["half"] = _box(lows[order[places]], highs[order[places]], starts)
        level["normal_centre"], level["normal_half"] = _box(normals, normals, starts)
        heights = (normals * (level["centre"][owner] - triangles["corner"][places])).sum(axis=1)
        level["lead"] = np.maximum.reduceat(heights, starts)
    nodes["half"] += 4 * SEAM * nodes["half"].max(axis=1, keepdims=True)
    return Forest(nodes, triangles)


def _members(spans: Array) -> tuple[Array, Array, Array]:
    """All the places within some spans, the span that owns each, and where each span starts among them."""
    sizes = spans[:, 1] - spans[:, 0]
    owner, starts = np.repeat(np.arange(len(spans)), sizes), np.cumsum(sizes) - sizes
    return np.arange(len(owner)) + (spans[:, 0] - starts)[owner], owner, starts


def _split_costs(lows: Array, highs: Array, owner: Array, spans: Array) -> Array:
    """The cost of a cut before each triangle. Lopsided cuts are barred, which bounds the depth."""
    # A lift that grows from node to node makes one running maximum start afresh in each.
    bounds = np.c_[-lows, highs] - np.r_[-lows[0], lows[0]]
    lift = 2 * np.ptp(bounds) * owner[:, None]
    before = np.roll(np.maximum.accumulate(bounds + lift) - lift, 1, axis=0)
    after = np.maximum.accumulate((bounds - lift)[::-1])[::-1] + lift
    sizes = (spans[:, 1] - spans[:, 0])[owner]
    ahead = _members(spans)[0] - spans[owner, 0]
    costs = _surface_measure(before) * ahead + _surface_measure(after) * (sizes - ahead)
    return np.where(np.minimum(ahead, sizes - ahead) > sizes / 16, costs, np.inf)


def _surface_measure(bounds: Array) -> Array:
    """A box's area, and a little of its diagonal, so that boxes round straight rims count too."""
    x, y, z = (bounds[:, :3] + bounds[:, 3:]).T
    return x * y + y * z + z * x + 0.05 * (x * x + y * y + z * z)


def _box(lows: Array, highs: Array, starts: Array) -> tuple[Array, Array]:
    low, high = np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)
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
    if min(a, b) >= 0 and a + b <= 1:  # the same sum as below, or rounding could fall between the two tests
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


@inlined
def hit_on(triangle: Array, origin: Vector, direction: Vector, length: float, slack: float) -> float:
    """How far along a ray a triangle is, up to ``length``.

    A triangle whose plane is within ``slack`` of the origin stops the ray only if the ray runs with its normal.
    So a point that rounding has put just outside a wall cannot leave, and can come back.
    """
    height, climb = height_above(triangle, origin), dot(direction, vector(triangle["normal"]))
    if ((climb > 0) == (height <= slack)) & (abs(height) < abs(climb) * length):
        distance = max(-height / climb, 0.0)
        if covers(triangle, moved(origin, direction, distance), SEAM):
            return distance
    return length


@routine
def first_hit(
    forest: Forest, root: int, origin: Vector, direction: Vector, length: float, skip: int, slack: float, stack: Array
) -> tuple[float, int]:
    """The distance to the first triangle on a ray, and its index; ``length`` and −1 if there is none."""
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
            distance = hit_on(forest.triangles[index], origin, direction, length, slack)
            if distance < length and index != skip:
                length, found = distance, index
    return length, found


@kernel
def closest_to_each(forest: Forest, points: Array, feet: Array, owners: Array, stack: Array) -> None:
    for i in range(len(points)):
        owners[i] = closest(forest, 0, vector(points[i]), np.inf, stack)[1]
        feet[i, 0], feet[i, 1], feet[i, 2] = foot_on(forest.triangles[owners[i]], vector(points[i]))


@kernel
def first_hit_of_each(forest: Forest, starts: Array, ends: Array, lengths: Array, owners: Array, stack: Array) -> None:
    for i in range(len(starts)):
        span = minus(vector(ends[i]), vector(starts[i]))
        lengths[i], owners[i] = first_hit(
            forest, 0, vector(starts[i]), unit(span), np.sqrt(dot(span, span)), -1, 0.0, stack
        )
