"""The adapter of the spectral solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import geometry, spectral
from ..errors import InputError
from ..solution import Estimate, Solution
from ..study.model import Ball, Study


def obstacle(study: Study) -> str | None:
    """Why the spectral solver does not apply to a study, or None where it does."""
    if not isinstance(study.body, Ball) or any(study.body.centre):
        return "the body is not the built-in ball"
    for number, inclusion in enumerate(study.inclusions, 1):
        if not isinstance(inclusion.shape, Ball) or any(inclusion.shape.centre):
            return f"inclusion {number} is not a ball round the origin"
    return None


def default_tolerance(study: Study, settings: dict[str, Any]) -> float:
    return 1e-7


def pose(study: Study, settings: dict[str, Any]) -> spectral.Problem:
    if reason := obstacle(study):
        raise InputError(f"The spectral solver needs a ball with concentric layers, and {reason}. Use bem or pimc.")
    radius, *radii = (
        own.radius for own in (study.body, *(own.shape for own in study.inclusions)) if isinstance(own, Ball)
    )
    try:
        return spectral.Problem(
            radius,
            study.conductivity,
            *geometry.electrode_discs(study),
            study.contact_impedances,
            voltage=study.drive.voltage,
            voltages=study.drive.voltages,
            currents=study.currents,
            flux=study.drive.flux,
            gap=study.gap,
            layers=[
                spectral.Layer(r, own.kind, own.potential, own.conductivity) for r, own in zip(radii, study.inclusions)
            ],
            probes=study.probes,
            measurements=study.measurement_weights,
        )
    except spectral.InputError as error:
        raise InputError(str(error)) from None


def solve(study: Study, settings: dict[str, Any], executor: Any, progress: Callable[[str], None] | None) -> Solution:
    options = {key: settings[key] for key in ("tolerance", "max_seconds") if key in settings}
    try:
        native = spectral.solve(pose(study, settings), progress=progress, **options)
    except spectral.InputError as error:
        raise InputError(str(error)) from None
    potentials = [np.abs(native[name].value).max(initial=0) for name in ("voltages", "probes") if name in native.names]
    return Solution(
        "spectral",
        {name: Estimate.of(*native[name]) for name in native.names},
        native.seconds,
        converged=bool(native.converged),
        relative_error=native.relative_error,
        largest_potential=float(max(potentials, default=0)),
        notes=tuple(native.notes),
        native=native,
        potential_at=lambda points: Estimate.of(*native.potential_at(points)),
    )
