"""The replay as a solver. Its errors are those of rounding: it says nothing of the distance from the true answer."""

import time

import numpy as np

from ...model.cells import own_cells
from ...model.features import FEATURES
from ...model.jacobian import Jacobian
from ...model.parameters import Parameters
from ...model.shapes import Array, Cells, Mesh, measures
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ..interface import Linearisation, Runtime, Settings, VolumeSolver
from .derivatives import first_order_jacobian
from .elements import FirstOrder


class Replay(VolumeSolver):
    name, title, role, rank = "replay", "first-order elements on your mesh", "on request", np.inf
    takes = tuple(FEATURES)
    method_options = ()

    def why_unsupported(self, study: Study) -> str | None:
        if not (isinstance(study.body, Cells) or (isinstance(study.body, Mesh) and study.body.cells is not None)):
            return "the body is no mesh of tetrahedra, or of triangles in a plane"
        if study.electrodes is None or study.electrodes.centres is not None:
            return "the electrodes are not the mesh's own"
        if study.drive.flux is not None or study.drive.voltage is not None:
            return "the drive is a formula, which each program integrates in its own way"
        if any(own.kind in ("fixed", "floating") or not isinstance(own.shape, Mesh) for own in study.inclusions):
            return "an inclusion is no material of the mesh"
        return None if own_cells(study) else "the surfaces do not follow the faces of the mesh's cells"

    def cost(self, study: Study, settings: Settings) -> float:
        cells = study.body if isinstance(study.body, Cells) else getattr(study.body, "cells", None)
        return np.inf if cells is None else 2e-5 * (count := len(cells.simplices)) + 1e-10 * count**2

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        start, system = time.perf_counter(), FirstOrder.of(study)
        resistance = system.resistance.T
        if study.currents is not None:
            currents = np.atleast_2d(study.currents)
            level = np.zeros((len(currents), 1))
        else:
            assert study.drive.voltages is not None
            given = np.atleast_2d(study.drive.voltages)
            level = given.mean(axis=1, keepdims=True)
            currents = (given - level) @ _conductance(resistance).T
        voltages, rounding = currents @ system.resistance + level, abs(currents) @ system.rounding
        share = system.rounding.max() / (abs(resistance).max() or 1)

        def rounded(values: Array) -> Estimate:
            return Estimate.of(values, share * abs(values).max(initial=0))

        def potential_at(points: Array) -> Estimate:
            return rounded(currents @ system.fields_at(points) + level)

        estimates = {"currents": rounded(currents), "voltages": Estimate.of(voltages, rounding)}
        estimates["power"] = rounded((currents.conj() * voltages).sum(axis=1).real)
        if not study.point_electrodes.any():
            cells = system.cells
            areas = np.bincount(cells.tags - 1, measures(cells.vertices[cells.faces]))
            estimates["mean_current_density"] = rounded(currents / areas)
        estimates["resistance"] = rounded(resistance)
        if system.cells.ground is None and len(resistance) > 1:
            estimates["conductance"] = rounded(_conductance(resistance))
        if (weights := study.measurement_weights) is not None:
            estimates["measurements"] = Estimate.of(weights @ voltages.ravel(), abs(weights) @ rounding.ravel())
        if len(study.probes):
            estimates["probes"] = potential_at(study.probes)
        return Solution(
            self.name,
            estimates,
            time.perf_counter() - start,
            relative_error=float(share),
            largest_potential=float(abs(voltages).max()),
            details={"cells": len(system.cells.simplices)},
            native=system,
            potential_at=potential_at,
        )

    def jacobian(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Jacobian:
        return first_order_jacobian(parameters, self.solve(parameters.study, settings, runtime))

    def jacobian_for_image(self, parameters: Parameters, settings: Settings, runtime: Runtime, cells: int) -> Jacobian:
        return self.jacobian(parameters, settings, runtime)

    def on_one_mesh(self, parameters: Parameters, settings: Settings, runtime: Runtime) -> Linearisation:
        return lambda varied: self.jacobian(varied, settings, runtime)


def _conductance(resistance: Array) -> Array:
    """The inverse on vectors that sum to zero."""
    count, scale = len(resistance), abs(resistance).max() or 1.0
    centred = resistance - resistance.mean(axis=0) - resistance.mean(axis=1, keepdims=True) + resistance.mean()
    return np.linalg.inv(centred + scale / count) - 1 / (scale * count)
