"""All the results that are handed to a check, in the order of their series."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...analysis.checking.candidate import Candidate
from ...analysis.convergence.series import coarsest_first
from ...model.errors import InputError
from ...model.quantities import FIELD, default_quantity
from ...model.solution import Solution
from ...model.study import Study
from ..results import RESULT_FILE
from .fields import read_field
from .stored import is_model_file, stored_key
from .tabulated import ARCHIVES, from_values, named_arrays, read_tabulated


def _is_mesh(path: Path) -> bool:
    # meshio also claims .dat, which is far more often a table.
    endings = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    if re.fullmatch(r"\.(p?vt[a-z]{1,4}|pvd|msh[24])", endings[1]):  # these have readers of their own
        return True
    return path.suffix.lower() != ".dat" and any(ending in meshio.extension_to_filetypes for ending in endings)


def read_candidates(
    study: Study,
    results: Sequence[Any],
    quantity: str | None,
    key: str | None,
    pattern: int | None,
    besides: str | None = None,
    name: str = "the result",
) -> list[Candidate]:
    """In a model's own file, the data are found without a ``key``, and are not those named ``besides``."""
    found: list[Candidate] = []
    tabulated = quantity or default_quantity(study)
    for number, result in enumerate(results, 1):
        name = f"result {number}" if len(results) > 1 else name
        if isinstance(result, Solution):
            if tabulated not in result:
                raise InputError(f"The solution has no {tabulated}; it has {', '.join(result.estimates)}.")
            result = result[tabulated].value
        if not isinstance(result, str | os.PathLike):
            found.append(from_values(result, study, tabulated, name))
        elif study.source and str(result).isidentifier() and not os.path.exists(result):
            raise InputError(f"The file {result} does not exist. For data in the model's file, give --key {result}.")
        elif _is_mesh(path := Path(result)):
            if quantity not in (None, FIELD):
                raise InputError(f"{path.name} is a mesh, which holds a potential field and no {quantity}.")
            found.append(read_field(path, study, key, pattern))
        elif key is None and is_model_file(study, path):
            found += read_tabulated(path, study, tabulated, stored_key(study, tabulated, besides))
        else:
            found += read_tabulated(
                path / RESULT_FILE if (path / RESULT_FILE).is_file() else path, study, tabulated, key
            )
    if len({own.quantity for own in found}) != 1:
        raise InputError("Give one or more results: all of them tables, or all of them fields.")
    if pattern is not None and found[0].nodes is None:
        raise InputError("--pattern says which pattern a field belongs to. A table holds a row for every pattern.")
    if len({own.name for own in found}) < len(found) == len(results):
        found = [replace(own, name=str(result)) for own, result in zip(found, results)]
    return found


def in_series(
    candidates: list[Candidate], sizes: Sequence[float] | str | None, results: Sequence[Any]
) -> list[Candidate]:
    """The candidates with their sizes, the coarsest first."""
    if isinstance(sizes, str):
        files = [Path(own) for own in results if isinstance(own, str | os.PathLike)]
        arrays = [named_arrays(own).get(sizes) for own in files if own.suffix.lower() in ARCHIVES]
        if not arrays or any(own is None for own in arrays):
            raise InputError(f"The sizes must be numbers, or the name of an array in each file; {sizes!r} is neither.")
        sizes = np.concatenate([np.ravel(own) for own in arrays if own is not None]).tolist()
    if sizes is not None:
        if len(sizes) != len(candidates):
            raise InputError(f"There are {len(candidates)} results and {len(sizes)} sizes. Give one size for each.")
        return [replace(candidates[index], size=float(sizes[index])) for index in coarsest_first(sizes)]
    stated = [own.size for own in candidates if own.size]
    if len(set(stated)) < len(candidates):
        return [replace(own, size=None) for own in candidates]
    return [candidates[index] for index in coarsest_first(stated)]
