"""The exact derivatives of one mesh's results, and the refinement that makes them converge.

A cell's matrix S is proportional to its conductivity, in either space. So with the drive's field x and the adjoint
field y, a result changes by yᵀS x / σ for a unit of that conductivity.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ...model.accuracy import sizes_of
from ...model.jacobian import Jacobian, lengths, require_room, row_count
from ...model.parameters import Parameters, mean_eigenvalues
from ...model.shapes import Array, Cells
from ..interface import Linearisation
from ..products import Pairing, add_to_columns
from .geometry.domain import Domain, cells_of
from .level import Level, shares
from .network import Network
from .refinement import Outcome, Stage
from .solving import Job, stage_of
from .spaces import Conforming, Mixed

ITERATION_NOISE = {2: 1e-8, 3: 1e-4}  # relative, by dimension: a row feels the fields' error, and not its square
AT_RIMS, AT_POINTS, AT_CONTACTS, BETWEEN_SPACES = 1.2, 1.7, 3.0, 2.0  # margins on the change that shows a row's error
SKETCH = 32  # random sums that stand for a row, where meshes are compared


class Derivatives:
    """Of the results that a ``level`` was asked for, by the conductivity in each of ``count`` columns."""

    def __init__(self, level: Level, parameters: Parameters, columns: Array, count: int) -> None:
        self._level, self._parameters, self._columns, self._count = level, parameters, columns, count
        domain, study = level.space.domain, level.study
        conductivities = domain.conductivities(study)
        self._sigma, self._rows = mean_eigenvalues(conductivities), row_count(study)
        self._unknowns, self._matrices = level.space.cell_matrices(
            conductivities * domain.scale ** (study.dimension - 2)
        )

    def of(self, fields: Array, network: Network) -> tuple[Array, Array]:
        """By the conductivities and by the contact impedances."""
        pairing = self._pairing(network)
        by_cells = np.zeros((self._count, self._rows), fields.dtype)
        for block, own, weighted in self._blocks(pairing, fields):
            add_to_columns(by_cells, self._columns[block], pairing.products(own, weighted, self._rows))
        by_contacts = np.zeros((self._rows, len(self._parameters.contacts)), fields.dtype)
        for index, unknowns, mass in self._contacts():
            drops = fields[unknowns].copy()
            drops[:, index] -= (self._level.space.linear @ np.ones(self._level.space.mesh.nv))[unknowns]
            by_contacts[:, index] = pairing.products(drops[None], (mass @ drops)[None], self._rows)[0]
        by_contacts[:, self._parameters.shunts] = np.nan
        infinite = np.isnan(network.values[self._level.study.asked].ravel())
        by_cells[:, infinite] = by_contacts[infinite] = np.nan
        return by_cells.T, by_contacts

    def unchecked(self, name: str) -> Jacobian:
        """With the errors of the values, and none of the derivatives."""
        level, asked = self._level, self._level.study.asked
        values, unknown = level.values[asked].ravel(), np.full(self._rows, np.nan)
        errors = (level.spread(asked) + level.floor(asked)).ravel()
        return Jacobian(name, self._parameters, values, *self.of(level.fields, level.network), errors, unknown, unknown)

    def borders(self) -> Callable[[Array], Array]:
        """What each cell may add to the weighted errors of the rows, where the fields' errors count in full.

        Away from a column's border they are orthogonal to the other field, and only their product is left.
        """
        level, goal = self._level, self._level.network.goal(self._level.study.asked)
        assert goal is not None
        pairing, simplices = Pairing(*goal), cells_of(level.space.mesh.ngmesh).simplices
        energies = [np.empty((len(simplices), own.shape[1])) for own in goal[:2]]
        for block, own, weighted in self._blocks(pairing, level.fields):
            for energy, amplitudes in zip(energies, goal[:2]):
                energy[block] = abs(np.einsum("csk,csk->ck", own @ amplitudes, weighted @ amplitudes))
        some = np.empty(simplices.max() + 1, int)
        some[simplices] = self._columns[:, None]
        parting = np.zeros(len(some), bool)
        parting[simplices[some[simplices] != self._columns[:, None]]] = True
        scale = parting[simplices].any(axis=1) * (self._columns >= 0) / np.sqrt(abs(self._sigma))
        drives, adjoints = level.corrections(goal)
        whole: list[Any] = [SimpleNamespace(energies=own) for own in energies]
        terms = (drives, whole[1]), (whole[0], adjoints)
        return lambda weights: scale * np.sum([shares(goal, first, second, weights) for first, second in terms], axis=0)

    def _pairing(self, network: Network) -> Pairing:
        goal = network.goal(self._level.study.asked)
        assert goal is not None
        return Pairing(*goal)

    def _blocks(self, pairing: Pairing, fields: Array) -> Iterator[tuple[slice, Array, Array]]:
        for block in pairing.blocks(*self._unknowns.shape):
            own = fields[self._unknowns[block]]
            yield block, own, self._matrices[block] / self._sigma[block, None, None] @ own

    def _contacts(self) -> Iterator[tuple[int, Array, Any]]:
        """Each electrode's unknowns, and the derivative of its contact's matrix."""
        level, tags = self._level, self._level.space.domain.tags
        left = {int(own): level.space.of_boundary(tags == own + 1) for own in np.flatnonzero(self._parameters.contacts)}
        while left:
            # Electrodes that share no unknown are assembled together.
            taken, group = np.zeros(len(level.fields), bool), {}
            for index in list(left):
                if not taken[left[index]].any():
                    taken |= left[index]
                    group[index] = np.flatnonzero(left.pop(index))
            mass = level.space.boundary_mass(np.isin(tags - 1, list(group)))
            for index, unknowns in group.items():
                rate = -level.loads.admittances[tags == index + 1][0] / level.study.contact_impedances[index]
                yield index, unknowns, rate * mass[unknowns][:, unknowns]


def converged_jacobian(job: Job, parameters: Parameters) -> Jacobian:
    study, draw = parameters.study, np.random.default_rng(0)
    impedance = np.linalg.norm(study.contact_impedances[parameters.contacts]) or 1.0

    # Beside a rim or a point, the error falls only with the square of the order.
    to_come = (job.order - 1) ** 2 / (2 * job.order - 1)
    slowness = max((AT_POINTS if study.point_electrodes.any() else AT_RIMS) * to_come, 1)

    def sketcher(count: int) -> Any:
        entries = draw.choice([-1.0, 1.0], count), (np.arange(count), draw.permutation(count) % SKETCH)
        return sparse.csr_array(entries, (count, SKETCH))

    sketchers = sketcher(len(parameters)), sketcher(int(parameters.contacts.sum()))

    def solved(domain: Domain) -> Stage:
        level, columns = job.level(study, domain), _columns(parameters, domain)
        job.clock.report("integrating over the cells")
        derivatives = Derivatives(level, parameters, columns, len(parameters))
        found, borders = derivatives.unchecked(job.name), derivatives.borders()
        # The mixed space's own order below keeps its currents, and so shows too little of their error.
        other = job.level(study, domain, Conforming) if isinstance(level.space, Mixed) else None
        if other:
            derivatives = Derivatives(other, parameters, columns, len(parameters))
        by_cells, by_contacts = derivatives.of(*((other.fields, other.network) if other else level.below))
        by_cells -= found.conductivity
        rows = found.conductivity, found.contact_rows
        of_cells, of_contacts = lengths(by_cells), lengths(by_contacts[:, parameters.contacts] - rows[1])
        # A short row's change can vanish by chance. So a row of regions is backed by the error of its value, which the
        # sum rule passes on to it, and a row of contacts by what is usual among them.
        sigma, sizes = np.linalg.norm(parameters.values), sizes_of(lengths(rows[1]))
        of_cells += 0 if parameters.cells else level.spread(study.asked).ravel() / sigma / slowness
        of_contacts = AT_CONTACTS * (of_contacts + sizes * np.nanmedian(of_contacts / sizes))
        spread = np.r_[(BETWEEN_SPACES if other else slowness) * of_cells, of_contacts]
        share = 3 * domain.shape_error + ITERATION_NOISE[study.dimension]
        floor = share * np.concatenate([sizes_of(lengths(own)) * own.any() for own in rows])

        def indicator(weights: Array) -> Array:
            first, second = np.split(weights[:, 0], 2)
            everywhere, at_borders = level.indicator(study.asked, first / sigma + second / impedance), borders(first)
            # The columns' errors add in squares.
            totals = np.bincount(columns + 1, at_borders)
            return everywhere + at_borders * totals[columns + 1] / (np.linalg.norm(totals) or 1)

        sketches = np.vstack([own @ sketch for own, sketch in zip(rows, sketchers)])
        sketches[np.tile(np.isnan(found.values), 2)] = np.nan
        allowed = np.concatenate(found.allowed(job.accuracy))
        return Stage(sketches, spread[:, None], floor[:, None], allowed[:, None], indicator, found)

    outcome = job.refined(solved, 2)
    of_cells, of_contacts = np.split(outcome.errors.ravel(), 2)
    found = replace(outcome.stage.state, conductivity_error=of_cells, contact_impedance_error=of_contacts)
    return _described(replace(found, values_error=max(outcome.factor, 1) * found.values_error), job, outcome)


def on_one_mesh(job: Job, parameters: Parameters) -> Linearisation:
    """The mesh is refined for the study's values, and then kept."""

    def solved(domain: Domain) -> Stage:
        return stage_of(job.level(parameters.study, domain), job.accuracy)

    outcome = job.refined(solved)
    first, job.clock.strict = outcome.stage.state, False
    domain, columns = first.space.domain, _columns(parameters, first.space.domain)

    def linearised(varied: Parameters) -> Jacobian:
        level = first if varied is parameters else job.level(varied.study, domain)
        found = Derivatives(level, varied, columns, len(varied)).unchecked(job.name)
        return _described(replace(found, values_error=outcome.factor * found.values_error), job, outcome)

    return linearised


