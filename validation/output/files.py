"""All that a run writes into its folder, the numbers first."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..study.settings import OPTIONS
from .drawing import PICTURE_FILES
from .fields import FIELD_FILES, Field
from .folder import OutputFolder
from .result import CHECKPOINT_FILE, RESULT_FILE, Result, result_text
from .tables import long_csv, matrix_csv

CHART_FILE, REPORT_FILE, PATHS_FILE = "chart.png", "report.html", "paths.vtu"
_VALUES_FILE = "results.csv"
_DERIVED = (
    _VALUES_FILE,
    *(f"{solver}.csv" for solver in OPTIONS),
    *FIELD_FILES,
    PATHS_FILE,
    *PICTURE_FILES,
    CHART_FILE,
    REPORT_FILE,
)


def result_folder(path: str | Path) -> OutputFolder:
    return OutputFolder(path, (RESULT_FILE, CHECKPOINT_FILE, *_DERIVED))


def report_folder(path: str | Path, names: Iterable[str]) -> OutputFolder:
    """The folder of a check or a refinement study, whose ``result.json`` must not displace that of a run."""
    folder = OutputFolder(path, names)
    if folder.holds(_VALUES_FILE) or folder.holds(CHECKPOINT_FILE):
        raise InputError(f"{path} holds the results of a run, which would be replaced. Choose another folder with -o.")
    return folder


def replace_result(folder: OutputFolder, text: str) -> None:
    """Write ``result.json``, and remove what was derived from the one before."""
    folder.write_text(RESULT_FILE, text)
    folder.discard_all_but(RESULT_FILE, CHECKPOINT_FILE)


def write_result(folder: OutputFolder, result: Result) -> None:
    replace_result(folder, result_text(result, folder.path))


def write_tables(folder: OutputFolder, result: Result) -> None:
    assert result.study is not None
    folder.write_text(_VALUES_FILE, long_csv(result))
    for solver, solution in result.solutions.items():
        if result.study.asked in solution and np.isfinite(solution[result.study.asked].value).any():
            folder.write_text(f"{solver}.csv", matrix_csv(solution, result.study.asked))


def write_fields(folder: OutputFolder, fields: Mapping[str, Field], unit: float) -> None:
    for name, field in fields.items():
        with folder.writing(name) as path:
            field.write(path, unit)
