"""Patterns that hold some electrodes at a voltage, as sums of patterns of currents, which every solver takes."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model.accuracy import Accuracy, largest_of
from ..model.errors import InputError
from ..model.protocols import Protocol
from ..model.quantities import MATRICES, measuring_rows
from ..model.solution import Estimate, Solution
from ..model.study import Drive, Study
from .interface import Runtime, Settings, Solver

_ASKED = ("tolerance", "relative", "max_seconds")


def holds(study: Study) -> bool:
    return study.drive.protocol is not None and study.drive.protocol.held is not None


class Holding(Solver):
    """A solver that has learnt to hold electrodes."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        if not holds(study):
            return self._solver.solve(study, settings, runtime)
        return _solve_held(study, settings, lambda driven, finer: self._solver.solve(driven, finer, runtime))


def _solve_held(study: Study, settings: Settings, solve: Callable[[Study, Settings], Solution]) -> Solution:
    """``solve`` takes a study that is driven by currents. It is asked again, more finely, where errors add up."""
    if not study.is_linear:
        raise InputError("A model's voltage drive cannot stand beside a flux or a fixed inclusion. Give a [drive].")
    parts, wanted, start = _Parts(study), Accuracy.of(settings), time.perf_counter()
    for step in range(3):
        finer = settings | (wanted * (0.4 / 5**step)).settings
        if "max_seconds" in settings:
            finer["max_seconds"] = max(settings["max_seconds"] - (time.perf_counter() - start), 1)
        basis = solve(parts.study, finer)
        solution = parts.combined(basis)
        values = solution[study.asked].value
        met = not (solution.error_bar(study.asked) > wanted.allowed(values)).any()
        if met or basis.partial or not basis.converged:
            break
    error = largest_of(solution.error_bar(study.asked)) / (largest_of(values) or 1)
    converged = bool(met and (wanted or basis.converged))
    return replace(solution, converged=converged, relative_error=error, seconds=time.perf_counter() - start)


