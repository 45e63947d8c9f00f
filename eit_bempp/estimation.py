"""The error that is left in a result, from the same result on coarser meshes."""

from collections.abc import Sequence

import numpy as np

from .compiled import Array

ORDERS = np.linspace(1.3, 4, 55)  # the rates of convergence that are trusted, as powers of the size of the elements
FEWEST_PEERS = 12


def refinement_error(series: Sequence[Array], triangles: Sequence[int], smooth: bool) -> Array:
    """Bound the error of the last of two or three flat results, from meshes of so many ``triangles``.

    A value's changes have two parts. One is a trend with an order that all values share, so the changes to come can be
    summed. The rest is the scatter of meshes that are not copies of each other. In one value either part can vanish
    by chance, so the scatter is measured over the values of about its size. The factors are calibrated.
    """
    value, last = series[-1], series[-1] - series[-2]
    doubt = 1 + 4 / len(value)  # a few values say little about their own scatter
    if len(series) == 2:
        return (0.9 * abs(last) + 2.2 * doubt * _among_peers(last, value)) / min(triangles[1] / triangles[0] - 1, 1)
    before = series[-2] - series[-3]
    scale = _among_peers(before, value) + _among_peers(last, value)
    a, b = (change / np.where(scale > 0, scale, 1) for change in (before, last))
    coarse, middle, fine = np.array(triangles, float)[:, None] ** (-ORDERS / 2)
    ratios = (middle - fine) / (coarse - middle)
    order = abs(ratios - np.vdot(a, b).real / (np.vdot(a, a).real or 1)).argmin()
    scatter = _among_peers(last - ratios[order] * before, value)
    # A faster order than the surfaces allow passes: the error of a crease, which is of second order, remains.
    order = min(order, np.searchsorted(ORDERS, (4 if smooth else 2.8) / doubt**0.2 - 1e-9))
    trend = abs(before + last) * fine[order] / (coarse[order] - fine[order])
    return trend + 0.2 * abs(last) + 2 * doubt * scatter


def _among_peers(changes: Array, values: Array) -> Array:
    """The root mean square of the changes, over the fifth of the values that are nearest in modulus to each."""
    count, order = len(values), np.argsort(abs(values), kind="stable")
    width = min(max(count // 5, FEWEST_PEERS), count)
    sums = np.r_[0, np.cumsum(abs(changes[order]) ** 2)]
    starts = np.clip(np.argsort(order) - width // 2, 0, count - width)
    return np.sqrt((sums[starts + width] - sums[starts]) / width)
