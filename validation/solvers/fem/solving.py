"""A study, or the difference of two, from the first mesh to a ``Solution``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import ngsolve as ng
import numpy as np
from threadpoolctl import threadpool_limits

import eit_bempp

from ...model.accuracy import Accuracy, largest_of, sizes_of
from ...model.errors import InputError
from ...model.posing import require_conducting
from ...model.shapes import Array
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ..interface import Runtime, Settings
from .bounds import can_be_proved, proved_errors
from .clock import Clock, OutOfTime
from .geometry.domain import Domain
from .geometry.meshing import first_domain
from .level import POINT_NOISE, SCATTER, Level, scatter, shares
from .refinement import Limits, Outcome, Stage, refine
from .spaces import Conforming, Mixed, Space

# Past the usual order, the top degree of the mixed elements no longer shows their error.
USUAL_ORDER, FLAT_CONFORMING_ORDER = 3, 5
MOST_CELLS = 500_000
MOVED_SHARE = 1e-3  # of a value: how small a change the surfaces of a moved inclusion are made fine enough for
PROOF_CELLS, PROOF_SECONDS = 30_000, 8.0  # past either, a flat body settles for an estimate that meets the request


class Job:
    """What the meshes of one solve share. ``study`` has every inclusion that they must follow.

    In a difference, an inclusion that has ``moved`` has another surface in each state, and their errors do not cancel.
    """

    def __init__(
        self, name: str, mixed: bool, study: Study, settings: Settings, runtime: Runtime, moved: bool = False
    ) -> None:
        self._moved = moved
        self.name, self.clock = name, Clock(settings.get("max_seconds"), runtime.progress)
        self.accuracy, self._settings = Accuracy.of(settings) or Accuracy(1e-3), settings
        self._space: type[Space] = Mixed if mixed else Conforming
        self._other: type[Space] = Conforming if mixed else Mixed
        self._threads = threads_of(settings)
        self._dimension, self._loads = study.dimension, study.electrode_count + len(study.inclusions) + 1
        self._patterns = study.pattern_count
        self._numbers = 2 if study.is_complex else 1
        with self.clock:
            self.domain = first_domain(study, self.accuracy.finest * (MOVED_SHARE if moved else 1), self.clock)
        self.order = settings.get("order") or self._affordable_order()

    def level(self, study: Study, domain: Domain, space: type[Space] | None = None, spread: bool = False) -> Level:
        return Level(study, (space or self._space)(domain, self.order), self._threads, self.clock, spread)

    def refined(self, solve: Callable[[Domain], Stage], copies: int = 1) -> Outcome:
        """``copies`` is the number of levels that ``solve`` makes on each mesh."""
        fixed = None if Accuracy.of(self._settings) else self._settings.get("level")
        most = self._settings.get("max_cells", MOST_CELLS)
        limits = Limits(self.clock, copies * self._bytes(self.order), eit_bempp.available_bytes(), fixed, most)
        with self.clock:
            return refine(self.domain, solve, limits)

    def solution(self, outcome: Outcome, estimates: dict[str, Estimate], **fields: object) -> Solution:
        stage = outcome.stage
        met = outcome.meets(outcome.errors) or outcome.meets(stage.bound) or not Accuracy.of(self._settings)
        notes = [] if met and "interrupted" not in outcome.notes else outcome.notes
        details = {"level": outcome.level, "cells": outcome.cells, "order": self.order}
        found = Solution(self.name, estimates, self.clock.seconds, met, partial="interrupted" in notes, details=details)
        return replace(found, notes=tuple(notes), **fields)  # type: ignore[arg-type]

    def _size(self, order: int) -> tuple[float, float]:
        """The unknowns and the matrix entries for each cell."""
        if self._dimension == 2:
            return order**2, 4 * (order + 1) ** 3  # with the fill of its factors
        if self._space is Mixed:
            return 1.1 * order * (order + 1), 3.6 * (order * (order + 1)) ** 2
        return 0.2 * order**3, 8.5 * order**3 * max(order / 3, 1) ** 2

    def _bytes(self, order: int) -> float:
        unknowns, entries = self._size(order)
        return (
            2000
            + 24 * self._patterns
            + self._numbers * (36 * entries + 8 * unknowns * (9 * self._loads + 56 * self._threads))
        )

    def _affordable_order(self) -> int:
        """The usual order, unless the first mesh is too large for it."""
        order = FLAT_CONFORMING_ORDER if self._dimension == 2 and self._space is Conforming else USUAL_ORDER
        cells = self.domain.mesh.ne
        while order > 2:
            seconds = 4e-7 * self._numbers * cells * self._size(order)[1] * (1 + self._loads / 8 / self._threads)
            if seconds < self.clock.left and cells * self._bytes(order) < eit_bempp.available_bytes():
                break
            order -= 1
        return order

    def solve(self, study: Study) -> Solution:
        """With a proof, where that is cheap: on a flat body, or from the mixed elements, which cost more anyway."""
        provable = can_be_proved(study) and not self.domain.roughness and "level" not in self._settings

        def solved(domain: Domain) -> Stage:
            stage = stage_of(level := self.level(study, domain, spread=True), self.accuracy)
            affordable = domain.mesh.ne < PROOF_CELLS and self.clock.seconds < max(PROOF_SECONDS, self.clock.left / 4)
            if provable and study.dimension == 2 and affordable:
                return _proving(stage, self.level(study, domain, self._other))
            return replace(stage, state=(level, None))

        outcome = self.refined(solved, 2 if provable and study.dimension == 2 else 1)
        level = outcome.stage.state[0]
        if (
            provable
            and study.dimension == 3
            and self._space is Mixed
            and study.asked != "measurements"
            and not outcome.notes
        ):
            try:
                with self.clock, suppress(OutOfTime):
                    other = self.level(study, level.space.domain, self._other)
                    outcome.stage = _proving(replace(outcome.stage, state=level), other)
            except KeyboardInterrupt:
                outcome.notes.append("interrupted")
        proved = outcome.meets(outcome.stage.bound)
        errors = (
            outcome.stage.state[1]
            if proved
            else {name: outcome.factor * level.spread(name) + level.floor(name) for name in level.values}
        )
        estimates = {name: _estimate(values, errors[name]) for name, values in level.values.items()}

        def potential_at(points: Array) -> Estimate:
            require_conducting(study, points := np.array(points, float).reshape(-1, 3))
            values, spread, _ = level.potential_at(points)
            return Estimate.of(
                values, outcome.factor * spread + (level.shape_error + POINT_NOISE) * level.largest_potential
            )

        worst = max(largest_of(estimates[name].error) / _scale(level, name) for name in _asked(study))
        return self.solution(
            outcome,
            estimates,
            relative_error=worst,
            largest_potential=level.largest_potential,
            native=level,
            potential_at=potential_at,
            proved=proved,
        )

    def solve_difference(self, study: Study, baseline: Study, normalised: bool) -> Solution:
        """Both states on every mesh, so that their errors cancel as the user's do."""
        name = study.asked

        def solved(domain: Domain) -> Stage:
            after, before = (self.level(own, domain, spread=True) for own in (study, baseline))
            goal, base = after.network.goal(name), before.network.goal(name)
            assert goal is not None and base is not None
            (drives, adjoints), (base_drives, base_adjoints) = after.corrections(goal), before.corrections(base)
            # a·b − a₀·b₀ = (a − a₀)·b + a₀·(b − b₀)
            terms = (drives - base_drives, adjoints), (base_drives, adjoints - base_adjoints)
            values, unit = (after.values[name] - before.values[name]).ravel(), before.values[name].ravel()
            spread = abs(after.change(name) - before.change(name)).ravel()
            spread += SCATTER * sum(scatter(goal, *own, len(values)) for own in terms)
            spread *= after.tail
            share = abs(values) / np.maximum(abs(unit), 1e-300)
            floor = (after.noise(name) + before.noise(name)).ravel() + 3 * after.shape_error * sizes_of(values)
            if self._moved:
                floor += (after.floor(name) + before.floor(name)).ravel()
            if normalised:
                spread, floor = (spread + share * before.spread(name).ravel()) / abs(unit), floor / abs(unit)
                values = values / unit

            def indicator(weights: Array) -> Array:
                weights = np.nan_to_num(weights / abs(unit)) if normalised else weights
                found = np.sum([shares(goal, *own, weights) for own in terms], axis=0)
                return found + before.indicator(name, np.nan_to_num(weights * share)) if normalised else found

            return Stage(values, spread, floor, self.accuracy.allowed(values), indicator, after)

        if name in ("probes", "power"):
            raise InputError("A difference needs electrodes.")
        outcome = self.refined(solved, 2)
        shape = outcome.stage.state.values[name].shape
        found = _estimate(outcome.stage.values.reshape(shape), outcome.errors.reshape(shape))
        return self.solution(
            outcome,
            {name: found},
            relative_error=largest_of(found.error) / (largest_of(found.value) or 1),
            native=outcome.stage.state,
        )


