"""MATLAB's files, as dicts (structures), lists (arrays of structures, cells) and squeezed arrays."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, savemat, whosmat

from ..model.errors import InputError
from ..model.limits import require_within

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_matlab(path: Path, limit: str = "bytes in a mesh file") -> dict[str, Any]:
    """The variables of a file in any of MATLAB's formats. Version 7.3 needs h5py."""
    start = b""
    try:
        with path.open("rb") as file:
            start = file.read(520)
        if start.startswith((b"# Created by Octave", b"Octave-1-", _HDF5)):
            raise InputError(f"{path.name} is in one of Octave's own formats. Save it with save('-v7', ...).")
        if start[512:] == _HDF5:
            return _hierarchical(path, limit)
        with warnings.catch_warnings(action="ignore"):
            # The shapes are read first, because a small compressed file can hold an enormous array.
            shapes = [shape for _, shape, kind in whosmat(path) if kind != "sparse"]
            require_within(limit, sum(8 * np.prod(own, dtype=float) for own in shapes), f"{path.name}, unpacked,")
            return {name: own for name, own in loadmat(path, simplify_cells=True).items() if name[:2] != "__"}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The readers raise many kinds on a damaged file.
        reason = str(error)[:150]
        fix = "It is damaged or cut short: copy or save it again" if start[:6] == b"MATLAB" else "Save it with '-v7'"
        raise InputError(f"{path.name} cannot be read as a MATLAB file ({reason}). {fix}.") from None


def _hierarchical(path: Path, limit: str) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path.name} is in MATLAB's format 7.3, which needs h5py. Install it with: pip install '.[hdf5]', "
            "or save the file with save(..., '-v7')."
        ) from None
    unpacked = 0

    def numbers(dataset: Any) -> Any:
        nonlocal unpacked
        require_within(limit, unpacked := unpacked + dataset.nbytes + 1000, f"{path.name}, unpacked,")
        values = dataset[()]
        # HDF5 stores by rows, and MATLAB by columns.
        return np.transpose(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def value(node: Any) -> Any:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if isinstance(node, h5py.Group):
            return matrix(node) if "MATLAB_sparse" in node.attrs else structure(node)
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.zeros(0)
        if node.dtype == h5py.ref_dtype:
            entries = referred(node)
            return entries[0] if len(entries) == 1 else entries
        if kind == "char":
            return "".join(map(chr, numbers(node).ravel()))
        values = np.squeeze(numbers(node))
        return values if values.ndim else values.item()

    def referred(dataset: Any) -> list[Any]:
        return [value(dataset.file[own]) for own in numbers(dataset).ravel(order="F")]

    def matrix(group: Any) -> Any:
        starts = numbers(group["jc"])
        entries = (numbers(group["data"]), numbers(group["ir"])) if "data" in group else ([], [])
        return sparse.csc_array((*entries, starts), shape=(int(group.attrs["MATLAB_sparse"]), len(starts) - 1))

    def structure(group: Any) -> Any:
        fields = {name: group[name] for name in group if not name.startswith("#")}
        # In an array of structures, each field holds references and has no class.
        if fields and all(isinstance(own, h5py.Dataset) and "MATLAB_class" not in own.attrs for own in fields.values()):
            return [dict(zip(fields, row)) for row in zip(*map(referred, fields.values()))]
        return {name: value(own) for name, own in fields.items()}

    with h5py.File(path, "r") as file:
        return {name: value(file[name]) for name in file if not name.startswith("#")}


def listed(entry: Any) -> list[Any]:
    """An array of structures. One of length 1 is read as the structure itself."""
    return [entry] if isinstance(entry, dict) else list(entry)


def dense(entry: Any) -> Any:
    """A numeric array, full and squeezed, and real unless it has an imaginary part."""
    values = np.squeeze(entry.toarray() if sparse.issparse(entry) else entry)
    return values.astype(complex) if np.iscomplexobj(values) and values.imag.any() else np.real(values).astype(float)


def function_name(given: Any) -> str | None:
    """A function handle cannot be written, and EIDORS takes the function's name as well."""
    handle = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
    for key in ("function_handle", "function"):
        handle = handle.get(key, handle) if isinstance(handle, dict) else getattr(handle, key, handle)
    return handle if isinstance(handle, str) and handle.isidentifier() else None


def write_matlab(path: Path, variables: dict[str, Any]) -> None:
    """In the format of version 7. Whole numbers become doubles, and vectors columns."""
    with path.open("wb") as file:
        savemat(file, _stored(variables), do_compression=True, long_field_names=True, oned_as="column")


def _stored(entry: Any) -> Any:
    """In the types that SciPy writes as MATLAB's doubles and arrays of structures."""
    if isinstance(entry, dict):
        return {key: _stored(own) for key, own in entry.items()}
    if isinstance(entry, list) and entry and isinstance(entry[0], dict):
        keys = list(dict.fromkeys(key for own in entry for key in own))
        array = np.empty((1, len(entry)), [(key, object) for key in keys])
        for index, own in enumerate(entry):
            array[0, index] = tuple(_stored(own.get(key, np.zeros((0, 0)))) for key in keys)
        return array
    if isinstance(entry, int) or (isinstance(entry, np.ndarray) and entry.dtype.kind in "iu"):
        return entry * 1.0
    return function_name(entry) or entry
