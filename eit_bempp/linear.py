"""Solve the equation for many right-hand sides: one LU factorisation, or GMRES on large meshes."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from scipy.linalg import lstsq, lu_factor, lu_solve, qr
from scipy.sparse.linalg import splu

from .assembly.elements import Elements, elements_of, restricted
from .assembly.galerkin import dense_matrix
from .compiled import Array, streamed
from .equation import Equation, on_parts
from .geometry.proximity import clustered
from .pacing import paced, tick

FACTORED_UP_TO = 800  # unknowns; beyond this, iterating is faster
BLOCK = 4500  # the most unknowns in one block of the preconditioner
RESTART, MOST_ITERATIONS = 80, 400
WIDEST = 2000  # vectors, beyond which a restart is cheaper than the small problem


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
    """Block GMRES, which SciPy lacks. The columns share each pass over the operator, and the slow modes that any finds.

    Loads that sum to a constant keep that sum exactly, so their residuals cannot add up to a shift of the ground.
    """
    norms = np.linalg.norm(right, axis=0)
    right = right / np.where(norms > 0, norms, 1)
    x, residual, iterations = np.zeros_like(right), right, 0
    restart = np.clip(WIDEST // len(norms), 8, RESTART)
    while True:
        # A small problem's solution y gives x = basis @ y, and the residual basis @ (start − hessenberg @ y).
        block, start = _orthonormal(residual, accuracy / 10)
        basis, hessenberg, y = [block], np.zeros((len(start), 0), right.dtype), start[:0]
        missed = start
        while not (converged := np.linalg.norm(missed, axis=0).max() <= accuracy) and len(basis) <= restart:
            image, shares = apply(basis[-1]), []
            for previous in basis:
                shares.append(previous.conj().T @ image)
                image -= previous @ shares[-1]
            block, last = _orthonormal(image, 1e-13)
            basis.append(block)
            hessenberg = np.c_[np.pad(hessenberg, ((0, len(last)), (0, 0))), np.vstack([*shares, last])]
            start = np.pad(start, ((0, len(last)), (0, 0)))
            y = lstsq(hessenberg, start, lapack_driver="gelsy", check_finite=False)[0]
            missed, iterations = start - hessenberg @ y, iterations + 1
            tick("solving")
        for block, own in zip(basis[:-1], np.split(y, np.cumsum([block.shape[1] for block in basis]))):
            x += block @ own
        if converged or iterations >= MOST_ITERATIONS:
            # The small problem's residual is the true one only while the numbers stay finite and moderate.
            return x * norms, iterations, bool(converged and np.isfinite(norms).all() and abs(x).max() < 1e10)
        residual = right - apply(x)


def _orthonormal(columns: Array, least: float) -> tuple[Array, Array]:
    """Their factors Q and R, without the directions in which they are shorter than ``least``."""
    q, r, order = qr(columns, mode="economic", pivoting=True, check_finite=False)
    rank = int((abs(r.diagonal()) > least).sum())
    return np.ascontiguousarray(q[:, :rank]), r[:rank, np.argsort(order)]
