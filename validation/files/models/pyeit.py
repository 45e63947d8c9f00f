"""pyEIT's mesh and protocol, as its objects or as arrays under its names."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.limits import require_within
from ...model.protocols import Protocol
from ...model.shapes import Array, Cells
from ...model.study import Source
from ..matlab import dense
from .model import Model, bare_cells, indices

NODES, ELEMENTS = ("node", "nodes"), ("element", "elements")


def is_pyeit_mesh(given: Any) -> bool:
    return hasattr(given, "el_pos") or (isinstance(given, Mapping) and "el_pos" in given)


def mesh_arrays(mesh: Any) -> dict[str, Any]:
    """A ``PyEITMesh`` as plain arrays, which a result file can record."""
    if isinstance(mesh, Mapping):
        return dict(mesh)
    return {key: np.array(1.0 if (own := getattr(mesh, key)) is None else own) for key in _OF_A_MESH}


_OF_A_MESH = ("node", "element", "perm", "el_pos")


def read_pyeit(arrays: Mapping[str, Any], path: Path | None, notes: list[str]) -> Model:
    name = path.name if path else "The pyEIT mesh"
    missing = [" or ".join(keys) for keys in (NODES, ELEMENTS, ("el_pos",)) if not arrays.keys() & keys]
    if len(halves := {"ex_mat", "meas_mat"} - arrays.keys()) == 1:
        missing += halves
    if missing:
        raise InputError(
            f"{name} is no whole pyEIT model: it lacks {', '.join(missing)}. "
            "Save np.savez(file, **vars(mesh), **vars(protocol), v=v), or give a study first."
        )
    try:
        return _converted(arrays, Source("pyEIT", path), notes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"{name} has an array of a wrong shape ({type(error).__name__}: {error}).") from None


def _converted(arrays: Mapping[str, Any], source: Source, notes: list[str]) -> Model:
    nodes, elements = (next(arrays[key] for key in keys if key in arrays) for keys in (NODES, ELEMENTS))
    cells = bare_cells(nodes, elements, 0)
    points = indices(np.ravel(arrays["el_pos"]), len(cells.vertices), 0, "el_pos")
    require_within("electrodes", count := len(points))
    conductivity = None
    if "perm" in arrays:
        given = np.asarray(arrays["perm"])
        given = dense(given.astype(complex) if given.dtype.kind in "OU" else given)  # a result file has them as text
        if given.shape not in ((), (len(cells.simplices),)):
            raise InputError(f"perm has {given.size:,} values, for {len(cells.simplices):,} elements.")
        conductivity = np.broadcast_to(given, len(cells.simplices)).copy()
    if (backward := turned_backward(cells)).any():
        source = replace(source, backward=backward)
        notes.append(
            f"{backward.sum():,} of the {len(backward):,} elements list their nodes in the order for which pyEIT "
            "computes a negative volume; pyeit.mesh.utils.check_order turns them"
        )
    protocol = Protocol.from_pyeit(count, SimpleNamespace(**arrays)) if "ex_mat" in arrays else None
    selection = np.ravel(arrays["keep_ba"]) != 0 if "keep_ba" in arrays else None
    cells = replace(cells, points=points, point_tags=np.arange(count) + 1)
    return Model(cells, conductivity, np.zeros(count), protocol, replace(source, selection=selection))


def turned_backward(cells: Cells) -> Array:
    """The cells to which pyEIT gives a negative stiffness. It wants triangles right-handed, and tetrahedra not."""
    corners = cells.vertices[cells.simplices][..., : cells.dimension]
    return (np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0) == (cells.dimension == 2)
