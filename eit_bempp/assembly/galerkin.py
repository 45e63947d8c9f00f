"""Galerkin matrices of the Laplace single and double layer, with quadrature chosen by distance.

Far pairs take three points on each triangle. Nearer ones take the closed form over the trial triangle, at
6 points of the test triangle, or at 25 where they are close. All the triangles round a test triangle are
tested at the same points, so the errors of that rule cancel in their sum, also on slivers.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from ..compiled import Array, available_cores, in_threads, kernel
from ..errors import InputError
from ..geometry.proximity import WIDTH, Blocks, blocks_of, distance_to, neighbours
from .analytic import RESULTS, WORK, integrate, triangle_constants
from .grids import bempp

NEAR, CLOSE = 5.0, 2.05  # distances between centroids, in radii of the larger triangle
FAR_POINTS = np.full((3, 3), 1 / 6) + np.eye(3) / 2


def gauss_rule(order: int) -> Array:
    """Rows of barycentric coordinates and a weight. The weights sum to 1."""
    (s, t), weights = bempp.integration.triangle_gauss.rule(order)
    return np.c_[1 - s - t, s, t, weights / weights.sum()]


class Elements(NamedTuple):
    """The support of a space, sorted into blocks."""

    blocks: Blocks
    ids: Array
    constants: Array
    dofs: Array
    multipliers: Array
    far: Array  # per block and field by field: three points, then the normal, then a third of the area
    dof_count: int


def elements_of(space: Any, among: Array | None = None) -> Elements:
    if space.shapeset.identifier not in ("p0_discontinuous", "p1_discontinuous") or space.requires_dof_transformation:
        raise InputError("This assembler takes the spaces P1, DP1 and DP0. Use Bempp's own for the others.")
    ids = np.asarray(space.support_elements if among is None else among, np.int64)
    corners = space.grid.vertices.T[space.grid.elements.T[ids]]
    blocks = blocks_of(corners)
    ids, corners = ids[blocks.order], corners[blocks.order]
    constants = triangle_constants(corners)
    far = np.c_[(FAR_POINTS @ corners).reshape(-1, 9), constants[:, 9:12], constants[:, 27] / 6]
    far = np.pad(far, ((0, -len(ids) % WIDTH), (0, 0)), mode="edge").reshape(-1, WIDTH, 13).transpose(0, 2, 1)
    dofs, multipliers = (np.broadcast_to(a[ids], (len(ids), 3)) for a in (space.local2global, space.local_multipliers))
    far = np.ascontiguousarray(far).reshape(len(far), -1)
    return Elements(
        blocks,
        ids,
        constants,
        np.array(dofs, np.uint32, order="C"),
        np.array(multipliers, float, order="C"),
        far,
        int(space.global_dof_count),
    )


@kernel
def _place(rule: Array, triangle: Array, placed: Array) -> None:
    """Put a rule on a triangle: rows of x y z, and the weight times each of the three test functions."""
    for point in range(len(rule)):
        for k in range(3):
            placed[point, k] = (
                rule[point, 0] * triangle[k] + rule[point, 1] * triangle[3 + k] + rule[point, 2] * triangle[6 + k]
            )
            placed[point, 3 + k] = rule[point, k] * rule[point, 3] * triangle[27] / 2


@kernel
def _far_block(far: Array, points: Array, double: bool, work: Array) -> None:
    """The three-by-three-point rule for one test triangle and a block. It skips a point that meets itself."""
    for a in range(3):
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        for b in range(3):
            start = np.uint64(3 * b * WIDTH)
            target = np.uint64(RESULTS + (3 * a + b) * WIDTH)
            for k in range(np.uint64(WIDTH)):
                at = start + np.uint64(k)
                dx, dy, dz = x - far[at], y - far[at + np.uint64(WIDTH)], z - far[at + np.uint64(2 * WIDTH)]
                squared = dx * dx + dy * dy + dz * dz
                along = dx * far[9 * WIDTH + k] + dy * far[10 * WIDTH + k] + dz * far[11 * WIDTH + k]
                value = (along if double else squared) * far[12 * WIDTH + k] / (squared * np.sqrt(squared) + 1e-300)
                work[target + np.uint64(k)] = value if squared > 1e-18 * far[12 * WIDTH + k] else 0.0
    weight = (points[0, 3] + points[0, 4] + points[0, 5]) / (4 * np.pi)
    for a in range(3):
        for k in range(WIDTH):
            at = RESULTS + 3 * a * WIDTH + k
            mean = (work[at] + work[at + WIDTH] + work[at + 2 * WIDTH]) / 6
            for b in range(3):
                work[at + b * WIDTH] = mean + work[at + b * WIDTH] / 2
    for k in range(3 * WIDTH):
        mean = (work[RESULTS + k] + work[RESULTS + 3 * WIDTH + k] + work[RESULTS + 6 * WIDTH + k]) / 6
        for a in range(3):
            work[RESULTS + 3 * a * WIDTH + k] = weight * (mean + work[RESULTS + 3 * a * WIDTH + k] / 2)


@kernel
def _add(rows: Array, trial: Elements, chosen: Array, lanes: Array, sign: float, work: Array) -> None:
    """Add results to the three rows of a test triangle. ``lanes`` says where each chosen triangle's are."""
    dofs, multipliers = trial.dofs, trial.multipliers
    for index in range(len(chosen)):
        j, at = np.uint64(chosen[index]), RESULTS + lanes[index]
        for b in range(3):
            dof, factor = dofs[j, b], sign * multipliers[j, b]
            for a in range(3):
                rows[dof, a] += factor * work[np.uint64(at + (3 * a + b) * WIDTH)]


