"""A few numbers that tell whether two sets of tallies belong together.

A hash would not do, because machines differ in the last bits of a mesh or a formula.
"""

from typing import Any

import numpy as np

from ..numerics.compiled import Array
from ..problem import KINDS, Problem
from ..schemes.protocol import Scheme
from ..shapes import Ball, Cells, Cylinder, Shape


def fingerprint_of(problem: Problem, scheme: Scheme) -> Array:
    """It covers all that the tallies depend on. Rows of voltages or currents are no part of that."""
    parts: list[Any] = [problem.conductivities, problem.impedances, scheme.hubs, problem.gap]
    parts += [scheme.layout.kinds, scheme.layout.homes, scheme.layout.points]
    parts.append([KINDS.index(inclusion.kind) for inclusion in problem.inclusions])
    for shape in problem.shapes:
        parts += _parts_of(shape)
    parts += problem.electrode_points + problem.electrode_shares
    for field in (problem.voltage, problem.flux):
        with np.errstate(all="ignore"):
            values = (
                () if field is None else field(np.r_[problem.body.electrode_middles, problem.body.quadrature(5000)[0]])
            )
        parts.append(np.nan_to_num(values, posinf=0, neginf=0))
    rows = []
    for part in parts:
        numbers = np.ravel(np.array(part, float))
        rows.append([numbers.size, abs(numbers).sum(), numbers @ np.sin(np.arange(numbers.size) + 1.0)])
    return np.array(rows)


def _parts_of(shape: Shape) -> list[Any]:
    if isinstance(shape, Ball):
        return [shape.centre, shape.radius, shape.axes, shape.radii]
    if isinstance(shape, Cylinder):
        return [shape.centre, shape.radius, shape.height, shape.electrode_middles, shape.half_sides, shape.round]
    if isinstance(shape, Cells):
        return [shape.vertices[shape.facets], shape.facet_ratios, shape.facet_tags]
    return [shape.corners, shape.tags]


def alike(first: Array, second: Array) -> bool:
    """Each row holds a part's count, its size, and its projection on a fixed direction."""
    if first.shape != second.shape or (first[:, 0] != second[:, 0]).any():
        return False
    return bool((abs(first - second) <= 1e-11 * first[:, 1:2]).all())
