"""The Neumann function of the unit ball with concentric layers, whose outer shell has unit conductivity."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .problem import Array, Problem

TABLE = 1000  # nodes on which the layers' share of the kernel is interpolated, to about 1e-10


class Medium:
    """The potential that a current density on the surface makes, less the part of degree 0."""

    def __init__(self, problem: Problem) -> None:
        layers = problem.outward_layers
        self.core = layers[0].kind if layers and layers[0].kind != "conductive" else None
        radii = [0.0, *(layer.radius / problem.radius for layer in layers), 1.0]
        sigmas = [*((layer.conductivity or 0) / problem.conductivity for layer in layers), 1.0]
        # Inner radius, outer radius and conductivity of each conducting shell, from the inside out.
        self.shells = list(zip(radii, radii[1:], sigmas))[self.core is not None :]
        self.interface = radii[-2]

    def radial(self, degrees: Array, radii: Array) -> Array:
        """The potential ``[radius][degree]`` under a unit spherical harmonic of current density."""
        admittance, reflections = np.zeros(len(degrees)), []
        for index, (inner, outer, sigma) in enumerate(self.shells):
            # In a shell, u = r^l (1 + β (inner/r)^(2l+1)); the admittance σ r u′/u is continuous.
            beta = (sigma * degrees - admittance) / (sigma * (degrees + 1) + admittance)
            if index == 0 and self.core in ("fixed", "floating"):
                beta = -np.ones(len(degrees))
            outside = beta * (inner / outer) ** (2 * degrees + 1)
            admittance = sigma * (degrees - (degrees + 1) * outside) / (1 + outside)
            reflections.append((beta, outside))
        values = np.ones((len(radii), 1)) / admittance
        for (inner, outer, _), (beta, outside) in zip(self.shells, reflections):
            r = np.clip(radii, inner, outer)[:, None]
            reflected = beta * (inner / r) ** (2 * degrees + 1) if inner else 0
            values *= (r / outer) ** degrees * (1 + reflected) / (1 + outside)
        return values

    def resistance(self, radii: Array) -> Array:
        """Between the surface and each radius, for a current that ends on a fixed core."""
        if self.core != "fixed":
            return np.zeros(len(radii))
        return np.sum([(1 / np.clip(radii, a, b) - 1 / b) / (4 * np.pi * sigma) for a, b, sigma in self.shells], axis=0)

    def kernel(self, radii: Array) -> Callable[[Array], Array]:
        """The kernel for targets at ``radii``, as a function of s² ``[target][...]``, with s = sin(angle / 2)."""
        layered = self._layered(radii) if self.interface else None

        def evaluate(s2: Array) -> Array:
            r = radii.reshape(-1, *[1] * (s2.ndim - 1))
            d2 = (1 - r) ** 2 + 4 * r * s2
            d = np.sqrt(d2)
            # Σ (2l + 1) r^l P_l / 4πl in closed form.
            plain = (2 / d - 2 - np.log((d2 + (1 - r * r)) / 4 + d / 2)) / (4 * np.pi)
            return plain if layered is None else plain + layered(s2)

        return evaluate

    @property
    def _step(self) -> float:
        """The table is even in asinh(s / thickness), because the kernel varies on the outer shell's scale."""
        return np.arcsinh(1 / (1 - self.interface)) / (TABLE - 1)

    @cached_property
    def _legendre(self) -> Array:
        s = (1 - self.interface) * np.sinh(self._step * np.arange(TABLE))
        degree = int(-27 / np.log(self.interface)) + 2
        return np.polynomial.legendre.legvander(np.maximum(1 - 2 * s * s, -1), degree).T[1:]

    def _layered(self, radii: Array) -> Callable[[Array], Array]:
        """What the layers add to the plain kernel. Its Legendre series converges geometrically."""
        distinct, rows = np.unique(radii, return_inverse=True)
        degrees = np.arange(1, len(self._legendre) + 1)
        excess = self.radial(degrees, distinct) - distinct[:, None] ** degrees / degrees
        table = (excess * (2 * degrees + 1) / (4 * np.pi) @ self._legendre).ravel()
        differences = [np.diff(table, order) for order in range(4)]

        def interpolate(s2: Array) -> Array:
            x = np.arcsinh(np.sqrt(s2) / (1 - self.interface)) / self._step
            start = np.clip(x.astype(int) - 1, 0, TABLE - 4)
            x -= start
            start += TABLE * rows.reshape(-1, *[1] * (s2.ndim - 1))
            f0, f1, f2, f3 = (difference[start] for difference in differences)
            return f0 + x * (f1 + (x - 1) / 2 * (f2 + (x - 2) / 3 * f3))

        return interpolate
