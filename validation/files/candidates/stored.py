"""The data that a model's file holds beside the model."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.quantities import describe_shape, expected_shape
from ...model.study import Study
from .tabulated import ARCHIVES, named_arrays

_USUAL = ("vv", "vi", "v")
_OF_PYEIT = ("node", "nodes", "element", "elements", "perm", "el_pos", "ref_node", "ex_mat", "meas_mat", "keep_ba")


def model_file(study: Study) -> Path | None:
    return study.source.path if study.source else None


def is_model_file(study: Study, given: object) -> bool:
    path = model_file(study)
    return path is not None and isinstance(given, str | Path) and Path(given).resolve() == path.resolve()


def baseline_key(study: Study, baseline: Any, results: Sequence[Any]) -> tuple[Path, str] | None:
    """The file and the name of a baseline that is no file itself: ``vh``, or ``data.mat:vh``."""
    if not isinstance(baseline, str) or os.path.exists(baseline):
        return None
    file, _, key = baseline.rpartition(":")
    if Path(file).suffix.lower() in ARCHIVES:
        return Path(file), key
    paths = [Path(own) for own in (*results, model_file(study)) if isinstance(own, str | os.PathLike)]
    archives = list(dict.fromkeys(own for own in paths if own.suffix.lower() in ARCHIVES))
    for path in archives:
        names = [own for name in named_arrays(path) for own in (name, re.sub(r"\(\d+\)", "", name))]
        if any(f"{own.lower()}.".startswith(f"{baseline.lower()}.") for own in names):
            return path, baseline
    where = f", and no data in {' or '.join(own.name for own in archives)}" if archives else ""
    raise InputError(f"The baseline {baseline!r} is no file{where}. Check its name.")


def stored_key(study: Study, quantity: str, besides: str | None = None) -> str:
    """The name of the data to judge: a usual one, or the only one that fits, ``besides`` that of the baseline."""
    source = study.source
    assert source is not None and source.path is not None
    arrays, variable = named_arrays(source.path), source.variable or ""
    sizes = {np.prod(expected_shape(study, quantity)), -1 if source.selection is None else len(source.selection)}
    names = [
        name
        for name in arrays
        if not (name in _OF_PYEIT or ".fwd_model." in name or name.startswith(f"{_without_index(variable)}."))
        and not (besides and f"{name.lower()}.".startswith(f"{besides.lower()}."))
    ]
    measured = [name for name in names if name.endswith(".meas")]
    fitting = [name for name in names if arrays[name].size in sizes]
    found = list(dict.fromkeys(_without_index(name.removesuffix(".meas")) for name in measured or fitting))
    usual = [own for own in _USUAL if own in found or own in names]
    if not usual and not found:
        raise InputError(
            f"{source.path.name} holds no data to judge: expected {describe_shape(study, quantity)}. "
            "Save them beside the model, or name their file after it."
        )
    if not usual and len(found) > 1:
        raise InputError(f"{source.path.name} holds the data {', '.join(found[:20])}. Pick one with --key.")
    key = (usual or found)[0]
    # The frames of an image go with the entries of its data.
    frame = key + variable.removeprefix(_without_index(variable))
    key = frame if f"{frame}.meas" in arrays else key
    return f"{key}.meas" if any(name.startswith(key) for name in measured) else key


def _without_index(name: str) -> str:
    return re.sub(r"\(\d+\)$", "", name)
