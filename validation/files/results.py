"""A result as ``result.json`` and as CSV files."""

import json
import math
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.result import Result
from ..model.errors import InputError
from ..model.shapes import Array
from ..model.solution import UNITS, Estimate, Solution
from ..model.study import Study
from ..solvers import registry
from .documents import FORMAT, read_result_document

RESULT_FILE, CHECKPOINT_FILE = "result.json", "walks.npz"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("eit-bempp", "bempp-cl", "numpy", "scipy", "numba", "meshio", "ngsolve"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found


def study_record(study: Study, folder: Path) -> dict[str, Any]:
    """The entries ``study`` and ``origin`` of a result in ``folder``, from which ``load_study`` reads it again."""
    origin: dict[str, Any] = {"name": study.name, "length_unit": study.length_unit, "files": {}, "folder": ""}
    if study.origin and study.origin.files:
        try:
            start = os.path.relpath(study.origin.folder, folder.resolve())
        except ValueError:  # on another drive
            start = str(study.origin.folder)
        origin |= {"files": study.origin.files, "folder": start}
    return {"study": study.origin and study.origin.content, "origin": origin}


def split_complex(values: Array) -> dict[str, Array]:
    return {"value": values.real, "imag": values.imag} if np.iscomplexobj(values) else {"value": values}


def solution_record(solution: Solution) -> dict[str, Any]:
    def parts(own: Estimate) -> dict[str, Array]:
        found = split_complex(own.value) | {"error": own.error}
        return found | {"bias": own.bias} if solution.statistical else found

    return {name: parts(own) for name, own in solution.estimates.items()} | {
        "proved": solution.proved,
        "seconds": solution.seconds,
        "converged": solution.converged,
        "relative_error": solution.relative_error,
        "degrees_of_freedom": solution.degrees_of_freedom and min(solution.degrees_of_freedom, 1e18),
        "largest_potential": solution.largest_potential,
        "partial": solution.partial,
        "trusted": solution.trusted,
        "settings": solution.settings,
        "details": solution.details,
        "notes": solution.notes,
    }


def result_text(result: Result, folder: Path) -> str:
    assert result.study is not None
    document: dict[str, Any] = {"format": FORMAT}
    if result.verdict:
        document["verdict"] = result.verdict
    if result.comparison:
        document["comparison"] = result.comparison.record()
    walks = result.solutions.get(registry.path_solver().name)
    return strict_json(
        document
        | {
            "partial": result.partial,
            "solvers": {name: solution_record(solution) for name, solution in result.solutions.items()},
            "failures": result.failures,
            "notes": [*result.study.notes, *result.notes],
            "pattern": result.pattern,
            **study_record(result.study, folder),
            "settings": {name: solution.settings for name, solution in result.solutions.items()},
            "seed": walks and walks.settings.get("seed"),
            "versions": versions(),
        }
    )


def strict_json(value: Any, indent: str = "") -> str:
    """JSON with a line for each key or row, and null for what is not finite."""
    inner = indent + "  "
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif hasattr(value, "ex_mat"):  # a pyEIT protocol in a study's tables
        value = {"ex_mat": value.ex_mat, "meas_mat": value.meas_mat}
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(str(key))}: {strict_json(entry, inner)}" for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + "\n" * (not indent)
    if isinstance(value, list | tuple):
        entries = [strict_json(entry, inner) for entry in value]
        if len(entries) > 1 and entries[0][0] in '[{"':
            return "[\n" + ",\n".join(inner + entry for entry in entries) + f"\n{indent}]"
        return "[" + ", ".join(entries) + "]"
    if isinstance(value, complex):
        return json.dumps(_typed(value))
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    return json.dumps(value, default=str)


def _typed(number: Any) -> str:
    """A number as a study file or a table has it: a complex one without brackets."""
    return str(number).strip("()")


def load_result(path: str | Path) -> Result:
    """Read a ``result.json``, or the one in a folder. ``load_study`` reads its study."""
    path = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
    document = read_result_document(path)
    try:
        return Result(
            {name: _solution(name, record) for name, record in document["solvers"].items()},
            document.get("verdict"),
            failures=document.get("failures", {}),
            partial=bool(document.get("partial")),
            pattern=int(document.get("pattern", 1)),
            notes=tuple(document.get("notes", ())),
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not a complete result ({type(error).__name__}: {error}).") from None


def _solution(solver: str, record: dict[str, Any]) -> Solution:
    def estimate(parts: dict[str, Any]) -> Estimate:
        value, imag, error, bias = (np.array(parts.get(key, 0.0), float) for key in ("value", "imag", "error", "bias"))
        return Estimate.of(value + 1j * imag if "imag" in parts else value, error, bias)

    estimates = {name: estimate(record[name]) for name in UNITS if name in record}
    error = record.get("relative_error", 0.0)
    return Solution(
        solver,
        estimates,
        float(record.get("seconds", 0.0)),
        converged=bool(record.get("converged", True)),
        relative_error=np.inf if error is None else float(error),
        degrees_of_freedom=record.get("degrees_of_freedom", np.inf if solver == registry.path_solver().name else None),
        largest_potential=float(record.get("largest_potential") or 0),
        partial=bool(record.get("partial")),
        trusted=bool(record.get("trusted", True)),
        settings=dict(record.get("settings", {})),
        details=dict(record.get("details", {})),
        notes=tuple(record.get("notes", ())),
        proved=bool(record.get("proved")),
    )


def long_csv(result: Result) -> str:
    """Every value on a row of its own. A matrix has its row under ``pattern``."""
    lines = ["solver,result,pattern,number,value,error,bias"]
    for solver, solution in result.solutions.items():
        for name, estimate in solution.estimates.items():
            places = np.argwhere(np.isfinite(estimate.value))
            for index, *numbers in zip((places + 1).tolist(), *(own[tuple(places.T)].tolist() for own in estimate)):
                place = index if len(index) == 2 else [*index, ""] if name == "power" else ["", *index]
                lines.append(",".join(map(_typed, [solver, name, *place, *numbers])))
    return "\n".join(lines) + "\n"


def matrix_csv(solution: Solution, name: str) -> str:
    """A row per pattern and a column per electrode, or one column of measurements: what ``check`` reads."""
    values = solution[name].value
    header = (
        [f"{'P' if name == 'probes' else 'E'}{n + 1}" for n in range(values.shape[-1])] if values.ndim == 2 else [name]
    )
    rows = [[_typed(own) if own == own else "" for own in row] for row in values.reshape(len(values), -1).tolist()]
    return "".join(",".join(row) + "\n" for row in [header, *rows])
