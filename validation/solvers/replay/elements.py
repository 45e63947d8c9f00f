"""The first-order system of a study on its user's cells, with exact contact integrals."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from ...model.cells import cell_conductivities, linked, own_cells
from ...model.shapes import Array, Cells, measures
from ...model.study import Study
from .linear import Factors


class FirstOrder:
    """Linear elements on ``cells``, with a ``conductivity`` or a tensor in each. It is 0 in cells that insulate.

    ``fields[l]`` is the potential at each vertex, and ``resistance[l]`` each electrode's voltage, when a unit current
    enters at electrode l. It leaves at the ground, or without one evenly through all electrodes, whose mean is then 0.
    So ``currents @ fields`` is a pattern's field. A face that ``cells`` list twice counts twice.
    ``contact_mass`` replaces the exact mean products of a face's hat functions.
    """

    def __init__(
        self, cells: Cells, conductivity: Array, impedances: Array, gap: bool = False, contact_mass: Array | None = None
    ) -> None:
        self.cells, self.conductivity, self.impedances = cells, conductivity, impedances
        count, size = len(impedances), len(cells.vertices)
        conducting = conductivity.reshape(len(conductivity), -1).any(axis=1)
        self._used = np.bincount(cells.simplices[conducting].ravel(), minlength=size) > 0
        has_area = np.isin(np.arange(count) + 1, cells.tags)
        # An electrode has an unknown of its own unless its current is simply spread over vertices.
        self._spread = ~has_area | gap
        terminals = self._terminals()
        unknowns, places = self._unknowns()
        matrix = unknowns.T @ (self._stiffness() + self._contacts(contact_mass)) @ unknowns
        with threadpool_limits(1):  # SuperLU's blocks are too small for threads, which would only spin.
            solution, correction = Factors(matrix, places).solve((unknowns.T @ terminals).toarray())
        full = unknowns @ solution
        self.fields, self.resistance = full[:size].T, (terminals.T @ full).T
        self.rounding = abs(terminals.T @ (unknowns @ correction)).T + 4e-16 * abs(self.resistance).max()
        if cells.ground is None:
            self.fields, self.resistance = (own - own.mean(axis=0) for own in (self.fields, self.resistance))
            level = self.resistance.mean(axis=1, keepdims=True)
            self.fields, self.resistance = self.fields - level, self.resistance - level

    @classmethod
    def of(cls, study: Study) -> "FirstOrder":
        """For a study that the solver ``replay`` takes."""
        found = own_cells(study)
        assert found is not None
        cells, regions = found
        conductivity = cell_conductivities(study, regions)
        voids = [number for number, own in enumerate(study.inclusions, 1) if own.kind == "insulating"]
        conductivity[np.isin(regions, voids)] = 0
        return cls(cells, conductivity, study.contact_impedances, study.gap)

    @cached_property
    def slopes(self) -> Array:
        """The gradient of each corner's hat function, as ``[cell][corner][axis]``."""
        corners = self.cells.vertices[:, : self.cells.dimension][self.cells.simplices]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    def gradients(self, field: Array) -> Array:
        """Of one field on the vertices, as ``[cell][axis]``."""
        return np.einsum("ck,ckx->cx", field[self.cells.simplices], self.slopes)

    def fields_at(self, points: Array) -> Array:
        """``fields`` between the vertices. A point just outside takes the plane of the nearest cell."""
        cells = np.flatnonzero(self.conductivity.reshape(len(self.conductivity), -1).any(axis=1))
        corners = self.cells.vertices[self.cells.simplices[cells]]
        finder, best, depths = KDTree(corners.mean(axis=1)), np.zeros(len(points), int), np.full(len(points), -np.inf)

        def shares(where: Array, which: Array) -> Array:
            offsets = (where - corners[which, 0])[:, : self.cells.dimension]
            return np.einsum("pkx,px->pk", self.slopes[cells[which]], offsets) + np.eye(1, corners.shape[1])

        for reach in (8, 64, 512):
            left = np.flatnonzero(depths < -1e-9)
            for near in finder.query(points[left], np.arange(min(reach, len(cells))) + 1)[1].T:
                depth = shares(points[left], near).min(axis=1)
                better = depth > depths[left]
                best[left[better]], depths[left[better]] = near[better], depth[better]
        return np.einsum("lpk,pk->lp", self.fields[:, self.cells.simplices[cells[best]]], shares(points, best))

    def _assembled(self, rows: Array, blocks: Array) -> Any:
        size, width = len(self.cells.vertices) + len(self.impedances), rows.shape[1]
        places = np.repeat(rows, width, axis=1).ravel(), np.tile(rows, width).ravel()
        return sparse.csr_array((blocks.ravel(), places), shape=(size, size))

    def _stiffness(self) -> Any:
        """∫ σ ∇u·∇v."""
        own = self.conductivity
        currents = self.slopes @ own if own.ndim == 3 else self.slopes * own[:, None, None]
        blocks = self.cells.volumes[:, None, None] * currents @ self.slopes.transpose(0, 2, 1)
        return self._assembled(self.cells.simplices, blocks)

    def _contacts(self, mass: Array | None) -> Any:
        """∫ (u − U)(v − V) / z over each electrode."""
        cells, width = self.cells, self.cells.dimension
        kept = ((self.impedances != 0) & ~self._spread)[cells.tags - 1]
        faces, electrodes = cells.faces[kept], cells.tags[kept] - 1
        mass = (1 + np.eye(width)) / (width * (width + 1)) if mass is None else mass
        drop = np.c_[np.eye(width), -np.ones(width)]
        admittances = measures(cells.vertices[faces]) / self.impedances[electrodes]
        blocks = admittances[:, None, None] * (drop.T @ mass @ drop)
        return self._assembled(np.c_[faces, len(cells.vertices) + electrodes], blocks)

    def _terminals(self) -> Any:
        """The load of each electrode's unit current, which also reads off its voltage."""
        cells, count, size = self.cells, len(self.impedances), len(self.cells.vertices)
        spread, own = self._spread[cells.tags - 1], np.flatnonzero(~self._spread)
        areas = measures(cells.vertices[cells.faces])
        shares = areas / np.bincount(cells.tags, areas)[cells.tags] / cells.dimension
        rows = np.r_[cells.points, cells.faces[spread].ravel(), size + own]
        columns = np.r_[cells.point_tags - 1, np.repeat(cells.tags[spread] - 1, cells.dimension), own]
        weights = np.r_[cells.point_shares, np.repeat(shares[spread], cells.dimension), np.ones(len(own))]
        return sparse.csr_array((weights, (rows, columns)), shape=(size + count, count))

    def _unknowns(self) -> tuple[Any, Array]:
        """The map from the unknowns to all vertices and electrodes, and where those that are vertices lie.

        Without a contact impedance, an electrode's vertices share its unknown. The ground has none.
        """
        cells, size = self.cells, len(self.cells.vertices)
        present = np.r_[self._used, ~self._spread]
        shunted = ((self.impedances == 0) & ~self._spread)[cells.tags - 1]
        ties = np.c_[cells.faces[shunted].ravel(), np.repeat(size + cells.tags[shunted] - 1, cells.dimension)]
        labels = linked(ties, len(present))
        last = np.zeros(len(present), int)
        np.maximum.at(last, labels, np.arange(len(present)))
        present &= labels != labels[self._pivot() if cells.ground is None else cells.ground]
        leaders, columns = np.unique(last[labels[present]], return_inverse=True)
        entries = np.ones(len(columns)), (np.flatnonzero(present), columns)
        return sparse.csr_array(entries, shape=(len(present), len(leaders))), cells.vertices[leaders[leaders < size]]

    def _pivot(self) -> int:
        """Any vertex could be held at 0. One where the cells conduct well loses the fewest digits."""
        strengths = abs(self.conductivity.reshape(len(self.conductivity), -1)).max(axis=1)
        return int(self.cells.simplices[(strengths * self.cells.volumes).argmax(), 0])
