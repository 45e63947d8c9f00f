"""Spheres, tubes and discs: distances, feet and rays."""

import numpy as np

from ...numerics.compiled import Array, inlined
from ...numerics.hierarchy import SEAM
from ...numerics.vectors import Vector, dot, minus, moved, norm, scaled, unit, vector
from .tables import DISC, SPHERE, TUBE


@inlined
def radial(surface: Array, point: Vector) -> Vector:
    """From a sphere's centre, or else from the axis."""
    x, y, z = minus(point, vector(surface["centre"]))
    return x, y, z if surface["kind"] == SPHERE else 0.0


@inlined
def height_and_overhang(surface: Array, point: Vector) -> tuple[float, float]:
    """How far a point is outside a sphere or tube, or above a disc, and how far it is past the edge."""
    beyond, rise = norm(radial(surface, point)) - surface["radius"], point[2] - surface["centre"][2]
    if surface["kind"] == DISC:
        return rise, max(beyond, 0.0)
    return beyond, max(abs(rise) - surface["half"], 0.0) if surface["kind"] == TUBE else 0.0


@inlined
def onto_round(surface: Array, point: Vector) -> tuple[Vector, Vector]:
    """A point moved along the normal onto the surface, and that normal."""
    if surface["kind"] == DISC:
        return (point[0], point[1], surface["centre"][2]), (0.0, 0.0, float(surface["outward"]))
    direction = unit(radial(surface, point))
    x, y, z = moved(vector(surface["centre"]), direction, surface["radius"])
    return (x, y, z if surface["kind"] == SPHERE else point[2]), scaled(direction, surface["outward"])


@inlined
def foot_on_round(surface: Array, point: Vector) -> Vector:
    """A point moved until it is over the surface, and a little way in from its edge."""
    if surface["kind"] == DISC:
        offset = radial(surface, point)
        return moved(point, unit(offset), -max(norm(offset) - surface["radius"] + 4 * surface["slack"], 0.0))
    most = surface["half"] - 4 * surface["slack"] if surface["kind"] == TUBE else np.inf
    return point[0], point[1], min(max(point[2], surface["centre"][2] - most), surface["centre"][2] + most)


@inlined
def _disc_hit(surface: Array, origin: Vector, direction: Vector, on_it: bool) -> float:
    height, climb = (origin[2] - surface["centre"][2]) * surface["outward"], direction[2] * surface["outward"]
    if (
        on_it
        or (climb > 0) != (height <= surface["slack"])
        or (surface["two_sided"] and abs(height) <= surface["slack"])
    ):
        return np.inf
    distance = max(-height / climb, 0.0)
    offset = radial(surface, moved(origin, direction, distance))
    return distance if dot(offset, offset) < surface["radius"] ** 2 * (1 + SEAM) else np.inf


@inlined
def round_hit(surface: Array, origin: Vector, direction: Vector, on_it: bool) -> float:
    """How far along a ray the surface is."""
    if surface["kind"] == DISC:
        return _disc_hit(surface, origin, direction, on_it)
    offset, radius = radial(surface, origin), surface["radius"]
    stretch = 1 / (1 - direction[2] ** 2) if surface["kind"] == TUBE else 1.0
    along, beyond = dot(offset, direction) * stretch, dot(offset, offset) - radius * radius
    close = abs(beyond) <= 2 * radius * surface["slack"]
    on_it = on_it or (close and surface["two_sided"] != 0)
    square = along * along - (0.0 if on_it else beyond * stretch)
    root = np.sqrt(max(square, 0.0))
    # No path is on the far side of a wall, whatever rounding says.
    if surface["owner"] == 0:
        return max(root - along, 0.0)
    if square <= 0:
        return np.inf
    half = surface["half"] * (1 + SEAM) if surface["kind"] == TUBE else np.inf
    rise, entry, leaving = origin[2] - surface["centre"][2], max(-along - root, 0.0), root - along
    outside = beyond > 0 or (close and surface["low"] == 0)
    if outside and along < 0 and not on_it and abs(rise + entry * direction[2]) <= half:
        return entry
    return leaving if leaving > 0 and surface["low"] > 0 and abs(rise + leaving * direction[2]) <= half else np.inf
