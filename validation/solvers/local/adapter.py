"""The local integral equation as a solver. It is made of the other two, and so is independent of neither."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

import pimc

from ...model.accuracy import Accuracy, sizes_of
from ...model.errors import InputError
from ...model.shapes import Array, Cells
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ..interface import COMMON_OPTIONS, Option, Runtime, Settings, Solver
from ..walks import Walks
from ..walks.posing import own_errors, posed
from .cut import Cut
from .inside import DEGREE, DEGREES, Inside, Modes

SHARES = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.86, 0.91, 0.95, 0.98])  # of the way to the rim
RAYS = 16
SPACING = 0.17  # of the walked points, in radii of the cut
PILOT = 256  # paths from each of them, to learn how many are needed
FIRST_LEVELS, LAST_LEVEL = (0, 2, 3), 6  # each level has elements 1/√2 the size of the last
MOST_TRIANGLES = 6000  # the next level is not started past these
MESH_SHARE, MESH_TIME = 0.4, 0.7  # of the error, and of the time
DENSITY_SHARE = 10  # of each value: its own error may be this many times the current's tolerance
TO_COME = 1 / (np.sqrt(2) - 1)  # all later changes over the last, at first order


class Local(Solver):
    name, title, role, rank = "local", "a local integral equation", "on request", 20
    statistical, shares_with, takes = True, ("bem", "pimc"), ("cylinders",)
    options: ClassVar = {
        **COMMON_OPTIONS,
        **{key: Walks.options[key] for key in ("paths", "seed", "only_electrodes")},
        "level": Option("integer", least=FIRST_LEVELS[-1], most=8),
    }
    work_options, method_options = ("paths",), ("threads", "seed")

    def why_unsupported(self, study: Study) -> str | None:
        if study.drive.by_current:
            return "it needs a voltage drive, since under driven currents each voltage depends on all the electrodes"
        if isinstance(study.body, Cells):
            return "its regions and electrodes are those of a finite element model"
        return super().why_unsupported(study) or Walks().why_unsupported(study)

    def cost(self, study: Study, settings: Settings) -> float:
        return 15 + 2e-4 / (Accuracy.of(settings) or Accuracy(self.default_tolerance(study, settings))).finest ** 2

    def default_tolerance(self, study: Study, settings: Settings) -> float:
        return 3e-3

    def pose(self, study: Study, settings: Settings) -> Cut:
        numbers = set(settings.get("only_electrodes", ()))
        if len(numbers) != 1:
            raise InputError("The local solver works on one electrode. Name it with --electrode N.")
        if (number := numbers.pop()) > study.electrode_count:
            raise InputError(f"There is no electrode {number}: the study has {study.electrode_count}.")
        return Cut(study, number - 1)

    def solve(self, study: Study, settings: Settings, runtime: Runtime) -> Solution:
        return _Solve(self.pose(study, settings), {"seed": 0} | settings, runtime).solution()


class _Solve:
    """Responses have a column for the current, then one for the density at each point."""

    def __init__(self, cut: Cut, settings: Settings, runtime: Runtime) -> None:
        self._cut, self._settings, self._executor = cut, settings, runtime.executor
        self._say: Callable[[str], None] = runtime.progress or (lambda _: None)
        self._start, self._accuracy = time.perf_counter(), Accuracy.of(settings)
        self._seconds = settings.get("max_seconds", np.inf if "paths" in settings else 3600)
        self._modes = Modes(cut, cut.points(SPACING))
        self._outline = cut.region(FIRST_LEVELS[-1])
        self._points = cut.over_electrode(self._outline, SHARES, RAYS).reshape(-1, 3)
        self._levels: dict[int, tuple[Inside, Array, Array]] = {}

    def solution(self) -> Solution:
        for level in FIRST_LEVELS:
            self._add_level(level)
        # The modes above the constant add little, so the coarsest meshes do for them.
        to_modes = []
        for number, degree in enumerate(DEGREES[1:], 1):
            self._say(f"mode {number + 1} of {len(DEGREES)} on the cut")
            to_modes.append(self._levels[FIRST_LEVELS[int(degree == 1)]][0].to_mode(self._modes, number))
        self._to_modes = np.array(to_modes)
        walks = self._walked(min(PILOT, self._settings.get("paths", PILOT)))
        while not walks.interrupted and (level := self._next_level(walks)):
            self._add_level(level)
        paths = PILOT
        while not walks.interrupted and self._left() > 0 and (wanted := self._wanted_paths(walks, paths)) > paths:
            paths, more = wanted, self._walked(wanted)
            walks = more if more.paths > walks.paths else replace(walks, interrupted=more.interrupted)
        return self._finished(walks)

    def _left(self) -> float:
        return self._seconds - (time.perf_counter() - self._start)

    def _add_level(self, level: int) -> None:
        start = time.perf_counter()
        inside = Inside(self._cut, self._cut.region(level), self._points, self._settings.get("threads"))
        self._say(f"level {level}: {len(inside.region.tags):,} triangles round the electrode")
        self._levels[level] = inside, *inside.driven()
        self._next_seconds = 3 * (time.perf_counter() - start)

    def _next_level(self, walks: pimc.Solution) -> int:
        """Or 0, if no finer mesh is wanted. The density counts on all but the last ring."""
        level = max(self._levels)
        if "level" in self._settings:
            return level + 1 if level < self._settings["level"] else 0
        if level >= LAST_LEVEL or len(self._levels[level][0].region.tags) > MOST_TRIANGLES:
            return 0
        if not self._accuracy or time.perf_counter() - self._start + self._next_seconds > MESH_TIME * self._seconds:
            return 0
        values, errors = self._values(walks)[-1], self._mesh_error(walks)
        densities = errors[:, 1:-RAYS] > DENSITY_SHARE * self._accuracy.finest * sizes_of(values[:, 1:-RAYS])
        return level + 1 if densities.any() or (errors[:, 0] > MESH_SHARE * self._allowed(values)).any() else 0

    def _allowed(self, values: Array) -> Array:
        """A drive that moves no current leaves only rounding."""
        _, patterns, _ = self._levels[max(self._levels)]
        return np.maximum(self._accuracy.allowed(values[:, 0]), 1e-7 * abs(patterns[:, 0]).max())

    def _walked(self, paths: int) -> pimc.Solution:
        """The walks carry their own noise and bias through, to the amplitudes and to the responses."""
        fit, responses = self._modes.fit, np.vstack([self._levels[max(self._levels)][2], self._to_modes])
        weights = np.vstack([fit, responses.T @ fit])
        problem = posed(self._cut.study, {}, probes=self._modes.points, electrodes=[], probe_weights=weights)
        options = {key: self._settings[key] for key in ("seed", "threads") if key in self._settings}
        with own_errors():
            return pimc.solve(
                problem,
                paths=paths,
                max_seconds=max(self._left(), 1e-3) if paths > PILOT and self._left() < np.inf else None,
                executor=self._executor,
                progress=self._say,
                **options,
            )

    def _wanted_paths(self, walks: pimc.Solution, paths: int) -> int:
        most = self._settings.get("paths", 10**12)
        if not self._accuracy:
            return most
        currents, fixed = self._estimate(walks).at(np.s_[:, 0]), self._own_error(walks)[:, 0]
        allowed, walked = self._allowed(self._values(walks)[-1]), 2 * currents.error + currents.bias - fixed
        # More paths do not help where the small problem's own error is too large.
        excess = (walked / np.maximum(allowed - fixed, (1 - MESH_SHARE) * allowed / 2)).max()
        if excess <= 1:
            return paths
        return min(int(paths * min(1.15 * excess**2, 16 if paths == PILOT and excess > 8 else 1e9)), most)

    def _amplitudes(self, walks: pimc.Solution) -> Array:
        return walks["weighted_probes"].value[:, : len(DEGREES)]

    def _values(self, walks: pimc.Solution) -> list[Array]:
        """The responses ``[pattern]`` on each level."""
        amplitudes = self._amplitudes(walks)
        detail = amplitudes[:, 1:] @ self._to_modes
        return [patterns + amplitudes[:, :1] * lifted + detail for _, patterns, lifted in self._levels.values()]

    def _mesh_error(self, walks: pimc.Solution) -> Array:
        """From the last two changes. One point's change can vanish by chance, so each takes the largest near it."""
        (before, last, finest), levels = self._values(walks)[-3:], list(self._levels)[-3:]
        changes = np.maximum(abs(finest - last), abs(last - before) / (2 if levels[1] - levels[0] == 1 else 6))
        return np.c_[TO_COME * changes[:, :1], _largest_nearby(changes[:, 1:])]

    def _own_error(self, walks: pimc.Solution) -> Array:
        """That of the meshes, that of the modes' coarse meshes, and that of the modes left out."""
        amplitudes, lifted = self._amplitudes(walks), [own[2] for own in self._levels.values()]
        error = self._mesh_error(walks)
        for coarse, own in ((lifted[1], DEGREES[1:] == 1), (lifted[0], DEGREES[1:] > 1)):
            miss = abs(coarse / lifted[-1] - 1)[None]
            miss = 3 * np.c_[miss[:, :1], _largest_nearby(miss[:, 1:])] + 0.02
            error += miss * (abs(amplitudes[:, 1:][:, own]) @ abs(self._to_modes[own]))
        last = DEGREES[1:] == DEGREE
        return error + abs(amplitudes[:, 1:][:, last]) @ abs(self._to_modes[last])

    def _estimate(self, walks: pimc.Solution) -> Estimate:
        _, error, bias = (part[:, len(DEGREES) :] for part in walks["weighted_probes"])
        return Estimate(self._values(walks)[-1], error, bias + self._own_error(walks))

    def _finished(self, walks: pimc.Solution) -> Solution:
        cut, study, found = self._cut, self._cut.study, self._estimate(walks)
        region = self._levels[max(self._levels)][0].region
        currents = np.full((3, study.pattern_count, study.electrode_count), np.nan)
        currents[:, :, cut.electrode] = found.at(np.s_[:, 0])
        area = posed(study, {}).electrode_areas[cut.electrode]
        densities = currents / area
        errors = 2 * found.error[:, 0] + found.bias[:, 0]
        met = not self._accuracy or bool((errors <= self._allowed(found.value)).all())
        notes = [note for note in walks.notes if not note.startswith("stopped")]
        if not met and not walks.interrupted:
            own = (self._own_error(walks)[:, 0] > MESH_SHARE * self._allowed(found.value)).any()
            notes.append(
                "the small problem's own error is too large" if own and self._left() > 0 else "stopped at a limit"
            )
        return Solution(
            Local.name,
            {
                "currents": Estimate(*currents),
                "mean_current_density": Estimate(*densities),
                "current_density": found.at(np.s_[:, 1:]),
            },
            time.perf_counter() - self._start,
            converged=met and not walks.interrupted,
            relative_error=float(errors.max() / (abs(found.value[:, 0]).max() or 1)),
            degrees_of_freedom=float(walks.degrees_of_freedom),
            partial=walks.interrupted,
            trusted=walks.trusted,
            settings=self._settings,
            details={
                "level": max(self._levels),
                "triangles": len(region.tags),
                "paths": walks.paths,
                "cut_radius": cut.radius,
                "rim_shares": SHARES,
                "density_points": self._points,
                "density_places": (self._points - cut.centre) @ cut.axes(self._outline)[:2].T,
            },
            notes=tuple(notes),
        )


def _largest_nearby(values: Array) -> Array:
    """For each point ``[pattern][point]``, the largest on its own ring and the one inside it, or twice its own."""
    rings = values.reshape(len(values), len(SHARES), RAYS).max(axis=2)
    rings = np.maximum(rings, np.c_[rings[:, 1:2], rings[:, :-1]])
    return np.maximum(np.repeat(rings, RAYS, axis=1), 2 * values)
