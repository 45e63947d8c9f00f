"""The conductivity of an EIDORS image, as ``fwd_solve``, ``data_mapper`` and ``convert_img_units`` find it."""

from typing import Any

import numpy as np
from scipy import sparse

from ...model.errors import InputError
from ...model.shapes import Array, Cells
from ..matlab import dense

PARAMETERS = tuple(scale + name for name in ("conductivity", "resistivity") for scale in ("", "log_", "log10_"))
DATA = ("elem_data", "node_data")


def image_of(holder: dict[str, Any]) -> dict[str, Any] | None:
    """The image that a structure with a ``fwd_model`` stands for: itself, or an inverse model's background."""
    if any(key in holder for key in (*DATA, *PARAMETERS, "params_mapping")):
        return holder
    if not isinstance(background := holder.get("jacobian_bkgnd"), dict):
        return None
    value = {"elem_data": background["value"]} if "value" in background else {}
    return background | value | {"fwd_model": holder["fwd_model"], "jacobian_bkgnd": background}


def frames_of(image: dict[str, Any]) -> int:
    """Each column of an image's data is a problem of its own."""
    holders = [image[key] for key in PARAMETERS if isinstance(image.get(key), dict)] or [image]
    shape: Any = next((np.shape(holders[0][key]) for key in DATA if key in holders[0]), ())
    return shape[1] if len(shape) in (2, 4) and shape[0] > 1 else 1


def conductivity_of(image: dict[str, Any], frame: int | None, cells: Cells, notes: list[str]) -> Array:
    """One value or tensor for each cell."""
    if "params_mapping" in image:
        raise InputError("Its params_mapping is a function, which cannot be run. Save the image that it returns.")
    parameter, holder = _parameter(image)
    key = next((key for key in DATA if key in holder), None)
    if key is None:
        raise InputError(f"Its {parameter} has neither elem_data nor node_data.")
    values, model = dense(holder[key]), image["fwd_model"]
    values = values if frame is None else values[:, frame]
    if key == "node_data":
        if values.shape not in ((), (len(cells.vertices),)):
            raise InputError(f"Its node_data has {len(values):,} values, for {len(cells.vertices):,} nodes.")
        notes.append("each element has the mean conductivity of its nodes in node_data, as first-order elements see it")
        return np.broadcast_to(_converted(values, parameter), len(cells.vertices))[cells.simplices].mean(axis=1)
    count, size = len(cells.simplices), cells.dimension
    if holder is image:
        values = _converted(_on_fine_cells(values, model), parameter)
    else:  # fwd_solve does not see these data, so they are mapped only after their conversion, and only if they must be
        values = _converted(values, parameter)
        values = values if values.shape[:1] == (count,) else _on_fine_cells(values, model)
    if values.shape not in ((), (count,), (count, size, size)):
        shape = " × ".join(map(str, values.shape))
        raise InputError(f"Its elem_data has {shape} values, for {count:,} elements, and no coarse2fine maps them.")
    # EIDORS makes its matrix symmetric.
    return (values + values.transpose(0, 2, 1)) / 2 if values.ndim == 3 else np.broadcast_to(values, count).copy()


def _parameter(image: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """What the data mean, and the structure that holds them."""
    named = [key for key in PARAMETERS if isinstance(image.get(key), dict)]
    if len(named) > 1:
        if not isinstance(mapper := image.get("data_mapper"), str) or mapper not in named:
            raise InputError(f"It has {' and '.join(named)}. Name the one that counts in its data_mapper.")
        named = [mapper]
    if named and "func" in image[named[0]]:
        raise InputError(f"Its {named[0]}.func is a function, which cannot be run. Save data_mapper(img).")
    if named:
        return named[0], image[named[0]]
    parameter = image["current_params"] if np.size(image.get("current_params", [])) else ""
    if not isinstance(parameter, str) or parameter not in ("", *PARAMETERS):
        raise InputError(f"Its current_params is {parameter}. Convert it to one of {', '.join(PARAMETERS)}.")
    return parameter or "conductivity", image


def _converted(values: Array, parameter: str) -> Array:
    with np.errstate(all="ignore"):  # What is not finite is refused with the study.
        scale = parameter.partition("_")[0]
        plain = np.exp(values) if scale == "log" else 10**values if scale == "log10" else values
        if not parameter.endswith("resistivity"):
            return plain
        if values.ndim == 3:
            raise InputError(f"Its tensors are given as {parameter}, which EIDORS inverts entry by entry.")
        return 1 / plain


def _on_fine_cells(values: Array, model: dict[str, Any]) -> Array:
    if not np.prod(np.shape(given := model.get("coarse2fine", []))):
        return values
    mapping = given if sparse.issparse(given) else np.reshape(given, (np.shape(model["elems"])[0], -1))
    if values.ndim > 1 or values.size != mapping.shape[1]:
        return values
    return mapping @ values.ravel() + dense(model.get("background", 0))
