"""A check's tables, pictures and files."""

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.checking.findings import Findings
from ..analysis.checking.judgement import Judgement
from ..files.folder import OutputFolder
from ..files.outputs import CELL_ERRORS_FILE, CELL_ERRORS_PICTURE, REPORT_FILE, replace_result, report_folder
from ..files.results import RESULT_FILE, result_text, strict_json
from ..model.accuracy import signed
from ..model.errors import InputError
from ..model.quantities import MATRICES
from ..model.solution import UNITS
from .errors import by_size, displayed, measure
from .harm import HARM_PICTURE, add_harm
from .page import PAGE_CELLS, Block, Page, Picture, Table
from .repeating import command_line, how_to_repeat
from .summary import record, summary

FILES = (
    *(RESULT_FILE, REPORT_FILE, "errors.csv", "errors.png", "error_map.vtu", "error_map.png", "series.png"),
    *(CELL_ERRORS_FILE, CELL_ERRORS_PICTURE, HARM_PICTURE),
)
_WORST_VALUES = 8


def output_folder(path: str | Path, inputs: Sequence[Path]) -> OutputFolder:
    for own in inputs:
        named = own.resolve() / RESULT_FILE if own.is_dir() else own.resolve()
        if named.parent == Path(path).resolve() and named.name in FILES:
            raise InputError(f"{own} would be replaced by the check's own files. Choose another folder with -o.")
    return report_folder(path, FILES)


def page_of(check: Findings) -> Page:
    own = check.principal
    blocks: list[Block] = [_worst_values(own, bool(check.reference.baseline and check.reference.baseline.normalised))]
    if own.candidate.nodes is None and own.errors.ndim == 2 and own.errors.size > _WORST_VALUES:
        blocks.insert(0, _error_table(own))
    sections: dict[str, list[Block]] = {"Results": [_results(check)], "Errors": blocks}
    return Page(f"{own.candidate.name}, checked against {own.study.name}", check.verdict, summary(check), sections)


def _results(check: Findings) -> Table:
    laws, series = list(check.principal.defects), check.trend is not None
    header = ["result", "size", "error", "order"] if series else ["result", "error"]
    by_size = ["of its size"] if check.principal.relative else []
    rows = [[*header, *by_size, *laws, "verdict"]]
    for before, own in zip((None, *check.judgements), check.judgements):
        cells = {"result": own.candidate.name, "error": f"{own.error:.1e}", "of its size": f"{own.relative_error:.1e}"}
        cells |= {law: f"{defect:.1e}" for law, defect in own.defects.items()} | {"verdict": own.verdict}
        if series:
            cells["size"] = f"{own.candidate.size:.3g}"
        if series and before and min(before.error, own.error) > 2 * own.margins.max():
            steps = np.log([before.error / own.error, (before.candidate.size or 1) / (own.candidate.size or 1)])
            cells["order"] = f"{steps[0] / steps[1]:.2f}"
        rows.append([cells.get(name, "-") for name in rows[0]])
    marked = frozenset((index, len(row) - 1) for index, row in enumerate(rows) if row[-1] == "disagree")
    return Table("Largest errors, relative to the largest value", rows, marked)


def _column(judgement: Judgement) -> str:
    kinds = {"probes": "probe", "measurements": "measurement", "potential": "node"}
    nodes = judgement.candidate.nodes
    return "cell" if nodes and nodes.on_cells else kinds.get(judgement.candidate.quantity, "electrode")


def _row(judgement: Judgement) -> str:
    return "row" if judgement.candidate.quantity in MATRICES else "pattern"


