"""The walks with more and more paths, and with shorter and shorter steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.shapes import Array
from ...model.solution import Solution
from ...model.study import Study
from ...solvers import registry
from ...solvers.interface import Runtime

_RUNS, _GROWTH = 4, 4


@dataclass(frozen=True, eq=False)
class WalkSeries:
    """Runs that differ in the setting ``varied``. Its figures are root mean squares over the largest true value."""

    name: str
    varied: str
    runs: list[Solution]

    @property
    def settings(self) -> Array:
        return np.array([own.settings[self.varied] for own in self.runs])

    def errors(self, truth: Array) -> Array:
        return self._relative([own[self.name].value - truth for own in self.runs], truth)

    def standard_errors(self, truth: Array) -> Array:
        return self._relative([own[self.name].error for own in self.runs], truth)

    def stated_biases(self, truth: Array) -> Array:
        return self._relative([own[self.name].bias for own in self.runs], truth)

    def seen_biases(self, truth: Array) -> Array:
        """What is left of the error once the noise is taken out, or NaN where it does not stand clear of it."""
        errors, noise = self.errors(truth), self.standard_errors(truth)
        return np.sqrt(np.where(errors > 2 * noise, errors**2 - noise**2, np.nan))

    @staticmethod
    def _relative(arrays: list[Array], truth: Array) -> Array:
        return np.array([np.sqrt(np.mean(own**2)) for own in arrays]) / (abs(truth).max() or 1)


@dataclass
class Walker:
    """Makes both series. Each run has a seed of its own, and none is started that would pass ``max_seconds``."""

    study: Study
    options: dict[str, Any]
    max_seconds: float
    executor: Any
    progress: Callable[[str], None]

    def by_paths(self, most: int | None) -> WalkSeries:
        most = most or (2**18 if registry.path_solver().jumps_exactly(self.study, self.options) else 2**14)
        counts = sorted({max(most // _GROWTH**k, min(most, 64)) for k in range(_RUNS)})
        return self._series("paths", [{"paths": count} for count in counts], 0)

    def by_step(self, paths: int | None) -> WalkSeries:
        scheme, longest = registry.path_solver().stepped_scheme(self.study, self.options)
        runs = [{"paths": paths or 2**12, "scheme": scheme, "step": longest / 2**k} for k in range(_RUNS)]
        return self._series("step", runs, _RUNS)

    def _series(self, varied: str, settings: list[dict[str, Any]], first_seed: int) -> WalkSeries:
        # The first call compiles or loads the walk, which is no part of its cost.
        self._walk(settings[0] | {"paths": 64})
        deadline, runs = time.monotonic() + self.max_seconds, []
        for index, own in enumerate(settings, first_seed):
            self.progress(f"walks: {', '.join(f'{key} {value}' for key, value in own.items())}")
            runs.append(self._walk(own | {"seed": self.options.get("seed", 0) + index}))
            if len(runs) > 1 and time.monotonic() + _GROWTH * runs[-1].seconds > deadline:
                break
        return WalkSeries(self.study.asked, varied, runs)

    def _walk(self, settings: dict[str, Any]) -> Solution:
        solution = registry.solve(
            self.study, registry.path_solver().name, self.options | settings, Runtime(self.executor)
        )
        if solution.partial:
            raise KeyboardInterrupt
        return solution
