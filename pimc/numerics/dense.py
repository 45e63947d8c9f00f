"""Dense linear algebra whose bits do not depend on how many threads a BLAS was given."""

import numpy as np

from .compiled import Array, inlined, kernel


@inlined
def _add_rows(target: Array, weights: Array, rows: Array, first: int, end: int, start: int, sign: float) -> None:
    """Add weighted rows to a target, from the column ``start`` on. Four at a time spare most loads and stores."""
    own = target[start:]
    for k in range(first, end - 3, 4):
        a, b, c, d = sign * weights[k], sign * weights[k + 1], sign * weights[k + 2], sign * weights[k + 3]
        if a or b or c or d:
            p, q, r, s = rows[k, start:], rows[k + 1, start:], rows[k + 2, start:], rows[k + 3, start:]
            for j in range(len(own)):
                own[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for k in range(end - (end - first) % 4, end):
        a, p = sign * weights[k], rows[k, start:]
        for j in range(len(own)):
            own[j] += a * p[j]


@kernel
def _factorise(matrix: Array) -> None:
    """Cholesky's, in place: the factor fills the upper triangle, and its transpose the lower."""
    for i in range(len(matrix)):
        _add_rows(matrix[i], matrix[i], matrix, 0, i, i, -1.0)
        scale = 1 / np.sqrt(matrix[i, i])
        for j in range(i, len(matrix)):
            matrix[j, i] = matrix[i, j] = matrix[i, j] * scale


@kernel
def _substitute(factor: Array, sides: Array) -> None:
    size = len(factor)
    for turn in range(2 * size):
        i = turn if turn < size else 2 * size - 1 - turn
        _add_rows(sides[i], factor[i], sides, 0 if turn < size else i + 1, i if turn < size else size, 0, -1.0)
        for j in range(sides.shape[1]):
            sides[i, j] /= factor[i, i]


@kernel
def _multiply(left: Array, right: Array, result: Array) -> None:
    for first in range(0, len(right), 32):
        for i in range(len(left)):
            _add_rows(result[i], left[i], right, first, min(first + 32, len(right)), 0, 1.0)


class Cholesky:
    """Of a symmetric, positive definite matrix."""

    def __init__(self, matrix: Array) -> None:
        self._factor = np.array(matrix, order="C")
        _factorise(self._factor)

    def solved(self, sides: Array) -> Array:
        solution = np.array(sides, order="C")
        _substitute(self._factor, solution)
        return solution


def product(left: Array, right: Array) -> Array:
    result = np.zeros((len(left), right.shape[1]))
    _multiply(np.ascontiguousarray(left), np.ascontiguousarray(right), result)
    return result
