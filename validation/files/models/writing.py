"""A model again, on refined cells, as its own program loads it. Data that belong to the old cells are dropped."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy import sparse

from ...analysis.meshing.bisection import Refined
from ...model.shapes import Array, Cells, row_labels
from ..matlab import dense, function_name, listed, read_matlab, write_matlab
from .eidors import Found, chosen_model
from .eidors_electrodes import boundary_of
from .eidors_images import DATA, PARAMETERS, conductivity_of
from .model import bare_cells
from .pyeit import ELEMENTS, NODES

_KEPT_BY_PYEIT = ("el_pos", "ref_node", "ex_mat", "meas_mat", "keep_ba")
# Fields of EIDORS that do not depend on the cells, though they are arrays.
_KEPT_BY_EIDORS = ("rec_model", "mdl_slice_mapper", "calc_colours", "show_slices")
_FUNCTIONS = ("solve", "system_mat", "jacobian")


def write_pyeit(path: Path, arrays: dict[str, Any], mesh: Refined, unit: float) -> list[str]:
    """The names of the arrays that were dropped."""
    nodes, elements = (next(key for key in keys if key in arrays) for keys in (NODES, ELEMENTS))
    kept = {key: arrays[key] for key in _KEPT_BY_PYEIT if key in arrays}
    kept |= {nodes: _nodes(arrays[nodes], mesh, unit), elements: mesh.cells.simplices}
    if "perm" in arrays:
        kept["perm"] = np.broadcast_to(np.squeeze(arrays["perm"]), len(arrays[elements]))[mesh.origins]
    with path.open("wb") as file:
        np.savez_compressed(file, **kept)
    return [key for key in arrays if key not in kept]


def write_cells(path: Path, mesh: Refined, conductivity: Array, unit: float) -> None:
    """A VTU file with the cell arrays ``conductivity`` and ``electrode``."""
    cells = mesh.cells
    values, kinds = conductivity.reshape(len(conductivity), -1)[mesh.origins], ("vertex", "line", "triangle", "tetra")
    parts = [(cells.simplices, 0 * mesh.origins), (cells.faces, cells.tags), (cells.points[:, None], cells.point_tags)]
    blocks = [(kinds[rows.shape[1] - 1], rows) for rows, _ in parts if len(rows)]
    arrays = {
        "conductivity": [values, *(np.zeros((len(rows), values.shape[1])) for _, rows in blocks[1:])],
        "electrode": [tags for rows, tags in parts if len(rows)],
    }
    meshio.write(path, meshio.Mesh(cells.vertices / unit, blocks, cell_data=arrays), "vtu")


def write_eidors(path: Path, source: Path, variable: str | None, mesh: Refined, unit: float) -> list[str]:
    """The names of the variables and fields that were dropped."""
    content = read_matlab(source)
    name, found = chosen_model(content, source, variable)
    old, dropped = bare_cells(found.model["nodes"], found.model["elems"], 1), list[str]()
    written = _forward_model(found.model, old, mesh, unit, dropped)
    if found.holder is not None:
        written = _holder(found, old, mesh, dropped) | {"fwd_model": written}
    name = name.removesuffix(".fwd_model").rpartition(".")[2].partition("(")[0]
    write_matlab(path, {name: written})
    return [key for key in content if key != name] + dropped


def _nodes(given: Any, mesh: Refined, unit: float) -> Array:
    """The first keep their digits, and a flat model its columns and its plane."""
    old, size = np.array(given, float), mesh.cells.dimension
    new = np.tile(old[0], (len(mesh.cells.vertices) - len(old), 1))
    new[:, :size] = mesh.cells.vertices[len(old) :, :size] / unit
    return np.vstack([old, new])


def _forward_model(model: dict[str, Any], old: Cells, mesh: Refined, unit: float, dropped: list[str]) -> dict[str, Any]:
    new: dict[str, Any] = {"nodes": _nodes(model["nodes"], mesh, unit), "elems": mesh.cells.simplices + 1}
    new |= _boundaries(model, old, mesh) | {"electrode": _electrodes(listed(model["electrode"]), mesh.cells)}
    if np.size(model.get("stimulation", [])):
        new["stimulation"] = [_stimulation(own, len(new["electrode"])) for own in listed(model["stimulation"])]
    if np.size(model.get("meas_select", [])):
        new["meas_select"] = dense(model["meas_select"]).ravel(order="F") != 0
    if np.prod(np.shape(mapping := model.get("coarse2fine", []))):
        new["coarse2fine"] = sparse.csr_array(mapping.reshape(len(old.simplices), -1))[mesh.origins]
    if np.size(model.get("background", [])) > 1:
        new["background"] = dense(model["background"])[mesh.origins]
    if isinstance(lists := model.get("mat_idx", np.zeros(0)), list) or np.size(lists):
        parts = lists if isinstance(lists, list) or np.asarray(lists).dtype == object else [lists]
        new["mat_idx"] = np.empty((1, len(parts)), object)
        for index, own in enumerate(parts):
            new["mat_idx"][0, index] = np.c_[np.flatnonzero(np.isin(mesh.origins + 1, own)) + 1.0]
    new |= {key: function_name(model[key]) or "eidors_default" for key in _FUNCTIONS if key in model}
    rest = {key: own for key, own in model.items() if key != "system_mat_fields" and not key.startswith("n_")}
    return {"type": "fwd_model", "name": "refined"} | _plain(rest, new, dropped) | new


def _boundaries(model: dict[str, Any], old: Cells, mesh: Refined) -> dict[str, Any]:
    """Each face stands once, so that EIDORS counts none twice."""
    outer, inner = boundary_of(old, model, [])
    first = np.sort(np.unique(row_labels(np.vstack([outer, inner])), return_index=True)[1])
    kept, more = first[first < len(outer)], inner[first[first >= len(outer)] - len(outer)]
    faces, origins = mesh.faces(outer[kept])
    new: dict[str, Any] = {"boundary": faces + 1}
    if np.size(model.get("boundary_numbers", [])) == len(outer):
        new["boundary_numbers"] = dense(model["boundary_numbers"])[kept][origins]
    if len(more):
        new["system_mat_fields"] = {"CEM_boundary": mesh.faces(more)[0] + 1}
    return new


def _electrodes(given: list[dict[str, Any]], cells: Cells) -> list[dict[str, Any]]:
    found = []
    for number, own in enumerate(given, 1):
        faces, points = cells.faces[cells.tags == number], cells.points[cells.point_tags == number]
        listed_faces = np.size(own.get("faces", [])) > 0
        place = {"faces": faces + 1} if listed_faces else {"nodes": np.union1d(faces, points)[None] + 1}
        found.append({"nodes": np.zeros((0, 0))} | _plain(own, {}, [], ("nodes", "faces")) | place)
    return found


def _stimulation(given: dict[str, Any], count: int) -> dict[str, Any]:
    shapes = {"stim_pattern": (-1, 1), "volt_pattern": (-1, 1), "meas_pattern": (-1, count)}
    return given | {
        key: sparse.csc_array(dense(given[key]).reshape(own)) for key, own in shapes.items() if key in given
    }


def _holder(found: Found, old: Cells, mesh: Refined, dropped: list[str]) -> dict[str, Any]:
    """The image or inverse model round a forward model, with its data in the form that they had."""
    holder, image = found.holder, found.image
    assert holder is not None and image is not None
    inner = holder["jacobian_bkgnd"] if image is not holder else holder
    if any("node_data" in own and "elem_data" not in own for own in (inner, *map(inner.get, PARAMETERS)) if own):
        # Values between the nodes would be another conductivity than the one that was refined for.
        data: dict[str, Any] = {"elem_data": conductivity_of(image, found.frame, old, [])[mesh.origins]}
        inner = {key: own for key, own in inner.items() if key not in (*PARAMETERS, "current_params", "data_mapper")}
    else:
        coarse = np.shape(found.model.get("coarse2fine", []))[1:2]
        data = _on_new_cells(inner, found.frame, mesh, coarse)
        data |= {key: _on_new_cells(inner[key], found.frame, mesh, ()) for key in PARAMETERS if key in inner}
    data = _plain(inner, data, dropped, (*DATA, "fwd_model")) | data
    if image is holder:
        return {"type": "image", "name": "refined"} | data
    return _plain(holder, {}, dropped, ("fwd_model", "jacobian_bkgnd")) | {"jacobian_bkgnd": data}


def _on_new_cells(holder: dict[str, Any], frame: int | None, mesh: Refined, coarse: tuple[int, ...]) -> dict[str, Any]:
    found = {}
    for key in holder.keys() & {"elem_data", "value"}:
        values, count = dense(holder[key]) if frame is None else dense(holder[key])[:, frame], mesh.origins.max() + 1
        if values.shape[:1] == (count,) and values.shape != coarse:
            values = values[mesh.origins]
        elif not values.ndim and key == "elem_data" and coarse != (1,):
            values = np.full(len(mesh.origins), values)
        found[key] = values[:, None] if values.ndim == 3 else values
    return found


def _plain(given: dict[str, Any], new: dict[str, Any], dropped: list[str], skipped: Any = ()) -> dict[str, Any]:
    """The other fields that cannot be about the old cells: texts, single numbers, and structures of those."""
    kept = {}
    for key, own in given.items():
        if key in new or key in skipped or (isinstance(own, np.ndarray) and not own.size):
            continue
        if key in _KEPT_BY_EIDORS or isinstance(own, str | int | float | complex):
            kept[key] = own
        elif name := function_name(own):
            kept[key] = name
        elif isinstance(own, dict) and (inner := _plain(own, {}, lost := list[str]())) and not lost:
            kept[key] = inner
        else:
            dropped.append(key)
    return kept
