"""Where paths start (sources) and where they end (terminals).

The terminals are the electrodes, then the fixed and floating inclusions, then perhaps a hub. The hub is a floating
node tied to the mean potential of a sphere. Tying it changes nothing, but it ends paths that have lost the memory
of their start, and reciprocity supplies the rest of their journey. Where nothing else absorbs, it is the ground.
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
    hub: int  # its terminal, or −1
    terminals: int
    kinds: Array
    homes: Array
    points: Array

    def sources(self, kind: Kind) -> Array:
        return np.flatnonzero(self.kinds == kind)


def layout_of(problem: Problem, has_hub: bool) -> Layout:
    count, local = problem.count, problem.electrodes is not None
    conductors = [index for index, sigma in enumerate(problem.conductivities[:-1]) if not sigma]
    conductors = [index for index in conductors if problem.inclusions[index - 1].kind != "insulating"]
    absorbing = bool(count) and not problem.gap
    # Reciprocity gives one terminal's row of the network from the rows of all the others.
    one_is_free = absorbing and not local and problem.flux is None
    hub = count + len(conductors) if has_hub and not conductors and (one_is_free or not absorbing) else -1

    origin = np.zeros(3)
    asked = range(count) if problem.electrodes is None else sorted(set(problem.electrodes))
    sources = [(Kind.ELECTRODE_MEAN if problem.gap else Kind.CURRENT, electrode, origin) for electrode in asked]
    if not (one_is_free and len(conductors) == 1):
        for terminal, shape in enumerate(conductors, count):
            if not local or problem.inclusions[shape - 1].kind == "floating":
                sources.append((Kind.CURRENT, terminal, origin))
    if not count and not problem.grounded:
        sources.append((Kind.SURFACE_MEAN, -1, origin))
    if problem.flux is not None and not local:
        sources.append((Kind.WORK, -1, origin))
    sources += [(Kind.PROBE, -1, point) for point in rows_of_three(problem.probes, "probes")]
    if len(points := rows_of_three(problem.density_points, "density points")) and not problem.gap:
        sources += [(Kind.DENSITY, tag - 1, foot) for foot, tag in zip(*problem.body.closest(points))]
    kinds, homes, places = (np.array(column) for column in zip(*sources))
    return Layout(conductors, hub, count + len(conductors) + (hub >= 0), kinds, homes, places)
