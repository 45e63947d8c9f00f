"""Solve a symmetric system, real or complex, for many loads.

Small and flat problems are factored. The others take conjugate gradients, preconditioned by Gauss–Seidel sweeps round
an exact solve for the piecewise linear part. NGSolve's own iterations take one load at a time, and their time goes on
reading the matrix; here eight loads share each pass over it.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import ngsolve as ng
import numba
import numpy as np
from scipy import sparse

from ...model.shapes import Array
from .clock import Clock

WIDTH = 8  # loads that share a pass: their values at one unknown fill a cache line
FACTORED_UP_TO = 3000
REDUCTION, MOST_ITERATIONS = 1e-9, 500  # of the error's energy, which is what the results feel
Row = tuple[Any, ...]


def _kernel(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder for the cache
        return numba.njit(**options)(function)


class Rows(NamedTuple):
    """A sparse matrix whose rows hold their entries left of the diagonal, up to ``middles``, and then those right."""

    starts: Array
    middles: Array
    columns: Array
    values: Array
    diagonal: Array


@_kernel
def _extracted(starts: Array, columns: Array, values: Array, kept: Array, places: Array) -> Rows:
    """The rows and columns ``kept``, in that order. ``places`` is each one's place among them, or −1."""
    size, ends = len(kept), np.zeros(len(kept) + 1, np.int64)
    for row in range(size):
        count = -1
        for entry in range(starts[kept[row]], starts[kept[row] + 1]):
            count += places[columns[entry]] >= 0
        ends[row + 1] = ends[row] + count
    found = Rows(
        ends,
        ends[1:].copy(),
        np.empty(ends[-1], np.uint32),
        np.empty(ends[-1], values.dtype),
        np.empty(size, values.dtype),
    )
    for row in range(size):
        left = ends[row]
        for entry in range(starts[kept[row]], starts[kept[row] + 1]):
            column = places[columns[entry]]
            if column == row:
                found.diagonal[row] = values[entry]
            elif column > row:
                found.middles[row] -= 1
                found.columns[found.middles[row]], found.values[found.middles[row]] = column, values[entry]
            elif column >= 0:
                found.columns[left], found.values[left] = column, values[entry]
                left += 1
    return found


@_kernel
def _sweep(
    matrix: Rows, starts: Array, ends: Array, x: Array, right: Array, out: Array, divide: bool, step: int
) -> None:
    """out = right − (the entries from ``starts`` to ``ends``) x, row by row, and over the diagonal if asked.

    With ``out`` as x, that is a Gauss–Seidel sweep. The eight sums are written out so that they stay in registers,
    and the indices are unsigned so that none is tested for counting from the end.
    """
    size, columns, values = len(x), matrix.columns, matrix.values
    for row in range(0 if step > 0 else size - 1, size if step > 0 else -1, step):
        a, b, c, d = right[row, 0], right[row, 1], right[row, 2], right[row, 3]
        e, f, g, h = right[row, 4], right[row, 5], right[row, 6], right[row, 7]
        for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
            w, j = values[entry], columns[entry]
            a, b, c, d = a - w * x[j, 0], b - w * x[j, 1], c - w * x[j, 2], d - w * x[j, 3]
            e, f, g, h = e - w * x[j, 4], f - w * x[j, 5], g - w * x[j, 6], h - w * x[j, 7]
        factor = 1 / matrix.diagonal[row] if divide else 1
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = factor * a, factor * b, factor * c, factor * d
        out[row, 4], out[row, 5], out[row, 6], out[row, 7] = factor * e, factor * f, factor * g, factor * h


