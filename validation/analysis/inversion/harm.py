"""What a forward error would do to an image: its own image, beside that of a small target."""

from dataclasses import dataclass

import numpy as np

from ...model import geometry
from ...model.errors import InputError
from ...model.jacobian import require_differentiable, require_room, row_count
from ...model.parameters import Parameters
from ...model.shapes import Array, Cells
from ...solvers import registry
from ...solvers.interface import Runtime
from ..checking.findings import Findings
from ..jacobians.reference import volume_solver
from .image import Imager

CONTRAST, RADIUS = 0.1, 0.1  # of the target: over the conductivity there, and over the body's span
REGULARISATION = 0.01
TIME_SHARE, LEAST_SECONDS = 0.2, 1.2  # of the check's time; and what even the quickest check can spare
ROUNDING = 1e-6  # of a value's size
CELLS, FEWEST_VALUES = 1500, 10


@dataclass(frozen=True, eq=False)
class Harm:
    """The images of the ``error`` and of the ``target``, as shares of the conductivity in each of the ``cells``.

    ``contrast`` is that of a target whose image would be as strong as the error's, which is strongest at ``place``.
    """

    cells: Cells
    error: Array
    target: Array
    contrast: float
    place: Array
    target_place: Array


def harm_of(check: Findings, seconds: float) -> Harm:
    """``seconds`` is the time that the check took. Where there is no image, the error says why."""
    own, base = check.principal, check.reference.baseline
    study = base.study if base else own.study
    require_differentiable(study)
    if check.reference.replayed and own.relative_error < ROUNDING:
        raise InputError("The result differs from the replay by rounding alone.")
    if own.judged.sum() < FEWEST_VALUES:
        raise InputError(f"Fewer than {FEWEST_VALUES} values make no image.")
    parameters = Parameters.finest(study)
    solver = volume_solver(parameters, replay=not registry.named(registry.REPLAY).why_no_jacobian(parameters))
    require_room(study, len(parameters))
    columns = len(parameters) if parameters.cells else CELLS
    expected = solver.cost(study, {"relative": 0.1}) / 2 + 6e-8 * row_count(study) * columns
    if expected > max(TIME_SHARE * seconds, LEAST_SECONDS):
        raise InputError(f"It would take about {expected:.0f} s, which is more than a fifth of the check's time.")
    jacobian = solver.jacobian_for_image(
        parameters, {"threads": check.reference.options.get("threads")}, Runtime(), CELLS
    )
    imager = Imager(jacobian, own.judged.ravel())
    errors = (own.errors * own.scale).ravel()[imager.used] * (imager.values if base and base.normalised else 1)
    cells, electrodes = imager.cells, geometry.electrode_discs(study)[0]
    middles = cells.vertices[cells.simplices].mean(axis=1)
    distances = np.linalg.norm(middles - (centre := (electrodes.mean(axis=0) + electrodes[0]) / 2), axis=1)
    inside = distances <= max(RADIUS * geometry.span_of(cells), distances.min())
    changes = errors, imager.rows @ (CONTRAST * inside * imager.conductivity)
    error, target = (imager.image(change, REGULARISATION) for change in changes)
    if not (strength := imager.peak(target)[0]):
        raise InputError("The measurements do not see the target.")
    (peak, cell), unit = imager.peak(error), np.where(imager.conductivity == 0, np.inf, imager.conductivity)
    return Harm(cells, error / unit, target / unit, CONTRAST * peak / strength, middles[cell], centre)
