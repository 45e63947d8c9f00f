"""A formula on faces, integrated adaptively: its jumps and peaks may be far narrower than any face."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...model.shapes import Array

# By the dimension of the faces: the pieces to start from, which set the narrowest feature that is seen, and the goal.
FIRST_PIECES, GOAL = {1: 4096, 2: 2048}, {1: 1e-10, 2: 1e-6}
MOST_PIECES = 12_000  # that are made beyond the first
_CHILDREN = {
    1: np.array([[(0, 0), (0, 1)], [(0, 1), (1, 1)]]),
    2: np.array([[(k, k), (k, (k + 1) % 3), (k, (k + 2) % 3)] for k in range(3)] + [[(0, 1), (1, 2), (0, 2)]]),
}


def _basis(points: Array, degree: int) -> Array:
    """Polynomials at points of the reference face, in the last axis."""
    single = np.polynomial.legendre.legvander(2 * points - 1, degree)
    if points.shape[-1] == 1:
        return single[..., 0, :]
    first, second = np.array([own for own in product(range(degree + 1), repeat=2) if sum(own) <= degree]).T
    return single[..., 0, first] * single[..., 1, second]


def _divided(faces: Array, corners: Array) -> tuple[Array, Array]:
    children = _CHILDREN[corners.shape[2]]
    return np.repeat(faces, len(children)), corners[:, children].mean(axis=3).reshape(-1, *corners.shape[1:])


def projected(
    function: Callable[[Array], Array], places: Array, areas: Array, nodes: Array, weights: Array, degree: int
) -> tuple[Array, float]:
    """The polynomials with the moments of f and of f² on each face, as ``[power][face][node]``; and their error.

    ``nodes`` and ``weights`` are a rule for twice the ``degree`` on the reference face, and ``places`` has those nodes
    on each face. The error is what may be left in the integrals, as a share of ∫ |f|.
    """
    size, weights = nodes.shape[1], weights / weights.sum()
    reference, at_nodes = np.vstack([np.zeros(size), np.eye(size)]), _basis(nodes, degree)
    shapes = np.linalg.pinv(at_nodes) @ places
    # The corners have no weight, and show a jump that lies outside all the nodes.
    shares = np.vstack([np.c_[1 - nodes.sum(axis=1), nodes], np.eye(size + 1) * (1 - 1e-7) + 1e-7 / (size + 1)])
    fit = _basis(shares @ reference, degree)
    misfit, rule = np.eye(len(fit)) - fit @ np.linalg.pinv(fit), np.r_[weights, np.zeros(size + 1)]

    faces, corners = np.arange(len(places)), np.tile(reference, (len(places), 1, 1))
    while len(faces) < FIRST_PIECES[size] / 2:
        faces, corners = _divided(faces, corners)
    moments, left, total, budget = np.zeros((2, len(places), at_nodes.shape[1])), 0.0, 0.0, MOST_PIECES
    while len(faces):
        basis, parts = _basis(shares @ corners, degree), abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        values = function((basis @ shapes[faces]).reshape(-1, 3)).reshape(len(faces), -1)
        errors = areas[faces] * parts * abs(values @ misfit).mean(axis=1)
        total = total or float((areas[faces] * parts) @ abs(values).mean(axis=1))
        rough = (errors > GOAL[size] * total / len(faces)) & (parts > 1e-13)
        if rough.sum() * 2**size > budget:
            rough[np.argsort(-errors)[budget // 2**size :]] = False
        budget, left = budget - rough.sum() * 2**size, left + errors[~rough].sum()
        for power, own in enumerate(moments, 1):
            np.add.at(own, faces, np.einsum("pk,pkb->pb", (~rough * parts)[:, None] * rule * values**power, basis))
        faces, corners = _divided(faces[rough], corners[rough])
    root = np.sqrt(weights)[:, None]
    inverse = np.linalg.pinv(root * at_nodes)
    return moments @ inverse @ (inverse.T @ at_nodes.T), left / (total or 1)
