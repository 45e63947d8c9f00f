"""From the energies of the loads to the study's results, and to the fields by which an error in them is weighted.

With amplitudes c, the loads have the energy ½ cᵀH c. The entry of y = H c is the current into a terminal that is
driven by its voltage, and minus the voltage of one that is driven by its current.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.quantities import infinite, measuring_rows
from ...model.shapes import Array
from ...model.study import Study
from .loads import Kind, Loads


class Goal(NamedTuple):
    """A result changes with H by a sum of terms ``adjoints[:, j] · ΔH · drives[:, i]``, one for each of the ``pairs``.

    ``owners`` gives the value that each term belongs to, in the flattened result.
    """

    drives: Array
    adjoints: Array
    pairs: tuple[Array, Array]
    owners: Array

    @property
    def is_diagonal(self) -> bool:
        """Whether value i is the one term of drive i and adjoint i."""
        index = np.arange(self.drives.shape[1])
        return self.adjoints.shape[1] == len(index) and all(
            np.array_equal(own, index) for own in (*self.pairs, self.owners)
        )

    @classmethod
    def of_table(cls, drives: Array, adjoints: Array) -> "Goal":
        owners = np.arange(drives.shape[1] * adjoints.shape[1])
        return cls(drives, adjoints, np.divmod(owners, adjoints.shape[1]), owners)


@dataclass(frozen=True, eq=False)
class Response:
    """The loads' ``amplitudes``, ``voltages`` and ``currents``, a column for each pattern.

    The rows of ``voltage_rates`` and ``current_rates`` take ΔH c to the change of those two.
    """

    amplitudes: Array
    voltages: Array
    currents: Array
    voltage_rates: Array
    current_rates: Array


class Network:
    def __init__(self, study: Study, loads: Loads, energies: Array) -> None:
        self._study, self._energies, self._areas, self._count = study, energies, loads.areas, study.electrode_count
        self._by_voltage = np.array([own.by_voltage for own in loads.loads])
        self._kind = {kind: np.array([own.kind == kind for own in loads.loads]) for kind in Kind}
        rows = study.currents if study.drive.by_current else study.drive.voltages
        self._patterns = np.zeros((1, self._count)) if rows is None else np.atleast_2d(np.array(rows, float))
        sources = np.array([own.potential for own in loads.loads]) * self._kind[Kind.FIXED]
        sources = sources + self._kind[Kind.VOLTAGE] + self._kind[Kind.FLUX]
        self.response = self._respond(self._patterns.T, study.drive.by_current, sources, loads.net_flux)

    def _respond(self, rows: Array, by_current: bool, sources: Array, net: complex = 0) -> Response:
        """``rows`` drive the electrodes, and ``sources`` the other loads. ``net`` is the current of the flux."""
        size, by_voltage = len(sources), self._by_voltage[:, None]
        given = np.pad(rows, ((0, size - len(rows)), (0, 0))) + sources[:, None] + 0 * self._energies[0, 0]
        given[self._kind[Kind.GROUND]] = -rows.sum(axis=0) - net
        free = self._by_voltage & (self._kind[Kind.FLOATING] | (self._kind[Kind.ELECTRODE] & by_current))
        amplitudes = np.where(free[:, None], 0, given)
        if (
            free.any() and (free == (self._by_voltage & ~self._kind[Kind.VOLTAGE])).all()
        ):  # nothing sets the zero, so one terminal does
            free[free.argmax()] = False
        inverse = np.zeros_like(self._energies)
        inverse[np.ix_(free, free)] = np.linalg.inv(self._energies[np.ix_(free, free)])
        amplitudes += inverse @ (given - self._energies @ amplitudes)
        outputs, rates = self._energies @ amplitudes, np.eye(size) - self._energies @ inverse
        return Response(
            amplitudes,
            np.where(by_voltage, amplitudes, -outputs),
            np.where(by_voltage, outputs, amplitudes),
            -np.where(by_voltage, inverse, rates),
            np.where(by_voltage, rates, 0),
        )

    @cached_property
    def zero(self) -> Array:
        """For each pattern, the weights of the loads' voltages whose sum is the zero of the potential."""
        study, weights = self._study, np.zeros((len(self._patterns), len(self._energies)))
        if study.ground is not None or not study.drive.by_current or study.grounded or not self._count:
            return weights + self._kind[Kind.GROUND] + self._kind[Kind.WALL]
        finite = ~infinite(study, "voltages")
        weights[:, : self._count] = finite / np.maximum(finite.sum(axis=1, keepdims=True), 1)
        return weights

    @cached_property
    def offsets(self) -> Array:
        return np.einsum("pk,kp->p", self.zero, self.response.voltages)

    @cached_property
    def _has_points(self) -> bool:
        return bool(self._study.point_electrodes.any() or self._study.ground is not None)

    @cached_property
    def _unit_currents(self) -> tuple[Array, Response]:
        balanced = np.eye(self._count) - (0 if self._study.grounded else 1 / self._count)
        return balanced, self._respond(balanced, True, np.zeros(len(self._energies)))

    @cached_property
    def values(self) -> dict[str, Array]:
        study, own, count, found = self._study, self.response, self._count, {}
        if count:
            found["currents"] = self._patterns if study.drive.by_current else own.currents[:count].T
            found["mean_current_density"] = found["currents"] / np.where(self._areas > 0, self._areas, np.nan)
        if count and study.drive.voltage is None:
            found["voltages"] = (own.voltages[:count] - self.offsets).T if study.drive.by_current else self._patterns
        if study.measurement_weights is not None:
            found["measurements"] = study.measurement_weights @ found["voltages"].ravel()
        for name in {"voltages", "measurements"} & found.keys() if study.drive.by_current else ():
            found[name] = np.where(infinite(study, name), np.nan, found[name])
        found["power"] = (own.voltages * own.currents).sum(axis=0)
        if self._has_points:
            points = np.flatnonzero(np.r_[study.point_electrodes, self._kind[Kind.GROUND][count:]])
            found["power"][(abs(own.currents[points]) > 1e-12 * abs(own.currents).max()).any(axis=0)] = np.nan
        elif count:
            balanced, unit = self._unit_currents
            found["resistance"] = resistance = balanced @ unit.voltages[:count]
            constant = (np.eye(count) - balanced) * (np.trace(resistance) or 1.0)
            found["conductance"] = balanced @ np.linalg.inv(resistance + constant) @ balanced
        return found

    def goal(self, name: str) -> Goal | None:
        """None for a result that the drive gives."""
        own, count = self.response, self._count
        if name == "power":
            index = np.arange(len(self._patterns))
            return Goal(
                own.amplitudes,
                own.voltage_rates.T @ own.currents + own.current_rates.T @ own.voltages,
                (index, index),
                index,
            )
        if name in ("resistance", "conductance"):
            fields = self._unit_currents[1].amplitudes
            fields = fields if name == "resistance" else fields @ self.values["conductance"]
            return Goal.of_table(fields, fields)
        if self._study.drive.by_current != (name in ("voltages", "measurements")):
            return None
        if name in ("currents", "mean_current_density"):
            return Goal.of_table(
                own.amplitudes, own.current_rates[:count].T / (1 if name == "currents" else self._areas)
            )
        if name == "voltages" and not np.ptp(self.zero, axis=0).any():
            return Goal.of_table(own.amplitudes, (own.voltage_rates[:count] - self.zero[0] @ own.voltage_rates).T)
        if name == "voltages":
            owners = np.arange(self._patterns.size)
            patterns, rows = owners // count, np.eye(count)[owners % count]
        else:
            owners, patterns, rows = measuring_rows(self._study)
        rows = (
            np.pad(rows, ((0, 0), (0, len(self._energies) - count))) - rows.sum(axis=1)[:, None] * self.zero[patterns]
        )
        distinct, labels = np.unique(rows, axis=0, return_inverse=True)
        return Goal(own.amplitudes, (distinct @ own.voltage_rates).T, (patterns, labels.ravel()), owners)
