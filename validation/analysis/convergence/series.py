"""The order and the limit of results on finer and finer meshes, from the results alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ...model.errors import InputError
from ...model.shapes import Array

LEAST_ORDER, MOST_ORDER = 0.3, 10.0


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A fit of ``limit + c · size ** order``.

    ``order`` is NaN where none fits, and the limit is then the finest result. ``uncertainty`` is that of the limit's
    worst value. ``warning`` says why the series is not in its asymptotic range, and is empty if it seems to be.
    """

    order: float
    limit: Array
    uncertainty: float
    warning: str

    @property
    def doubt(self) -> str:
        """The released name of ``warning``."""
        return self.warning

    @property
    def asymptotic(self) -> bool:
        return not self.warning


def slope(sizes: ArrayLike, errors: ArrayLike) -> float:
    """The least-squares slope of a log-log plot, or NaN if it has fewer than two points."""
    x, y = np.asarray(sizes, float), np.asarray(errors, float)
    shown = (y > 0) & np.isfinite(y)
    return float(np.polyfit(np.log(x[shown]), np.log(y[shown]), 1)[0]) if len(set(x[shown])) > 1 else np.nan


def coarsest_first(sizes: ArrayLike) -> Array:
    """The indices that order a series by falling size."""
    given = np.asarray(sizes, float)
    if given.ndim != 1 or not (np.isfinite(given) & (given > 0)).all() or len(set(given)) < len(given):
        raise InputError("The mesh sizes of a series must be positive, and all different.")
    return np.argsort(-given)


def extrapolate(sizes: ArrayLike, results: ArrayLike) -> Extrapolation:
    """Richardson's extrapolation, with one order for all values. Of a long series, the finer half is used."""
    ranks = coarsest_first(sizes)
    h, values = np.asarray(sizes, float)[ranks], np.asarray(results, float)[ranks]
    rows, used = values.reshape(len(h), -1), max(3, len(h) // 2)
    if len(h) < 3:
        return Extrapolation(np.nan, values[-1], np.inf, "an order needs three meshes")
    wander = float(abs(rows[-used:] - rows[-1]).max())
    if wander <= 1e-13 * abs(rows).max():
        return Extrapolation(np.nan, values[-1], wander, "the results do not change with the mesh")
    order, limit, misfit = _fit(h[-used:], rows[-used:])
    if order < 1.01 * LEAST_ORDER:
        return Extrapolation(np.nan, values[-1], np.inf, "the changes from mesh to mesh do not shrink")
    warning = ""
    if order > 0.99 * MOST_ORDER or misfit > 0.25:
        warning = "the changes from mesh to mesh do not follow one power of the size"
    elif len(h) > used:
        earlier = _fit(h[-used - 1 : -1], rows[-used - 1 : -1])[0]
        if abs(earlier - order) > 0.25 * max(order, 1):
            warning = f"the order is still moving, from {earlier:.1f} to {order:.1f}"
    step, last = float(abs(limit - rows[-1]).max()), float(abs(rows[-2] - rows[-1]).max())
    # The order may yet fall, and to first order all the changes to come add up to about the last one.
    uncertainty = 2 * step + wander if warning else step + last
    return Extrapolation(
        order if order < 0.99 * MOST_ORDER else np.nan, limit.reshape(values[-1].shape), uncertainty, warning
    )


def _fit(sizes: Array, rows: Array) -> tuple[float, Array, float]:
    """The order, the limit, and the share of the changes from mesh to mesh that they leave unexplained."""
    # Each change counts alike, so that the large early ones cannot hide the last.
    changes = np.diff(rows, axis=0)
    weights = 1 / np.maximum(np.linalg.norm(changes, axis=1), 1e-3 * np.linalg.norm(changes))
    # Meshes of nearly one size differ by chance alone, so a long series is fitted as it stands.
    long = len(sizes) > 4
    data = rows - rows.mean(axis=0) if long else changes * weights[:, None]

    def fitted(order: float) -> tuple[Array, float]:
        powers = (sizes / sizes[-1]) ** order
        shape = powers - powers.mean() if long else np.diff(powers) * weights
        coefficients = shape @ data / (shape @ shape)
        limit = rows.mean(axis=0) - powers.mean() * coefficients if long else rows[-1] - coefficients
        return limit, float(np.linalg.norm(data - np.outer(shape, coefficients)) / np.linalg.norm(data))

    if long:
        order = minimize_scalar(lambda p: fitted(p)[1], bounds=(LEAST_ORDER, MOST_ORDER), method="bounded").x
    else:
        # The order at which the changes shrink as they do, whether or not they point the same way.
        order = minimize_scalar(
            lambda p: np.log(-np.diff((sizes / sizes[-1]) ** p) * weights).var(),
            bounds=(LEAST_ORDER, MOST_ORDER),
            method="bounded",
        ).x
    return float(order), *fitted(order)
