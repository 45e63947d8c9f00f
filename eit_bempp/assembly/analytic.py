"""The potentials of a flat triangle with linear density, in closed form and vectorised over triangles.

The formulas are those of Wilton et al. (IEEE Trans. Antennas Propag. 32, 1984), with the solid angle of
Van Oosterom and Strackee (IEEE Trans. Biomed. Eng. 30, 1983).
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..compiled import Array, inlined, kernel
from ..geometry.proximity import WIDTH, Vector, dot

# A triangle's constants, as fields of a row: corners, normal, the edges' outward normals and lengths
# (edge k is opposite corner k), the cosines between those normals, twice the area, and a flag.
CORNERS, NORMAL, OUTWARD, LENGTH, COSINE, AREA2, APART, FIELDS = 0, 9, 12, 21, 24, 27, 28, 29
# The work array holds WIDTH triangles field by field, then 3 potentials, the 3 × 3 results, and terms on the way.
# One array with constant strides lets the compiler prove that the loops can be vectorised.
VALUES, RESULTS, ABOVE, BELOW, ENDS, HEIGHT, SOLID, NODES, WORK = (
    WIDTH * (FIELDS + k) for k in (0, 3, 12, 15, 18, 21, 22, 23, 41)
)
# Gauss's six points of degree 4: the share of each of two corners, and the weight of those three points.
GAUSS = ((0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322))
_ATANH = tuple(2 / (2 * k + 1) for k in range(8, -1, -1))
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(15, -1, -1))


def triangle_constants(corners: Array) -> Array:
    edges = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    lengths = np.linalg.norm(edges, axis=2)
    normal = np.cross(edges[:, 0], edges[:, 1])
    area2 = np.linalg.norm(normal, axis=1)
    normal /= area2[:, None]
    outward = np.cross(edges, normal[:, None]) / lengths[..., None]
    cosines = (np.roll(outward, -1, axis=1) * np.roll(outward, -2, axis=1)).sum(axis=2)
    return np.c_[corners.reshape(-1, 9), normal, outward.reshape(-1, 9), lengths, cosines, area2, np.ones(len(area2))]


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64
    return target(value), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(target))


@intrinsic
def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule written out, from the highest power. A loop here would stop the one round it from vectorising."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = builder.extract_value(args[0], 0)
        for k in range(1, len(coefficients)):
            product = builder.fmul(value, args[1], flags=("contract",))
            value = builder.fadd(product, builder.extract_value(args[0], k), flags=("contract",))
        return value

    return types.float64(coefficients, x), generate


@inlined
def _log_of_ratio(above: float, below: float) -> float:
    """The C library's logarithm does not vectorise."""
    exponent = (_reinterpret(above) - _reinterpret(below) + (1 << 51)) >> 52
    below = _reinterpret(_reinterpret(below) + (exponent << 52))
    s = (above - below) / (above + below)
    return s * _polynomial(_ATANH, s * s) + np.int32(exponent) * 0.6931471805599453


@inlined
def _atan2(y: float, x: float) -> float:
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    far = low > 0.41421356 * high
    t = (low - high if far else low) / (low + high if far else high)
    angle = t * _polynomial(_ATAN, t * t) + (np.pi / 4 if far else 0.0)
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@inlined
def _edge(work: Array, at: int, ra: float, rb: float, ab: float, length: float, line2: float) -> None:
    """Store the terms of ∫ ds/r and ∫ r ds along an edge. ``ab`` is the dot product of the vectors to its ends."""
    # Beside the edge, ra·rb + ab cancels; its other form does not.
    work[ABOVE + at] = max((ra + rb + length) ** 2 * (1.0 if ab > 0 else ra * rb - ab), 1e-150)
    work[BELOW + at] = max(2 * (ra * rb + ab if ab > 0 else length * length * line2), 1e-150)
    work[ENDS + at] = (ra + rb) * (length * length + (ra - rb) ** 2) / (2 * length)


@inlined
def _vector(work: Array, field: int, k: int) -> Vector:
    return work[field * WIDTH + k], work[(field + 1) * WIDTH + k], work[(field + 2) * WIDTH + k]


