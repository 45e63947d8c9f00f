"""The electrodes of an EIDORS model, as ``fwd_model_parameters`` and ``system_mat_fields`` find them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.limits import require_within
from ...model.shapes import Array, Cells, measures, row_labels
from ..matlab import dense, listed
from .model import indices


def with_electrodes(cells: Cells, model: dict[str, Any], notes: list[str]) -> tuple[Cells, Array, Array]:
    """The cells with their electrodes, the contact impedances, and how often EIDORS counts each face again."""
    electrodes = listed(model.get("electrode", []))
    require_within("electrodes", len(electrodes))
    if not electrodes:
        return cells, np.zeros(0), np.zeros(0, int)
    boundary, inner = boundary_of(cells, model, notes)
    if "system_mat_fields" in model:  # EIDORS then drops a repeated face, if its corners are in the same order.
        boundary = np.unique(np.vstack([boundary, inner]), axis=0)
    faces, points, shares, impedances = [], [], [], []
    for number, electrode in enumerate(electrodes, 1):
        own, nodes = _covered(cells, boundary, electrode, f"Electrode {number}")
        faces.append(own)
        points.append(nodes[: 0 if len(own) else None])
        shares.append(_shares(cells, boundary, points[-1], number))
        impedances.append(_impedance(electrode, number) if len(own) else 0.0)
    tags, point_tags = (np.repeat(np.arange(len(own)) + 1, list(map(len, own))) for own in (faces, points))
    stacked = np.vstack(faces)
    if not (among := _are_facets(cells, stacked)).all():
        raise InputError(f"Electrode {tags[~among][0]} has a face that belongs to no element. Correct its faces.")
    _, first, labels, uses = np.unique(row_labels(stacked), return_index=True, return_inverse=True, return_counts=True)
    if (shared := tags != tags[first][labels]).any():
        raise InputError(
            f"Electrodes {tags[first][labels][shared][0]} and {tags[shared][0]} overlap. Give each face to one."
        )
    kept = np.sort(first)
    cells = replace(cells, faces=stacked[kept], tags=tags[kept])
    cells = replace(cells, points=np.concatenate(points), point_tags=point_tags, point_shares=np.concatenate(shares))
    return cells, np.atleast_1d(dense(impedances)), uses[labels[kept]] - 1


def _are_facets(cells: Cells, faces: Array) -> Array:
    facets = cells.facets[0][np.isin(cells.facets[0], faces).all(axis=1)]
    own, wanted = np.split(row_labels(np.vstack([facets, faces])), [len(facets)])
    return np.isin(wanted, own)


def _faces(cells: Cells, given: Any, what: str) -> Array:
    rows = np.array(dense(given), ndmin=2)
    if rows.size and rows.shape[1:] != (cells.dimension,):
        raise InputError(f"{what} must be rows of {cells.dimension} nodes.")
    return indices(rows, len(cells.vertices), 1, what).reshape(-1, cells.dimension)


def boundary_of(cells: Cells, model: dict[str, Any], notes: list[str]) -> tuple[Array, Array]:
    """The faces that an electrode may cover: the boundary, which may have inner walls too, and CEM_boundary."""
    try:
        boundary = _faces(cells, model.get("boundary", []), "boundary")
    except InputError:
        boundary = np.zeros((1, cells.dimension), int)
    if stale := not _are_facets(cells, boundary).all():
        notes.append("the model's boundary is not that of its elements, so it was found again; EIDORS would use it")
    if stale or not len(boundary):
        boundary = cells.facets[0][cells.facets[1][:, 1] < 0]
    fields = given if isinstance(given := model.get("system_mat_fields"), dict) else {}
    return boundary, _faces(cells, fields.get("CEM_boundary", []), "CEM_boundary")


def _covered(cells: Cells, boundary: Array, electrode: dict[str, Any], name: str) -> tuple[Array, Array]:
    """An electrode's faces, which are those with all corners among its nodes unless it lists them, and its nodes."""
    if isinstance(electrode.get("nodes"), str):
        raise InputError(f"{name} belongs to an instrument's circuit, which cannot be modelled. Remove it.")
    if len(faces := _faces(cells, electrode.get("faces", []), f"{name}'s faces")):
        return faces, np.zeros(0, int)
    nodes = np.unique(dense(electrode.get("nodes", [])))
    nodes = indices(nodes[nodes != 0], len(cells.vertices), 1, name)  # zeros pad some lists
    if not len(nodes):
        raise InputError(f"{name} has neither nodes nor faces. Give it some, or remove it.")
    return boundary[np.isin(boundary, nodes).all(axis=1)], nodes


def _shares(cells: Cells, boundary: Array, nodes: Array, number: int) -> Array:
    """Separate points share their electrode's current in proportion to the boundary round each."""
    if len(nodes) < 2:
        return np.ones(len(nodes))
    areas = np.repeat(measures(cells.vertices[boundary]), cells.dimension)
    round_each = np.bincount(boundary.ravel(), areas, len(cells.vertices))[nodes]
    if not round_each.all():
        raise InputError(
            f"Electrode {number} has nodes inside the body and no face. "
            "List its faces in faces, or in system_mat_fields.CEM_boundary."
        )
    return round_each / round_each.sum()


def _impedance(electrode: dict[str, Any], number: int) -> complex:
    if (value := dense(electrode.get("z_contact", []))).size != 1 or not np.isfinite(value):
        raise InputError(f"Electrode {number} needs one finite number as its z_contact.")
    return value.item()
