"""A check's tables, pictures and files."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.checking.findings import Findings
from ..analysis.checking.judgement import Judgement
from ..files.folder import OutputFolder
from ..files.outputs import REPORT_FILE, replace_result, report_folder
from ..files.results import RESULT_FILE, result_text, strict_json
from ..model.errors import InputError
from ..model.quantities import MATRICES
from ..model.solution import UNITS
from .page import PAGE_CELLS, Block, Page, Picture, Table
from .repeating import command_line, how_to_repeat
from .summary import record, summary

FILES = (RESULT_FILE, REPORT_FILE, "errors.csv", "errors.png", "error_map.vtu", "error_map.png", "series.png")
_WORST_VALUES = 8


def output_folder(path: str | Path, inputs: Sequence[Path]) -> OutputFolder:
    for own in inputs:
        named = own.resolve() / RESULT_FILE if own.is_dir() else own.resolve()
        if named.parent == Path(path).resolve() and named.name in FILES:
            raise InputError(f"{own} would be replaced by the check's own files. Choose another folder with -o.")
    return report_folder(path, FILES)


def page_of(check: Findings) -> Page:
    own = check.principal
    blocks: list[Block] = [_worst_values(own)]
    if own.candidate.nodes is None and own.errors.ndim == 2 and own.errors.size > _WORST_VALUES:
        blocks.insert(0, _error_table(own))
    sections: dict[str, list[Block]] = {"Results": [_results(check)], "Errors": blocks}
    return Page(f"{own.candidate.name}, checked against {own.study.name}", check.verdict, summary(check), sections)


def _results(check: Findings) -> Table:
    laws, series = list(check.principal.defects), check.trend is not None
    rows = [["result", *["size"] * series, "error", *["order"] * series, *laws, "verdict"]]
    for before, own in zip((None, *check.judgements), check.judgements):
        step = []
        if series:
            shown = before and min(before.error, own.error) > 2 * own.margins.max()
            ratios = before and (
                before.error / (own.error or 1),
                (before.candidate.size or 1) / (own.candidate.size or 1),
            )
            step = [f"{np.log(ratios[0]) / np.log(ratios[1]):.2f}" if shown and ratios else "-"]
        defects = [f"{own.defects[law]:.1e}" if law in own.defects else "-" for law in laws]
        size = [f"{own.candidate.size:.3g}"] if series else []
        rows.append([own.candidate.name, *size, f"{own.error:.1e}", *step, *defects, own.verdict])
    marked = frozenset((index, len(row) - 1) for index, row in enumerate(rows) if row[-1] == "disagree")
    return Table("Largest errors, relative to the largest value", rows, marked)


def _column(judgement: Judgement) -> str:
    kinds = {"probes": "probe", "measurements": "measurement", "potential": "node"}
    nodes = judgement.candidate.nodes
    return "cell" if nodes and nodes.on_cells else kinds.get(judgement.candidate.quantity, "electrode")


def _row(judgement: Judgement) -> str:
    return "row" if judgement.candidate.quantity in MATRICES else "pattern"


def _error_table(own: Judgement) -> Table:
    errors = own.errors[: PAGE_CELLS // own.errors.shape[1] + 1]
    rows = [[_row(own), *(f"{_column(own)[0].upper()}{n + 1}" for n in range(errors.shape[1]))]]
    rows += [[str(number), *(f"{error:+.1e}" for error in row)] for number, row in enumerate(errors, 1)]
    marked = frozenset((i + 1, j + 1) for i, j in np.argwhere(abs(errors) > own.tolerance).tolist())
    return Table(f"Error of each value in {own.candidate.name}", rows, marked)


def _value_rows(own: Judgement, chosen: Any) -> list[list[Any]]:
    """Each chosen value's place, the value in the reference's ground, the reference's, and the relative error."""
    places, nodes = np.unravel_index(chosen, own.errors.shape), own.candidate.nodes
    numbers = [nodes.patterns[places[0]], nodes.used[places[1]]] if nodes else places
    expected, errors = own.expected.value[places], own.errors[places]
    columns = [
        *(index + 1 for index in numbers),
        expected + errors * own.scale,
        expected,
        own.expected.error[places],
        errors,
    ]
    return [list(row) for row in zip(*(column.tolist() for column in columns))]