@kernel
def _potentials_at(work: Array, count: int, x: float, y: float, z: float, double: bool) -> None:
    """Several short loops, as the processor can overlap the turns of those, and not the turns of one long loop."""
    count = min(count, WIDTH)  # shows the compiler that no index is negative
    for k in range(count):
        p, q, r = _vector(work, CORNERS, k), _vector(work, CORNERS + 3, k), _vector(work, CORNERS + 6, k)
        a, b, c = (p[0] - x, p[1] - y, p[2] - z), (q[0] - x, q[1] - y, q[2] - z), (r[0] - x, r[1] - y, r[2] - z)
        ra, rb, rc = np.sqrt(dot(a, a)), np.sqrt(dot(b, b)), np.sqrt(dot(c, c))
        ab, bc, ca = dot(a, b), dot(b, c), dot(c, a)
        h = -dot(a, _vector(work, NORMAL, k)) * work[APART * WIDTH + k]
        d0, d1 = dot(b, _vector(work, OUTWARD, k)), dot(c, _vector(work, OUTWARD + 3, k))
        d2, (l0, l1, l2) = dot(a, _vector(work, OUTWARD + 6, k)), _vector(work, LENGTH, k)
        work[HEIGHT + k], work[SOLID + k] = h, ra * rb * rc + ra * bc + rb * ca + rc * ab
        work[VALUES + k], work[VALUES + WIDTH + k], work[VALUES + 2 * WIDTH + k] = d0, d1, d2
        _edge(work, k, rb, rc, bc, l0, d0 * d0 + h * h)
        _edge(work, WIDTH + k, rc, ra, ca, l1, d1 * d1 + h * h)
        _edge(work, 2 * WIDTH + k, ra, rb, ab, l2, d2 * d2 + h * h)
    for k in range(count):
        angle = _atan2(work[AREA2 * WIDTH + k] * work[HEIGHT + k], work[SOLID + k])
        work[SOLID + k] = 2 * work[APART * WIDTH + k] * angle
    for k in range(count):
        work[ABOVE + k] = _log_of_ratio(work[ABOVE + k], work[BELOW + k])
        work[ABOVE + WIDTH + k] = _log_of_ratio(work[ABOVE + WIDTH + k], work[BELOW + WIDTH + k])
        work[ABOVE + 2 * WIDTH + k] = _log_of_ratio(work[ABOVE + 2 * WIDTH + k], work[BELOW + 2 * WIDTH + k])
    for k in range(count):
        (d0, d1, d2), (g0, g1, g2) = _vector(work, VALUES // WIDTH, k), _vector(work, ABOVE // WIDTH, k)
        (l0, l1, l2), (c12, c20, c01) = _vector(work, LENGTH, k), _vector(work, COSINE, k)
        h, solid, (s0, s1, s2) = work[HEIGHT + k], work[SOLID + k], _vector(work, ENDS // WIDTH, k)
        constant = solid if double else d0 * g0 + d1 * g1 + d2 * g2 - h * solid
        e0 = h * g0 if double else -0.5 * (s0 + (d0 * d0 + h * h) * g0)
        e1 = h * g1 if double else -0.5 * (s1 + (d1 * d1 + h * h) * g1)
        e2 = h * g2 if double else -0.5 * (s2 + (d2 * d2 + h * h) * g2)
        scale = 1 / (4 * np.pi * work[AREA2 * WIDTH + k])
        work[VALUES + k] = l0 * scale * (d0 * constant + e0 + c01 * e1 + c20 * e2)
        work[VALUES + WIDTH + k] = l1 * scale * (d1 * constant + c01 * e0 + e1 + c12 * e2)
        work[VALUES + 2 * WIDTH + k] = l2 * scale * (d2 * constant + c20 * e0 + c12 * e1 + e2)


@kernel
def _place_nodes(work: Array, count: int) -> None:
    for axis in range(3):
        for k in range(min(count, WIDTH)):
            total = work[axis * WIDTH + k] + work[(3 + axis) * WIDTH + k] + work[(6 + axis) * WIDTH + k]
            for corner in range(3):
                own = work[(3 * corner + axis) * WIDTH + k]
                work[NODES + (3 * corner + axis) * WIDTH + k] = own + GAUSS[0][0] * (total - 3 * own)
                work[NODES + (9 + 3 * corner + axis) * WIDTH + k] = own + GAUSS[1][0] * (total - 3 * own)


@inlined
def _from_node(work: Array, node: int, k: int, point: Vector, double: bool) -> float:
    x, y, z = _vector(work, NODES // WIDTH + 3 * node, k)
    d = x - point[0], y - point[1], z - point[2]
    # Single precision is faster, and its rounding is far below the rule's own error.
    inverse = np.float64(np.float32(1) / np.sqrt(np.float32(dot(d, d))))
    return inverse * (inverse * inverse if double else 1.0)


@inlined
def _from_orbit(work: Array, orbit: int, k: int, point: Vector, double: bool) -> Vector:
    share, weight = GAUSS[orbit]
    a, b = _from_node(work, 3 * orbit, k, point, double), _from_node(work, 3 * orbit + 1, k, point, double)
    c, own = _from_node(work, 3 * orbit + 2, k, point, double), weight * (1 - 3 * share)
    common = weight * share * (a + b + c)
    return common + own * a, common + own * b, common + own * c


@kernel
def _gauss_at(work: Array, count: int, point: Vector, double: bool) -> None:
    """``_potentials_at`` for triangles that are some way off."""
    for k in range(min(count, WIDTH)):
        corner, (nx, ny, nz) = _vector(work, CORNERS, k), _vector(work, NORMAL, k)
        height = (point[0] - corner[0]) * nx + (point[1] - corner[1]) * ny + (point[2] - corner[2]) * nz
        scale = work[AREA2 * WIDTH + k] * (1 / (8 * np.pi)) * (height if double else 1.0)
        one, two = _from_orbit(work, 0, k, point, double), _from_orbit(work, 1, k, point, double)
        work[VALUES + k], work[VALUES + WIDTH + k] = scale * (one[0] + two[0]), scale * (one[1] + two[1])
        work[VALUES + 2 * WIDTH + k] = scale * (one[2] + two[2])


@inlined
def softened_kernel(dx: float, dy: float, dz: float, along: float, weight: float, least: float, double: bool) -> float:
    """4π times the kernel: ``along``/r³ or ``weight``/r, held down where r² is below ``least``, and 0 at r = 0."""
    squared = dx * dx + dy * dy + dz * dz
    held = max(squared, least + 1e-100)
    return (along if double else weight * squared) / (held * np.sqrt(held))


@inlined
def _from_midpoint(work: Array, k: int, edge: int, point: Vector, double: bool, softening: float) -> float:
    p, q = _vector(work, CORNERS + (edge + 1) % 3 * 3, k), _vector(work, CORNERS + (edge + 2) % 3 * 3, k)
    d = (point[0] - 0.5 * (p[0] + q[0]), point[1] - 0.5 * (p[1] + q[1]), point[2] - 0.5 * (p[2] + q[2]))
    least = softening * work[(LENGTH + edge) * WIDTH + k]
    return softened_kernel(d[0], d[1], d[2], dot(d, _vector(work, NORMAL, k)), 1.0, least * least, double)


@kernel
def _far_rule_at(work: Array, count: int, point: Vector, double: bool, softening: float) -> None:
    """Minus what the far rule gives in place of ``_potentials_at``."""
    for k in range(min(count, WIDTH)):
        v0, v1 = (
            _from_midpoint(work, k, 0, point, double, softening),
            _from_midpoint(work, k, 1, point, double, softening),
        )
        v2, scale = _from_midpoint(work, k, 2, point, double, softening), work[AREA2 * WIDTH + k] * (-1 / (48 * np.pi))
        work[VALUES + k], work[VALUES + WIDTH + k] = scale * (v1 + v2), scale * (v2 + v0)
        work[VALUES + 2 * WIDTH + k] = scale * (v0 + v1)


@kernel
def integrate(
    constants: Array,
    chosen: Array,
    own: int,
    rule: Array,
    far: Array,
    exact: bool,
    double: bool,
    softening: float,
    work: Array,
) -> None:
    """Test the potentials of up to WIDTH ``chosen`` triangles with ``rule``, less the far rule tested with ``far``.

    Both are rows of x y z and three weights. Unless they are to be ``exact``, the potentials come from Gauss's points.
    Triangle ``own`` holds the points, so its double layer is the principal value.
    The result for weight a, corner b and triangle k lands in ``work[RESULTS + (3a + b) WIDTH + k]``.
    """
    count = (len(chosen) + 3) // 4 * 4
    for k in range(min(count, WIDTH)):
        triangle = np.uint64(chosen[min(k, len(chosen) - 1)])
        for field in range(FIELDS):
            work[field * WIDTH + k] = constants[triangle, field]
        work[APART * WIDTH + k] = np.int64(triangle) != own
    for k in range(9 * WIDTH):
        work[RESULTS + k] = 0.0
    if not exact:
        _place_nodes(work, count)
    for index in range(len(rule) + len(far)):
        if index < len(rule):
            if exact:
                _potentials_at(work, count, rule[index, 0], rule[index, 1], rule[index, 2], double)
            else:
                _gauss_at(work, count, (rule[index, 0], rule[index, 1], rule[index, 2]), double)
            w0, w1, w2 = rule[index, 3], rule[index, 4], rule[index, 5]
        else:
            row = index - len(rule)
            _far_rule_at(work, count, (far[row, 0], far[row, 1], far[row, 2]), double, softening)
            w0, w1, w2 = far[row, 3], far[row, 4], far[row, 5]
        for k in range(min(count, WIDTH)):
            for corner in range(3):
                at = corner * WIDTH + k
                work[RESULTS + at] += w0 * work[VALUES + at]
                work[RESULTS + 3 * WIDTH + at] += w1 * work[VALUES + at]
                work[RESULTS + 6 * WIDTH + at] += w2 * work[VALUES + at]
