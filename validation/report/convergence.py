"""A refinement study's tables, plots and files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.convergence.meshes import MeshSeries
from ..analysis.convergence.refinement import Refinement
from ..analysis.convergence.series import extrapolate, slope
from ..analysis.convergence.walks import WalkSeries
from ..analysis.result import Result
from ..files.folder import OutputFolder
from ..files.outputs import REPORT_FILE, replace_result, report_folder
from ..files.results import RESULT_FILE, result_text, strict_json
from ..model.shapes import Array
from ..model.solution import UNITS
from .page import Block, Page, Picture, Table
from .repeating import command_line, how_to_repeat

FILES = (RESULT_FILE, REPORT_FILE, "meshes.png", "walks.png")
_FORMATS = {"level": "g", "triangles": ",", "paths": ",", "step": "g", "size": ".3f", "seconds": ".2f", "order": ".2f"}
Columns = dict[str, Array]


def output_folder(path: str | Path) -> OutputFolder:
    return report_folder(path, FILES)


def _mesh_columns(own: MeshSeries, truth: Array) -> Columns:
    """The order and the extrapolation of each row come from that mesh and the two before it, with no reference."""
    fits = [
        extrapolate(own.sizes[max(k - 2, 0) : k + 1], own.values[max(k - 2, 0) : k + 1]) for k in range(len(own.meshes))
    ]
    limits = [
        abs(fit.limit - truth).max() / (abs(truth).max() or 1) if np.isfinite(fit.order) else np.nan for fit in fits
    ]
    return {key: np.array([mesh.details[key] for mesh in own.meshes]) for key in ("level", "triangles", "size")} | {
        "seconds": np.array([mesh.seconds for mesh in own.meshes]),
        "error": own.errors(truth),
        "order": np.array([fit.order for fit in fits]),
        "error after extrapolation": np.array(limits),
    }


def _walk_columns(own: WalkSeries, truth: Array) -> Columns:
    columns = {own.varied: own.settings, "seconds": np.array([run.seconds for run in own.runs])}
    columns |= {"error": own.errors(truth), "standard error": own.standard_errors(truth)}
    if own.varied == "step":
        columns |= {"bias seen": own.seen_biases(truth)}
    return columns | {"bias stated": own.stated_biases(truth)}


def _columns(outcome: Refinement) -> dict[str, Columns]:
    truth = outcome.truth[1].value
    meshes = {name: _mesh_columns(own, truth) for name, own in outcome.meshes.items()}
    if meshes and not outcome.spectral:
        # A series that is its own reference cannot show what is left of its error.
        own = next(iter(meshes.values()))
        own["error"][own["error"] == 0] = own["error after extrapolation"][-1] = np.nan
    return meshes | {name: _walk_columns(own, truth) for name, own in outcome.walks.items()}


def _table(caption: str, columns: Columns) -> Table:
    cells = [
        [key, *(format(value, _FORMATS.get(key, ".1e")) if np.isfinite(value) else "-" for value in values.tolist())]
        for key, values in columns.items()
    ]
    return Table(caption, list(zip(*cells)))


def _values_table(own: MeshSeries, outcome: Refinement) -> Table:
    values = {"finest mesh": own.values[-1], "extrapolated": own.fit.limit}
    if outcome.spectral:
        values["spectral"] = outcome.spectral[own.name].value
    chosen = np.sort(np.argsort(-abs(own.values[-1]), axis=None, kind="stable")[:8])
    places = [", ".join(str(i + 1) for i in np.unravel_index(index, own.values[-1].shape)) for index in chosen]
    rows = [[place, *(f"{each.flat[index]:.8g}" for each in values.values())] for place, index in zip(places, chosen)]
    return Table(f"The largest {own.name} ({UNITS[own.name]})", [["place", *values], *rows])


def _findings(outcome: Refinement, columns: Mapping[str, Columns]) -> list[str]:
    lines = []
    for name, own in outcome.meshes.items():
        order = f"show an order of {own.fit.order:.2f}" if np.isfinite(own.fit.order) else "show no order"
        state = (
            f"are not yet in their asymptotic range: {own.fit.warning}"
            if own.fit.warning
            else "are in their asymptotic range"
        )
        lines.append(f"The {name} meshes {order}, and {state}.")
        if outcome.spectral:
            lines[-1] += (
                f" Over all of them, the true error falls as size^{slope(own.sizes, columns[name]['error']):.2f}."
            )
    if "paths" in columns and len(paths := columns["paths"]["paths"]) > 1:
        stated, true = (slope(paths, columns["paths"][key]) for key in ("standard error", "error"))
        warning = " That is not yet the asymptotic −0.5." if abs(stated + 0.5) > 0.1 else ""
        lines.append(
            f"The walks' standard error falls as paths^{stated:.2f}, and their error as paths^{true:.2f}.{warning}"
        )
    if "step" in columns:
        power = slope(columns["step"]["step"], columns["step"]["bias seen"])
        seen = (
            f"falls as step^{power:.1f}" if np.isfinite(power) else "is lost in the noise; more --paths would show it"
        )
        lines.append(f"The bias of the {outcome.walks['step'].runs[0].details['scheme']} scheme {seen}.")
    source, truth = outcome.truth
    accuracy = truth.error.max() / (abs(truth.value).max() or 1)
    lines.append(
        f"Errors are in the {outcome.study.asked}, relative to the largest, against {source} (± {accuracy:.0e})."
    )
    lines += [f"The {name} series failed: {reason}" for name, reason in outcome.failures.items()]
    if outcome.missed:
        lines.append(f"No mesh reached the tolerance of {outcome.accuracy}. Raise --levels or --max-seconds.")
    return [*lines, "The study was interrupted, so it is partial."] if outcome.partial else lines


def page_of(outcome: Refinement) -> Page:
    columns = _columns(outcome)
    meshes: list[Block] = [
        _table(f"{name.capitalize()} meshes, largest errors", columns[name]) for name in outcome.meshes
    ]
    meshes += [_values_table(own, outcome) for own in list(outcome.meshes.values())[:1]]
    walks: list[Block] = [
        _table(f"Walks by {name} ({own.runs[0].details['scheme']} scheme), root mean squares", columns[name])
        for name, own in outcome.walks.items()
    ]
    settled = all(own.fit.asymptotic for own in list(outcome.meshes.values())[:1])
    headline = "inconclusive" if outcome.exit_status else "converging" if settled else "not yet asymptotic"
    sections = {"Boundary elements": meshes, "Walks": walks}
    return Page(f"Refinement study of {outcome.study.name}", headline, _findings(outcome, columns), sections)


def write_convergence(folder: OutputFolder, outcome: Refinement, options: Mapping[str, Any]) -> None:
    columns, page = _columns(outcome), page_of(outcome)
    solutions = [own.solution for own in list(outcome.meshes.values())[:1]]
    solutions += [own.runs[-1] for own in list(outcome.walks.values())[:1]]
    solutions += [outcome.spectral] if outcome.spectral else []
    result = Result({own.solver: own for own in solutions}, None, outcome.study, partial=outcome.partial)
    fits = {
        name: {"observed order": own.fit.order, "asymptotic": own.fit.asymptotic, "extrapolated": own.fit.limit}
        for name, own in outcome.meshes.items()
    }
    series = {
        name: {key.replace(" ", "_"): values for key, values in (own | fits.get(name, {})).items()}
        for name, own in columns.items()
    }
    document = json.loads(result_text(result, folder.path)) | {"convergence": {"summary": page.summary} | series}
    replace_result(folder, strict_json(document))
    _illustrate(folder, outcome, columns, page)
    command = command_line("converge", folder.path, [], options)
    page.sections["To repeat this study"] = how_to_repeat(outcome.study, folder.path, command, options)
    folder.write_text(REPORT_FILE, page.html())


def _illustrate(folder: OutputFolder, outcome: Refinement, columns: Mapping[str, Columns], page: Page) -> None:
    from .plots import Panel, log_log

    def add(section: str, name: str, caption: str, panels: list[Panel]) -> None:
        if panels:
            with folder.writing(name) as path:
                path.write_bytes(png := log_log(panels))
            page.sections[section].append(Picture(caption, png))

    panels = [
        Panel(
            label,
            "largest error",
            {name: (columns[name][key], columns[name]["error"]) for name in outcome.meshes},
            outcome.tolerance,
        )
        for key, label in (("size", "element size, against level 0"), ("seconds", "time (s)"))
        if outcome.meshes
    ]
    add("Boundary elements", "meshes.png", "The error against the size of the elements, and against time.", panels)
    plotted = (("paths", "paths", "paths from each source"), ("paths", "seconds", "time (s)"), ("step", "step", "step"))
    panels = [
        Panel(
            label,
            "root mean square",
            {key: (own[x], own[key]) for key in ("error", "standard error", "bias stated") if own[key].any()},
        )
        for name, x, label in plotted
        if (own := columns.get(name))
    ]
    add("Walks", "walks.png", "The walks' error against paths, time and step.", panels)