def _places(own: Judgement) -> list[str]:
    return [_row(own), _column(own)][-own.errors.ndim :]


def _worst_values(own: Judgement) -> Table:
    everything = own.errors.size <= _WORST_VALUES
    chosen = np.arange(own.errors.size) if everything else np.argsort(-abs(own.errors), axis=None)[:_WORST_VALUES]
    rows = [[*_places(own), "yours", "reference", "error"]]
    for *place, value, expected, bar, error in _value_rows(own, chosen):
        rows.append([*map(str, place), f"{value:.7g}", f"{expected:.7g} ± {bar:.1e}", f"{error:+.1e}"])
    marked = frozenset(
        (i, len(rows[0]) - 1) for i, n in enumerate(chosen, 1) if abs(own.errors.flat[n]) > own.tolerance
    )
    name, unit = own.candidate.quantity.replace("_", " "), UNITS.get(own.candidate.quantity, "V")
    moved = not np.allclose(own.errors * own.scale, own.candidate.values - own.expected.value, atol=1e-9 * own.scale)
    caption = f"{name.capitalize()} ({unit})" + ", the worst" * (not everything) + ", in the reference's ground" * moved
    return Table(caption, rows, marked)


def _errors_csv(check: Findings) -> str:
    """Of a series of fields, only the finest. Results are numbered, so that no name can pass for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["result", *_places(check.principal), "value", "reference", "reference_error", "relative_error"])
    for number, own in enumerate(check.judgements, 1):
        if own is check.principal or own.candidate.nodes is None:
            writer.writerows([number, *row] for row in _value_rows(own, np.arange(own.errors.size)))
    return text.getvalue()


def write_check(folder: OutputFolder, check: Findings, inputs: Sequence[Path], options: Mapping[str, Any]) -> None:
    """The numbers first; a picture that fails costs only itself."""
    reference, page = check.reference, page_of(check)
    page.summary.extend(reference.study.notes)
    document = json.loads(result_text(reference.result(check.verdict), folder.path))
    replace_result(folder, strict_json(document | {"check": record(check)}))
    folder.write_text("errors.csv", _errors_csv(check))
    try:
        _illustrate(folder, check, page)
    except Exception as error:
        page.summary.append(f"Not all pictures could be drawn ({type(error).__name__}: {error}).")
        if reference.progress:
            reference.progress(f"warning: {page.summary[-1]}")
    command = command_line("check", folder.path, list(map(str, inputs)), {**options, **reference.options})
    page.sections["To repeat this check"] = how_to_repeat(
        reference.study, folder.path, command if inputs else None, document["settings"]
    )
    folder.write_text(REPORT_FILE, page.html())


def _illustrate(folder: OutputFolder, check: Findings, page: Page) -> None:
    from . import plots
    from .error_map import error_mesh, views, write_error_mesh

    def saved(name: str, caption: str, png: bytes) -> Picture:
        with folder.writing(name) as path:
            path.write_bytes(png)
        return Picture(caption, png)

    own = check.principal
    if check.trend:
        sizes = [each.candidate.size or np.nan for each in check.judgements]
        curve = sizes, [each.error for each in check.judgements]
        label = "error" + f", order {check.trend.order:.2f}" * bool(np.isfinite(check.trend.order))
        panel = plots.Panel("mesh size", "largest error / largest value", {label: curve}, own.tolerance)
        page.sections["Results"].append(saved("series.png", "The error against the mesh size.", plots.log_log([panel])))
    if own.candidate.nodes is None:
        chart = plots.error_chart(own.errors, own.margins, own.tolerance, _column(own))
        page.sections["Errors"].append(
            saved("errors.png", "Each value's error, with the reference's error bar.", chart)
        )
    if (mesh := error_mesh(own)) is not None:
        with folder.writing("error_map.vtu") as path:
            write_error_mesh(path, mesh)
        maps = views(own, mesh)
        page.sections["Where the error is"] = list(maps)
        saved("error_map.png", "", plots.still(maps[0]))
