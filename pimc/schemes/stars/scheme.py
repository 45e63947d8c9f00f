"""Poses sources to the compiled walk on stars."""

import numpy as np

from ...errors import InputError
from ...layout import Kind, layout_of
from ...numerics.compiled import Array
from ...numerics.hierarchy import DEPTH
from ...problem import Problem
from ...shapes import Cells, size_of
from ...shapes.cells import LARGEST_CONTRAST
from ..protocol import Variant
from ..records import PATH, TERMINAL, WEIGHT
from .hubs import conductance
from .lanes import Lanes, walk_paths
from .nearby import nearby_of, nearest_surfaces
from .packing import few_hubs, many_hubs
from .patches import CANDIDATE, Scratch
from .scene import scene_of
from .starts import SPOT, Origin

COARSER = 4
ORDER = 1.5  # the bias is of second order; the bound allows for less
COARSE_PATHS = 1 / 3  # of the fine ones, which gives about the least stated error for the time


class WalkOnStars:
    name = "stars"
    largest_step = 0.25
    batch = 1024
    _is_dense = False

    def __init__(self, problem: Problem) -> None:
        _refuse_traps(problem)
        self.hubs = self._hubs_for(problem) if problem.electrodes is None else np.zeros((0, 5))
        self.layout = layout_of(problem, len(self.hubs), self._is_dense)
        self._scene = scene_of(problem, self.layout)
        self._nearby = nearby_of(self._scene, self.hubs, self.layout.terminals - len(self.hubs))
        self._origins = self._origins_of(problem)
        self.steps_per_task = 1e5 if len(self._scene.forest.nodes) else 3e5

    def _hubs_for(self, problem: Problem) -> Array:
        return few_hubs(problem)

    def default_step(self, tolerance: float) -> float:
        return float(np.clip(5 * np.sqrt(tolerance), 0.03, self.largest_step))

    def variants(self, step: float) -> list[Variant]:
        return [Variant(step), Variant(COARSER * step, COARSER**ORDER - 1, share=COARSE_PATHS)]

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        scene, origin, paths = self._scene, self._origins[source], starts.shape[1]
        if isinstance(origin, int):  # a probe within a conductor, which is that terminal
            starts[WEIGHT] = events[WEIGHT] = 1
            events[TERMINAL], events[PATH, :paths] = origin, np.arange(paths)
            return paths, paths
        scratch = Scratch(
            np.zeros(1, np.uint64),
            np.empty(DEPTH, np.int64),
            np.empty(len(scene.patches)),
            np.empty(len(scene.forest.triangles) + len(scene.patches) + 1, CANDIDATE),
            np.full(1, np.inf),
        )
        used, steps, leaked = walk_paths(
            scene, self._nearby, origin, float(variant.step), key, first, starts, events, Lanes.empty(), scratch, halt
        )
        if leaked:
            raise InputError("A path left the body, so its surface crosses itself. Repair the mesh.")
        return used, steps

    def _origins_of(self, problem: Problem) -> list[Origin | int]:
        layout, scene, first_hub = self.layout, self._scene, self._nearby.first_hub
        spots, regions = self._spots(problem, layout.points), problem.shape_round(layout.points)
        scores = not problem.absorbing.all()
        plain = Origin(-1, spots[:0], scene.bare, len(scene.patches), 1.0, -1, False, False, scores, self._is_dense)
        origins: list[Origin | int] = []
        for source, (kind, home) in enumerate(zip(layout.kinds.tolist(), layout.homes.tolist())):
            origin, spot = plain, spots[source : source + 1]
            if 0 <= home < first_hub:
                rows = np.flatnonzero(scene.patches["terminal"] == home).tolist()
                origin = origin._replace(first=rows[0], end=rows[-1] + 1)
            # Reciprocity gives what an electrode's given current adds to a terminal, from that electrode's own paths.
            if home >= first_hub:
                origin = origin._replace(
                    hub=home - first_hub, weight=conductance(self.hubs[home - first_hub]), scores=False
                )
            elif kind == Kind.CURRENT:
                # An electrode's noise comes from the returns to it, so its paths may as well end at one hub.
                weight, parts = float(scene.patches["total"][origin.first]), self._is_dense and home >= problem.count
                origin = origin._replace(weight=weight, is_current=True, scores=False, hubs_take_parts=parts)
            elif kind == Kind.ELECTRODE_MEAN and (point := home - len(problem.body.electrode_areas)) >= 0:
                origin = origin._replace(spots=self._spots(problem, problem.electrode_points[point]), own=home)
            elif kind == Kind.WORK:
                origin = origin._replace(weight=problem.body.area, bare_only=True)
            elif kind == Kind.DENSITY:
                spot["on"] = scene.patches["surface"][origin.first]
                origin = origin._replace(spots=spot, is_current=True)
            elif kind == Kind.PROBE:
                origin = origin._replace(spots=spot)
            within = kind == Kind.PROBE and regions[source] in layout.conductors
            origins.append(problem.count + layout.conductors.index(regions[source]) if within else origin)
        return origins

    def _spots(self, problem: Problem, points: Array) -> Array:
        """A point on a surface, or just beyond it where no current flows, starts on that surface."""
        spots, (surfaces, gaps) = np.zeros(len(points), SPOT), nearest_surfaces(self._scene, points)
        spots["point"], spots["sigma"] = points, problem.conductivity_at(points)
        spots["on"] = np.where((gaps < 1e-7 * size_of(problem.body)) | (spots["sigma"] == 0), surfaces, -1)
        return spots


class HubNetwork(WalkOnStars):
    """The same walk among hundreds of hubs, so that each path is short, and links two places of like potential."""

    name = "network"
    _is_dense = True

    def _hubs_for(self, problem: Problem) -> Array:
        each = 25 if problem.measurements is None else 80
        # Paths among many interfaces are long, however many hubs there are, and each hub needs its own first ones.
        most = (
            400
            if isinstance(problem.body, Cells) and len(problem.body.facets) > len(problem.body.triangles) + 1000
            else 1600
        )
        # The error analysis takes a time in proportion to the hubs times the electrodes.
        return many_hubs(problem, min(max(each * problem.count, 200), most, 120_000 // max(problem.count, 1)))

    def default_step(self, tolerance: float) -> float:
        """Start long: a run shortens the step if the bias comes to matter."""
        return self.largest_step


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
