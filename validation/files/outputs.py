"""All that a run writes into its folder, the numbers first."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..analysis.fields import Field
from ..analysis.result import Result
from ..model.errors import InputError
from ..solvers import registry
from .folder import OutputFolder
from .results import CHECKPOINT_FILE, RESULT_FILE, long_csv, matrix_csv, result_text
from .vtu import write_field

CHART_FILE, REPORT_FILE, PATHS_FILE = "chart.png", "report.html", "paths.vtu"
CELL_ERRORS_FILE, CELL_ERRORS_PICTURE = "cell_errors.vtu", "cell_errors.png"
DENSITY_PICTURE = "electrode_density.png"
_VALUES_FILE = "results.csv"
FIELD_FILES = ("surface.vtu", "slice.vtu", "inclusions.vtu", "electrodes.vtu", "points.vtu", "current_density.vtu")
PICTURE_FILES = (
    "mesh.png",
    "potential.png",
    "potential_imag.png",
    "element_difference.png",
    "difference.png",
    "difference_in_errors.png",
    "current_density.png",
    "overview.png",
    "paths.png",
    CELL_ERRORS_PICTURE,
)


def result_folder(path: str | Path) -> OutputFolder:
    tables = (_VALUES_FILE, *(f"{solver}.csv" for solver in registry.names()))
    views = (*FIELD_FILES, PATHS_FILE, *PICTURE_FILES, DENSITY_PICTURE, CHART_FILE, REPORT_FILE)
    return OutputFolder(path, (RESULT_FILE, CHECKPOINT_FILE, *tables, *views))


def report_folder(path: str | Path, names: Iterable[str]) -> OutputFolder:
    """The folder of a check or a refinement study, whose ``result.json`` must not displace that of a run."""
    folder = OutputFolder(path, names)
    if folder.holds(_VALUES_FILE) or folder.holds(CHECKPOINT_FILE):
        folder.close()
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
            write_field(path, field, unit)
