"""A body of tetrahedra, as a finite element model has it. Only the faces that matter become boundary elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...compiled import Array
from ...errors import InputError, point_rows
from ..cutting import Electrodes
from ..surface import OUTSIDE, Surface, linked_labels
from .body import Poles
from .meshed import Polyhedron

_OUTWARD = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]


@dataclass(frozen=True, eq=False)
class CellBody(Polyhedron):
    """Tetrahedra, each of which may have a conductivity of its own. It may have cavities.

    ``contacts`` has an entry for each electrode: rows of three vertex numbers for its faces, on any wall or inside,
    or a flat list of vertex numbers for a point electrode, whose current they share evenly. A mapping from vertex
    numbers to weights shares it unevenly. Or give ``electrodes`` by position.
    """

    vertices: ArrayLike
    tetrahedra: ArrayLike
    contacts: Sequence[ArrayLike | Mapping[int, float]] = ()
    electrodes: Electrodes | None = None

    def __post_init__(self) -> None:
        if len(self.contacts) and self.electrodes is not None:
            raise InputError("Give the electrodes as contacts or by position, not both.")
        cells, count = np.asarray(self.tetrahedra), len(self._points)
        if cells.ndim != 2 or cells.shape[1] != 4 or not _numbers_below(cells, count):
            raise InputError(f"The tetrahedra must be rows of four vertex numbers, from 0 to {count - 1}.")
        for tag, own in enumerate(self._contacts, 1):
            if own.shape[1:] not in ((), (3,)) or not _numbers_below(own, count):
                raise InputError(f"Electrode {tag} must be rows of three vertex numbers, or a list of vertex numbers.")
        pairs = self._faces.sides
        assert pairs is not None
        if linked_labels(pairs[pairs[:, 1] >= 0], self.cell_count).any():
            raise InputError("The tetrahedra form separate pieces that share no face. Join them, or remove the others.")
        self._snap_electrodes()

    @cached_property
    def _points(self) -> Array:
        return point_rows(self.vertices, "The vertices")

    @cached_property
    def _contacts(self) -> list[Array]:
        return [np.asarray(list(own) if isinstance(own, Mapping) else own) for own in self.contacts]

    @property
    def cell_count(self) -> int:
        return len(np.asarray(self.tetrahedra))

    @cached_property
    def _faces(self) -> Surface:
        """Every face once, with its electrode. Its ``sides`` are cells, and −1 is none."""
        cells = np.array(self.tetrahedra)
        volumes = np.linalg.det(self._points[cells[:, 1:]] - self._points[cells[:, :1]])
        if not volumes.all():
            raise InputError(f"Tetrahedron {abs(volumes).argmin() + 1} has no volume. Repair the mesh.")
        cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
        faces = cells[:, _OUTWARD].reshape(-1, 3)
        given = {tag: own for tag, own in enumerate(self._contacts, 1) if own.ndim == 2}
        labels = np.unique(np.sort(np.vstack([faces, *given.values()]), axis=1), axis=0, return_inverse=True)[1].ravel()
        uses = np.bincount(labels[: len(faces)], minlength=labels.max() + 1)
        if uses.max() > 2:
            raise InputError("A face belongs to more than two tetrahedra. Remove the repeated ones.")
        tags, start = np.zeros(len(uses), int), len(faces)
        for tag, own in given.items():
            chosen, start = labels[start : start + len(own)], start + len(own)
            if not uses[chosen].all():
                raise InputError(f"Electrode {tag} has a triangle that is no face of a tetrahedron. Check its numbers.")
            if tags[chosen].any():
                raise InputError(f"Electrodes {tags[chosen].max()} and {tag} share a face. Give it to one of them.")
            tags[chosen] = tag
        order = np.argsort(labels[: len(faces)], kind="stable")
        first, last = order[np.cumsum(uses) - uses], order[np.cumsum(uses) - 1]
        return Surface(self._points, faces[first], tags, sides=np.c_[first // 4, np.where(uses > 1, last // 4, -1)])

    @cached_property
    def mesh(self) -> Surface:  # type: ignore[override]
        """The walls, of the body and of its cavities."""
        assert self._faces.sides is not None
        return replace(self._faces.subset(self._faces.sides[:, 1] < 0), sides=None)

    def partition(self, conductivities: Array) -> tuple[Surface, Array]:
        """The walls, the electrodes and the faces between unlike cells, and the conductivity of each region."""
        faces, cells = self._faces, self._faces.sides
        assert cells is not None
        alike = (cells[:, 1] >= 0) & np.equal(*conductivities[cells.T])
        regions = np.r_[linked_labels(cells[alike], self.cell_count) + 1, OUTSIDE]
        turned = regions[cells[:, :1]] < regions[cells[:, 1:]]
        triangles = np.where(turned, faces.triangles[:, ::-1], faces.triangles)
        surface = replace(faces, triangles=triangles, sides=regions[np.where(turned, cells[:, ::-1], cells)])
        first = np.unique(regions[:-1], return_index=True)[1]
        return surface.subset(~alike | (faces.tags > 0)), np.r_[0, conductivities[first]]

    @cached_property
    def poles(self) -> Poles:
        if self.electrodes is not None:
            return super().poles
        rows = [np.zeros((0, 3))]
        for tag, (vertices, given) in enumerate(zip(self._contacts, self.contacts), 1):
            if vertices.ndim < 2:
                weights = np.array(list(given.values())) if isinstance(given, Mapping) else np.ones(vertices.size)
                if not (np.isfinite(weights) & (weights > 0)).all():
                    raise InputError(f"The weights of electrode {tag} must be positive and finite.")
                rows.append(np.c_[vertices, np.full(vertices.size, tag), weights / weights.sum()])
        vertices, tags, shares = np.vstack(rows).T
        return Poles(self._points[vertices.astype(int)], tags.astype(int), shares)

    @property
    def electrode_count(self) -> int:
        return len(self.contacts) or super().electrode_count

    @property
    def electrode_areas(self) -> Array:
        if self.electrodes is not None:
            return super().electrode_areas
        return np.bincount(self._faces.tags, self._faces.areas, self.electrode_count + 1)[1:]

    @cached_property
    def electrode_foci(self) -> Array:
        if not len(self.contacts):
            return super().electrode_foci
        centres = [self._points[own.ravel()].mean(axis=0) for own in self._contacts]
        return np.c_[centres, np.sqrt(self.electrode_areas / np.pi)]


def _numbers_below(numbers: Array, count: int) -> bool:
    return bool(numbers.size and numbers.dtype.kind in "iu" and numbers.min() >= 0 and numbers.max() < count)
