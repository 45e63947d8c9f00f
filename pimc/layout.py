"""Where paths start (sources) and where they end (terminals).

The terminals are the electrodes, then the fixed and floating inclusions, then the hubs. A hub is a floating node
that is tied to the mean potential of a sphere. Tying it changes nothing, but it cuts long paths into short ones,
which all sources then share. Where nothing else absorbs, the hubs are what ends a path.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from .numerics.compiled import Array
from .problem import Problem
from .schemes.records import GROUPS
from .shapes import rows_of_three

HUB_GROUPS = 4  # among many hubs, none makes much of the variance, so each needs to know its own only roughly
HUB_PATHS, FOR_MEASUREMENTS = 0.6, 3  # from all of those hubs, for each path from an electrode


class Kind(IntEnum):
    """What the paths of a source estimate."""

    CURRENT = 0  # through a terminal
    DENSITY = 1  # of the current at a point of an electrode
    PROBE = 2  # the potential at a point
    ELECTRODE_MEAN = 3  # of the potential, in the gap model
    SURFACE_MEAN = 4  # of the potential, which is the ground of a body without electrodes
    WORK = 5  # the integral of the potential times the given flux


@dataclass(frozen=True, eq=False)
class Layout:
    """Each source has an entry in ``kinds``, ``homes`` (its own terminal, or −1) and ``points``.

    The terminals after the first ``kept`` are hubs that are eliminated before the network is solved.
    """

    conductors: list[int]  # the shape of each terminal after the electrodes
    hubs: int
    terminals: int
    kept: int
    hub_paths: float
    kinds: Array
    homes: Array
    points: Array

    @cached_property
    def eliminated(self) -> Array:
        """Which sources are those of eliminated hubs."""
        return self.homes >= self.kept

    @cached_property
    def groups(self) -> Array:
        """How many independent groups each source's paths fall into."""
        return np.where(self.eliminated, HUB_GROUPS, GROUPS)

    @cached_property
    def shares(self) -> Array:
        """The paths from each source for each path from an electrode, where nothing better is known."""
        return np.where(self.eliminated, min(self.hub_paths * self.kept / max(self.hubs, 1), 1), 1.0)

    def sources(self, kind: Kind) -> Array:
        return np.flatnonzero(self.kinds == kind)

    @property
    def currents(self) -> Array:
        """The sources whose paths count only if they get away from their own terminal."""
        return np.flatnonzero(np.isin(self.kinds, (Kind.CURRENT, Kind.DENSITY)))


def layout_of(problem: Problem, hubs: int, eliminate: bool = False) -> Layout:
    """``hubs`` is how many the scheme can offer. A run that pays only for some electrodes takes none."""
    count, local = problem.count, problem.electrodes is not None
    roles = ["body"] + [inclusion.kind for inclusion in problem.inclusions]
    conductors = [index for index, kind in enumerate(roles) if kind in ("fixed", "floating")]
    hubs *= not local
    terminals, origin = count + len(conductors) + hubs, np.zeros(3)

    asked = range(count) if problem.electrodes is None else sorted(set(problem.electrodes))
    sources = [(Kind.CURRENT if problem.absorbing[own] else Kind.ELECTRODE_MEAN, own, origin) for own in asked]
    if local:
        inner = [terminal for terminal, shape in enumerate(conductors, count) if roles[shape] == "floating"]
    elif count and problem.absorbing.all() and problem.flux is None and not eliminate:
        # Reciprocity gives one terminal's row of the network from the rows of all the others.
        inner = list(range(count + 1, terminals))
    else:
        inner = list(range(count, terminals))
    sources += [(Kind.CURRENT, terminal, origin) for terminal in inner]
    if not count and not problem.grounded:
        sources.append((Kind.SURFACE_MEAN, -1, origin))
    if problem.flux is not None and not local:
        sources.append((Kind.WORK, -1, origin))
    sources += [(Kind.PROBE, -1, point) for point in rows_of_three(problem.probes, "probes")]
    if len(points := rows_of_three(problem.density_points, "density points")) and not problem.gap:
        sources += [(Kind.DENSITY, tag - 1, foot) for foot, tag in zip(*problem.body.closest(points))]
    kept = terminals - max(hubs - 1, 0) if eliminate else terminals  # one hub stays, in case nothing else ends a path
    hub_paths = HUB_PATHS if problem.measurements is None else FOR_MEASUREMENTS
    return Layout(conductors, hubs, terminals, kept, hub_paths, *(np.array(column) for column in zip(*sources)))
