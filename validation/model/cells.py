"""A study on the cells that its user gave."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from . import geometry
from .shapes import Array, Cells, Mesh, row_labels
from .study import Study


def linked(pairs: Array, count: int) -> Array:
    """A label for each of ``count`` things, shared by those that ``pairs`` join."""
    return connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)[1]


def own_cells(study: Study) -> tuple[Cells, Array] | None:
    """The user's cells with their electrodes, and the meshed inclusion that holds each cell, from 1, or 0.

    It is None where the body has no cells, or a meshed inclusion does not follow their faces. Built-in inclusions and
    electrodes by position are left to the caller.
    """
    cells = (
        study.body if isinstance(study.body, Cells) else _filling(study.body) if isinstance(study.body, Mesh) else None
    )
    if cells is None:
        return None
    sides, walls = cells.facets[1], []
    meshes = [(n, own.shape) for n, own in enumerate(study.inclusions, 1) if isinstance(own.shape, Mesh)]
    for _, shape in meshes:
        if (found := _among(cells, shape)) is None:
            return None
        walls.append(found)
    outer = sides[:, 1] < 0
    if isinstance(study.body, Mesh):
        found = _among(cells, study.body)
        if found is None or (outer & ~np.any([found, *walls], axis=0)).any():
            return None
    regions = np.zeros(len(cells.simplices), int)
    if meshes:
        pieces = linked(sides[~outer & ~np.any(walls, axis=0)], len(regions))
        samples = cells.vertices[cells.simplices[np.unique(pieces, return_index=True)[1]]].mean(axis=1)
        for number, shape in sorted(meshes, key=lambda own: -np.ptp(own[1].vertices, axis=0).sum()):
            inside = geometry.contains(shape, samples)
            if not inside.any() and study.inclusions[number - 1].kind != "insulating":
                return None
            regions[inside[pieces]] = number
    return cells, regions


def cell_conductivities(study: Study, regions: Array, origins: Array | None = None) -> Array:
    """The value or tensor in each cell. ``origins`` are the user's cells that refined ones came from."""
    given = np.asarray(study.conductivity)
    values = np.full(len(regions), given) if not given.ndim else given if origins is None else given[origins]
    values = values.astype(complex if study.is_complex else float)
    for number, own in enumerate(study.inclusions, 1):
        if own.kind == "conductive":
            values[regions == number] = own.conductivity * (np.eye(study.dimension) if values.ndim == 3 else 1)
    return values


def _filling(wall: Mesh) -> Cells | None:
    """A wall's cells, joined where vertices are repeated, with the wall's electrodes."""
    if wall.cells is None:
        return None
    _, first, same = np.unique(wall.cells.vertices, axis=0, return_index=True, return_inverse=True)
    cells = Cells(wall.cells.vertices, first[same.ravel()][wall.cells.simplices])
    return replace(cells, faces=_renumbered(cells, wall)[0][wall.tags > 0], tags=wall.tags[wall.tags > 0])


def _renumbered(cells: Cells, surface: Mesh) -> tuple[Array, float]:
    """A surface's triangles on the nearest vertices of the cells, and how far that moves a corner."""
    used = np.unique(cells.simplices)
    distances, nearest = KDTree(cells.vertices[used]).query(surface.vertices)
    return used[nearest][surface.triangles], distances.max()


def _among(cells: Cells, surface: Mesh) -> Array | None:
    """Which of the cells' facets make up the surface, or None if it does not consist of facets."""
    triangles, moved = _renumbered(cells, surface)
    own, wanted = np.split(row_labels(np.vstack([cells.facets[0], triangles])), [len(cells.facets[0])])
    return np.isin(own, wanted) if moved < 1e-8 * geometry.span_of(surface) and np.isin(wanted, own).all() else None
