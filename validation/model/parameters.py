"""The conductivities that a study's results are differentiated by, or fitted to: the columns of a Jacobian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .cells import cell_conductivities, own_cells
from .errors import InputError
from .shapes import Array, Cells, Mesh
from .study import Study

MOST_MATERIALS = 64


@dataclass(frozen=True, eq=False)
class Parameters:
    """``values`` holds each column's conductivity. That of a tensor is its mean eigenvalue, and its shape stays fixed.

    The user's cells lie in the columns ``of_cells``; without those, the body is column 0. The inclusions in
    ``of_inclusions``, by their numbers from 1, have columns of their own. ``cells`` is set if the first columns are
    the user's cells, one by one, and ``names`` if all are regions.
    """

    study: Study
    values: Array
    of_cells: Array | None
    of_inclusions: dict[int, int]
    cells: Cells | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def finest(cls, study: Study) -> "Parameters":
        """The user's cells, then the conductive inclusions that do not consist of them. Without cells, the regions."""
        if (found := own_cells(study)) is None:
            return cls.regions(study)
        cells, regions = found
        apart = [n for n in _conductive(study) if not isinstance(study.inclusions[n - 1].shape, Mesh)]
        values = np.r_[mean_eigenvalues(cell_conductivities(study, regions)), _conductivities(study, apart)]
        count = len(regions)
        return cls(study, values, np.arange(count), {n: count + k for k, n in enumerate(apart)}, cells)

    @classmethod
    def regions(cls, study: Study) -> "Parameters":
        """The body, or each of its materials with the largest first, and then each conductive inclusion."""
        values, labels, names = np.atleast_1d(study.conductivity), None, ["body"]
        if np.ndim(study.conductivity):
            assert isinstance(study.body, Cells)
            distinct, labels = np.unique(values, axis=0, return_inverse=True)
            if len(distinct) > MOST_MATERIALS:
                raise InputError(
                    f"The cells have {len(distinct):,} different conductivities, and at most {MOST_MATERIALS} count as "
                    "regions. Give the cells of each region one value."
                )
            order = np.argsort(-np.bincount(labels.ravel(), study.body.volumes), kind="stable")
            values, labels = mean_eigenvalues(distinct[order]), np.argsort(order)[labels.ravel()]
            names = [f"material {number}" for number in range(1, len(values) + 1)]
        numbers = _conductive(study)
        columns = {number: len(values) + k for k, number in enumerate(numbers)}
        names += [f"inclusion {number}" for number in numbers]
        values = np.r_[values, _conductivities(study, numbers)] * (1 + 0j if study.is_complex else 1.0)
        return cls(study, values, labels, columns, names=tuple(names))

    def __len__(self) -> int:
        return len(self.values)

    def columns(self, regions: Array, origins: Array | None) -> Array:
        """The column of each cell of a mesh, from its inclusion and the user's cell that it lies in.

        It is −1 in insulators and perfect conductors.
        """
        found = np.zeros(len(regions), int) if self.of_cells is None or origins is None else self.of_cells[origins]
        for number, own in enumerate(self.study.inclusions, 1):
            if own.kind != "conductive" or number in self.of_inclusions:
                found[regions == number] = self.of_inclusions.get(number, -1)
        return found

    def changed(self, values: Array, contact_impedances: Array) -> "Parameters":
        """The same regions, in the study that has these values."""
        study = self.study
        assert self.cells is None and study.electrodes is not None
        conductivity = values[0].item()
        if self.of_cells is not None:
            conductivity = (np.asarray(study.conductivity).T * (values / self.values)[self.of_cells]).T
        inclusions = tuple(
            replace(own, conductivity=values[self.of_inclusions[number]].item()) if own.kind == "conductive" else own
            for number, own in enumerate(study.inclusions, 1)
        )
        electrodes = study.electrodes
        if not np.array_equal(contact_impedances, study.contact_impedances):
            electrodes = replace(electrodes, contact_impedance=contact_impedances)
        varied = replace(study, conductivity=conductivity, inclusions=inclusions, electrodes=electrodes)
        return replace(self, study=varied, values=values)

    @cached_property
    def contacts(self) -> Array:
        """Which electrodes have a contact impedance that counts, and is not 0."""
        return ~self.study.point_electrodes & (not self.study.gap) & (self.study.contact_impedances != 0)

    @cached_property
    def shunts(self) -> Array:
        """Which electrodes have a perfect contact. The derivative by its impedance is infinite."""
        return ~self.study.point_electrodes & (not self.study.gap) & ~self.contacts


def mean_eigenvalues(conductivities: Array) -> Array:
    """Of each cell's number or tensor."""
    return conductivities if conductivities.ndim == 1 else np.einsum("cii->c", conductivities) / conductivities.shape[1]


def _conductive(study: Study) -> list[int]:
    return [number for number, own in enumerate(study.inclusions, 1) if own.kind == "conductive"]


def _conductivities(study: Study, numbers: list[int]) -> Array:
    return np.array([study.inclusions[number - 1].conductivity for number in numbers])
