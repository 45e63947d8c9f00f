"""EIDORS models in a .mat file: which one is meant, and all that ``fwd_solve`` would take from it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.errors import InputError
from ...model.limits import require_within
from ...model.protocols import Protocol
from ...model.shapes import Array, Cells
from ...model.study import Source
from ..matlab import dense, listed, read_matlab
from .eidors_electrodes import with_electrodes
from .eidors_images import conductivity_of, frames_of, image_of
from .model import Model, bare_cells, indices

# Solvers and fields that pose another problem than a static one on the mesh alone.
_OTHER_PHYSICS = re.compile(r"\w*(2p5d|halfspace|apparent_resistivity|instrument)\w*")
_OTHER_ELEMENTS = re.compile(r"\w*higher_order\w*")


class Found(NamedTuple):
    """A forward model by its dotted name. Its ``holder``, if any, stands for an ``image``, which may have frames."""

    place: str
    model: dict[str, Any]
    holder: dict[str, Any] | None = None
    image: dict[str, Any] | None = None
    frame: int | None = None


def read_eidors(path: Path, variable: str | None, notes: list[str]) -> Model:
    try:
        name, found = chosen_model(read_matlab(path), path, variable)
        try:
            return _converted(found, Source("EIDORS", path, name), notes)
        except InputError as error:
            raise InputError(f"The model {name} in {path.name}: {error}") from None
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The model in {path.name} is incomplete ({type(error).__name__}: {error}).") from None


def chosen_model(content: dict[str, Any], path: Path, variable: str | None) -> tuple[str, Found]:
    models = dict(_models(content, ""))
    if not models:
        raise InputError(
            f"{path.name} holds no EIDORS forward model: no structure has nodes and elems. "
            "Save the image beside the data, or give a study first."
        )
    if variable:
        meant = [name for name, own in models.items() if variable in (name, own.place)]
    else:
        # An image speaks for the models that it was made from, and those with electrodes for a mere grid.
        images = [name for name, own in models.items() if own.image is not None]
        meant = [name for name in images if models[name].image is models[name].holder] or images
        meshes = [models[name].model for name in meant]
        others = [name for name, own in models.items() if not any(_same_mesh(own.model, mesh) for mesh in meshes)]
        meant += [name for name in others if np.size(models[name].model.get("electrode", []))]
        meant = meant or others
    if len(meant) != 1:
        names = meant or list(models)
        raise InputError(
            f"{path.name} holds the models {', '.join(names[:20])}. "
            f"Name one, as {path.name}:{names[0]}, or with variable in a study's [body]."
        )
    return meant[0], models[meant[0]]


def _same_mesh(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return all(np.array_equal(first[key], second[key]) for key in ("nodes", "elems"))


def _is_model(entry: Any) -> bool:
    return isinstance(entry, dict) and "nodes" in entry and "elems" in entry


def _models(entry: Any, name: str) -> Iterator[tuple[str, Found]]:
    if _is_model(entry):
        yield name, Found(name, entry)
    elif isinstance(entry, dict):
        image = image_of(entry) if name and _is_model(entry.get("fwd_model")) else None
        if image is not None and (count := frames_of(image)) > 1:
            for frame in range(count):
                yield f"{name}({frame + 1})", Found(f"{name}.fwd_model", entry["fwd_model"], entry, image, frame)
        elif image is not None:
            yield name, Found(f"{name}.fwd_model", entry["fwd_model"], entry, image)
        else:
            for key, own in entry.items():
                yield from _models(own, f"{name}.{key}" if name else key)
    elif isinstance(entry, list):
        for number, own in enumerate(entry, 1):
            yield from _models(own, f"{name}({number})")


def _converted(found: Found, source: Source, notes: list[str]) -> Model:
    model = found.model
    solvers = " ".join(repr(model.get(key)) for key in ("solve", "system_mat"))
    _refuse_other_physics(model, solvers)
    cells = bare_cells(model["nodes"], model["elems"], 1)
    cells, impedances, repeated = with_electrodes(cells, model, notes)
    conductivity = None if found.image is None else conductivity_of(found.image, found.frame, cells, notes)
    protocol = _protocol(listed(model.get("stimulation", [])), len(impedances)) if len(impedances) else None
    if protocol is not None and protocol.needs_ground:
        cells = replace(cells, ground=_ground(model, cells))
    selection = dense(model.get("meas_select", [])).ravel(order="F")
    source = replace(
        source,
        normalised=bool(np.any(model.get("normalize_measurements", model.get("normalize", 0)))),
        selection=selection != 0 if selection.size else None,
        counted_twice=(cells, repeated) if repeated.any() else None,
        first_order=not _OTHER_ELEMENTS.search(solvers) or str(model.get("approx_type")) in ("tri3", "tet4"),
    )
    return Model(cells, conductivity, impedances, protocol, source)


def _refuse_other_physics(model: dict[str, Any], solvers: str) -> None:
    if other := _OTHER_PHYSICS.search(solvers):
        raise InputError(f"It is solved by {other[0]}, which cannot be modelled. Use fwd_solve_1st_order.")
    matrix = model.get("system_mat")
    if sparse.issparse(matrix) or (isinstance(matrix, np.ndarray) and matrix.size and matrix.dtype.kind in "fc"):
        raise InputError("Its system_mat is a stored matrix, which cannot be modelled. Use system_mat_1st_order.")
    if np.any(model.get("extra_nodes", 0)):
        raise InputError("It has extra_nodes for an instrument's circuit, which cannot be modelled. Remove them.")
    if isinstance(quantity := model.get("measured_quantity"), str) and quantity != "voltage":
        raise InputError(f"Its measured_quantity is {quantity}. Only voltages can be judged.")


def _ground(model: dict[str, Any], cells: Cells) -> int:
    if "gnd_node" not in model:  # as EIDORS chooses it
        return int(np.linalg.norm(cells.vertices - cells.vertices.mean(axis=0), axis=1).argmin())
    nodes = indices(np.ravel(model["gnd_node"]), len(cells.vertices), 1, "gnd_node")
    if len(nodes) != 1 or nodes[0] not in cells.simplices:
        raise InputError("Its patterns do not sum to zero, so gnd_node must be one node of an element.")
    return int(nodes[0])


def _pattern(stimulation: dict[str, Any], key: str, number: int, count: int) -> Array:
    values = dense(stimulation.get(key, []))
    if np.iscomplexobj(values):
        raise InputError(f"The {key} of stimulation {number} is complex. Only real patterns can be solved.")
    if values.size and (values.shape[-1:] or (1,)) != (count,) and (count > 1 or values.ndim > 1):
        raise InputError(f"The {key} of stimulation {number} does not fit its {count} electrodes.")
    if key == "meas_pattern":
        return values.reshape(-1, count)
    return values.reshape(count) if values.size else np.zeros(count)


def _protocol(stimulations: list[Any], count: int) -> Protocol | None:
    if not stimulations:
        return None
    require_within("patterns", len(stimulations))
    if any(dense(own.get("interior_sources", 0)).any() for own in stimulations):
        raise InputError("Its stimulations have interior_sources, which cannot be modelled. Use point electrodes.")
    currents, voltages, blocks = (
        [_pattern(own, key, number, count) for number, own in enumerate(stimulations, 1)]
        for key in ("stim_pattern", "volt_pattern", "meas_pattern")
    )
    require_within("measurements", total := sum(map(len, blocks)))
    weights = sparse.csr_array(sparse.block_diag(list(map(sparse.csr_array, blocks)))) if total else None
    if total and not np.isfinite(weights.data).all():  # type: ignore[union-attr]
        raise InputError("A meas_pattern holds a number that is not finite.")
    # NaN in place of a current says that the electrode's voltage is set.
    if (held := np.isnan(currents)).any():
        return Protocol.holding(np.array(currents), np.where(held, voltages, np.nan), weights)
    return Protocol(np.array(currents), weights)
