"""A study's Jacobian: compute, confirm, write."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.jacobians.reference import CheckedJacobian, checked_jacobian, volume_solver
from ..files.outputs import report_folder
from ..files.study.loading import StudyLike, load_study
from ..files.study.settings import checked_options
from ..model.checks import require_solvable
from ..model.errors import InputError
from ..model.jacobian import Jacobian, require_differentiable, row_count
from ..model.parameters import Parameters
from ..model.quantities import infinite
from ..model.study import Study
from ..report.jacobian import FILES, summary, write_all
from ..report.screen import wrapped
from ..solvers import registry
from ..solvers.interface import Runtime

DEFAULT_RELATIVE = 5e-2
IMAGE_CELLS = 6000


class Sensitivity(CheckedJacobian):
    """The outcome of ``jacobian``. It has the arrays of ``jacobian.npz`` by name, and ``print`` shows its summary."""

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(found := vars(self.first).get(name), np.ndarray):
            raise KeyError(f"A Jacobian has conductivity, contact_impedance, values and their _error, not {name}.")
        return found

    def __str__(self) -> str:
        return "\n".join(map(wrapped, summary(self)))


def differentiable(source: StudyLike) -> Study:
    study = load_study(source)
    if study.origin is None:
        require_solvable(study)
    require_differentiable(study)
    return study


def jacobian(
    study: StudyLike,
    *,
    replay: bool = False,
    regions: bool = False,
    solver: str | None = None,
    cross_check: bool = True,
    measurement: int | None = None,
    output: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Sensitivity:
    """The derivatives of a study's results by its conductivities and contact impedances.

    They are by the cells of the study's mesh if it has some, and otherwise or with ``regions`` by whole regions.
    They are converged, or with ``replay`` those of first-order elements on that mesh. ``options`` are the solver's,
    such as ``relative``. With ``output``, the files are written there, with a map of one ``measurement`` (from 1).
    """
    study = differentiable(study)
    if replay and solver:
        raise InputError("A replay has its own solver. Give --replay or --solver, not both.")
    parameters = Parameters.regions(study) if regions else Parameters.finest(study)
    chosen = registry.named(solver) if solver else volume_solver(parameters, replay)
    given, row = checked_options(chosen.name, options, "the options"), _row(study, measurement)
    if not given.keys() & {"tolerance", "relative"}:
        given["relative"] = DEFAULT_RELATIVE
    with nullcontext() if output is None else report_folder(output, FILES) as folder:
        found = Sensitivity(
            **vars(checked_jacobian(parameters, chosen, given, Runtime(progress=progress), cross_check))
        )

        def by_cells() -> Jacobian:
            if parameters.cells is not None:
                return found.first
            finest, settings = Parameters.finest(study), {"threads": given.get("threads")}
            return volume_solver(finest, replay).jacobian_for_image(finest, settings, Runtime(), IMAGE_CELLS)

        if folder:
            flags = {"replay": replay, "regions": regions, "solver": solver, "measurement": measurement}
            write_all(folder, found, row, by_cells, flags | options)
    return found


def _row(study: Study, measurement: int | None) -> int:
    """The row to draw: by default a finite one about halfway through the first pattern."""
    finite = np.flatnonzero(~infinite(study, study.asked).ravel())
    if measurement is None:
        return int(finite[len(finite) // study.pattern_count // 2]) if len(finite) else 0
    if not 1 <= measurement <= row_count(study):
        raise InputError(f"The measurement to draw is one of 1 to {row_count(study)}, not {measurement}.")
    return measurement - 1
