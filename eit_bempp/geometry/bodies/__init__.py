"""The shapes of bodies and inclusions. Each makes its own surface at any level of refinement."""

from .ball import Ball, PaperBall
from .body import Body
from .cells import CellBody
from .cylinder import Cylinder
from .meshed import MeshBody

__all__ = ["Ball", "Body", "CellBody", "Cylinder", "MeshBody", "PaperBall"]
