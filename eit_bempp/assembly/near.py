"""What near pairs of triangles add to the far rule.

Each is tested at 6 points of the test triangle, or at 30 where they are close. The trial triangle takes its closed
form, or Gauss's six points where it is some way off.
The triangles round a test triangle are tested at the same points, so the errors of that rule cancel in their sum,
also on slivers.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..geometry.proximity import WIDTH, neighbours, squared_distance
from .analytic import AREA2, RESULTS, WORK, integrate
from .elements import Elements
from .grids import bempp

NEAR, CLOSE = 6.05, 2.55  # distances between centroids, in radii of the larger triangle
# Two barycentric coordinates of a point, and the weight that it shares with its mirror images.
_ORBITS = (
    (0.1808111519283, 0.1808111519283, 0.1371112868940),
    (0.0206121949606, 0.0206121949606, 0.0192291459754),
    (0.4925649957634, 0.4925649957634, 0.0854920402205),
    (0.4039323404773, 0.4039323404773, 0.2892578917355),
    (0.1141878570758, 0.0451129829039, 0.1139546310245),
    (0.1698174900755, 0.0030656713537, 0.0469917013576),
    (0.2844253867530, 0.0689865536272, 0.3079633037482),
)


class Rules(NamedTuple):
    """Rules on the test triangle. In radii, the far one is replaced within ``reach``, and Gauss's within ``exact``."""

    far: Array
    near: Array
    close: Array
    reach: float
    exact: float


def gauss_rule(order: int) -> Array:
    """Rows of barycentric coordinates and a weight. The weights sum to 1."""
    (s, t), weights = bempp.integration.triangle_gauss.rule(order)
    return np.c_[1 - s - t, s, t, weights / weights.sum()]


def edge_rule() -> Array:
    """30 points, exact to degree 7, and fitted to the terms in r log r that a potential has at edges and corners."""
    orbits = [(sorted(set(permutations((a, b, 1 - (a + b))))), weight) for a, b, weight in _ORBITS]
    rule = np.array([(*point, weight / len(points)) for points, weight in orbits for point in points])
    return rule / [1, 1, 1, rule[:, 3].sum()]


@cache
def galerkin_rules(accuracy: float, stored: bool = False) -> Rules:
    """From ``NEAR`` on, the far rule leaves about 1e-5 in the results, and a tenth of that from twice as far.

    A finer ``accuracy`` starts it farther out; less so where the corrections are ``stored`` apart, and take memory.
    """
    midpoints = np.c_[(1 - np.eye(3)) / 2, np.full(3, 1 / 3)]
    finest = 1 if stored else np.clip(np.cbrt(2.5e-6 / accuracy), 1, 2)
    reach = float(NEAR * max(1e-5 / accuracy, 0.2) ** 0.15 * finest)
    return Rules(midpoints, gauss_rule(4), edge_rule(), reach, max(0.35 * reach, 2.0))


_POINT = np.array([[1.0, 0.0, 0.0, 1.0]])
POINTWISE = Rules(_POINT, _POINT, _POINT, 3 * NEAR, np.inf)


@kernel
def _placed(rule: Array, triangle: Array) -> Array:
    """A rule on a triangle: rows of x y z, and the weight times each of the three test functions."""
    placed = np.empty((len(rule), 6))
    for point in range(len(rule)):
        for k in range(3):
            placed[point, k] = (
                rule[point, 0] * triangle[k] + rule[point, 1] * triangle[3 + k] + rule[point, 2] * triangle[6 + k]
            )
            placed[point, 3 + k] = rule[point, k] * rule[point, 3] * triangle[AREA2] / 2
    return placed


@kernel
def _corrections(
    test: Elements,
    first: int,
    last: int,
    trial: Elements,
    rules: Rules,
    double: bool,
    softening: float,
    keys: Array,
    values: Array,
) -> tuple[int, int]:
    """Fill in entries until they might not fit. Returns their count and the next test triangle."""
    work, sums = np.zeros(WORK), np.zeros((trial.dof_count, 4))
    near, tiers = np.empty(len(trial.ids) + 1, np.int64), np.empty((3, len(trial.ids)), np.int64)
    spheres, dofs, multipliers, size = trial.blocks.spheres, trial.dofs, trial.multipliers, 0
    for i in range(first, last):
        sphere, own, counts = test.blocks.spheres[i], -1, np.zeros(3, np.int64)
        found = neighbours(trial.blocks, sphere, rules.reach, near)
        if size + 9 * found > len(keys):
            return size, i
        for j in near[:found]:
            own = j if trial.ids[j] == test.ids[i] else own
            square, radius = squared_distance(spheres, np.uint64(j), sphere), spheres[np.uint64(j), 3]
            close = square < (CLOSE / 2 * (sphere[3] + max(sphere[3], radius))) ** 2
            own_tier = np.uint64(max(2 * close, square < (sphere[3] + rules.exact * radius) ** 2))
            tiers[own_tier, counts[own_tier]] = j
            counts[own_tier] += 1
        far = _placed(rules.far, test.constants[i])
        for tier in range(3):
            placed = _placed(rules.close if tier == 2 else rules.near, test.constants[i])
            for start in range(0, counts[tier], WIDTH):
                chosen = tiers[tier, start : min(start + WIDTH, counts[tier])]
                integrate(trial.constants, chosen, own, placed, far, tier > 0, double, softening, work)
                for k in range(min(len(chosen), WIDTH)):
                    triangle = np.uint64(chosen[k])
                    for b in range(3):
                        dof, multiplier = dofs[triangle, b], multipliers[triangle, b]
                        for a in range(3):
                            sums[dof, a] += multiplier * work[RESULTS + (3 * a + b) * WIDTH + k]
                        sums[dof, 3] = 1.0
        for j in near[:found]:
            for b in range(3):
                dof = dofs[j, b]
                if sums[dof, 3]:
                    for a in range(3):
                        keys[size] = np.int64(test.dofs[i, a]) * trial.dof_count + dof
                        values[size], sums[dof, a] = test.multipliers[i, a] * sums[dof, a], 0.0
                        size += 1
                    sums[dof, 3] = 0.0
    return size, last


def corrections(
    test: Elements, chosen: range, trial: Elements, rules: Rules, double: bool, softening: float
) -> tuple[Array, Array]:
    """Positions in the flattened matrix, with repeats, and what the ``chosen`` test triangles add there."""
    parts, first, room = [], chosen.start, 9 * len(trial.ids) + 400 * len(chosen)
    while first < chosen.stop:
        keys, values = np.empty(room, np.int64), np.empty(room)
        size, first = _corrections(test, first, chosen.stop, trial, rules, double, softening, keys, values)
        parts.append((keys[:size], values[:size]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
