"""Electrode results from another program's files: text, NumPy, MATLAB and JSON."""

import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.checking.candidate import Candidate, as_numbers
from ...analysis.checking.digits import rounding_of
from ...model.errors import InputError
from ...model.limits import require_within
from ...model.quantities import MATRICES, describe_shape, expected_shape, infinite
from ...model.study import Array, Study
from ...solvers import registry
from ..documents import require_format
from ..matlab import read_matlab
from ..text import read_text, require_file
from .text import USUAL_NAMES, read_text_result

ARCHIVES = (".npy", ".npz", ".mat", ".json")
_SIZE_NAMES = ("size", "sizes", "mesh_size", "h", "maxh", "maxsz")
_SIZE_COMMENT = re.compile(
    r"^\W*[#%!/].*?\b(?:mesh[ _]size|maxh|maxsz|size|h)\s*[=:]\s*(\d*[.,]?\d+(?:[ed][-+]?\d+)?)", re.I | re.M
)


def read_tabulated(path: Path, study: Study, quantity: str, key: str | None) -> list[Candidate]:
    """The results in a file. ``key`` picks an array by its dotted name; an array of structures is a series."""
    expected_shape(study, quantity)
    if path.suffix.lower() not in ARCHIVES:
        text = read_text(path)
        if text.startswith("solver,result,pattern,"):
            raise InputError(f"{path.name} lists every result of a run. Give its bem.csv or its result.json.")
        stated = _SIZE_COMMENT.search(text[:10_000])
        size = float(stated[1].lower().replace(",", ".").replace("d", "e")) if stated else None
        values, notes = read_text_result(text, path.name, study, quantity, key)
        return [_shaped(path.name, values, study, quantity, size, notes)]
    arrays = named_arrays(path)
    chosen = _choose(arrays, path, study, quantity, key)
    names = [name for name in arrays if _generic(name).rpartition(".")[2] in _SIZE_NAMES]
    # In a file with more than one size in it, "h" may as well be a height.
    sizes = [arrays[name].ravel() for name in names if arrays[name].size == len(chosen)]
    trusted = len(sizes) == 1 and (len(chosen) > 1 or len(names) == 1) and (sizes[0] > 0).all()
    labels = [path.name if len(arrays) == 1 else f"{path.name}:{name}" for name in chosen]
    first, *others = (
        _shaped(label, arrays[name], study, quantity, float(sizes[0][i]) if trusted else None)
        for i, (label, name) in enumerate(zip(labels, chosen))
    )
    which = f", from {chosen[0]!r}" if chosen[0] else ""
    how = f"{path.name} was read as {describe_shape(study, quantity)}{which}{' and its like' if others else ''}."
    return [replace(first, notes=(how, *first.notes)), *others]


def from_values(values: Any, study: Study, quantity: str, name: str, size: float | None = None) -> Candidate:
    return _shaped(name, values, study, quantity, size)


def named_arrays(path: Path, flags: bool = False) -> dict[str, Array]:
    """Every numeric array in a file, and with ``flags`` every boolean one, by a name such as ``vv(3).meas``.

    Nothing is unpickled.
    """
    require_file(path, "bytes in a result file")
    suffix = path.suffix.lower()
    try:
        if suffix == ".json":
            content = json.loads(read_text(path, "bytes in a result file"))
            if isinstance(content, dict) and "solvers" in content:
                require_format(content.get("format"), path.name)
                content = content["solvers"]
        else:
            content = read_matlab(path, "bytes in a result file") if suffix == ".mat" else _numpy(path)
        return {name: own for name, own in _leaves(content, "") if flags or own.dtype != bool}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The readers raise many kinds on a damaged file.
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(f"{path.name} holds Python objects, which are never loaded. Save plain arrays.") from None
        raise InputError(
            f"{path.name} cannot be read as a {suffix} file ({str(error)[:150]}). Save it again."
        ) from None


