"""Orthonormal functions on the unit disc, onto which a cap is mapped with its areas kept.

A point of a cap has the radius ρ = sin t, its straight-line distance from the centre over the rim's. The current
density is expanded in ρ^m p_k(w) e^(imφ), with w = cos t = √(1 − ρ²). Polynomials in w hold all smooth densities,
and crowd toward the rim as the fourth power of their degree, so they resolve the layer that a small contact
impedance makes there. Divided by w, they have the shunt model's singularity.

Smooth fields are expanded in Zernike polynomials, ρ^m q_k(ρ²) e^(imφ).
"""

from functools import lru_cache

import numpy as np
from scipy.special import eval_jacobi, roots_legendre

from .problem import Array


@lru_cache(maxsize=256)
def gauss(count: int, power: int = 1) -> tuple[Array, Array]:
    """Gauss' rule on (0, 1), crowded toward 0 by a ``power``."""
    nodes, weights = roots_legendre(count)
    nodes = (nodes + 1) / 2
    return nodes**power, weights / 2 * power * nodes ** (power - 1)


@lru_cache(maxsize=256)
def _recurrence(order: int, count: int) -> tuple[Array, Array]:
    """Stieltjes' coefficients for the polynomials that are orthonormal under (1 − w²)^m w dw."""
    w, weights = gauss(count + order + 2)
    weights = weights * w * (1 - w * w) ** order
    shifts, norms = np.zeros(count), np.zeros(count)
    previous, current = np.zeros_like(w), np.ones_like(w)
    for k in range(count):
        norms[k] = np.sqrt(weights @ current**2)
        current = current / norms[k]
        shifts[k] = weights @ (w * current**2)
        previous, current = current, (w - shifts[k]) * current - norms[k] * previous
    return shifts, norms


def densities(order: int, count: int, t: Array) -> Array:
    """The first ``count`` radial functions of an azimuthal order, along a new first axis."""
    shifts, norms = _recurrence(order, count)
    w, values = np.cos(t), np.zeros((count + 1, *t.shape))
    values[0] = np.sin(t) ** order / norms[0]
    for k in range(count - 1):
        values[k + 1] = ((w - shifts[k]) * values[k] - norms[k] * values[k - 1]) / norms[k + 1]
    return values[:count]


def zernike(order: int, degree: int, rho: Array) -> Array:
    """The radial polynomials of an azimuthal order up to a total ``degree``, as rows."""
    k = np.arange((degree - order) // 2 + 1)[:, None]
    return np.sqrt(2 * (order + 2 * k + 1)) * rho**order * eval_jacobi(k, 0, order, 2 * rho**2 - 1)


def orders(degree: int) -> list[int]:
    """The azimuthal order of each row of ``waves``. A lower degree's rows come first."""
    return [(row + 1) // 2 for row in range(2 * degree + 1)]


def waves(degree: int, phi: Array) -> Array:
    """1, cos φ, sin φ, cos 2φ, ..., orthonormal on the circle, as rows."""
    angles = np.outer(orders(degree), phi)
    values = np.where(np.arange(len(angles))[:, None] % 2, np.cos(angles), np.sin(angles)) / np.sqrt(np.pi)
    values[0] = 1 / np.sqrt(2 * np.pi)
    return values


def circle(count: int) -> Array:
    return 2 * np.pi * (np.arange(count) + 0.5) / count


@lru_cache(maxsize=32)
def zernike_rule(degree: int) -> tuple[Array, Array, Array]:
    """Radii and angles of a grid, and the matrix that takes values on it to Zernike coefficients."""
    squares, weights = gauss(degree // 2 + 1)
    rho, phi = np.sqrt(squares), circle(2 * degree + 1)
    rows = [
        np.kron(zernike(order, degree, rho) * weights / 2, wave * 2 * np.pi / len(phi))
        for order, wave in zip(orders(degree), waves(degree, phi))
    ]
    return rho, phi, np.vstack(rows)
