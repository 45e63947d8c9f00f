"""The Galerkin solution at one order, on the unit ball of unit conductivity.

The surface potential is u = N j + C, where N is the Neumann-to-Dirichlet map and C the mean. On electrode l,
N j + z_l j = U_l − C. A given flux g is spread over the whole sphere and taken off again on the caps. Each cap is
solved on its own first, so only the Zernike moments through which the caps see each other form a dense system.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve

from .basis import zernike_rule
from .caps import BATCH, FAR_ERROR, Cap, frame, half_chords_squared
from .clock import Clock
from .harmonics import Harmonics
from .medium import Medium
from .problem import SLACK, Array, Field, InputError, Problem


class Expansion:
    """``count`` radial functions in each azimuthal order up to ``degree``. ``values`` holds the results, in SI.

    Arrays of coefficients are ``[electrode][wave][radial function][load or pattern]``.
    """

    def __init__(self, problem: Problem, medium: Medium, count: int, degree: int, clock: Clock) -> None:
        self._clock, self._unknowns = clock, problem.count * (degree + 1) * (degree + 2) // 2
        clock.tick(self._unknowns)
        self.problem, self.medium, self.count, self.degree = problem, medium, count, degree
        shared = cache(lambda chord, shunt: Cap(medium, chord, shunt, count, degree))
        self.caps = [shared(c, z == 0 and not problem.gap) for c, z in zip(problem.chords, problem.impedances)]
        self.frames = [frame(direction) for direction in problem.directions]
        self._nodes = [cap.nodes @ axes for cap, axes in zip(self.caps, self.frames)]
        self._shape = (problem.count, 2 * degree + 1, count)
        self._siemens = problem.conductivity * problem.radius
        self._ones = self._tested([np.ones(len(nodes)) for nodes in self._nodes])
        self._applied = np.zeros(self._shape)
        if problem.voltage is not None:
            self._applied = self._tested([self._sampled(problem.voltage, nodes, "voltage") for nodes in self._nodes])
        self._expand_flux()
        self._superpose(*self._solve_loads())
        self._clock = Clock()  # the limit was the solve's

    def potential_at(self, points: Array, patterns: slice = slice(None), error: float | None = None) -> Array:
        """The potential ``[pattern][point]``. Points outside count as on the surface, and an insulator gives NaN.

        With an ``error``, over the potential on the strongest cap, the weak caps are summed from fewer moments.
        """
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        directions = np.where(lengths > 0, points / np.where(lengths > 0, lengths, 1), [0, 0, 1])
        distances = lengths[:, 0] / self.problem.radius
        radii = np.clip(distances, self.medium.shells[0][0], 1)
        means = np.broadcast_to(self._mean, self._total.shape)[patterns]
        values = means - np.outer(self.medium.resistance(radii), self._total[patterns])
        sources, amplitudes = self._sources, self._amplitudes[:, patterns]
        if amplitudes.shape[1] < len(amplitudes):  # whichever are fewer, patterns or loads, are summed over the caps
            sources, amplitudes = sources @ amplitudes, np.eye(amplitudes.shape[1])
        strengths = abs(sources).max(axis=(1, 2, 3)) * self.problem.chords + 1e-300
        summed = np.zeros((len(points), len(amplitudes)))
        for cap, axes, coefficients, strength in zip(self.caps, self.frames, sources, strengths):
            allowed = FAR_ERROR if error is None else error / max(strength / strengths.max(), error)
            summed += cap.potential(coefficients, radii, directions @ axes.T, allowed)
            self._clock.tick()
        values = values + summed @ amplitudes
        if self._flux is not None:
            values += self._flux.potential(radii, directions)[:, None]
        return np.where(distances < self.problem.void * (1 - SLACK), np.nan, values.T)

    def _ticking(self, caps: list[Cap]) -> Iterator[Cap]:
        for cap in caps:
            self._clock.tick(self._unknowns)
            yield cap

    def _sampled(self, function: Field, directions: Array, name: str) -> Array:
        values = np.broadcast_to(np.asarray(function(directions * self.problem.radius), float), len(directions))
        if not np.isfinite(values).all():
            raise InputError(f"The {name} is not finite everywhere on the sphere. Check its formula.")
        return values

    def _tested(self, samples: list[Array]) -> Array:
        return np.reshape([cap.chord**2 * cap.tested(own) for cap, own in zip(self.caps, samples)], self._shape)

    def _expand_flux(self) -> None:
        """Expand the flux on the sphere and on the caps. What it lacks to balance the currents is spread evenly."""
        problem, flux = self.problem, self.problem.flux
        self._flux: Harmonics | None = None
        self._bare_current, self._shift, self.imbalance = 0.0, 0.0, 0.0
        self._covered, self._flux_potential = np.zeros(self._shape), np.zeros(self._shape)
        if flux is None:
            return

        def density(directions: Array) -> Array:
            return self._sampled(flux, directions, "flux") * problem.radius / problem.conductivity

        self._flux = harmonics = Harmonics(density, 4 * self.degree, self.medium)
        samples = [density(nodes) for nodes in self._nodes]

        def covered() -> Array:
            return np.reshape([cap.expanded(own - self._shift) for cap, own in zip(self.caps, samples)], self._shape)

        self._bare_current = harmonics.total - np.vdot(covered(), self._ones)
        if problem.current_driven and problem.ground is None:
            currents = problem.patterns / self._siemens
            excess = self._bare_current + currents.sum(axis=1)
            self.imbalance = excess[abs(excess).argmax()] * self._siemens
            self._shift = excess.mean() / (4 * np.pi - np.pi * (problem.chords**2).sum())
            self._bare_current -= excess.mean()
        self.inflow = harmonics.magnitude * self._siemens + abs(problem.patterns).sum(axis=1).max()
        self._covered = covered()
        self._flux_potential = self._tested([harmonics.potential(np.ones(len(nodes)), nodes) for nodes in self._nodes])

    def _coupling(self) -> Array:
        """The Zernike coefficients of the potential on each cap, from the Zernike moments of the others."""
        rho, phi, analysis = zernike_rule(self.degree)
        nodes = np.array([cap.points(rho, phi) @ axes for cap, axes in zip(self.caps, self.frames)])
        kernel, count, size = self.medium.kernel(np.ones(1)), len(nodes), len(analysis)
        matrix = np.zeros((count, size, count, size))
        step = max(BATCH // nodes.shape[1] ** 2, 1)
        for j in range(count):
            for start in range(0, j, step):
                others = np.s_[start : min(start + step, j)]
                values = kernel(half_chords_squared(nodes[others].reshape(-1, 3), nodes[j])[None])[0]
                matrix[others, :, j] = analysis @ (values @ analysis.T).reshape(-1, nodes.shape[1], size)
                self._clock.tick(self._unknowns)
            matrix[j, :, :j] = matrix[:j, :, j].transpose(2, 0, 1)
        return matrix.reshape(count * size, count * size)

    def _solve_loads(self) -> tuple[Array, Array]:
        """The current density and the tested potential of each load: unit voltages, then all that is given."""
        count = self.problem.count
        if not count:
            return np.zeros((*self._shape, 1)), np.zeros((*self._shape, 1))
        areas = self.problem.chords[:, None, None, None] ** 2
        own = areas * np.array([cap.own_block for cap in self._ticking(self.caps)])
        contact = areas * self.problem.impedances[:, None, None, None] * np.eye(self.count)
        if self.problem.gap:
            # The gap model is Galerkin's method with the constant alone.
            response = np.zeros_like(own)
            response[:, 0, 0, 0] = 1 / own[:, 0, 0, 0]
        else:
            response = np.linalg.inv(own + contact)
        last = np.arange(count + 1) == count
        removed, background = self._covered[..., None] * last, self._flux_potential[..., None] * last
        voltages = self._ones[..., None] * np.eye(count, count + 1)[:, None, None] + self._applied[..., None] * last
        alone = response @ (voltages - background + own @ removed)

        shared = cache(lambda cap: [cap.chord**2 * block for block in cap.moments(self.degree)])
        moments = [shared(cap) for cap in self._ticking(self.caps)]
        analysis = np.array([block_diag(*blocks) for blocks in moments])
        scattering = [block_diag(*(m @ r @ m.T for m, r in zip(*pair))) for pair in zip(moments, response)]
        coupling, size = self._coupling(), analysis.shape[1]
        system = (scattering @ coupling.reshape(count, size, -1)).reshape(coupling.shape)
        system[np.diag_indices_from(system)] += 1
        right = (analysis @ (alone - removed).reshape(count, -1, count + 1)).reshape(-1, count + 1)

        def solved() -> Array:
            return lu_solve(lu_factor(system.T, overwrite_a=True, check_finite=False), right, trans=1)

        fields = coupling @ self._clock.dense(self._unknowns, solved)
        incoming = (analysis.transpose(0, 2, 1) @ fields.reshape(count, size, -1)).reshape(alone.shape)
        density = alone - response @ incoming
        return density, own @ (density - removed) + incoming + background

    def _superpose(self, density: Array, potential: Array) -> None:
        """Combine the loads into the patterns, and find the mean potential."""
        problem, ground = self.problem, self.problem.ground
        loads = np.einsum("lwk,lwkp->lp", self._ones, density)
        admittance, given = loads[:, :-1], loads[:, -1:]
        to_core = self.medium.resistance(np.zeros(1))[0]
        if problem.current_driven:
            currents = problem.patterns.T / self._siemens
            above = np.linalg.solve(admittance, currents - given)
            self._total = currents.sum(axis=0) + self._bare_current
            self._mean = (
                -above.sum(axis=0) / max(problem.count, 1) if ground is None else ground + to_core * self._total
            )
        else:
            # The net current vanishes, or it flows to the core.
            leak = 0 if ground is None else 1 / to_core
            inflow = (admittance @ problem.patterns.T + given).sum(axis=0) + self._bare_current
            self._mean = (inflow + leak * (ground or 0)) / (admittance.sum() + leak)
            above = problem.patterns.T - self._mean
            currents = admittance @ above + given
            self._total = currents.sum(axis=0) + self._bare_current
        self._amplitudes = amplitudes = np.vstack([above, np.ones(above.shape[1])])
        voltages, self._sources = above + self._mean, density.copy()
        self._sources[..., -1] -= self._covered

        power = (
            (voltages * currents).sum(axis=0)
            + np.tensordot(self._applied, density, 3) @ amplitudes
            - (ground or 0) * self._total
        )
        if self._flux is not None:
            # ∫ u g over the bare surface: over the sphere, less the caps.
            power += self._flux.energy + np.tensordot(self._flux_potential, self._sources, 3) @ amplitudes
            power += self._mean * self._bare_current - np.tensordot(self._covered, potential, 3) @ amplitudes
        self.values = {"power": power * self._siemens, "probes": self.potential_at(problem.probe_points)}
        if problem.count:
            self.values |= self._electrode_results(voltages.T, currents.T * self._siemens, admittance, to_core)
        landmarks = np.vstack([np.eye(3), -np.eye(3)]) * problem.radius
        held = (
            voltages if problem.voltage is None else self._sampled(problem.voltage, np.vstack(self._nodes), "voltage")
        )
        bare = self.potential_at(landmarks) if self._flux is not None or not problem.count else np.zeros(0)
        self.largest_potential = max(abs(part).max(initial=0) for part in (held, bare, self.values["probes"]))

    def _electrode_results(
        self, voltages: Array, currents: Array, admittance: Array, to_core: float
    ) -> dict[str, Array]:
        problem = self.problem
        values = {"currents": problem.patterns if problem.current_driven else currents}
        values["mean_current_density"] = values["currents"] / (np.pi * (problem.chords * problem.radius) ** 2)
        if problem.voltage is None:
            values["voltages"] = voltages if problem.current_driven else problem.patterns
        if problem.measurements is not None:
            values["measurements"] = problem.measurements @ values["voltages"].ravel()
        centring = np.eye(problem.count) - (problem.ground is None) / problem.count
        values["resistance"] = centring @ (np.linalg.inv(admittance) + to_core) @ centring / self._siemens
        # Eliminating the mean potential is a change of rank one.
        sums, leak = admittance.sum(axis=0), 1 / to_core if to_core else 0
        values["conductance"] = (admittance - np.outer(sums, sums) / (sums.sum() + leak)) * self._siemens
        return values
