"""Where paths start (sources) and where they end (terminals).

The terminals are the electrodes, then the fixed and floating inclusions, then the hubs. A hub is a floating node
that is tied to the mean potential of a sphere. Tying it changes nothing, but it cuts long paths into short ones,
which all sources then share. Where nothing else absorbs, the hubs are what ends a path.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .numerics.compiled import Array
from .problem import Problem
from .shapes import rows_of_three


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
    """Each source has an entry in ``kinds``, ``homes`` (its own terminal, or −1) and ``points``."""

    conductors: list[int]  # the shape of each terminal after the electrodes
    hubs: int
    terminals: int
    kinds: Array
    homes: Array
    points: Array

    def sources(self, kind: Kind) -> Array:
        return np.flatnonzero(self.kinds == kind)

    @property
    def currents(self) -> Array:
        """The sources whose paths count only if they get away from their own terminal."""
        return np.flatnonzero(np.isin(self.kinds, (Kind.CURRENT, Kind.DENSITY)))


def layout_of(problem: Problem, hubs: int) -> Layout:
    """``hubs`` is how many the scheme can offer. A run that pays only for some electrodes takes none."""
    count, local = problem.count, problem.electrodes is not None
    roles = ["body"] + [inclusion.kind for inclusion in problem.inclusions]
    conductors = [index for index, kind in enumerate(roles) if kind in ("fixed", "floating")]
    hubs *= not local
    terminals, origin = count + len(conductors) + hubs, np.zeros(3)

    asked = range(count) if problem.electrodes is None else sorted(set(problem.electrodes))
    sources = [(Kind.ELECTRODE_MEAN if problem.gap else Kind.CURRENT, electrode, origin) for electrode in asked]
    if local:
        inner = [terminal for terminal, shape in enumerate(conductors, count) if roles[shape] == "floating"]
    elif count and not problem.gap and problem.flux is None:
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
    return Layout(conductors, hubs, terminals, *(np.array(column) for column in zip(*sources)))
