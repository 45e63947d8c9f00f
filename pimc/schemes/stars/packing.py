"""Where the hubs go. Both packings give rows of centre, radius and conductivity."""

import numpy as np

from ...numerics.compiled import Array, kernel
from ...numerics.octree import DEEPEST, OCTANTS
from ...numerics.vectors import minus, norm, vector
from ...problem import Problem
from ...shapes import Ball, Cells, Cylinder, Shape, distance_to, size_of
from ...shapes.triangles import closest_in
from .hubs import CORE
from .scene import POINT_SIZE, shapes_in_scene

MOST = 24
WEAKEST = 0.35  # beside the first hub, in conductivity × radius
_LATTICE = np.indices((5, 5, 5)).reshape(3, -1).T / 4 - 0.5
PER_VOLUME = 0.385  # hubs that come to fill the cube of their wanted radius
SHRUNK = 0.8  # a hub may shrink this far to fit among the others
SMALL, SMALLEST = 0.5, 0.05  # of the wanted radius: a hub between the two is taken only where it is alone
_SLOPES = 1.2207440846057596 ** -np.arange(1.0, 4.0)  # Roberts' sequence: even, and free of ties


def _room(problem: Problem, points: Array) -> Array:
    """The distance to the nearest surface or point electrode."""
    if isinstance(problem.body, Cells) and not problem.inclusions:
        room = np.linalg.norm(closest_in(problem.body.facet_forest, points)[0] - points, axis=1)
    else:
        room = np.min([distance_to(problem.shapes[index], points) for index in shapes_in_scene(problem)], axis=0)
    if problem.electrode_points:
        room = np.minimum(room, _nearest(points, np.vstack(problem.electrode_points), 0.0))
    return room


def _largest_balls(problem: Problem, points: Array) -> Array:
    return np.c_[points, 0.999 * _room(problem, points), problem.conductivity_at(points)]


def few_hubs(problem: Problem) -> Array:
    """Up to two dozen large ones that do not overlap, packed greedily by conductivity × radius."""
    shapes, hubs = [problem.shapes[index] for index in shapes_in_scene(problem)], np.zeros((0, 5))

    def best_of(balls: Array) -> Array:
        gaps = np.linalg.norm(balls[:, None, :3] - hubs[:, :3], axis=2) - hubs[:, 3]
        balls[:, 3] = np.minimum(balls[:, 3], gaps.min(axis=1, initial=np.inf))
        scores = balls[:, 3] * balls[:, 4]
        return balls[(scores >= scores.max() - 1e-7 * abs(scores.max())).argmax()]  # rounding must not break a tie

    candidates = _largest_balls(problem, np.vstack([_points_near(shape) for shape in shapes]))
    while len(hubs) < MOST:
        best = best_of(candidates)
        for shrink in (1, 0.5, 0.25, 0.1):
            best = best_of(_largest_balls(problem, best[:3] + shrink * best[3] * _LATTICE))
        if best[3] * best[4] <= WEAKEST * hubs[:1, 3] @ hubs[:1, 4]:
            break
        hubs = np.vstack([hubs, best])
    return hubs


def _points_near(shape: Shape, count: int = 150) -> Array:
    """Points under a surface at many depths, so that some lie well inside even a thin region."""
    if isinstance(shape, Ball):
        places = shape.quadrature(count)[0]
        normals = (places - shape.centre) / shape.radius
    elif isinstance(shape, Cylinder):
        places = shape.quadrature(count)[0]
        offsets = places - shape.centre
        on_side = abs(offsets[:, 2:]) < shape.height / 2 * (1 - 1e-9)
        normals = np.where(on_side, offsets * [1, 1, 0] / shape.radius, np.sign(offsets) * [0, 0, 1])
    else:
        chosen = np.searchsorted(np.cumsum(shape.areas), (np.arange(count) + 0.5) / count * shape.area)
        places, normals = shape.corners[chosen].mean(axis=1), shape.normals[chosen]
    return (places - size_of(shape) * 0.5 ** np.arange(14)[:, None, None] * normals).reshape(-1, 3)


