"""A study on one mesh, at two orders. What the top order adds, cell by cell, shows where the error is."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

import ngsolve as ng
import numpy as np
from scipy import sparse

from ...model.accuracy import largest_of
from ...model.shapes import Array, measures
from ...model.study import Study
from .clock import Clock
from .geometry.domain import cells_of
from .linear import System
from .loads import Kind, Loads
from .network import Goal, Network
from .points import GROUND, RULE_ERROR
from .spaces import Space

SCATTER = 3.0  # the weight of the cells' errors, added as if they were random, beside the change that they sum to
POINT_NOISE = 1e-6  # of the largest potential: a point feels the error of the iterations, and not its square
SLIVER = 0.02  # a cell's volume over that of the regular one with its longest edge
THREADED_FROM = 50_000  # unknowns; below this, starting the threads costs more than they save
_CHUNK = 4_000_000  # numbers in one array


@dataclass(frozen=True, eq=False)
class Corrections:
    """The loads' coefficients of the top degree, and the residuals there of the order below, for some fields.

    The product of one field's coefficients with another's residual is the change in the energy between the two.
    ``amplitudes`` has a column for each field, and ``sharing`` shares the unknowns out among their cells.
    """

    coefficients: Array
    residuals: Array
    amplitudes: Array
    sharing: sparse.csr_array

    @cached_property
    def energies(self) -> Array:
        """The energy of each field's change in each cell: ``[cell][field]``."""
        chunks = np.array_split(self.amplitudes, self.amplitudes.shape[1] * len(self.residuals) // _CHUNK + 1, axis=1)
        return np.hstack([self.sharing @ abs((self.coefficients @ own) * (self.residuals @ own)) for own in chunks])

    def __sub__(self, other: "Corrections") -> "Corrections":
        parts = np.hstack([self.coefficients, other.coefficients]), np.hstack([self.residuals, other.residuals])
        return Corrections(*parts, np.vstack([self.amplitudes, -other.amplitudes]), self.sharing)


def scatter(goal: Goal, drives: Corrections, adjoints: Corrections, size: int) -> Array:
    """For each value, the root of the sum of the squares of what each cell may add to its error."""
    if goal.is_diagonal:
        return np.sqrt(np.einsum("ij,ij->j", drives.energies, adjoints.energies))
    return np.bincount(goal.owners, np.sqrt((drives.energies.T @ adjoints.energies)[goal.pairs]), size)


def shares(goal: Goal, drives: Corrections, adjoints: Corrections, weights: Array) -> Array:
    """For each cell, what it may add to the errors of the values, summed with their ``weights``."""
    if goal.is_diagonal:
        return np.sqrt(drives.energies * adjoints.energies) @ weights
    table = np.zeros((goal.drives.shape[1], goal.adjoints.shape[1]))
    np.add.at(table, goal.pairs, weights[goal.owners])
    return np.einsum("ij,ij->i", np.sqrt(drives.energies) @ table, np.sqrt(adjoints.energies))


class Level:
    """``fields`` has the unknowns of each load as a column, and ``network`` combines them.

    With ``spread``, the fields lack the singularities of point electrodes, which only ``potential_at`` puts back.
    """

    def __init__(self, study: Study, space: Space, threads: int, clock: Clock, spread: bool = False) -> None:
        self.study, self.space, domain = study, space, space.domain
        # At a singularity, all the orders to come add up to the last one times about the order.
        self.tail = max(space.order / 3, 1)
        self._conductivities = domain.conductivities(study)
        self.loads = loads = Loads(study, space, self._conductivities, spread)
        clock.report(f"assembling {space.faces.ndof:,} unknowns")
        with ng.TaskManager() if space.faces.ndof > THREADED_FROM else nullcontext():
            matrix = space.matrix(self._conductivities * domain.scale ** (study.dimension - 2), loads.admittances)
        clock.report("factoring")
        held, right, coarse = loads.held(), loads.columns("right"), space.linear if study.dimension == 3 else None
        system = System(matrix, held, coarse, space.of_cells(self._slivers()), threads, clock)

        def network(x: Array, residual: Array) -> Network:
            # In this form, the energies err by only the square of the error in x.
            energies = loads.constants - right.T @ x - x.T @ residual
            return Network(study, loads, (energies + energies.T) / 2)

        clock.report("solving at the lower order")
        lower = system.first_guess(loads.columns("lift"), right)
        lower += system.correction(system.residual(lower, right), ~space.top)[0]
        residual = system.residual(lower, right)
        self._change, left = system.correction(residual, np.ones(len(held), bool))
        clock.report("estimating the error")
        self.fields, self.iterations = lower + self._change, system.iterations
        self._lower, self.network = network(lower, residual), network(self.fields, system.residual(self.fields, right))
        self._top = self._change[space.top], np.where(held[space.top, None], 0, residual[space.top])
        # What the iterations and rounding leave in the energies is at most the product of two of these.
        sizes = np.einsum("i,ij,ij->j", abs(matrix.diagonal()), *[abs(self.fields)] * 2)
        self._noise = np.sqrt(left + 4e-16 * sizes)

    @property
    def values(self) -> dict[str, Array]:
        return self.network.values | {"probes": self._probes[0]}

    @property
    def below(self) -> tuple[Array, Network]:
        """The fields and the network of the order below."""
        return self.fields - self._change, self._lower

    @cached_property
    def largest_potential(self) -> float:
        """Among the terminals and the vertices. Point electrodes are passed over, where it has no limit."""
        known = [largest_of(self.values.get(name, np.zeros(0))) for name in ("voltages", "probes")]
        if self.study.point_electrodes.any() or (
            self.study.electrode_count and self.study.drive.voltage is None and self.study.drive.flux is None
        ):
            return max(known)
        constants = np.flatnonzero(self.space.linear @ np.ones(self.space.mesh.nv) > 0.5)
        if (formula := self.study.drive.voltage) is not None:
            cells = cells_of(self.space.mesh.ngmesh, self.space.domain.scale)
            covered = abs(self.space.linear).T @ self.space.of_boundary(self.space.domain.tags > 0) > 0
            known.append(largest_of(formula(cells.vertices[covered])))
        potentials = self.fields[constants] @ self.network.response.amplitudes[:, :16] - self.network.offsets[:16]
        return max(*known, largest_of(potentials))

    def change(self, name: str) -> Array:
        """What the top order adds to a result."""
        return self.values[name] - self._lower.values[name]

    def spread(self, name: str) -> Array:
        """The size of a result's error at the order below, in a form that cannot vanish by chance."""
        if name == "probes":
            return self._probes[1]
        if (goal := self.network.goal(name)) is None:
            return np.zeros(self.values[name].shape)
        change = abs(self.change(name))
        local = scatter(goal, *self.corrections(goal), change.size).reshape(change.shape)
        return self.tail * (change + SCATTER * local)

    @property
    def shape_error(self) -> float:
        """The relative error that is allowed for the geometry, the formulas, and the spheres round point electrodes."""
        spheres = RULE_ERROR[self.study.dimension] if any(own.radius for own in self.loads.sources) else 0
        return self.space.domain.shape_error + self.loads.formula_error + spheres

    def floor(self, name: str) -> Array:
        """The error that no refinement shows: that of the geometry, the iterations and rounding."""
        values, share = self.values[name], self.shape_error
        if name == "probes":
            return np.full(values.shape, (share + POINT_NOISE) * self.largest_potential)
        if self.network.goal(name) is None:
            return share * abs(values) if name == "mean_current_density" else np.zeros(values.shape)
        sizes = np.maximum(abs(values), np.median(moduli := np.nan_to_num(abs(values))) / 3)
        if name in ("voltages", "resistance"):  # their zero is the mean, which the largest ones' errors move
            sizes = np.maximum(sizes, moduli.mean(axis=1, keepdims=True))
        return self.noise(name) + share * sizes

    def noise(self, name: str) -> Array:
        goal, shape = self.network.goal(name), self.values[name].shape
        assert goal is not None
        first, second = (self._noise @ abs(own) for own in goal[:2])
        return np.bincount(goal.owners, first[goal.pairs[0]] * second[goal.pairs[1]], np.prod(shape)).reshape(shape)

    def corrections(self, goal: Goal) -> tuple[Corrections, Corrections]:
        """Those of its drives and of its adjoints. The patterns' are kept, since most results share them."""
        found: list[Corrections] = [self._of_patterns]
        for amplitudes in goal[:2]:
            same = next((own for own in found if own.amplitudes is amplitudes), None)
            found.append(same or Corrections(*self._top, amplitudes, self._sharing))
        return found[1], found[2]

    def indicator(self, name: str, weights: Array) -> Array:
        """What each cell may add to the errors of a result's values, summed with their ``weights``."""
        if name != "probes":
            goal = self.network.goal(name)
            assert goal is not None
            return shares(goal, *self.corrections(goal), weights.ravel())
        # A potential errs in its own cell, and by what the errors everywhere else bring there.
        errors, index = weights * self._probes[1], np.arange(len(weights))
        goal = Goal(self.network.response.amplitudes, self.network.response.amplitudes, (index, index), index)
        energies = shares(goal, *self.corrections(goal), errors.sum(axis=1))
        own = np.bincount(self._probes[2], errors.sum(axis=0), self.space.mesh.ne)
        around = self.space.incidence @ (self.space.incidence.T @ own)
        return errors.sum() * (energies / (energies.sum() or 1) + around / (around.sum() or 1))

    def energy_indicator(self, name: str, weights: Array) -> Array:
        """Each cell's share in the energy errors of a result's drives and adjoints, whose products bound its own."""
        goal = self.network.goal(name)
        assert goal is not None
        squares = np.hstack([own.energies for own in self.corrections(goal)])
        first, second = goal.pairs[0], goal.pairs[1] + goal.drives.shape[1]
        norms = np.sqrt(squares.sum(axis=0)) + 1e-300
        rates = np.tile(weights[goal.owners], 2) * np.r_[norms[second] / norms[first], norms[first] / norms[second]]
        return squares @ np.bincount(np.r_[first, second], rates, len(norms))

    def potential_at(self, points: Array) -> tuple[Array, Array, Array]:
        """The potential ``[pattern][point]``, the size of its error at the order below, and the points' cells."""
        now, before = self.network, self._lower
        if not len(points):
            return *np.zeros((2, self.study.pattern_count, 0)), np.zeros(0, int)  # type: ignore[return-value]
        here, elsewhere, cells = self.space.at_points(points, self._conductivities)
        moved = now.response.amplitudes - before.response.amplitudes
        changes = [
            abs(
                rows @ self._change @ before.response.amplitudes
                + rows @ self.fields @ moved
                - now.offsets
                + before.offsets
            )
            for rows in (here, elsewhere)
        ]
        within = self.space.incidence[cells][:, np.flatnonzero(self.space.top)]
        used = np.unique(within.indices)
        local = within[:, used] @ abs(self._top[0][used] @ now.response.amplitudes) / within.sum(axis=1)[:, None]
        spread = changes[0] + changes[1] + 0.2 * local + np.mean(changes, axis=(0, 1)) / 2
        return self._potentials(points, here, slice(None)), self.tail * spread.T, cells

    def potential_of(self, pattern: int, points: Array) -> Array:
        """One pattern's potential alone."""
        return self._potentials(
            points, self.space.at_points(points, self._conductivities)[0], slice(pattern, pattern + 1)
        )[0]

    def _potentials(self, points: Array, rows: sparse.csr_array, patterns: slice) -> Array:
        response, kinds = self.network.response, [own.kind for own in self.loads.loads]
        values = rows @ self.fields @ response.amplitudes[:, patterns] - self.network.offsets[patterns]
        for own in self.loads.sources:
            currents = response.currents[kinds.index(Kind.GROUND) if own.owner == GROUND else own.owner, patterns]
            driven = abs(currents) > 1e-12 * abs(response.currents).max()
            values[:, driven] += np.outer(own.missing(points, self.study.dimension), currents[driven])
        return values.T

    @cached_property
    def _probes(self) -> tuple[Array, Array, Array]:
        return self.potential_at(self.study.probes)

    @cached_property
    def _sharing(self) -> sparse.csr_array:
        own = self.space.incidence[:, np.flatnonzero(self.space.top)]
        return sparse.csr_array(own / np.maximum(own.sum(axis=0), 1))

    @cached_property
    def _of_patterns(self) -> Corrections:
        return Corrections(*self._top, self.network.response.amplitudes, self._sharing)

    def _slivers(self) -> Array:
        cells = cells_of(self.space.mesh.ngmesh)
        corners = cells.vertices[cells.simplices]
        longest = np.max([np.linalg.norm(corners - np.roll(corners, k, axis=1), axis=2) for k in (1, 2)], axis=(0, 2))
        return measures(corners) < SLIVER * longest**3 / np.sqrt(72)
