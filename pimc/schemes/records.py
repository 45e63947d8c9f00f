"""What every scheme hands back: where each path started, and the events along it.

Both are arrays with a row for each field. An event at a terminal says that this share of the path ended there. In
the gap model, and at ``BARE``, it is instead the potential that a unit current, or current density, adds.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..layout import Layout
from ..numerics.compiled import Array, inlined
from ..numerics.vectors import Vector

WEIGHT, TERMINAL, PATH = 3, 4, 5  # the rows after x, y and z; starts have only the first
BARE = -1
GROUPS = 64  # path n is in group n mod GROUPS, and the groups must be independent of each other


class Variant(NamedTuple):
    """One setting of a scheme. Its difference from the variant before, over ``divisor``, bounds that one's bias."""

    step: float = 0.0
    divisor: float = 1.0
    occupation: bool = False


class Scheme(Protocol):
    name: str
    layout: Layout
    hubs: Array  # where they are, if the scheme has a choice; tallies can be pooled only if that is the same
    steps_per_task: float  # about a tenth of a second of work

    @property
    def largest_step(self) -> float: ...

    def default_step(self, tolerance: float) -> float: ...

    def variants(self, step: float) -> list[Variant]:
        """The first gives the results, and the others its bias."""

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        """Fill in the paths from number ``first``, unless ``halt[0]`` is set. Returns the events and steps made.

        The count of events may pass their room. Then the paths have to be walked again.
        """


class Unbiased:
    """What the schemes without a step have in common."""

    name = "exact"
    hubs = np.zeros(0)
    largest_step = np.inf

    def default_step(self, tolerance: float) -> float:
        return 0.0

    def variants(self, step: float) -> list[Variant]:
        return [Variant()]


@inlined
def record_start(starts: Array, path: int, point: Vector, weight: float) -> None:
    starts[0, path], starts[1, path], starts[2, path] = point
    starts[WEIGHT, path] = weight


@inlined
def record_event(events: Array, used: int, path: int, terminal: int, point: Vector, weight: float) -> int:
    if used < events.shape[1]:
        record_start(events, used, point, weight)
        events[TERMINAL, used], events[PATH, used] = terminal, path
    return used + 1