def many_hubs(problem: Problem, count: int) -> Array:
    """About ``count`` that overlap and fill the body. Radii grow as the root of the distance from an electrode."""
    low, high = problem.body.bounds
    marks, sizes = _electrode_marks(problem)

    def grading(points: Array) -> Array:
        return np.sqrt(_nearest(points, marks, sizes))

    samples = low + (high - low) * _even(20_000)
    filled = np.prod(high - low) * np.mean((problem.conductivity_at(samples) > 0) / grading(samples) ** 3)
    scale = (PER_VOLUME * (filled or np.prod(high - low) / grading(samples).max() ** 3) / count) ** (1 / 3)
    centres, half, found = (low + high)[None] / 2, (high - low).max() / 2, []
    for _ in range(DEEPEST):
        centres = centres[(abs(centres - (low + high) / 2) < (high - low) / 2 + half).all(axis=1)]
        split = 3 * half > scale * grading(centres)
        found.append(centres[~split] + half * (2 * _even((~split).sum()) - 1))
        half /= 2
        centres = centres[split]
        centres = centres[problem.body.contains(centres) | (distance_to(problem.body, centres) < 3.5 * half)]
        centres = (centres[:, None] + half * OCTANTS).reshape(-1, 3)
    points = np.vstack(found)
    balls = _largest_balls(problem, points[problem.conductivity_at(points) > 0])
    wanted = scale * grading(balls[:, :3])
    # First come those that lie against a surface, and pack a tight layer on it; then those further in; then the small.
    fit = balls[:, 3] / wanted
    order = np.argsort(
        np.round(np.where(fit < SMALL, 99 - fit, abs(np.log(np.maximum(fit, SMALL) / 0.85))), 6), kind="stable"
    )
    order = order[fit[order] > SMALLEST]
    balls[:, 3] = np.minimum(balls[:, 3], wanted)
    hubs = np.zeros((3 * count // 2, 5))
    hubs = hubs[: _packed(balls[order], np.where(fit < SMALL, 1.5 * wanted, 0)[order], hubs)]
    if len(hubs) < MOST:  # the body is all thin parts
        return few_hubs(problem)
    return hubs[np.argsort(hubs[:, (high - low).argmax()], kind="stable")]


def _even(count: int) -> Array:
    return (np.arange(count)[:, None] * _SLOPES + 0.5) % 1


def _electrode_marks(problem: Problem) -> tuple[Array, Array]:
    """Points that stand for the electrodes, each with a length. Without electrodes, the grading is nearly even."""
    body, size = problem.body, size_of(problem.body)
    if not problem.count:
        return body.bounds[:1], np.array([100 * size])
    points = np.vstack([np.zeros((0, 3)), *problem.electrode_points])
    sizes = np.r_[np.sqrt(body.electrode_areas / np.pi), np.full(len(points), POINT_SIZE * size)]
    return np.r_[body.electrode_middles, points], sizes


def _nearest(points: Array, marks: Array, lengths: Array | float) -> Array:
    """For each point, the least of a mark's distance plus its length."""
    least = np.empty(len(points))
    _fill_nearest(np.ascontiguousarray(points), np.c_[marks, np.broadcast_to(lengths, len(marks))].copy(), least)
    return least


@kernel
def _fill_nearest(points: Array, marks: Array, least: Array) -> None:
    for index in range(len(points)):
        found = np.inf
        for mark in range(len(marks)):
            found = min(found, norm(minus(vector(points[index]), vector(marks[mark]))) + marks[mark, 3])
        least[index] = found


@kernel
def _packed(balls: Array, apart: Array, hubs: Array) -> int:
    """Take each ball that fits beside the cores so far, and is ``apart`` from the hubs of its own medium."""
    count = 0
    for index in range(len(balls)):
        centre, wanted = vector(balls[index]), balls[index, 3]
        radius = wanted
        for other in range(count):
            x, y, z = minus(centre, vector(hubs[other]))
            if x * x + y * y + z * z < (hubs[other, 3] + wanted + apart[index]) ** 2:
                distance = norm((x, y, z))
                radius = min(radius, distance - CORE * hubs[other, 3], (distance - hubs[other, 3]) / CORE)
                radius = 0.0 if distance < apart[index] and hubs[other, 4] == balls[index, 4] else radius
                if radius < SHRUNK * wanted:
                    break
        if radius >= SHRUNK * wanted and count < len(hubs):
            hubs[count, 0], hubs[count, 1], hubs[count, 2] = centre
            hubs[count, 3], hubs[count, 4] = radius * (1 - 1e-9), balls[index, 4]
            count += 1
    return count
