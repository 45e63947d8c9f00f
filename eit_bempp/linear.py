"""Solve the equation for many right-hand sides: one LU factorisation, or GMRES on large meshes."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from .assembly.elements import Elements, elements_of, restricted
from .assembly.galerkin import dense_matrix
from .compiled import Array, streamed
from .equation import Equation, on_parts
from .geometry.proximity import clustered
from .pacing import paced, tick

FACTORED_UP_TO = 1500  # unknowns; beyond this, iterating is faster
BLOCK = 4500  # the most unknowns in one block of the preconditioner
RESTART, MOST_ITERATIONS = 80, 400


def solve_equation(equation: Equation, right: Array, accuracy: float) -> tuple[Array, int, bool]:
    """The unknowns, the count of iterations, and whether they converged."""
    dense = equation.dense
    if not dense or equation.mesh.size > FACTORED_UP_TO:
        precondition = _preconditioner(equation)
        x, iterations, converged = _gmres(lambda v: precondition(equation.apply(v)), precondition(right), accuracy)
        if converged or not dense:
            return x, iterations, converged
    matrix = equation.matrix()
    # Thin layers and contrasts spread the entries over many orders of magnitude, which would mislead the pivoting.
    rows = 1 / np.r_[equation.mesh.weights * equation.mesh.mean_sigma, equation.constraint.sum()]
    matrix *= rows[:, None]
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return lu_solve(factors, rows[:, None] * right, trans=1, check_finite=False), 0, True


def _preconditioner(equation: Equation) -> Callable[[Array], Array]:
    """Invert the mass matrix where the equation is of the second kind, and each conductor's own block.

    That block holds the first-kind part, so neither grading nor a small contact impedance adds iterations.
    """
    mesh = equation.mesh
    plain = np.flatnonzero(~mesh.conducting)
    mass = splu(mesh.mass[plain][:, plain].tocsc()) if len(plain) else None
    elements = None if equation.dense else elements_of(mesh.space)

    def factored(dofs: Array) -> tuple[Array, Any]:
        block = mesh.mass[dofs][:, dofs].toarray() * (mesh.mean_sigma * equation.u_of_x)[dofs]
        block -= _single_layer_block(equation, elements, dofs)
        block /= mesh.weights[dofs, None]
        return dofs, lu_factor(block, overwrite_a=True, check_finite=False)

    conductors = [np.flatnonzero(mesh.tags == tag) for tag in np.unique(mesh.tags[mesh.conducting])]
    groups = [np.split(own[clustered(mesh.places[own], BLOCK)], range(BLOCK, len(own), BLOCK)) for own in conductors]
    blocks = list(paced(streamed(factored, chain(*groups), equation.threads), "preconditioning"))

    def blockwise(residual: Array) -> Array:
        x = np.empty(residual.shape, np.result_type(residual, mesh.jump, equation.u_of_x))
        if mass is not None:
            x[plain] = on_parts(mass.solve, residual[plain]) / mesh.mean_sigma[plain, None]
        for dofs, factors in blocks:
            x[dofs] = lu_solve(factors, residual[dofs] / mesh.weights[dofs, None], check_finite=False)
        return x

    column = blockwise(mesh.weights[:, None])

    def precondition(residual: Array) -> Array:
        x = blockwise(residual[:-1])
        constant = (equation.constraint @ x - residual[-1]) / (equation.constraint @ column)
        return np.vstack([x - column * constant, constant])

    return precondition


def _single_layer_block(equation: Equation, elements: Elements | None, dofs: Array) -> Array:
    if elements is None:
        return equation.V[np.ix_(dofs, (np.cumsum(equation.mesh.carrying) - 1)[dofs])]
    own = restricted(elements, dofs)
    return dense_matrix(own, own, False, 1e-5, 1)[:-1, :-1]


def _gmres(apply: Callable[[Array], Array], right: Array, accuracy: float) -> tuple[Array, int, bool]:
    """GMRES on all columns in step, so that they share each pass over the operator. SciPy's takes one at a time."""
    x, residual, iterations = np.zeros_like(right), right, 0
    target = accuracy * np.linalg.norm(right, axis=0)
    while True:
        norms = np.linalg.norm(residual, axis=0)
        basis = [residual / np.maximum(norms, 1e-300)]
        hessenberg = np.zeros((len(norms), RESTART + 1, RESTART), right.dtype)
        for step in range(RESTART):
            vector = apply(basis[-1])
            for row, previous in enumerate(basis):
                hessenberg[:, row, step] = np.einsum("ij,ij->j", previous.conj(), vector)
                vector -= previous * hessenberg[:, row, step]
            hessenberg[:, step + 1, step] = np.linalg.norm(vector, axis=0)
            basis.append(vector / np.maximum(hessenberg[:, step + 1, step], 1e-300))
            iterations += 1
            tick("solving")
            rotation = np.linalg.qr(hessenberg[:, : step + 2, : step + 1], mode="complete")[0]
            converged = bool((abs(rotation[:, 0, -1]) * norms <= target).all())
            if converged:
                break
        shares = np.linalg.pinv(hessenberg[:, : step + 2, : step + 1], rcond=1e-14)[:, :, 0] * norms[:, None]
        for vector, share in zip(basis, shares.T):
            x += vector * share
        if converged or iterations >= MOST_ITERATIONS:
            return x, iterations, converged
        residual = right - apply(x)
