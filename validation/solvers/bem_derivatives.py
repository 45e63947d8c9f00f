"""The boundary elements' derivatives, by whole regions and by contact impedances.

A contact's is ∫ j_a j_b over its electrode. No flux between regions is among their unknowns, so a region's is a central
difference on an unchanged mesh, and that of the first region follows from the sum rule.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

import eit_bempp

from ..model.accuracy import Accuracy, sizes_of
from ..model.errors import InputError
from ..model.jacobian import Jacobian, lengths
from ..model.parameters import Parameters
from ..model.quantities import infinite, measuring_rows
from ..model.shapes import Array
from ..model.solution import Solution
from ..model.study import Drive, Study
from .interface import Settings

STEP = 0.02  # of a conductivity. A central difference then errs by at most its square
GROWTH = 4.0  # the time of a level over that of the one before


def jacobian_by_levels(
    parameters: Parameters, settings: Settings, solve: Callable[[Study, Settings], Solution]
) -> Jacobian:
    accuracy, limit, start = Accuracy.of(settings), settings.get("max_seconds", np.inf), time.perf_counter()
    method = {key: settings[key] for key in ("threads", "assembler", "graded") if key in settings}
    found = None
    for level in count(1 if accuracy else settings.get("level", 2)):
        began = time.perf_counter()
        try:
            found = _at_level(parameters, lambda study, own=level: solve(study, method | {"level": own}))  # type: ignore[misc]
        except InputError:
            if found is None:
                raise
            return replace(found, converged=False, notes=("the next mesh would not fit in the memory",))
        if not accuracy or found.meets(accuracy):
            break
        if (now := time.perf_counter()) + GROWTH * (now - began) > start + limit:
            return replace(found, converged=False, notes=("the next mesh would pass max_seconds",))
    assert found is not None
    return found


def _at_level(parameters: Parameters, solve: Callable[[Study], Solution]) -> Jacobian:
    study, impedances = parameters.study, parameters.study.contact_impedances

    def series(own: Study) -> Array:
        solution = solve(own)
        if solution.partial:
            raise KeyboardInterrupt
        return np.array([level.values[study.asked].ravel() for level in solution.native.levels[-3:]])

    solution, values, contacts = solve(_unit_patterns(study)), series(study), parameters.contacts
    by_contacts = np.array([_by_contacts(parameters, level) for level in solution.native.levels[-3:]])
    by_regions = np.zeros((*values.shape, len(parameters)), values.dtype)
    for column, change in enumerate(STEP * np.diag(parameters.values)[1:], 1):
        above, below = (
            series(parameters.changed(parameters.values + own, impedances).study) for own in (change, -change)
        )
        by_regions[..., column] = (above - below) / (2 * change[column])
    total = by_contacts[..., contacts] @ impedances[contacts] - (1 if study.drive.by_current else -1) * values
    by_regions[..., 0] = (total - by_regions @ parameters.values) / parameters.values[0]
    stepping = STEP**2 * (
        lengths(by_regions[-1, :, 1:]) + abs(by_regions[-1, :, 1:] @ (parameters.values[1:] / parameters.values[0]))
    )
    by_contacts[-1, infinite(study, study.asked).ravel()] = np.nan
    errors = _error(values[..., None]), _error(by_regions) + stepping, _error(by_contacts[..., contacts])
    last = values[-1], by_regions[-1], by_contacts[-1]
    return Jacobian(solution.solver, parameters, *last, *errors, details=dict(solution.details))


def _unit_patterns(study: Study) -> Study:
    unit = np.eye(study.electrode_count)
    drive = Drive(voltages=unit)
    if study.drive.by_current:
        drive = Drive(currents=unit - (0 if study.grounded and study.ground is None else 1 / len(unit)))
    return replace(study, drive=drive, probes=study.probes[:0])


def _by_contacts(parameters: Parameters, level: eit_bempp.Level) -> Array:
    study, unit, surface = parameters.study, np.eye(parameters.study.electrode_count), level.surface
    drives = np.atleast_2d(np.asarray(study.currents if study.drive.by_current else study.drive.voltages))
    owners = np.arange(drives.size)
    patterns, adjoints = owners // len(unit), unit[owners % len(unit)] * (1 if study.drive.by_current else -1)
    size = drives.size
    if study.asked == "measurements":
        (owners, patterns, adjoints), size = measuring_rows(study), study.measurement_weights.shape[0]
    functions = [level.flux(pattern) for pattern in range(len(unit))]
    flux, corners = np.array([own.coefficients for own in functions]), functions[0].space.local2global
    found = np.zeros((size, len(unit)), flux.dtype)
    found[:, parameters.shunts] = np.nan
    for index in np.flatnonzero(parameters.contacts):
        own = surface.tags == index + 1
        densities = flux[:, corners[own]]
        # The flux is per area of the flat triangles, and the impedance per area of the true surface.
        weights = surface.areas[own] ** 2 / surface.true_areas[own] / 12
        weighted = weights[:, None] * (densities + densities.sum(axis=2, keepdims=True))
        table = densities.reshape(len(unit), -1) @ weighted.reshape(len(unit), -1).T
        np.add.at(found[:, index], owners, ((drives @ table)[patterns] * adjoints).sum(axis=1))
    return found


def _error(series: Array) -> Array:
    """Of the rows of the last of two or three levels: the sum of the changes to come, which fall as those seen did.

    One row's change can vanish by chance, so it is backed by the one before, and by what is usual among the rows.
    """
    changes = [np.nan_to_num(lengths(own)) for own in np.diff(series, axis=0)]
    last, before = changes[-1], changes[0] if len(changes) > 1 else changes[0] / 0.7
    ratio = float(np.clip(np.linalg.norm(last) / (np.linalg.norm(before) or 1), 0.5, 0.8))
    change, sizes = np.maximum(last, 0.7 * ratio * before), sizes_of(lengths(series[-1]))
    found = 1.2 * ratio / (1 - ratio) * (change + sizes * np.median(change / sizes))
    return np.where(np.isnan(series[-1]).any(axis=1), np.nan, found)