def _error_table(own: Judgement) -> Table:
    errors = displayed(own)[: PAGE_CELLS // own.errors.shape[1] + 1]
    rows = [[_row(own), *(f"{_column(own)[0].upper()}{n + 1}" for n in range(errors.shape[1]))]]
    rows += [[str(n), *("-" if np.isnan(own) else f"{own:+.1e}" for own in row)] for n, row in enumerate(errors, 1)]
    marked = frozenset((i + 1, j + 1) for i, j in np.argwhere(own.excess[: len(errors)] > 1).tolist())
    return Table(f"Error of each value in {own.candidate.name}, over {measure(own)}", rows, marked)


def _value_rows(own: Judgement, chosen: Any) -> list[list[Any]]:
    """Each chosen value's place, the value in the reference's ground, the reference's with its error, and the error
    over the largest value and over its own size."""
    places, nodes = np.unravel_index(chosen, own.errors.shape), own.candidate.nodes
    numbers = [nodes.patterns[places[0]], nodes.used[places[1]]] if nodes else places
    expected, errors = own.expected.value[places], own.errors[places]
    values = [expected + errors * own.scale, expected + 0 * errors, own.expected.error[places]]
    columns = [*(index + 1 for index in numbers), *values, signed(errors), signed(own.relative_errors[places])]
    return [list(row) for row in zip(*(column.tolist() for column in columns))]


def _places(own: Judgement) -> list[str]:
    return [_row(own), _column(own)][-own.errors.ndim :]


def _worst_values(own: Judgement, normalised: bool) -> Table:
    chosen = np.flatnonzero(own.judged)
    if many := len(chosen) > _WORST_VALUES:
        chosen = chosen[np.argsort(-own.excess.flat[chosen], kind="stable")[:_WORST_VALUES]]
    digits, sign = (4, "") if np.iscomplexobj(own.errors) else (7, "+")
    rows = [[*_places(own), "yours", "reference", "error", "of its size"]]
    for *place, value, expected, bar, error, relative in _value_rows(own, chosen):
        numbers = (
            f"{value:.{digits}g}",
            f"{expected:.{digits}g} ± {bar:.1e}",
            f"{error:{sign}.1e}",
            f"{relative:{sign}.1e}",
        )
        rows.append([*map(str, place), *numbers])
    column = len(rows[0]) - (1 if own.relative else 2)
    marked = frozenset((i, column) for i, n in enumerate(chosen, 1) if own.excess.flat[n] > 1)
    caption = f"{own.candidate.quantity.replace('_', ' ').capitalize()} ({UNITS.get(own.candidate.quantity, 'V')})"
    if own.candidate.baseline:
        caption = "Normalised differences" if normalised else f"Differences of the {caption[0].lower()}{caption[1:]}"
    plain = np.where(own.judged, own.candidate.values - own.expected.value, 0)
    moved = not np.allclose(own.errors * own.scale, plain, atol=1e-9 * own.scale)
    remarks = [text for text, true in (("the worst", many), ("in the reference's ground", moved)) if true]
    return Table(", ".join([caption, *remarks]), rows, marked)


def _errors_csv(check: Findings) -> str:
    """Of a series of fields, only the finest. Results are numbered, so that no name can pass for a formula."""
    text, is_complex = io.StringIO(), any(np.iscomplexobj(own.errors) for own in check.judgements)
    writer, parts = csv.writer(text, lineterminator="\n"), ["value_imag", "reference_imag"] if is_complex else []
    names = "value", "reference", "reference_error", "relative_error", "error_over_size"
    writer.writerow(["result", *_places(check.principal), *names, *parts])
    for number, own in enumerate(check.judgements, 1):
        if own is check.principal or own.candidate.nodes is None:
            for *place, value, expected, bar, error, relative in _value_rows(own, np.flatnonzero(own.judged)):
                imaginary = [value.imag, expected.imag] if is_complex else []
                writer.writerow([number, *place, value.real, expected.real, bar, error, relative, *imaginary])
    return text.getvalue()


def write_check(
    folder: OutputFolder, check: Findings, inputs: Sequence[Any], options: Mapping[str, Any], seconds: float = 0.0
) -> None:
    """The numbers first; a picture that fails costs only itself.

    ``inputs`` are the results as they were given, and ``seconds`` is the time that the check took.
    """
    reference, page = check.reference, page_of(check)
    page.summary.extend(reference.study.notes)
    document = json.loads(result_text(reference.result(check.verdict), folder.path))
    replace_result(folder, strict_json(document | {"check": record(check)}))
    folder.write_text("errors.csv", _errors_csv(check))
    try:
        _illustrate(folder, check, page)
        if harm := add_harm(folder, check, page, seconds):
            folder.write_text(RESULT_FILE, strict_json(document | {"check": record(check) | {"harm": harm}}))
    except Exception as error:
        page.summary.append(f"Not all pictures could be drawn ({type(error).__name__}: {error}).")
        if reference.progress:
            reference.progress(f"warning: {page.summary[-1]}")
    typed = [*inputs, *(own for key in ("baseline", "baseline_study") if (own := options.get(key)) is not None)]
    command = None
    if all(isinstance(own, str | os.PathLike) for own in typed):
        words = {key: str(own) if isinstance(own, os.PathLike) else own for key, own in options.items()}
        command = command_line("check", folder.path, list(map(str, inputs)), {**words, **reference.options})
    page.sections["To repeat this check"] = how_to_repeat(reference.study, folder.path, command, document["settings"])
    folder.write_text(REPORT_FILE, page.html())


def _illustrate(folder: OutputFolder, check: Findings, page: Page) -> None:
    from . import plots
    from .cell_errors import cell_errors, cell_view
    from .error_map import error_mesh, views, write_error_mesh

    def saved(name: str, caption: str, png: bytes) -> Picture:
        with folder.writing(name) as path:
            path.write_bytes(png)
        return Picture(caption, png)

    own = check.principal
    if check.trend:
        sizes = [each.candidate.size or np.nan for each in check.judgements]
        curve = sizes, [each.error for each in check.judgements]
        label = f"error, order {check.trend.order:.2f}" if np.isfinite(check.trend.order) else "error"
        panel = plots.Panel("mesh size", "largest error / largest value", {label: curve}, own.tolerance)
        page.sections["Results"].append(saved("series.png", "The error against the mesh size.", plots.log_log([panel])))
    if own.candidate.nodes is None:
        unit = own.sizes if by_size(own) else 1
        limits = np.where(own.judged, own.margins / unit, np.nan), own.allowed / unit
        matrix = own.study if own.candidate.quantity == "measurements" else None
        chart = plots.error_chart(displayed(own), *limits, _column(own), f"error / {measure(own)}", matrix)
        caption = "Each value's error, with the reference's error bar."
        page.sections["Errors"].append(saved("errors.png", caption, chart))
    if check.replay and (shares := check.replay.shares):
        with folder.writing(CELL_ERRORS_FILE) as path:
            write_error_mesh(path, cell_errors(own.study, shares))
        page.sections["Which cells cause it"] = [cells := cell_view(own.study, shares)]
        saved(CELL_ERRORS_PICTURE, "", plots.still(cells))
    if (mesh := error_mesh(own)) is not None:
        with folder.writing("error_map.vtu") as path:
            write_error_mesh(path, mesh)
        maps = views(own, mesh)
        page.sections["Where the error is"] = list(maps)
        saved("error_map.png", "", plots.still(maps[0]))
