"""One electrode on the unit sphere: its basis functions, and the potentials that they make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ellipkm1

from .basis import circle, densities, gauss, orders, waves, zernike, zernike_rule
from .medium import Medium
from .problem import Array

# Beyond so many radii from its centre, a cap's potential is summed from its moments: the farther, the fewer.
REACHES = (50.0, 12.0, 5.0, 2.2)
FAR_ERROR = 3e-10  # over the potential on the cap
BATCH = 80_000  # kernel values held at once, which fit the cache


@dataclass(frozen=True, eq=False)
class Cap:
    """A cap round +z with ``count`` radial functions in each azimuthal order up to ``degree``.

    Arrays of coefficients are ``[wave][radial function][load]``. Integrals are over the unit disc: times chord²
    they are over the cap.
    """

    medium: Medium
    chord: float
    shunt: bool
    count: int
    degree: int

    def points(self, rho: Array, phi: Array) -> Array:
        """The points ``[radius × angle][3]`` of a polar grid."""
        theta = self._polar_angle(rho)[:, None]
        xyz = np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))
        return np.stack(xyz, axis=-1).reshape(-1, 3)

    @cached_property
    def nodes(self) -> Array:
        """Where ``tested`` and ``expanded`` take their values."""
        return self.points(np.sin(self._rule[0]), self._angles)

    def tested(self, values: Array) -> Array:
        """The integral of a function against each basis function."""
        return np.einsum("wkt,wt->wk", self._tests[orders(self.degree)], self._fourier(values))

    def expanded(self, values: Array) -> Array:
        """The coefficients of a function."""
        # The shunt basis is orthonormal under the weight w².
        weighted = self._fourier(values) * np.cos(self._rule[0]) ** (2 * self.shunt)
        return np.einsum("wkt,wt->wk", self._tests[orders(self.degree)], weighted)

    def moments(self, degree: int) -> list[Array]:
        """For each wave, the integrals ``[Zernike polynomial][radial function]``."""
        rho = np.sin(self._rule[0])
        blocks = [zernike(order, degree, rho) @ self._tests[order].T for order in range(min(degree, self.degree) + 1)]
        return [blocks[order] for order in orders(len(blocks) - 1)]

    @cached_property
    def own_block(self) -> Array:
        """The potential of each basis function, tested with each: ``[wave][radial function][radial function]``."""
        t = self._rule[0]
        blocks = self._tests @ self._near_potentials(np.ones(len(t)), self._polar_angle(np.sin(t)))
        return ((blocks + blocks.transpose(0, 2, 1)) / 2)[orders(self.degree)]

    def potential(self, coefficients: Array, radii: Array, directions: Array, error: float = FAR_ERROR) -> Array:
        """The potential ``[point][load]`` of a current density, at points given in the cap's frame."""
        values, left = np.zeros((len(radii), coefficients.shape[-1])), np.ones(len(radii), bool)
        # A wide cap bends away from its centre, so its moments converge more slowly.
        distances = np.linalg.norm(radii[:, None] * directions - [0, 0, 1], axis=1) / self.chord * (self.chord < 0.7)
        for reach in REACHES:
            degree = max(int(-np.log(error) / np.log(reach)), 1)
            if len(chosen := np.flatnonzero(left & (distances > reach))):
                values[chosen] = self._far_potential(coefficients, radii[chosen], directions[chosen], degree)
                left[chosen] = False
        for part in _batches(np.flatnonzero(left), 400):
            x, y, z = directions[part].T
            radial = self._near_potentials(radii[part], np.arctan2(np.hypot(x, y), z))[orders(self.degree)]
            basis = radial * waves(self.degree, np.arctan2(y, x))[..., None]
            values[part] = np.tensordot(basis, coefficients, axes=([0, 2], [0, 1]))
        return values

    def _polar_angle(self, rho: Array) -> Array:
        return 2 * np.arcsin(self.chord * rho / 2)

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """Nodes in t, crowded toward the rim, where potentials are not smooth."""
        nodes, weights = gauss(2 * self.count + self.degree + 12, 2)
        return np.pi / 2 * (1 - nodes), np.pi / 2 * weights

    @property
    def _angles(self) -> Array:
        return circle(4 * self.degree + 4)

    def _fourier(self, values: Array) -> Array:
        count = len(self._angles)
        return waves(self.degree, self._angles) @ values.reshape(-1, count).T * (2 * np.pi / count)

    def _weighted(self, order: int, t: Array, weights: Array) -> Array:
        """The radial functions times ρ dρ."""
        return densities(order, self.count, t) * (weights * np.sin(t) * (1 if self.shunt else np.cos(t)))

    @cached_property
    def _tests(self) -> Array:
        return np.array([self._weighted(order, *self._rule) for order in range(self.degree + 1)])

    def _far_potential(self, coefficients: Array, radii: Array, directions: Array, degree: int) -> Array:
        rho, phi, analysis = zernike_rule(degree)
        moments = np.vstack([block @ own for block, own in zip(self.moments(degree), coefficients)])
        sources, charges = self.points(rho, phi), self.chord**2 * analysis[: len(moments)].T @ moments
        return np.vstack(
            [
                self.medium.kernel(radii[part])(half_chords_squared(directions[part], sources)) @ charges
                for part in _batches(np.arange(len(radii)), BATCH // (1000 if self.medium.interface else len(sources)))
            ]
        )

    def _near_potentials(self, radii: Array, theta: Array) -> Array:
        """The radial factor ``[order][target][radial function]`` of each basis function's potential."""
        # The kernel of a ring is logarithmic at the target's own ring, so the rule is split and crowded there.
        split = np.arcsin(np.minimum(2 * np.sin(theta / 2) / self.chord, 1))[:, None]
        nodes, weights = gauss(3 * self.count // 2 + self.degree + 20, 4)
        t = np.c_[split * (1 - nodes), split + (np.pi / 2 - split) * nodes]
        weights = np.c_[split * weights, (np.pi / 2 - split) * weights] * self.chord**2
        rings = np.concatenate(
            [
                self._ring_kernels(radii[part], theta[part, None], self._polar_angle(np.sin(t[part])))
                for part in _batches(np.arange(len(t)), max(BATCH // (100 * t.shape[1]), 1))
            ]
        )
        return np.array(
            [np.einsum("kpt,pt->pk", self._weighted(m, t, weights), rings[..., m]) for m in range(self.degree + 1)]
        )

    def _ring_kernels(self, radii: Array, theta: Array, sources: Array) -> Array:
        """The kernel's Fourier coefficients ``[target][ring][order]``."""
        nodes, weights = gauss(self.count // 2 + 3 * self.degree + 28, 3)
        phi, weights = np.pi * nodes, 2 * np.pi * weights
        along = np.maximum(np.sin((theta - sources) / 2) ** 2, 1e-34)
        across = np.sin(theta) * np.sin(sources)
        s2 = along[..., None] + across[..., None] * np.sin(phi / 2) ** 2
        rings = self.medium.kernel(radii)(s2) @ (weights[:, None] * np.cos(np.outer(phi, range(self.degree + 1))))
        # The rule misses the peak of 1/2πd. Its integral is an elliptic one, which corrects every order alike.
        r = radii[:, None]
        least, most = (1 - r) ** 2 + 4 * r * along, (1 - r) ** 2 + 4 * r * (along + across)
        summed = (1 / np.sqrt((1 - r[..., None]) ** 2 + 4 * r[..., None] * s2)) @ weights
        return rings + ((4 * ellipkm1(least / most) / np.sqrt(most) - summed) / (2 * np.pi))[..., None]


def half_chords_squared(first: Array, second: Array) -> Array:
    """sin²(angle / 2) between each pair of directions."""
    # Moving the origin to the second set keeps the digits between small caps that are close together.
    first, second = first - second[0], second - second[0]
    return np.maximum((first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T, 0) / 4


def frame(direction: Array) -> Array:
    """The rows are the axes of a cap's own frame, of which the last is ``direction``."""
    first = np.cross(direction, np.eye(3)[abs(direction).argmin()])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(direction, first), direction])


def _batches(indices: Array, size: int) -> list[Array]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
