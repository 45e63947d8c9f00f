"""A Jacobian's summary, files and map of sensitivity."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..analysis.jacobians.reference import CheckedJacobian
from ..files.folder import OutputFolder
from ..files.jacobians import JACOBIAN_FILE, write_cells, write_jacobian
from ..files.outputs import REPORT_FILE
from ..files.results import RESULT_FILE
from ..model.jacobian import Jacobian, lengths, row_name
from ..model.solution import UNITS
from ..solvers import registry
from .maps import Layer
from .page import Page
from .publishing import picture, pictures_of, write_page, write_record

FILES = (RESULT_FILE, REPORT_FILE, JACOBIAN_FILE, "sensitivity.vtu", "sensitivity.png")


def summary(checked: CheckedJacobian) -> list[str]:
    own = checked.first
    names, count = own.parameters.names, len(own.parameters)
    columns = f"the conductivity of {', '.join(names)}" if names else f"the conductivities of {count:,} cells"
    if own.parameters.cells and own.parameters.of_inclusions:
        columns = f"the conductivities of {len(own.parameters.cells.simplices):,} cells and then of the inclusions"
    found = [
        f"The derivatives of {len(own.values):,} {own.study.asked} by {columns}, and by "
        f"{own.study.electrode_count} contact impedances, from {registry.named(own.solver).title}.",
        *about_reference(checked),
    ]
    if infinite := int(np.isnan(own.values).sum()):
        found.append(
            f"{infinite:,} values are taken on a point that carries current. They have no limit: their rows are NaN."
        )
    if own.parameters.shunts.any():
        found.append("The derivative by a contact impedance of 0 is infinite, and is NaN.")
    return found


def about_reference(checked: CheckedJacobian, verdict: bool | None = None) -> list[str]:
    """Its error, and what confirms it. In a check, ``verdict`` says whether the second method gives the same one."""
    own, other = checked.first, checked.second
    errors = f"Each row is within {own.relative_error:.1e} of its size"
    if not own.converged:
        errors += f", and not all are within {checked.accuracy} ({'; '.join(own.notes)})"
    found = [f"{errors}. The sum rule holds to {own.sum_rule:.1e} of the largest value."]
    if other is None:
        found.append(f"No second method confirms it: {checked.alone}.")
    else:
        title, shared = registry.named(other.solver).title, other.solver in registry.named(own.solver).shares_with
        outcome = (
            "That confirms it." if checked.confirmed else "That is within their errors, but too coarse to confirm it."
        )
        if verdict is not None:
            outcome = "They give the same verdict." if verdict else "They are too coarse to confirm the verdict."
        found.append(
            f"The {title}{', which share its first mesh,' if shared else ''} differ from it by up to "
            f"{checked.difference:.1e} of a row. {'' if checked.disputed else outcome}".strip()
        )
    if checked.disputed:
        found.append("That is more than the errors allow, so do not rely on this Jacobian. Please report the study.")
    return found


def record(checked: CheckedJacobian) -> dict[str, Any]:
    own, other = checked.first, checked.second
    return {
        "solver": own.solver,
        "shape": own.conductivity.shape,
        "converged": own.converged,
        "relative_error": own.relative_error,
        "sum_rule": own.sum_rule,
        "confirmed": checked.confirmed,
        "cross_check": other and {"solver": other.solver, "difference": checked.difference},
        "seconds": checked.seconds,
        "details": own.details,
        "notes": own.notes,
    }


def write_all(
    folder: OutputFolder,
    checked: CheckedJacobian,
    row: int,
    by_cells: Callable[[], Jacobian],
    options: Mapping[str, Any],
) -> None:
    """The numbers first. ``by_cells`` gives the Jacobian to draw, and ``row`` counts from 0."""
    study, headline = checked.first.study, {0: "done", 1: "disagree", 3: "inconclusive"}[checked.exit_status]
    page = Page(f"The Jacobian of {study.name}", headline, summary(checked))
    write_record(folder, study, {"jacobian": record(checked)})
    with folder.writing(JACOBIAN_FILE) as path:
        write_jacobian(path, checked.first)
    with pictures_of(page):
        _draw(folder, page, by_cells(), row)
    write_page(folder, page, study, "jacobian", [], options)


def _draw(folder: OutputFolder, page: Page, jacobian: Jacobian, row: int) -> None:
    from .cell_maps import cell_map, clipped, side_by_side

    study, cells = jacobian.study, jacobian.parameters.cells
    assert cells is not None
    rows, finite = jacobian.conductivity[:, : len(cells.simplices)], np.isfinite(jacobian.values)
    one, total = rows[row] / cells.volumes, lengths((rows if finite.all() else rows[finite]).T) / cells.volumes
    with folder.writing("sensitivity.vtu") as path:
        write_cells(path, cells, study.unit, {"sensitivity": one, "total_sensitivity": total})
    decades = np.log10(np.where(total > 0, total, np.nan) / total[total > 0].min())
    unit = f"{UNITS[study.asked]} per S/m and m{'²' if study.dimension == 2 else '³'}"
    layers = [
        Layer(row_name(study, row).capitalize(), unit, clipped(one.real, cells.volumes)),
        Layer(f"All {study.asked}", "decades above the least", decades),
    ]
    caption = "The sensitivity of one value, with its peaks cut off, and the root of the sum of the squares of all."
    shown = cell_map(caption, study, cells, layers)
    page.sections["Sensitivity"] = [shown]
    picture(folder, "sensitivity.png", caption, side_by_side(shown))