def by_mesh_cells(job: Job, parameters: Parameters, count: int) -> Jacobian:
    """By the user's cells, or else by about ``count`` of our own. It has no error estimate."""
    study, domain = parameters.study, job.domain
    if parameters.cells is not None and not parameters.of_inclusions:
        columns = _columns(parameters, domain)
    else:
        while domain.mesh.ne < count / 2:
            volumes = cells_of(domain.mesh.ngmesh).volumes
            domain = domain.refined(volumes >= min(2 * volumes.sum() / count, volumes.max() / 2))
        kept, cells = _columns(parameters, domain) >= 0, cells_of(domain.mesh.ngmesh, domain.scale)
        columns, values = np.where(kept, np.cumsum(kept) - 1, -1), mean_eigenvalues(domain.conductivities(study))[kept]
        parameters = Parameters(study, values, None, {}, Cells(cells.vertices, cells.simplices[kept]))
    require_room(study, len(parameters))
    level = job.level(study, domain)
    return Derivatives(level, parameters, columns, len(parameters)).unchecked(job.name)


def _columns(parameters: Parameters, domain: Domain) -> Array:
    origins = None if domain.origins is None else domain.origins[domain.ancestors]
    return parameters.columns(domain.regions(parameters.study), origins)


def _described(jacobian: Jacobian, job: Job, outcome: Outcome) -> Jacobian:
    solution = job.solution(outcome, {})
    return replace(jacobian, converged=solution.converged, notes=solution.notes, details=dict(solution.details))
