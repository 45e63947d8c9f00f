"""The error that is left in a result, from the same result on coarser meshes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .compiled import Array
from .problem import Problem

ORDERS = np.linspace(1.3, 4, 55)  # the rates of convergence that are trusted, as powers of the size of the elements
FEWEST_PEERS = 12
SMALL_ELECTRODE = 0.3  # its radius, over the body's


class Convergence(NamedTuple):
    """How a kind of result converges: the highest order that can last, and the calibrated factors of its estimate."""

    fastest: float
    of_last_change: float = 0.2
    of_scatter: float = 2.0
    of_asymmetry: float = 0.0
    of_defect: float = 0.3


# A polyhedron's creases stay as they are on every mesh.
ON_BALLS, ON_CYLINDERS, ON_POLYHEDRA = Convergence(4), Convergence(2.8), Convergence(2)
# Every graded mesh of a ball has like rings round a rim, so what an electrode integrates scatters little.
OVER_ELECTRODES_ON_BALLS = Convergence(4, 0.5, 0.6, 1.0, 0.1)


def coarsest_shows_trend(problem: Problem) -> bool:
    """Whether level −1 is fine enough for that. Small electrodes have meshes of their own, whose error leads.

    On large ones, or under a formula, three coarse meshes can err alike.
    """
    small = (problem.body.electrode_foci[:, 3] <= SMALL_ELECTRODE * problem.body.size).all()
    return bool(small) and problem.voltage is None and problem.flux is None


def refinement_error(
    series: Sequence[Array], triangles: Sequence[int], kind: Convergence, groups: Any = None, asymmetry: Any = 0.0
) -> Array:
    """Bound the error of the last of two or three flat results, from meshes of so many ``triangles``.

    A value's changes have two parts. One is a trend with an order that all values share, so the changes to come can be
    summed. The rest is the scatter of meshes that are not copies of each other. In one value either part can vanish
    by chance, so the scatter is measured over the values of about its size.

    ``groups`` is a sparse matrix that marks, for each value, the patterns, electrodes or points that it is made of.
    The ``asymmetry`` of the values under reciprocity is all error, and shows the scatter on the last mesh itself.
    """
    value, last = series[-1], series[-1] - series[-2]
    doubt = 1 + 4 / len(value)  # a few values say little about their own scatter
    if len(series) == 2:
        return (0.9 * abs(last) + 2.2 * doubt * _scatter(last, value, groups)) / min(triangles[1] / triangles[0] - 1, 1)
    before = series[-2] - series[-3]
    scale = _among_peers(before, value) + _among_peers(last, value)
    a, b = (change / np.where(scale > 0, scale, 1) for change in (before, last))
    coarse, middle, fine = np.array(triangles, float)[:, None] ** (-ORDERS / 2)
    ratios = (middle - fine) / (coarse - middle)
    order = abs(ratios - np.vdot(a, b).real / (np.vdot(a, a).real or 1)).argmin()
    scatter = _scatter(last - ratios[order] * before, value, groups)
    # An order above what the surfaces allow comes from a part of the error that soon passes.
    order = min(order, np.searchsorted(ORDERS, kind.fastest / doubt**0.2 - 1e-9))
    trend = abs(before + last) * fine[order] / (coarse[order] - fine[order])
    scatter = kind.of_scatter * doubt * scatter + kind.of_asymmetry * _among_peers(asymmetry + 0 * value, value)
    return trend + kind.of_last_change * abs(last) + scatter


def _scatter(changes: Array, values: Array, groups: Any) -> Array:
    """The usual change among values of each one's size, raised where one of its groups scatters more than that."""
    usual = _among_peers(changes, values)
    if groups is None:
        return usual
    excess = groups.T @ (abs(changes) / np.where(usual > 0, usual, 1)) ** 2 / np.maximum(groups.sum(axis=0), 1)
    return usual * np.sqrt(np.maximum((groups * excess).max(axis=1).toarray().ravel(), 1))


def _among_peers(changes: Array, values: Array) -> Array:
    """The root mean square of the changes, over the fifth of the values that are nearest in modulus to each."""
    count, order = len(values), np.argsort(abs(values), kind="stable")
    width = min(max(count // 5, FEWEST_PEERS), count)
    sums = np.r_[0, np.cumsum(abs(changes[order]) ** 2)]
    starts = np.clip(np.argsort(order) - width // 2, 0, count - width)
    return np.sqrt((sums[starts + width] - sums[starts]) / width)
