"""Another program's Jacobian, from a file or an array."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...analysis.checking.candidate import as_numbers
from ...analysis.jacobians.judging import GivenJacobian
from ...analysis.jacobians.reference import CheckedJacobian
from ...model.errors import InputError
from ...model.jacobian import row_count
from ...model.parameters import Parameters
from ...model.shapes import Array
from ...model.study import Study
from ..jacobians import JACOBIAN_FILE
from ..text import read_text
from .tabulated import ARCHIVES, named_arrays

_USUAL = ("j", "jac", "jacobian", "conductivity")


def read_jacobian(study: Study, result: Any, key: str | None, normalised: bool) -> GivenJacobian:
    """Its columns are the study's cells, or its regions. pyEIT's ``compute_jac`` gives a pair, of which it is first."""
    parameters, count, name = Parameters.finest(study), row_count(study), "the result"
    if isinstance(result, CheckedJacobian):
        result = result.first.conductivity
    elif isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
        result = result[0]
    elif isinstance(result, str | os.PathLike):
        path = Path(result, JACOBIAN_FILE) if Path(result).is_dir() else Path(result)
        name, result = _stored(path, key, count * len(parameters))
    values = as_numbers(result.toarray() if sparse.issparse(result) else result, name, not study.is_complex, True)
    expected, shape = (count, len(parameters)), values.shape
    if values.ndim < 2 and values.size % count == 0 and 1 in (count, values.size // count):
        values = values.reshape(count, -1)
    if values.size != np.prod(expected) and parameters.cells is not None:
        try:
            parameters = Parameters.regions(study)
        except InputError:
            parameters = Parameters.finest(study)
    if (count, len(parameters)) not in (values.shape, values.shape[::-1]):
        columns = "region" if Parameters.finest(study).cells is None else "cell"
        raise InputError(
            f"{name} holds {' × '.join(map(str, shape or (1,)))} numbers. Expected a Jacobian of {expected[0]} × "
            f"{expected[1]}: a row for each of the {study.asked}, and a column for each {columns}."
        )
    turned = values.shape != (count, len(parameters))
    return GivenJacobian(name, values.T if turned else values, parameters, turned and min(values.shape) > 1, normalised)


def _stored(path: Path, key: str | None, size: int) -> tuple[str, Array]:
    if path.suffix.lower() not in ARCHIVES:
        lines = [re.sub(r"[,;]", " ", line) for line in read_text(path).splitlines()]
        try:
            return path.name, np.loadtxt(lines, ndmin=2, comments=("#", "%"))
        except ValueError:
            raise InputError(
                f"{path.name} is no plain table of real numbers. Save the Jacobian as .npy or .mat."
            ) from None
    arrays = named_arrays(path)
    names = [name for name in arrays if name.lower() in ((key.lower(),) if key else _USUAL)]
    if not key and not names:
        names = [name for name in arrays if arrays[name].size == size or len(arrays) == 1]
    if len(names) != 1:
        listed = ", ".join([name for name in arrays if "." not in name][:12]) or "none"
        raise InputError(f"{path.name} has no single array that is the Jacobian. Pick one with --key, of: {listed}.")
    return f"{path.name}:{names[0]}" if names[0] else path.name, arrays[names[0]]