def _numpy(path: Path) -> Any:
    if not zipfile.is_zipfile(path):
        return np.load(path, mmap_mode="r", allow_pickle=False)
    with zipfile.ZipFile(path) as archive:
        require_within("bytes in a result file", sum(entry.file_size for entry in archive.infolist()), path.name)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _leaves(content: Any, name: str) -> Iterator[tuple[str, Array]]:
    if isinstance(content, Mapping):
        for key, value in content.items():
            yield from _leaves(value, f"{name}.{key}" if name else str(key))
    elif isinstance(content, list) and any(isinstance(item, Mapping) for item in content):
        for index, item in enumerate(content, 1):
            yield from _leaves(item, f"{name}({index})")
    elif isinstance(content, list):
        try:
            yield name, np.array(content, float)
        except (ValueError, TypeError):
            return
    elif (array := np.asarray(content)).dtype.kind in "biufc":
        yield name, array


def _generic(name: str) -> str:
    """A name without its indices, and without the ``value`` of a result file."""
    return re.sub(r"\(\d+\)", "", name).lower().removesuffix(".value")


def _choose(arrays: dict[str, Array], path: Path, study: Study, quantity: str, key: str | None) -> list[str]:
    def listing(names: Any) -> str:
        shapes = {re.sub(r"\(\d+\)", "", name): " × ".join(map(str, arrays[name].shape or (1,))) for name in names}
        return ", ".join(f"{name} ({shape})" for name, shape in list(shapes.items())[:12]) or "none"

    names, solvers = list(arrays), [solver.name for solver in registry.by_rank()]
    if key is not None:
        wanted = key.lower()
        spellings = {name: (name.lower(), re.sub(r"\(\d+\)", "", name.lower())) for name in arrays}
        names = [name for name in arrays if any(f"{own}.".startswith(f"{wanted}.") for own in spellings[name])]
        if not names:
            raise InputError(f"{path.name} has no array {key!r}. Its arrays are: {listing(arrays)}.")
    if len({_generic(name) for name in names}) == 1:
        return names
    last = {name: _generic(name).rpartition(".")[2] for name in names}
    fitting = [name for name in names if arrays[name].size == np.prod(expected_shape(study, quantity))]
    if any(f"{solver}." in name for solver in solvers for name in names):
        fitting = [name for name in fitting if last[name] == quantity]
    found = (
        [name for name in names if last[name] == quantity]
        or [name for name in fitting if last[name] in USUAL_NAMES.get(quantity, ())]
        or fitting
    )
    if found and all(name.partition(".")[0] in solvers for name in found):
        return [min(found, key=lambda name: solvers.index(name.partition(".")[0]))]
    if not found:
        raise InputError(
            f"No array in {path.name} fits: expected {describe_shape(study, quantity)}. It holds: {listing(names)}."
        )
    if len({_generic(name) for name in found}) > 1:
        raise InputError(
            f"Several arrays in {path.name} could be the {quantity}: {listing(found)}. Pick one with --key."
        )
    return found


def _shaped(
    name: str, values: Any, study: Study, quantity: str, size: float | None, notes: list[str] | None = None
) -> Candidate:
    shape, notes = expected_shape(study, quantity), list(notes or [])
    values = as_numbers(values, name, not study.is_complex, bool(infinite(study, quantity).any()))
    picked = study.source.selection if study.source and quantity == "measurements" else None
    if picked is not None and picked.sum() == shape[0] < picked.size == values.size == max(values.shape):
        notes.append(f"Of the {values.size} values in {name}, the model selects {shape[0]}.")
        values = values.ravel()[picked]
    given = np.squeeze(values).shape
    table = shape if len(shape) == 2 else (study.pattern_count, shape[0] // study.pattern_count)
    if values.size != np.prod(shape) or (len(given) > 1 and given not in (table, table[::-1])):
        hint = ""
        if quantity == "measurements" and values.size == study.pattern_count * study.electrode_count:
            hint = " If these are the electrodes' voltages, give --quantity voltages."
        found = " × ".join(map(str, values.shape or (1,)))
        raise InputError(f"{name} holds {found} numbers. Expected {describe_shape(study, quantity)}.{hint}")
    if len(given) == 1 and min(shape) > 1 and len(shape) == 2 and quantity not in MATRICES:
        notes.append(f"{name} is one list of numbers, which was taken pattern by pattern.")
    turned = len(given) == 2 and given != table
    values = values.reshape(shape)
    return Candidate(name, quantity, values, size, turned, notes=tuple(notes), rounding=rounding_of(values))
