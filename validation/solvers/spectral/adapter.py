"""The adapter of the spectral solver."""

import numpy as np

from ...model import geometry
from ...model.errors import InputError
from ...model.shapes import Array, Ball
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ..interface import Runtime, Settings, Solver
from .problem import InputError as SeriesError
from .problem import Layer, Problem
from .solver import solve


class Spectral(Solver):
    name, title, rank = "spectral", "spectral series", 1
    method_options = ()

    def why_unsupported(self, study: Study) -> str | None:
        if not isinstance(study.body, Ball) or any(study.body.centre):
            return "it needs a ball with concentric layers, and the body is not the built-in ball"
        if reason := super().why_unsupported(study):
            return reason
        for number, inclusion in enumerate(study.inclusions, 1):
            if not isinstance(inclusion.shape, Ball) or any(inclusion.shape.centre):
                return f"it needs concentric layers, and inclusion {number} is not a ball round the origin"
        return None

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        return 1e-7

    def pose(self, study: Study, settings: Settings) -> Problem:
        radius, *radii = (
            own.radius for own in (study.body, *(own.shape for own in study.inclusions)) if isinstance(own, Ball)
        )
        try:
            return Problem(
                radius,
                study.conductivity,
                *geometry.electrode_discs(study),
                study.contact_impedances,
                voltage=study.drive.voltage,
                voltages=study.drive.voltages,
                currents=study.currents,
                flux=study.drive.flux,
                gap=study.gap,
                layers=[Layer(r, own.kind, own.potential, own.conductivity) for r, own in zip(radii, study.inclusions)],
                probes=study.probes,
                measurements=study.measurement_weights,
            )
        except SeriesError as error:
            raise InputError(str(error)) from None

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        options = {key: settings[key] for key in ("tolerance", "relative", "max_seconds") if key in settings}
        try:
            native = solve(self.pose(study, settings), progress=runtime.progress, **options)
        except SeriesError as error:
            raise InputError(str(error)) from None
        potentials = [
            np.abs(native[name].value).max(initial=0) for name in ("voltages", "probes") if name in native.names
        ]
        return Solution(
            self.name,
            {name: Estimate.of(*native[name]) for name in native.names},
            native.seconds,
            converged=bool(native.converged),
            relative_error=native.relative_error,
            largest_potential=float(max(potentials, default=0)),
            notes=tuple(native.notes),
            native=native,
            potential_at=lambda points: Estimate.of(*native.potential_at(points)),
        )

    def potential_to_draw(self, solution: Solution, points: Array, pattern: int) -> Array:
        if solution.native is None:
            return super().potential_to_draw(solution, points, pattern)
        return solution.native.potential_to_draw(points, pattern)