def threads_of(settings: Settings) -> int:
    return settings.get("threads") or eit_bempp.available_cores()


@contextmanager
def threaded(settings: Settings) -> Iterator[None]:
    before = ng.ngsglobals.numthreads
    ng.SetNumThreads(threads_of(settings))
    try:
        with threadpool_limits(1, "blas"):  # the loads are shared out over the threads already
            yield
    finally:
        ng.SetNumThreads(before)


def _estimate(values: Array, errors: Array) -> Estimate:
    return Estimate.of(values, np.where(np.isfinite(values), errors, np.nan))


def _asked(study: Study) -> list[str]:
    return list(dict.fromkeys([study.asked, "probes"] if len(study.probes) else [study.asked]))


def _scale(level: Level, name: str) -> float:
    """What a tolerance is a share of. A drive that moves no current leaves only rounding, which no mesh reduces."""
    if name == "probes":
        return level.largest_potential or 1.0
    conductance = largest_of(level.values.get("conductance", np.zeros(0))) or abs(level.study.background)
    return (
        max(largest_of(level.values[name]), 1e-4 * level.largest_potential * conductance if name == "currents" else 0)
        or 1.0
    )


def stage_of(level: Level, accuracy: Accuracy) -> Stage:
    names = _asked(level.study)

    def joined(part: Callable[[str], Array]) -> Array:
        return np.concatenate([part(name).ravel() for name in names])

    def indicator(weights: Array) -> Array:
        parts = np.split(weights, np.cumsum([level.values[name].size for name in names])[:-1])
        return np.sum(
            [level.indicator(name, own.reshape(level.values[name].shape)) for name, own in zip(names, parts)], axis=0
        )

    allowed = joined(lambda name: accuracy.allowed(level.values[name], _scale(level, name)))
    return Stage(joined(level.values.__getitem__), joined(level.spread), joined(level.floor), allowed, indicator, level)


def _proving(stage: Stage, other: Level) -> Stage:
    """The stage with its proved bound, which falls with the error in the energy of each drive and measuring pair."""
    own, name = stage.state, stage.state.study.asked
    errors = proved_errors(own, other)

    def indicator(weights: Array) -> Array:
        return own.energy_indicator(name, weights) + other.energy_indicator(name, weights)

    return replace(stage, bound=errors[name].ravel(), indicator=indicator, state=(own, errors))
