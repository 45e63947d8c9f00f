"""Poses sources to the compiled walk on stars."""

import numpy as np

from ...errors import InputError
from ...layout import Kind, layout_of
from ...numerics.compiled import Array
from ...numerics.hierarchy import DEPTH
from ...problem import Problem
from ...shapes import distance_to, size_of
from ..records import PATH, TERMINAL, WEIGHT, Variant
from .hubs import conductance, packed_hubs
from .patches import CANDIDATE, TWIN, Scratch
from .scene import scene_of, shapes_in_scene
from .walk import Origin, walk_paths

COARSER = 4
ORDER = 1.5  # the bias is of second order; the bound allows for less
LARGEST_CONTRAST = 1e4  # a path needs about this many steps to leave a region that conducts so much better


class WalkOnStars:
    name = "stars"
    largest_step = 0.25

    def __init__(self, problem: Problem) -> None:
        _refuse_traps(problem)
        self.hubs = hubs = packed_hubs(problem) if problem.electrodes is None else np.zeros((0, 5))
        self.layout = layout_of(problem, len(hubs))
        self._scene = scene_of(problem, self.layout, hubs)
        self._origins = self._origins_of(problem)
        self.steps_per_task = 4e4 if len(self._scene.forest.nodes) else 3e5

    def default_step(self, tolerance: float) -> float:
        return float(np.clip(5 * np.sqrt(tolerance), 0.03, self.largest_step))

    def variants(self, step: float) -> list[Variant]:
        return [Variant(step), Variant(COARSER * step, COARSER**ORDER - 1)]

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        scene, origin, paths = self._scene, self._origins[source], starts.shape[1]
        if not origin.sigma:  # a probe within a conductor
            starts[WEIGHT] = events[WEIGHT] = 1
            events[TERMINAL], events[PATH, :paths] = origin.patch, np.arange(paths)
            return paths, paths
        room = len(scene.forest.triangles) + len(scene.patches) + 1
        scratch = Scratch(
            np.zeros(1, np.uint64),
            np.empty(DEPTH, np.int64),
            np.empty(len(scene.patches)),
            np.empty(room, CANDIDATE),
            np.full(1, np.inf),
            np.empty(40, TWIN),
        )
        used, steps, leaks = walk_paths(scene, origin, float(variant.step), key, first, starts, events, scratch, halt)
        if leaks:
            raise InputError(f"{leaks} of {paths} paths left the body, so its surface crosses itself. Repair the mesh.")
        return used, steps

    def _origins_of(self, problem: Problem) -> list[Origin]:
        layout, shown = self.layout, shapes_in_scene(problem)
        regions = problem.shape_round(layout.points)
        gaps = np.array([distance_to(problem.shapes[i], layout.points) / size_of(problem.shapes[i]) for i in shown])
        origins = []
        for kind, home, point, region, gap in zip(layout.kinds, layout.homes, layout.points, regions, gaps.T):
            origin = Origin(True, int(home), tuple(point), -1, 1.0, 1.0, False, False)
            if home >= len(self._scene.patches):
                origin = origin._replace(weight=conductance(self._scene.hubs[home - len(self._scene.patches)]))
            elif kind == Kind.CURRENT:
                origin = origin._replace(weight=float(self._scene.patches["area"][home]), is_current=True)
            elif kind == Kind.WORK:
                origin = origin._replace(weight=problem.body.area, bare_only=True)
            elif kind == Kind.DENSITY:
                origin = origin._replace(spread=False, on=0, is_current=True)
            elif kind == Kind.PROBE and region in layout.conductors:
                origin = origin._replace(patch=problem.count + layout.conductors.index(region), sigma=0.0)
            elif kind == Kind.PROBE:
                sigma = float(problem.conductivities[region])
                on = int(gap.argmin()) if gap.min() < 1e-7 or not sigma else -1
                origin = origin._replace(spread=False, on=on, sigma=sigma or 1.0)
            origins.append(origin)
        return origins


def _refuse_traps(problem: Problem) -> None:
    for index, host in enumerate(problem.hosts):
        while host >= 0:
            if (contrast := problem.conductivities[index] / problem.conductivities[host]) > LARGEST_CONTRAST:
                raise InputError(
                    f"Inclusion {index} conducts {contrast:.3g} times better than a region round it, and paths would "
                    f"not get out; the limit is {LARGEST_CONTRAST:g}. Make it floating, or that region insulating: "
                    "that changes the answer by about the inverse of the contrast."
                )
            host = problem.hosts[host]
