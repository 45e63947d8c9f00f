"""The shapes of bodies and inclusions, in metres."""

from .ball import Ball
from .cells import Cells
from .cylinder import Cylinder
from .mesh import Mesh
from .relations import Shape, contact_slack, cross, depth_in, distance_to, size_of
from .rows import rows_of_three

__all__ = [
    "Ball",
    "Cells",
    "Cylinder",
    "Mesh",
    "Shape",
    "contact_slack",
    "cross",
    "depth_in",
    "distance_to",
    "rows_of_three",
    "size_of",
]
