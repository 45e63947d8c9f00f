"""From measured data to a difference image, or to a fit of the regions and contacts."""

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.checking.baseline import uniform, varies
from ..analysis.inversion.fit import Fit, fit
from ..analysis.inversion.image import LEAST, MOST, DifferenceImage, Imager, difference_image, scale_of
from ..analysis.jacobians.reference import require_finite, settings_of, volume_solver
from ..files.candidates.series import read_candidates
from ..files.candidates.stored import baseline_key
from ..files.outputs import report_folder
from ..files.study.loading import StudyLike
from ..files.study.settings import checked_options
from ..model.accuracy import Accuracy, sizes_of
from ..model.errors import InputError
from ..model.jacobian import Jacobian, row_name
from ..model.parameters import Parameters
from ..model.quantities import has_free_ground, infinite
from ..model.shapes import Array
from ..model.study import Study
from ..report import reconstruction as report
from ..report.page import Page
from ..report.publishing import write_page, write_record
from ..solvers.interface import Linearisation, Runtime, Settings
from .jacobian import IMAGE_CELLS, differentiable

FIT_RELATIVE = {2: 2e-3, 3: 1e-2}  # of the forward solves, by dimension
ROUGH_RELATIVE, FIT_SECONDS = 0.3, 600.0
MESH_SHARE = 0.04  # of the time, for making one mesh: the solves on it take several times as long


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The outcome of ``reconstruct``: an ``image`` or a ``fit``. ``print`` shows its summary."""

    image: DifferenceImage | None
    fit: Fit | None
    _page: Page

    @property
    def exit_status(self) -> int:
        return 3 if self.fit and not self.fit.converged else 0

    def __str__(self) -> str:
        return self._page.text(with_verdict=False)


def reconstruct(
    study: StudyLike,
    data: Any,
    *,
    baseline: Any = None,
    regularisation: float | None = None,
    key: str | None = None,
    output: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Reconstruction:
    """With a ``baseline``, the image of the ``data``'s difference from it. Without, a fit of the study to the data.

    Each is a file, an array, or the name of data in a model's file; ``key`` picks an array in the data's file.
    ``regularisation`` is the image's, in place of the one chosen from the data. ``options`` are the forward solver's.
    """
    study = differentiable(study)
    require_finite(study)
    if regularisation is not None and (baseline is None or not LEAST <= regularisation <= MOST):
        raise InputError(
            f"The regularisation lies from {LEAST:g} to {MOST:g}, and is that of an image, with --baseline."
        )
    given = checked_options(volume_solver(Parameters.finest(study)).name, options, "the options")
    if baseline is not None and (unused := [name for name in given if name != "threads"]):
        raise InputError(f"{unused[0]} belongs to a fit, and an image takes one rough solve. Leave it out.")
    place = baseline_key(study, baseline, [data])
    after, notes = _read(study, data, key, "the data", place and place[1])
    source, name = place or (baseline, None)
    before, more = (None, ()) if baseline is None else _read(study, source, name, "the baseline")
    with nullcontext() if output is None else report_folder(output, report.FILES) as folder:
        if before is None:
            fitted = _fit(study, after, given, Runtime(progress=progress))
            found = Reconstruction(None, fitted, page := report.fit_page(study, fitted))
        else:
            jacobian = _baseline_jacobian(study, before, given)
            image = difference_image(Imager(jacobian), after, before, regularisation)
            found = Reconstruction(image, None, page := report.image_page(study, image))
            if jacobian.study is not study:
                page.summary.append(
                    "The step starts from the uniform body, which is nearer to the baseline than the study."
                )
        page.summary.extend(dict.fromkeys((*notes, *more)))
        if folder:
            write_record(
                folder,
                study,
                {"fit": report.fit_record(found.fit)} if found.fit else {"image": report.image_record(image)},
            )
            if found.image:
                report.write_image(folder, page, study, found.image)
            named = all(isinstance(own, str | os.PathLike | None) for own in (data, baseline))
            flags = {
                "baseline": str(baseline) if named and baseline else None,
                "regularisation": regularisation,
                "key": key,
            }
            write_page(folder, page, study, "reconstruct", [str(data)] if named else None, flags | options)
    return found


def _read(
    study: Study, data: Any, key: str | None, name: str, besides: str | None = None
) -> tuple[Array, tuple[str, ...]]:
    """The values as a Jacobian's rows have them, and how they were read."""
    if key is None and isinstance(data, str) and study.source and not Path(data).suffix:
        data, key = baseline_key(study, data, []) or (data, None)
    first, *others = read_candidates(study, [data], study.asked, key, None, besides, name)
    if others:
        raise InputError(f"There are {len(others) + 1} sets of values in {name}. Name one, such as {first.name}.")
    if first.turned:
        raise InputError(f"{first.name} has its rows and columns swapped. Give a row for each pattern.")
    values, finite = first.values, ~infinite(study, study.asked)
    if len(gaps := np.flatnonzero(np.isnan(values) & finite)):
        raise InputError(f"{first.name} has no number for {row_name(study, gaps[0])}. Add it.")
    if study.asked == "voltages" and has_free_ground(study):
        values = values - np.mean(values, axis=1, keepdims=True, where=finite)
    if not values[finite].any():
        raise InputError(f"Every value of {name} is 0, as no body gives. Check {first.name}.")
    return values.ravel(), first.notes


def _baseline_jacobian(study: Study, baseline: Array, options: Settings) -> Jacobian:
    """About the study or its uniform body, whichever explains the baseline better: a model often holds its target."""

    def misfit(own: Jacobian) -> float:
        model, data = own.values[used := np.isfinite(own.values)], baseline[used]
        weights = 1 / sizes_of(data)
        return float(np.linalg.norm(weights * (scale_of(model, data, weights) * model - data)))

    has_uniform = varies(study) and not study.grounded
    states = map(Parameters.finest, [study, uniform(study)] if has_uniform else [study])
    return min(
        (volume_solver(own).jacobian_for_image(own, options, Runtime(), IMAGE_CELLS) for own in states), key=misfit
    )


def _fit(study: Study, data: Array, options: Settings, runtime: Runtime) -> Fit:
    start = Parameters.regions(study)
    solver, seconds = volume_solver(start), options.get("max_seconds", FIT_SECONDS)
    accuracy, end = (
        Accuracy.of(options) or Accuracy(relative=FIT_RELATIVE[study.dimension]),
        time.perf_counter() + seconds,
    )

    def meshed(parameters: Parameters, fine: bool) -> Linearisation:
        wanted = (
            accuracy.settings if fine else {"relative": ROUGH_RELATIVE, "tolerance": None, "order": 5 - study.dimension}
        )
        settings = settings_of(solver, parameters, options | wanted | {"max_seconds": MESH_SHARE * seconds})
        return solver.on_one_mesh(parameters, settings, runtime)

    return fit(start, data, meshed, lambda: time.perf_counter() < end)