class Factors:
    """NGSolve's sparse LDLᵀ factorisation. A complex matrix goes in as a real one of twice the size, which is
    quasi-definite and so needs no pivoting."""

    def __init__(self, matrix: Any) -> None:
        self._complex, self._lock = np.iscomplexobj(matrix.data), threading.Lock()
        if self._complex:
            matrix = sparse.block_array([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
        entries = sparse.coo_array(matrix)
        places = (own.astype(np.int32) for own in entries.coords)
        self._matrix = ng.la.SparseMatrixd.CreateFromCOO(*places, np.ascontiguousarray(entries.data), *entries.shape)
        self._inverse = self._matrix.Inverse(inverse="sparsecholesky")
        self._right, self._answer = self._matrix.CreateColVector(), self._matrix.CreateColVector()

    def __call__(self, right: Array) -> Array:
        rows = np.hstack([right.real.T, right.imag.T]) if self._complex else right.T.copy()
        with self._lock:
            for row in rows:
                if row.any():
                    self._right.FV().NumPy()[:] = row
                    self._inverse.Mult(self._right, self._answer)
                    row[:] = self._answer.FV().NumPy()
        return (rows[:, : len(right)] - 1j * rows[:, len(right) :] if self._complex else rows).T


class System:
    """A matrix with some unknowns held. ``coarse`` has the hat functions as columns, or is None to factor.

    ``stiff`` marks the unknowns of badly shaped cells, on which sweeps alone would crawl.
    """

    def __init__(self, matrix: Any, held: Array, coarse: Any, stiff: Array, threads: int, clock: Clock) -> None:
        self.matrix, self._free, self._threads, self._clock = matrix, ~held, threads, clock
        self._coarse, self._stiff, self.iterations = None, stiff, 0
        if coarse is not None and self._free.sum() > FACTORED_UP_TO:
            self._coarse = coarse[:, np.flatnonzero((abs(coarse).T @ held == 0) & (abs(coarse).sum(axis=0) > 0))]
            self._coarse_factors = Factors((sparse.csr_array(self._coarse.T) @ matrix) @ self._coarse)
            self._order = sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)

    def first_guess(self, x: Array, loads: Array) -> Array:
        """``x`` with its piecewise linear part solved for."""
        if self._coarse is None:
            return x
        return x + self._coarse @ self._coarse_factors(self._coarse.T @ self.residual(x, loads))

    def residual(self, x: Array, loads: Array) -> Array:
        with ThreadPoolExecutor(self._threads) as pool:
            parts = np.array_split(np.arange(x.shape[1]), min(self._threads, x.shape[1]))
            return loads - np.hstack(list(pool.map(lambda own: self.matrix @ np.ascontiguousarray(x[:, own]), parts)))

    def correction(self, residual: Array, among: Array) -> tuple[Array, Array]:
        """The change of the unknowns ``among`` that removes their residual, and the energy of the error left."""
        change = np.zeros_like(residual)
        if self._coarse is None:
            if len(kept := np.flatnonzero(among & self._free)):
                change[kept] = Factors(self.matrix[kept][:, kept])(residual[kept])
            return change, np.zeros(residual.shape[1])
        kept = self._order[(among & self._free)[self._order]]
        places = np.full(len(among), -1, np.int32)
        places[kept] = np.arange(len(kept))
        rows = _extracted(self.matrix.indptr, self.matrix.indices, self.matrix.data, kept, places)
        cycle, halt = self._cycle(rows, kept), threading.Event()
        blocks = [
            np.arange(start, min(start + WIDTH, residual.shape[1])) for start in range(0, residual.shape[1], WIDTH)
        ]

        def solved(block: Array) -> tuple[Array, int]:
            right = np.zeros((len(kept), WIDTH), residual.dtype)
            right[:, : len(block)] = residual[np.ix_(kept, block)]
            x, energies, count = _conjugate_gradients(rows, cycle, right, halt)
            change[np.ix_(kept, block)] = x[:, : len(block)]
            return energies[: len(block)], count

        with ThreadPoolExecutor(self._threads) as pool:
            try:
                futures = [pool.submit(solved, block) for block in blocks]
                while wait(futures, 0.5).not_done:
                    self._clock.report(f"solving for {len(kept):,} unknowns")
            finally:
                halt.set()
        self.iterations = max(future.result()[1] for future in futures)
        return change, np.concatenate([future.result()[0] for future in futures])

    def _cycle(self, rows: Rows, kept: Array) -> Callable[[Array], Array]:
        assert self._coarse is not None
        coarse, stiff = self._coarse[kept], np.flatnonzero(self._stiff[kept])
        exact = Factors(self.matrix[kept[stiff]][:, kept[stiff]]) if len(stiff) else None
        starts, middles, ends = rows.starts[:-1], rows.middles, rows.starts[1:]
        nothing = np.zeros((len(kept), WIDTH), rows.values.dtype)

        def cycle(residual: Array) -> Array:
            x, left = np.empty_like(residual), np.empty_like(residual)
            _sweep(rows, starts, middles, x, residual, x, True, 1)
            _sweep(rows, middles, ends, x, nothing, left, False, 1)
            x += coarse @ self._coarse_factors(coarse.T @ left)
            if exact:
                x[stiff] += exact(left[stiff])
            _sweep(rows, starts, ends, x, residual, x, True, -1)
            return x

        return cycle


def _conjugate_gradients(
    matrix: Rows, cycle: Callable[[Array], Array], residual: Array, halt: threading.Event
) -> tuple[Array, Array, int]:
    """The solution, an estimate of its error's energy, and the iterations. Products take no conjugates (COCG)."""
    x, direction, product = np.zeros_like(residual), cycle(residual), np.empty_like(residual)
    energy = first = np.einsum("ij,ij->j", residual, direction)
    count = 0
    while count < MOST_ITERATIONS and (abs(energy) > REDUCTION * abs(first)).any() and not halt.is_set():
        np.multiply(direction, -matrix.diagonal[:, None], out=product)
        _sweep(matrix, matrix.starts[:-1], matrix.starts[1:], direction, product, product, False, 1)
        curvature = -np.einsum("ij,ij->j", direction, product)
        step = energy / np.where(curvature == 0, 1, curvature)
        x += step * direction
        residual += step * product
        smoothed = cycle(residual)
        before, energy = energy, np.einsum("ij,ij->j", residual, smoothed)
        direction *= energy / np.where(before == 0, 1, before)
        direction += smoothed
        count += 1
    # The error's energy exceeds the residual's by up to the condition number, which the iterations betray.
    return x, abs(energy) * max(count / 5, 1) ** 2, count
