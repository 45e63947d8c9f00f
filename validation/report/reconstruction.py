"""The summary and files of a difference image, and of a fit."""

from typing import Any

import numpy as np

from ..analysis.inversion.fit import Fit, Fitted
from ..analysis.inversion.image import MOST_MISFIT, DifferenceImage
from ..files.folder import OutputFolder
from ..files.jacobians import write_cells
from ..files.outputs import REPORT_FILE
from ..files.results import RESULT_FILE, split_complex
from ..model import geometry
from ..model.study import Study
from .maps import Layer
from .page import Page, Table
from .publishing import picture, pictures_of

FILES = (RESULT_FILE, REPORT_FILE, "image.vtu", "image.png")
DOUBTFUL_BASELINE, DOUBTFUL_IMAGE = 0.2, 0.5  # residuals
LINEAR_GROWTH = 2.0  # of all the values together, either way


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def place_of(study: Study, point: np.ndarray) -> str:
    """Near an electrode, or deep inside."""
    distances = np.linalg.norm(geometry.electrode_discs(study)[0] - point, axis=1)
    if distances.min() > 0.6 * distances.max():
        return "in the middle of the body"
    return f"near electrode {distances.argmin() + 1}"


def image_warnings(image: DifferenceImage) -> list[str]:
    found = []
    if image.baseline_residual > DOUBTFUL_BASELINE:
        found.append(
            f"The model does not explain the baseline: at its best scale it leaves {percent(image.baseline_residual)}. "
            "Check the body, the electrodes' order and the protocol."
        )
    if not 1 / LINEAR_GROWTH < image.growth.real < LINEAR_GROWTH:
        found.append(
            f"The data are {image.growth:.3g} times the baseline, which is too large a change for one linear step. "
            "Check that both have the same unit, sign and current, and that neither is a difference already."
        )
    if image.residual > DOUBTFUL_IMAGE:
        found.append(
            f"The image does not explain the data: it leaves {percent(image.residual)} of the difference. "
            "That may be noise, a changed contact, or another protocol."
        )
    return found


def image_page(study: Study, image: DifferenceImage) -> Page:
    peak, cells = int(abs(image.change).argmax()), image.cells
    point = cells.vertices[cells.simplices[peak]].mean(axis=0)
    where = ", ".join(f"{own:.3g}" for own in point[: cells.dimension] / study.unit)
    rule = "as given"
    if image.shares:
        rule = "chosen from the data: " + ", ".join(f"{own:.2g} for the {name}" for name, own in image.shares.items())
    summary = [
        f"The largest change is {image.change[peak]:+.3g} S/m, at ({where}) {study.length_unit}, "
        f"{place_of(study, point)}."
        if image.change.any()
        else "The data equal the baseline, so nothing has changed.",
        f"The regularisation is {image.regularisation:.2g}, {rule}.",
        f"The image leaves {percent(image.residual)} of the difference unexplained, and the model "
        f"{percent(image.baseline_residual)} of the baseline.",
    ]
    if abs(image.scale - 1) > 0.05 and image.baseline_residual < MOST_MISFIT:
        summary.append(
            f"The baseline is {image.scale:.3g} times the model's values. The data were divided by that, so the change "
            "is relative to the study's conductivity."
        )
    summary += [f"Warning: {own}" for own in image_warnings(image)]
    return Page(f"A difference image of {study.name}", "done", summary)


def image_record(image: DifferenceImage) -> dict[str, Any]:
    names = "regularisation", "residual", "baseline_residual"
    scale = split_complex(np.array(image.scale))
    return {name: getattr(image, name) for name in names} | {"scale": scale, "warnings": image_warnings(image)}


def write_image(folder: OutputFolder, page: Page, study: Study, image: DifferenceImage) -> None:
    with folder.writing("image.vtu") as path:
        write_cells(path, image.cells, study.unit, {"change": image.change})
    with pictures_of(page):
        from .cell_maps import cell_map, side_by_side

        layers = [Layer("Change", "S/m", image.change.real, signed=True)]
        if np.iscomplexobj(image.change):
            layers.append(Layer("Its imaginary part", "S/m", image.change.imag, signed=True))
        peak = image.cells.vertices[image.cells.simplices[abs(image.change).argmax()]].mean(axis=0)
        shown = cell_map("The change of the conductivity.", study, image.cells, layers, peak)
        page.sections["Image"] = [shown]
        picture(folder, "image.png", shown.caption, side_by_side(shown))


def fit_warnings(fit: Fit) -> list[str]:
    if fit.explains:
        return []
    noise = "" if fit.noise is None else f", where reciprocity shows a noise of {percent(fit.noise)}"
    return [
        f"The model does not explain the data: it leaves {percent(fit.residual)}{noise}. So the errors are widened to "
        "what such a misfit could cause. Check the body's shape, the electrodes' places and the regions."
    ]


def fit_page(study: Study, fit: Fit) -> Page:
    fitted = np.flatnonzero(fit.parameters.contacts)
    rows = [["parameter", "value", "standard error", "unit", ""]]
    rows += [_row(name, fit.conductivity, index, "S/m") for index, name in enumerate(fit.parameters.names)]
    rows += [_row(f"contact {index + 1}", fit.contact_impedance, index, "Ω·m²") for index in fitted.tolist()]
    summary = [f"The fit leaves a residual of {percent(fit.residual)} of the data."]
    if loose := [name for name, own in zip(fit.parameters.names, fit.conductivity.determined) if not own]:
        summary.append(f"The conductivity is not determined by these data in: {', '.join(loose)}.")
    if len(free := fitted[~fit.contact_impedance.determined[fitted]]):
        which = "any electrode" if len(free) == len(fitted) else f"these electrodes: {', '.join(map(str, free + 1))}"
        summary.append(f"The contact impedance is not determined by these data, for {which}.")
    if fit.parameters.shunts.any():
        summary.append("A contact impedance of 0 is kept. To fit it, start from a positive one.")
    summary += [f"Note that {own}." for own in fit.notes] + [f"Warning: {own}" for own in fit_warnings(fit)]
    table = Table("Fitted values", rows, frozenset((n, 4) for n, row in enumerate(rows) if row[4]))
    return Page(f"A fit of {study.name}", "done" if fit.converged else "inconclusive", summary, {"Fit": [table]})


def _row(name: str, fitted: Fitted, index: int, unit: str) -> list[str]:
    remark = "" if fitted.determined[index] else "not determined"
    return [name, f"{fitted.value[index]:.5g}", f"{fitted.error[index]:.1e}", unit, remark]


def fit_record(fit: Fit) -> dict[str, Any]:
    def entry(own: Fitted) -> dict[str, Any]:
        return split_complex(own.value) | {"error": own.error, "determined": own.determined}

    return {
        "regions": fit.parameters.names,
        "conductivity": entry(fit.conductivity),
        "contact_impedance": entry(fit.contact_impedance),
        **{name: getattr(fit, name) for name in ("residual", "noise", "converged", "notes")},
        "warnings": fit_warnings(fit),
    }
