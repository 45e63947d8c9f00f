"""What every scheme hands back: where each path started, and the events along it.

Both are arrays with a row for each field. An event at a terminal says that this share of the path ended there. In
the gap model, and at ``BARE``, it is instead the potential that a unit current, or current density, adds.
"""

from ..numerics.compiled import Array, inlined
from ..numerics.vectors import Vector

WEIGHT, TERMINAL, PATH = 3, 4, 5  # the rows after x, y and z; starts have only the first
BARE = -1
GROUPS = 64  # path n is in group n mod GROUPS, and the groups must be independent of each other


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
