"""A path under way, as a record.

A terminal takes its part of what is ``alive`` of a path, until that is faint. From then on it takes all or nothing.
"""

from typing import Any

from ...numerics.compiled import Array, inlined
from ...numerics.vectors import Vector, vector
from ..records import record_event
from .surfaces import Place
from .tables import record_type

FAINT = 0.3  # of a path
# A place, and the path's own state. One that starts on a patch has it as its ``home``, and a ``height`` above it from
# its first step on. The rest holds for one step: the leaf, and the hub to cross or else the radius that the hubs leave.
WALKER = record_type("point normal", "high low share alive height radius", "on triangle path home waiting leaf hub")


@inlined
def place_of(walker: Any) -> Place:
    point, normal = vector(walker["point"]), vector(walker["normal"])
    return Place(point, walker["high"], walker["low"], walker["on"], walker["triangle"], normal)


@inlined
def move(walker: Array, place: Place) -> None:
    walker["point"][0], walker["point"][1], walker["point"][2] = place.point
    walker["normal"][0], walker["normal"][1], walker["normal"][2] = place.normal
    walker["high"], walker["low"], walker["on"], walker["triangle"] = place.high, place.low, place.on, place.triangle


@inlined
def leave(walker: Array, part: float, terminal: int, point: Vector, events: Array, used: int) -> int:
    """End a part of what is alive on a terminal. Returns the events so far; a part of 0 makes none."""
    record_event(events, used, walker["path"], terminal, point, walker["share"] * walker["alive"] * part)
    walker["alive"] *= 1 - part
    return used + (part > 0)
