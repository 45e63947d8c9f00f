"""What is read from another program's model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.protocols import Protocol
from ...model.shapes import Array, Cells
from ...model.study import Source


@dataclass(frozen=True)
class Model:
    """``cells`` are in the file's own lengths. ``conductivity`` is None where the file has none."""

    cells: Cells
    conductivity: Array | None
    contact_impedances: Array
    protocol: Protocol | None
    source: Source


def indices(given: Any, count: int, first: int, what: str) -> Array:
    """Numbers of nodes that count from ``first``, as indices from 0."""
    values = np.asarray(given, float)
    if (wrong := (values != np.round(values)) | (values < first) | (values >= count + first)).any():
        raise InputError(f"{what} names node {values[wrong][0]:g}, and the nodes are {first} to {count + first - 1}.")
    return values.astype(np.int64) - first


def bare_cells(nodes: Any, elements: Any, first: int) -> Cells:
    """A model's mesh, with no electrodes."""
    points, corners = np.array(nodes, float, ndmin=2), np.array(elements, float, ndmin=2)
    if corners.ndim != 2 or corners.shape[1] not in (3, 4) or not len(corners):
        raise InputError(f"Its elements have {corners.shape[-1]} nodes. Only triangles and tetrahedra can be solved.")
    if points.ndim != 2 or points.shape[1] not in (corners.shape[1] - 1, 3) or not np.isfinite(points).all():
        raise InputError(f"Its nodes must be rows of {corners.shape[1] - 1} finite coordinates.")
    if corners.shape[1] == 3 and np.ptp(points[:, 2:], axis=0).sum() > 1e-9 * np.ptp(points):
        raise InputError("Its triangles do not lie in a plane of constant z. A curved sheet cannot be solved.")
    return Cells(points[:, : corners.shape[1] - 1], indices(corners, len(points), first, "An element"))