@kernel
def _add_near(
    rows: Array,
    test: Elements,
    i: int,
    trial: Elements,
    near: Array,
    rules: tuple[Array, Array],
    double: bool,
    work: Array,
) -> None:
    sphere, lanes = test.blocks.spheres[i], np.arange(WIDTH)
    own, tiers, counts = -1, np.empty((2, len(near)), np.int64), np.zeros(2, np.int64)
    for j in near:
        own = j if trial.ids[j] == test.ids[i] else own
        # A larger triangle is close only if it comes near the test triangle, whose size the rule has to resolve.
        tier = int(
            distance_to(trial.blocks.spheres, j, sphere)
            < CLOSE / 2 * (sphere[3] + max(sphere[3], trial.blocks.spheres[j, 3]))
        )
        tiers[tier, counts[tier]] = j
        counts[tier] += 1
    for tier in range(2):
        placed = np.empty((len(rules[tier]), 6))
        _place(rules[tier], test.constants[i], placed)
        for start in range(0, counts[tier], WIDTH):
            chosen = tiers[tier, start : min(start + WIDTH, counts[tier])]
            integrate(trial.constants, chosen, own, placed, double, work)
            _add(rows, trial, chosen, lanes, 1.0, work)


@kernel
def _add_far(
    rows: Array, trial: Elements, points: Array, wanted: Array, sign: float, double: bool, work: Array
) -> None:
    """Add the far rule for the triangles in the sorted list ``wanted``."""
    lanes, start = np.empty(WIDTH, np.int64), 0
    while start < len(wanted):
        block, end = wanted[start] // WIDTH, start
        while end < len(wanted) and wanted[end] < (block + 1) * WIDTH:
            lanes[end - start] = wanted[end] - block * WIDTH
            end += 1
        _far_block(trial.far[block], points, double, work)
        _add(rows, trial, wanted[start:end], lanes, sign, work)
        start = end


@kernel
def _dense_rows(
    matrix: Array, test: Elements, chosen: Array, trial: Elements, rules: tuple[Array, Array, Array], double: bool
) -> None:
    count = len(trial.ids)
    work, rows, points = np.zeros(WORK), np.zeros((trial.dof_count, 4)), np.empty((3, 6))
    near, far = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    for i in chosen:
        found = neighbours(trial.blocks, test.blocks.spheres[i], NEAR, near)
        near[found], passed = count, 0
        for j in range(count):
            far[j - passed] = j
            passed += near[passed] == j
        _place(rules[2], test.constants[i], points)
        _add_far(rows, trial, points, far[: count - found], 1.0, double, work)
        _add_near(rows, test, i, trial, near[:found], rules[:2], double, work)
        for dof in range(trial.dof_count):
            for a in range(3):
                matrix[test.dofs[i, a], dof] += test.multipliers[i, a] * rows[dof, a]
                rows[dof, a] = 0.0


@kernel
def _correction_rows(
    test: Elements, chosen: Array, trial: Elements, rules: tuple[Array, Array, Array], double: bool
) -> Array:
    work, rows, points = np.zeros(WORK), np.zeros((trial.dof_count, 4)), np.empty((3, 6))
    near = np.empty(len(trial.ids) + 1, np.int64)
    entries, size = np.empty((1024, 3)), 0
    for i in chosen:
        found = neighbours(trial.blocks, test.blocks.spheres[i], NEAR, near)
        _place(rules[2], test.constants[i], points)
        _add_far(rows, trial, points, near[:found], -1.0, double, work)
        _add_near(rows, test, i, trial, near[:found], rules[:2], double, work)
        if size + 9 * found > len(entries):
            entries = np.concatenate((entries, np.empty((size + 9 * found, 3))))
        for j in near[:found]:
            for dof in trial.dofs[j]:
                for a in range(3):
                    if rows[dof, a]:
                        entries[size, 0], entries[size, 1] = test.dofs[i, a], dof
                        entries[size, 2], rows[dof, a] = test.multipliers[i, a] * rows[dof, a], 0.0
                        size += 1
    return entries[:size]


