"""EIDORS forward models, saved as .mat."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from ...model.errors import InputError
from ...model.limits import require_within
from ...model.protocols import Protocol
from ...model.shapes import Array


@dataclass(frozen=True)
class EidorsModel:
    """The model's cells, with the cell array ``electrode``; its contact impedances; and its patterns, if any."""

    cells: meshio.Mesh
    contact_impedances: Array | None
    protocol: Protocol | None


def read_eidors(path: Path, variable: str | None = None) -> EidorsModel:
    try:
        with warnings.catch_warnings(action="ignore"):
            # The shapes are read first, because a small compressed file can hold an enormous array.
            size = sum(8 * int(np.prod(shape, dtype=float)) for _, shape, _ in whosmat(path))
            require_within("bytes in a mesh file", size, f"{path.name}, unpacked,")
            models = dict(_models(loadmat(path, simplify_cells=True)))
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path.name} is in MATLAB's format 7.3. Save it again with save(..., '-v7').") from None
    except Exception as error:
        raise InputError(f"{path.name} cannot be read as a MATLAB file ({error}). Save it with '-v7'.") from None
    if not models:
        raise InputError(f"{path.name} holds no EIDORS forward model: no structure has nodes and elems.")
    if variable not in models and (variable or len(models) > 1):
        raise InputError(f"{path.name} holds the models {', '.join(models)}. Name one with variable in [body].")
    try:
        return _converted(models[variable or next(iter(models))])
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The model in {path.name} is incomplete ({type(error).__name__}: {error}).") from None


def _models(structure: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for name, entry in structure.items():
        if isinstance(entry, dict) and "nodes" in entry and "elems" in entry:
            yield prefix + name, entry
        elif isinstance(entry, dict):
            yield from _models(entry, f"{prefix}{name}.")


def _listed(entry: Any) -> list[Any]:
    """A structure array. SciPy gives one of length 1 as the structure itself."""
    return [entry] if isinstance(entry, dict) else list(entry)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)


def _converted(model: dict[str, Any]) -> EidorsModel:
    nodes, cells = np.array(model["nodes"], float), np.array(model["elems"], np.int64, ndmin=2) - 1
    if nodes.shape[1:] != (3,) or cells.shape[1] != 4:
        raise InputError("The EIDORS model is not a 3-D mesh of tetrahedra. Only those can be solved.")
    faces = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3), axis=1)
    faces, uses = np.unique(faces, axis=0, return_counts=True)
    wall, electrodes = faces[uses == 1], _listed(model.get("electrode", []))
    require_within("electrodes", len(electrodes))
    tags = np.zeros(len(wall), int)
    for number, electrode in enumerate(electrodes, 1):
        # As in EIDORS, an electrode is the boundary faces with all corners among its nodes. Zeros pad the lists.
        own = np.isin(wall, np.asarray(electrode["nodes"], np.int64) - 1).all(axis=1)
        if np.size(listed := electrode.get("faces", [])):
            wanted = set(map(tuple, np.sort(np.array(listed, np.int64, ndmin=2) - 1, axis=1).tolist()))
            own = np.array([tuple(face) in wanted for face in wall.tolist()])
        if not own.any():
            raise InputError(
                f"Electrode {number} of the EIDORS model covers no boundary face, as a point electrode does. "
                "Save the model without electrodes, and give their centres and radius in [electrodes]."
            )
        if tags[own].any():
            raise InputError(f"Electrodes {tags[own].max()} and {number} of the EIDORS model overlap.")
        tags[own] = number
    mesh = meshio.Mesh(
        nodes, [("tetra", cells), ("triangle", wall)], cell_data={"electrode": [np.zeros(len(cells), int), tags]}
    )
    if not electrodes:
        return EidorsModel(mesh, None, None)
    impedances = np.array([electrode["z_contact"] for electrode in electrodes])
    if np.iscomplexobj(impedances):
        raise InputError("The EIDORS model has complex contact impedances. Only real ones can be solved.")
    return EidorsModel(
        mesh, impedances.astype(float), _protocol(_listed(model.get("stimulation", [])), len(electrodes))
    )


def _protocol(stimulations: list[Any], count: int) -> Protocol | None:
    if not stimulations:
        return None
    require_within("patterns", len(stimulations))
    currents = np.array([_dense(own["stim_pattern"]).reshape(count) for own in stimulations])
    blocks = [sparse.csr_array(_dense(own["meas_pattern"]).reshape(-1, count)) for own in stimulations]
    return Protocol(currents, sparse.csr_array(sparse.block_diag(blocks)))
