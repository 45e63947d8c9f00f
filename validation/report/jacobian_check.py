"""The summary and files of the check of a Jacobian."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.jacobians.judging import JacobianFindings
from ..files.folder import OutputFolder
from ..files.jacobians import write_cells
from ..model.accuracy import largest_of, sizes_of
from ..model.jacobian import lengths, row_name
from ..solvers import registry
from .jacobian import about_reference
from .maps import Layer
from .page import Page, Table
from .publishing import picture, pictures_of, write_page, write_record

_WORST_ROWS = 8


def summary(check: JacobianFindings) -> list[str]:
    rows, errors, study = check.rows, check.rows.relative_errors, check.rows.right.study
    found = [
        f"The rows err by a median of {np.nanmedian(errors):.1e} of their size, and by {check.relative_error:.1e} at "
        f"worst, in {row_name(study, int(np.nanargmax(errors)))}. They may err by {rows.accuracy}."
    ]
    if rows.negated:
        found.append("It is minus the derivative. That is pyEIT's convention, and is accepted.")
    if check.given.normalised:
        found.append("It was judged as normalised, with each row over its measurement.")
    found += [
        f"{own.text}." if own.kind in ("mesh", "transpose") else f"Likely cause: {own}" for own in check.diagnoses
    ]
    if check.replay and check.replay is not rows and check.replay.verdict != "agree":
        missed = largest_of(check.replay.relative_errors)
        found.append(f"It differs from first-order elements on your mesh by up to {missed:.1e} of a row.")
    if check.verdict == "disagree" and not check.diagnoses:
        found.append("No known cause explains the difference.")
    if check.verdict == "inconclusive" and not check.reference.disputed:
        found.append("The reference's own error leaves it open. Allow more --max-seconds, or another --relative.")
    if left_out := int(np.isnan(errors).sum()):
        found.append(f"{left_out:,} rows have no finite limit, and were left out.")
    title = registry.named(rows.right.solver).title
    found.append(
        f"The reference is from {title}. {' '.join(about_reference(check.reference, verdict=check.confirmed))}"
    )
    return found


def record(check: JacobianFindings) -> dict[str, Any]:
    return {
        "summary": summary(check),
        "quantity": "jacobian",
        **vars(check.rows.accuracy),
        **{name: getattr(check, name) for name in ("error", "relative_error", "confirmed", "replay_error")},
        "median_relative_error": np.nanmedian(check.rows.relative_errors),
        "reference": check.reference.first.solver,
        "witness": check.reference.second and check.reference.second.solver,
        "diagnoses": [vars(own) for own in check.diagnoses],
        "row_errors": check.rows.relative_errors,
    }


def page_of(check: JacobianFindings) -> Page:
    own, study = check.rows, check.rows.right.study
    errors, margins = own.relative_errors, own.right.conductivity_error / sizes_of(own.right_lengths)
    rows = [["row", "length", "error", "the reference's"]] + [
        [row_name(study, row), f"{own.right_lengths[row]:.4g}", f"{errors[row]:.1e}", f"{margins[row]:.1e}"]
        for row in np.argsort(-errors)[:_WORST_ROWS].tolist()
        if np.isfinite(errors[row])
    ]
    table = Table("The worst rows, with errors over their size", rows)
    return Page(f"{check.given.name}, checked against {study.name}", check.verdict, summary(check), {"Errors": [table]})


def write_jacobian_check(
    folder: OutputFolder, check: JacobianFindings, inputs: Sequence[Any], options: Mapping[str, Any]
) -> None:
    page, study = page_of(check), check.rows.right.study
    write_record(folder, study, {"verdict": check.verdict, "check": record(check)})
    if (cells := check.given.parameters.cells) is not None:
        with pictures_of(page):
            from .cell_maps import cell_map, side_by_side

            errors = _column_errors(check)[: len(cells.simplices)]
            with folder.writing("error_map.vtu") as path:
                write_cells(path, cells, study.unit, {"error": errors})
            worst = cells.vertices[cells.simplices[errors.argmax()]].mean(axis=0)
            layer = Layer("Error in each cell", "of the cell's column", errors, check.rows.accuracy.finest)
            shown = cell_map("The error of each cell's column, over its length.", study, cells, [layer], worst)
            page.sections["Where the error is"] = [shown]
            picture(folder, "error_map.png", shown.caption, side_by_side(shown))
    named = all(isinstance(own, str | os.PathLike) for own in inputs)
    write_page(folder, page, study, "check", list(map(str, inputs)) if named else None, options)


def _column_errors(check: JacobianFindings) -> np.ndarray:
    """With every row scaled to its size."""
    own = check.rows
    judged = np.isfinite(own.errors)
    right, sizes = own.right.conductivity[judged], sizes_of(own.right_lengths)[judged, None]
    whole = lengths((right / sizes).T)
    return lengths(((own.values[judged] - right) / sizes).T) / np.where(whole > 0, whole, np.inf)