@kernel
def _colours(dofs: Array, dof_count: int) -> Array:
    """Colour triangles greedily, so that two of one colour never write the same row."""
    colours, next_free = np.empty(len(dofs), np.int64), np.zeros(dof_count, np.int64)
    taken = np.zeros(dof_count, np.int64)
    for i in range(len(dofs)):
        used, colour = taken[dofs[i, 0]] | taken[dofs[i, 1]] | taken[dofs[i, 2]], 0
        while colour < 62 and (used >> colour) & 1:
            colour += 1
        if colour == 62:
            colour += max(next_free[dofs[i, 0]], next_free[dofs[i, 1]], next_free[dofs[i, 2]])
        for dof in dofs[i]:
            taken[dof] |= 1 << min(colour, 62)
            next_free[dof] = max(next_free[dof], colour - 61)
        colours[i] = colour
    return colours


def _rules() -> tuple[Array, Array, Array]:
    return gauss_rule(4), gauss_rule(10), np.c_[FAR_POINTS, np.full(3, 1 / 3)]


def dense_matrix(test: Elements, trial: Elements, double: bool, threads: int | None = None) -> Array:
    matrix, rules = np.zeros((test.dof_count, trial.dof_count)), _rules()
    colours = _colours(test.dofs, test.dof_count)
    for colour in np.unique(colours):
        shares = np.array_split(np.flatnonzero(colours == colour), 4 * (threads or available_cores()))
        in_threads(lambda chosen: _dense_rows(matrix, test, chosen, trial, rules, double), shares, threads)
    return matrix


def near_correction(test: Elements, trial: Elements, double: bool, threads: int | None = None) -> csr_matrix:
    """What has to be added to the far rule over all pairs, to give ``dense_matrix``."""
    shape, rules = (test.dof_count, trial.dof_count), _rules()

    def share(chosen: Array) -> coo_matrix:
        row, column, value = _correction_rows(test, chosen, trial, rules, double).T
        return csr_matrix((value, (row.astype(np.int32), column.astype(np.int32))), shape).tocoo()

    parts = in_threads(share, np.array_split(np.arange(len(test.ids)), len(test.ids) // 2048 + 1), threads)
    value, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return csr_matrix((value, (row, column)), shape)


@kernel
def _potential_rows(matrix: Array, points: Array, trial: Elements, double: bool) -> None:
    count = len(trial.ids)
    work, rows, lanes = np.zeros(WORK), np.zeros((trial.dof_count, 4)), np.arange(WIDTH)
    near, far = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    for i in range(len(points)):
        placed, sphere = np.zeros((3, 6)), np.zeros(4)
        for k in range(3):
            placed[0, k] = placed[1, k] = placed[2, k] = sphere[k] = points[i, k]
        placed[0, 3] = 1.0
        found = neighbours(trial.blocks, sphere, 2 * NEAR, near)
        near[found], passed = count, 0
        for j in range(count):
            far[j - passed] = j
            passed += near[passed] == j
        _add_far(rows, trial, placed, far[: count - found], 1.0, double, work)
        for start in range(0, found, WIDTH):
            chosen = near[start : min(start + WIDTH, found)]
            integrate(trial.constants, chosen, -1, placed[:1], double, work)
            _add(rows, trial, chosen, lanes, 1.0, work)
        for dof in range(trial.dof_count):
            matrix[i, dof], rows[dof, 0] = rows[dof, 0], 0.0


def potentials(trial: Elements, points: Array, densities: Array, double: bool, threads: int | None = None) -> Array:
    """A layer potential at points off the surface, however close: ``(points, columns of densities)``."""

    def share(chosen: Array) -> Array:
        matrix = np.empty((len(chosen), trial.dof_count))
        _potential_rows(matrix, chosen, trial, double)
        return np.einsum("ij,kj->ik", matrix, columns)

    columns = np.ascontiguousarray(densities.T)
    shares = np.array_split(np.array(points, float, order="C"), len(points) // 64 + 1)
    return np.vstack(in_threads(share, shares, threads))