class _Parts:
    """Each pattern is its given currents, returning through its first held electrode, plus some of a unit current
    from each other held electrode to that one. How much follows from the voltages between them."""

    def __init__(self, study: Study) -> None:
        protocol, unit = study.drive.protocol, np.eye(study.electrode_count)
        assert protocol is not None and protocol.held is not None
        self._held, self._original = protocol.held, study
        numbers, patterns, rows = (
            (np.zeros(0, int), np.zeros(0, int), unit[:0]) if protocol.weights is None else measuring_rows(study)
        )
        self._numbers = [numbers[patterns == p] for p in range(study.pattern_count)]
        self._sums = [rows[patterns == p].sum(axis=1) for p in range(study.pattern_count)]
        drives, self._rows = [], []
        for pattern, fixed in enumerate(np.isfinite(protocol.held)):
            first = unit[fixed.argmax()] if fixed.any() else 0 * unit[0]
            given, pairs = np.where(fixed, 0, protocol.currents[pattern]), unit[fixed][1:] - first
            drives.append(np.vstack([given - given.sum() * first, pairs]))
            self._rows.append(np.vstack([pairs, rows[patterns == pattern] - np.outer(self._sums[pattern], first)]))
        stacked = np.vstack(drives)
        # A pattern of no current needs no solve, and has the number −1.
        self._currents, labels = np.unique(stacked[stacked.any(axis=1)], axis=0, return_inverse=True)
        if not len(self._currents):
            raise InputError("No pattern drives a current, or holds two electrodes. Correct the stimulation.")
        places = np.full(len(stacked), -1)
        places[stacked.any(axis=1)] = labels.ravel()
        self._members = np.split(places, np.cumsum([len(own) for own in drives])[:-1])
        select = sparse.eye_array(len(self._currents), format="csr")
        blocks = [sparse.kron(select[own[own >= 0]], rows) for own, rows in zip(self._members, self._rows)]
        weights = sparse.csr_array(sparse.vstack(blocks))
        weights.eliminate_zeros()
        self.study = replace(study, drive=Drive(protocol=Protocol(self._currents, weights)))

    def combined(self, basis: Solution) -> Solution:
        study, found = self._original, basis["measurements"]
        count = 0 if study.measurement_weights is None else study.measurement_weights.shape[0]
        shape, start = (study.pattern_count, len(self._currents) + 1), 0
        amounts = Estimate(np.zeros(shape, found.value.dtype), np.zeros(shape), np.zeros(shape))
        measured = Estimate(np.zeros(count, found.value.dtype), np.zeros(count), np.zeros(count))
        for pattern, (members, rows) in enumerate(zip(self._members, self._rows)):
            voltages, pairs = self._held[pattern][np.isfinite(self._held[pattern])], len(members) - 1
            value, *errors = tables = [np.zeros((len(members), len(rows)), own.dtype) for own in found]
            for table, own in zip(tables, found):
                table[members >= 0] = own[start : start + table[members >= 0].size].reshape(table[members >= 0].shape)
            start += value[members >= 0].size
            inverse = np.linalg.inv(value[1:, :pairs])
            own = np.r_[1, (voltages[1:] - voltages[:1] - value[0, :pairs]) @ inverse]
            amounts.value[pattern, members] = own
            measured.value[self._numbers[pattern]] += own @ value[:, pairs:] + self._sums[pattern] * voltages[:1].sum()
            for error, of_amounts, of_measured in zip(errors, amounts[1:], measured[1:]):
                of_amounts[pattern, members] = doubt = np.r_[0, abs(own) @ error[:, :pairs] @ abs(inverse)]
                of_measured[self._numbers[pattern]] += abs(own) @ error[:, pairs:] + doubt @ abs(value[:, pairs:])
        return self._solution(basis, amounts.at(np.s_[:, :-1]), {"measurements": measured} if count else {})

    def _solution(self, basis: Solution, amounts: Estimate, estimates: dict[str, Estimate]) -> Solution:
        def mixed(parts: Estimate) -> Estimate:
            value, spread = amounts.value @ parts.value, abs(amounts.value)
            return Estimate(value, *(spread @ a + b @ abs(parts.value) for a, b in zip(parts[1:], amounts[1:])))

        fixed, free = np.isfinite(self._held), mixed(basis["voltages"])
        first = free.at((np.arange(len(fixed))[:, None], fixed.argmax(axis=1)[:, None]))
        wanted = np.take_along_axis(self._held, fixed.argmax(axis=1)[:, None], axis=1)
        shift = [np.where(np.isfinite(wanted), own, 0) for own in (wanted - first.value, first.error, first.bias)]

        def potentials(parts: Estimate) -> Estimate:
            return Estimate(*(own + more for own, more in zip(mixed(parts), shift)))

        voltages = Estimate(
            *(np.where(fixed, a, b) for a, b in zip(Estimate.of(self._held), potentials(basis["voltages"])))
        )
        currents = mixed(Estimate.of(self._currents))
        errors = (abs(currents.value) * a + abs(voltages.value) * b for a, b in zip(voltages[1:], currents[1:]))
        power = Estimate(
            (currents.value.conj() * voltages.value).real.sum(axis=1), *(own.sum(axis=1) for own in errors)
        )
        estimates |= {"currents": currents, "voltages": voltages, "power": power}
        estimates |= {name: basis[name] for name in MATRICES if name in basis}
        for name, combine in (("mean_current_density", mixed), ("probes", potentials)):
            if name in basis:
                estimates[name] = combine(basis[name])
        at = basis.potential_at
        return replace(
            basis,
            estimates=estimates,
            largest_potential=largest_of(voltages.value),
            settings={key: own for key, own in basis.settings.items() if key not in _ASKED},
            native=None,
            potential_at=at and (lambda points: potentials(at(points))),
            proved=False,
        )
