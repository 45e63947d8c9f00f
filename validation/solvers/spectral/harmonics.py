"""A current density on the whole unit sphere, in spherical harmonics."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import roots_legendre

from .medium import Medium
from .problem import Array


class Harmonics:
    """The expansion of ``density``, a function of directions, up to ``degree``."""

    def __init__(self, density: Callable[[Array], Array], degree: int, medium: Medium) -> None:
        self.degree, self.medium = degree, medium
        z, weights = roots_legendre(2 * degree)
        phi = 2 * np.pi * np.arange(4 * degree) / (4 * degree)
        flat = np.sqrt(1 - z * z)[:, None] * np.exp(1j * phi)
        samples = density(np.c_[flat.real.ravel(), flat.imag.ravel(), np.repeat(z, len(phi))]).reshape(flat.shape)
        fourier = np.fft.rfft(samples) * (2 * np.pi / len(phi)) * weights[:, None]
        self.total = float(fourier[:, 0].real.sum())
        self.magnitude = float(2 * np.pi * weights @ abs(samples).mean(axis=1))
        self._coefficients = [rows @ fourier[:, m] for m, rows in enumerate(self._legendre(z))]

    def potential(self, radii: Array, directions: Array) -> Array:
        """The potential that the density makes, less the part of degree 0."""
        radial, phi = self._radial(radii).T, np.arctan2(directions[:, 1], directions[:, 0])
        values = np.zeros(len(radii))
        for m, rows in enumerate(self._legendre(directions[:, 2])):
            values += (2 if m else 1) * (self._coefficients[m] @ (rows * radial[m:]) * np.exp(1j * m * phi)).real
        return values

    @property
    def energy(self) -> float:
        """The integral of the density times its own potential."""
        radial = self._radial(np.ones(1))[0]
        return sum((2 if m else 1) * radial[m:] @ abs(own) ** 2 for m, own in enumerate(self._coefficients))

    def _radial(self, radii: Array) -> Array:
        return np.c_[np.zeros(len(radii)), self.medium.radial(np.arange(1, self.degree + 1), radii)]

    def _legendre(self, z: Array) -> Iterator[Array]:
        """For each order m, the orthonormal functions of degrees m and up, as rows."""
        sine, first = np.sqrt(np.maximum(1 - z * z, 0)), np.full(len(z), 1 / np.sqrt(4 * np.pi))
        for m in range(self.degree + 1):
            rows, last = np.zeros((self.degree - m + 2, len(z))), np.inf
            rows[0] = first
            for k, degree in enumerate(range(m + 1, self.degree + 1)):
                factor = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
                rows[k + 1], last = factor * (z * rows[k] - rows[k - 1] / last), factor
            yield rows[:-1]
            first = first * sine * np.sqrt((2 * m + 3) / (2 * m + 2))
