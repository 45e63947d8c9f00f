"""The potentials of a flat triangle with linear density, in closed form and vectorised over triangles.

The formulas are those of Wilton et al. (IEEE Trans. Antennas Propag. 32, 1984), with the solid angle of
Van Oosterom and Strackee (IEEE Trans. Biomed. Eng. 30, 1983).
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..compiled import Array, inlined, kernel
from ..geometry.proximity import WIDTH

# A triangle's constants, as fields of a row: corners, normal, the edges' outward normals and lengths
# (edge k is opposite corner k), the cosines between those normals, twice the area, and a flag.
CORNERS, NORMAL, OUTWARD, LENGTH, COSINE, AREA2, APART, FIELDS = 0, 9, 12, 21, 24, 27, 28, 29
# The work array holds WIDTH triangles field by field, then 3 potentials, then the 3 × 3 results. One array with
# constant strides lets the compiler prove that the loops can be vectorised.
VALUES, RESULTS, WORK = FIELDS * WIDTH, (FIELDS + 3) * WIDTH, (FIELDS + 12) * WIDTH
_ATANH = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(18, -1, -1))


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


@inlined
def _log(x: float) -> float:
    """The C library's logarithm would stop the loop from vectorising."""
    exponent = (_reinterpret(x) - 0x3FE6A09E667F3BCD) >> 52
    mantissa = _reinterpret(_reinterpret(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return s * series + np.int32(exponent) * 0.6931471805599453


@inlined
def _atan2(y: float, x: float) -> float:
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    far = low > 0.41421356 * high
    t = (low - high if far else low) / (low + high if far else high)
    series = 0.0
    for coefficient in _ATAN:
        series = series * (t * t) + coefficient
    angle = t * series + (np.pi / 4 if far else 0.0)
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@inlined
def _edge(ra: float, rb: float, ab: float, length: float, line2: float) -> tuple[float, float]:
    """∫ ds/r and ∫ r ds along an edge. ``ab`` is the dot product of the vectors to its ends."""
    # Beside the edge, ra·rb + ab cancels; its other form does not.
    above = (ra + rb + length) ** 2 * (1.0 if ab > 0 else ra * rb - ab)
    below = 2 * (ra * rb + ab if ab > 0 else length * length * line2)
    inverse = _log(max(above, 1e-150) / max(below, 1e-150))
    ends = (ra + rb) * (length * length + (ra - rb) ** 2) / (2 * length)
    return inverse, 0.5 * (ends + line2 * inverse)


@inlined
def _vector(work: Array, field: int, k: int) -> tuple[float, float, float]:
    return work[field * WIDTH + k], work[(field + 1) * WIDTH + k], work[(field + 2) * WIDTH + k]


@inlined
def _dot(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _potentials_at(work: Array, count: int, x: float, y: float, z: float, double: bool) -> None:
    for k in range(count):
        p, q, r = _vector(work, CORNERS, k), _vector(work, CORNERS + 3, k), _vector(work, CORNERS + 6, k)
        a, b, c = (p[0] - x, p[1] - y, p[2] - z), (q[0] - x, q[1] - y, q[2] - z), (r[0] - x, r[1] - y, r[2] - z)
        ra, rb, rc = np.sqrt(_dot(a, a)), np.sqrt(_dot(b, b)), np.sqrt(_dot(c, c))
        ab, bc, ca = _dot(a, b), _dot(b, c), _dot(c, a)
        area2, apart = work[AREA2 * WIDTH + k], work[APART * WIDTH + k]
        h = -_dot(a, _vector(work, NORMAL, k)) * apart
        d0, d1 = _dot(b, _vector(work, OUTWARD, k)), _dot(c, _vector(work, OUTWARD + 3, k))
        d2 = _dot(a, _vector(work, OUTWARD + 6, k))
        (l0, l1, l2), (c12, c20, c01) = _vector(work, LENGTH, k), _vector(work, COSINE, k)
        solid = 2 * apart * _atan2(area2 * h, ra * rb * rc + ra * bc + rb * ca + rc * ab)
        g0, s0 = _edge(rb, rc, bc, l0, d0 * d0 + h * h)
        g1, s1 = _edge(rc, ra, ca, l1, d1 * d1 + h * h)
        g2, s2 = _edge(ra, rb, ab, l2, d2 * d2 + h * h)
        constant = solid if double else d0 * g0 + d1 * g1 + d2 * g2 - h * solid
        e0, e1, e2 = h * g0 if double else -s0, h * g1 if double else -s1, h * g2 if double else -s2
        scale = 1 / (4 * np.pi * area2)
        work[VALUES + k] = l0 * scale * (d0 * constant + e0 + c01 * e1 + c20 * e2)
        work[VALUES + WIDTH + k] = l1 * scale * (d1 * constant + c01 * e0 + e1 + c12 * e2)
        work[VALUES + 2 * WIDTH + k] = l2 * scale * (d2 * constant + c20 * e0 + c12 * e1 + e2)


@kernel
def integrate(constants: Array, chosen: Array, own: int, rule: Array, double: bool, work: Array) -> None:
    """Test the potentials of up to WIDTH ``chosen`` triangles with ``rule``: rows of x y z and three weights.

    Triangle ``own`` holds the points, so its double layer is the principal value. The result for weight a,
    corner b and triangle k lands in ``work[RESULTS + (3a + b) WIDTH + k]``.
    """
    count = min((len(chosen) + 7) // 8 * 8, WIDTH)
    for k in range(count):
        triangle = chosen[min(k, len(chosen) - 1)]
        for field in range(FIELDS):
            work[field * WIDTH + k] = constants[triangle, field]
        work[APART * WIDTH + k] = triangle != own
    for k in range(9 * WIDTH):
        work[RESULTS + k] = 0.0
    for point in range(len(rule)):
        _potentials_at(work, count, rule[point, 0], rule[point, 1], rule[point, 2], double)
        w0, w1, w2 = rule[point, 3], rule[point, 4], rule[point, 5]
        for k in range(3 * WIDTH):
            value = work[VALUES + k]
            work[RESULTS + k] += w0 * value
            work[RESULTS + 3 * WIDTH + k] += w1 * value
            work[RESULTS + 6 * WIDTH + k] += w2 * value
