"""The regions' conductivities and the contact impedances that explain some data best, with their standard errors.

The unknowns are their logarithms, which Gauss–Newton steps fit by weighted least squares. A very wide prior about the
study's values holds those that the data leave free.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.accuracy import sizes_of
from ...model.errors import InputError
from ...model.jacobian import Jacobian
from ...model.parameters import Parameters
from ...model.shapes import Array
from ...solvers.interface import Linearisation
from . import noise
from .image import scale_of

PRIOR = np.log(100.0)  # the standard deviation of each logarithm
LONGEST_STEP, MOST_STEPS, SETTLED = 1.5, 40, 0.02  # the last is the fall in χ² that a step must still promise
DETERMINED = 0.25  # the relative standard error of a determined value
MOST_RESIDUAL = 0.05  # a model that leaves more is doubted, even where the noise is unknown
REMESHED_AFTER = 0.3  # a change of a logarithm


@dataclass(frozen=True, eq=False)
class Fitted:
    """Values and their standard errors. One that the model does not have, or holds at 0, has the error NaN."""

    value: Array
    error: Array
    determined: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """``residual`` is the length of the data less the fitted ``values``, over that of the data.

    ``noise`` is on the same scale, where the data show it apart from the model. Unless the model ``explains`` the data,
    the errors are those that a misfit of this size could cause.
    """

    parameters: Parameters
    conductivity: Fitted
    contact_impedance: Fitted
    values: Array
    residual: float
    noise: float | None
    explains: bool
    converged: bool
    notes: tuple[str, ...]


def fit(
    start: Parameters, data: Array, meshed: Callable[[Parameters, bool], Linearisation], in_time: Callable[[], bool]
) -> Fit:
    """``meshed`` makes a mesh for some values: a rough one, or if asked the one on which the fit ends."""
    problem = _Problem(start, data, meshed(start, False))
    problem.descend(in_time)
    for _ in range(2):
        before = problem.logs
        problem.remesh(meshed)
        settled = problem.descend(in_time)
        if (abs(problem.logs - before) * (problem.spreads() < DETERMINED)).max() < REMESHED_AFTER or not in_time():
            break
    return problem.outcome(settled)


class _Problem:
    def __init__(self, start: Parameters, data: Array, linearised: Linearisation) -> None:
        self._start, self._linearised, self._count = start, linearised, len(start)
        first = linearised(start)
        self._used = np.isfinite(first.values)
        self._data, values = data[self._used], first.values[self._used]
        # Scaling every resistance scales the values, so the best scale needs no solve.
        scale = scale_of(values, self._data, 1 / sizes_of(values))
        if not scale.real > 0:
            raise InputError("The data are zero, or of the opposite sign to the model's. Check the protocol's order.")
        shift = np.log(scale) * (1 if start.study.drive.by_current else -1)
        impedances = start.study.contact_impedances[start.contacts]
        self._centre = self.logs = np.r_[np.log(start.values) - shift, np.log(impedances) + shift]
        self._found = self._at(self.logs)
        self._weights = 1 / sizes_of(self._data)

    def remesh(self, meshed: Callable[[Parameters, bool], Linearisation]) -> None:
        self._linearised = meshed(parameters := self._found.parameters, True)
        self._found = self._linearised(parameters)

    def descend(self, in_time: Callable[[], bool]) -> bool:
        """Whether it has reached the minimum."""
        for _ in range(MOST_STEPS):
            self._weigh()
            matrix, right = self._system()
            step = np.linalg.lstsq(matrix, right)[0]
            if np.linalg.norm(matrix @ step) ** 2 < SETTLED:
                return True
            cost, damping = self._cost(self._found, self.logs), 0.0
            for attempt in range(6):
                if not in_time():
                    return False
                # Damping shortens the steps of the poorly determined values, and spares the others.
                longest = min(LONGEST_STEP, abs(step).max() / 3) if attempt else LONGEST_STEP
                while abs(step).max() > longest:
                    damping = 2 * damping or 0.01
                    step = np.linalg.lstsq(np.vstack([matrix, damping * np.eye(len(step))]), np.r_[right, 0 * step])[0]
                logs = self.logs + step
                if np.iscomplexobj(logs):
                    logs.imag = np.clip(logs.imag, -1.5, 1.5)  # A passive material has a positive real part.
                if (fall := cost - self._cost(found := self._at(logs), logs)) > 0:
                    self.logs, self._found = logs, found
                    break
            else:
                return bool(np.linalg.norm(matrix @ step) ** 2 < 1)
            if fall < SETTLED:
                return True
        return False

    def spreads(self) -> Array:
        """The standard deviation of each logarithm."""
        return np.linalg.norm(np.linalg.pinv(self._system()[0]), axis=1)

    def outcome(self, settled: bool) -> Fit:
        found, study, used = self._found, self._found.study, self._used
        residuals, length, spreads = self._data - found.values[used], np.linalg.norm(self._data), self.spreads()
        residual, weighted = float(np.linalg.norm(residuals) / length), np.linalg.norm(self._weights * residuals)
        misfit = noise.lack_of_fit(study, used, self._weights, residuals, len(self.logs))
        # Past the forward error, the residual is the data's or the model's, and a finer mesh would not help.
        beyond_ours = bool(weighted > np.linalg.norm(self._weights * found.values_error[used]))
        explains = not (beyond_ours and misfit and misfit.significant) and residual <= MOST_RESIDUAL
        if not explains:
            # All of the misfit could be a change of this one value. That is taken as two standard errors.
            spreads = np.minimum(spreads * max((misfit.length if misfit else weighted) / 2, 1), PRIOR)
        values = np.exp(self.logs)
        # Two such errors reach the upper end of the logarithm's interval, and so cover the lower one too.
        errors, determined, count = abs(values) * np.expm1(2 * spreads) / 2, spreads < DETERMINED, self._count
        contacts = Fitted(study.contact_impedances, np.full(study.electrode_count, np.nan), self._start.contacts.copy())
        contacts.error[self._start.contacts], contacts.determined[self._start.contacts] = (
            errors[count:],
            determined[count:],
        )
        notes = [] if settled else ["the fit had not settled when its time or its steps ran out"]
        if not found.converged:
            notes.append(f"the mesh missed its tolerance ({'; '.join(found.notes)}), which the errors allow for")
        if len(self._data) - len(self.logs) < noise.LEAST_FREEDOM:
            notes.append(f"too few values show the noise, so {100 * noise.ASSUMED:g} % of the largest is assumed")
        return Fit(
            found.parameters,
            Fitted(values[:count], errors[:count], determined[:count]),
            contacts,
            found.values,
            residual,
            misfit and float(residual * np.sqrt(misfit.noise * len(residuals)) / (weighted or 1)),
            explains,
            settled and (found.converged or beyond_ours),
            tuple(notes),
        )

    def _at(self, logs: Array) -> Jacobian:
        values, impedances = np.exp(logs), self._start.study.contact_impedances.astype(logs.dtype)
        impedances[self._start.contacts] = values[self._count :]
        return self._linearised(self._start.changed(values[: self._count], impedances))

    def _rows(self) -> Array:
        return np.hstack([self._found.conductivity, self._found.contact_rows])[self._used] * np.exp(self.logs)

    def _weigh(self) -> None:
        """The forward error is stated as a bound, which counts as three standard deviations."""
        values = self._found.values[self._used]
        deviations = noise.deviations(values, self._rows(), self._data - values)
        self._weights = 1 / np.hypot(deviations, self._found.values_error[self._used] / 3)

    def _system(self) -> tuple[Array, Array]:
        matrix = np.vstack([self._weights[:, None] * self._rows(), np.eye(len(self.logs)) / PRIOR])
        return matrix, self._residuals(self._found, self.logs)

    def _residuals(self, found: Jacobian, logs: Array) -> Array:
        return np.r_[self._weights * (self._data - found.values[self._used]), (self._centre - logs) / PRIOR]

    def _cost(self, found: Jacobian, logs: Array) -> float:
        return float(np.linalg.norm(self._residuals(found, logs)) ** 2)
