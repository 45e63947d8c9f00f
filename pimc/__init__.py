"""Path integral Monte Carlo for the forward problem of electrical impedance tomography. All units are SI.

>>> ball = Ball(1.0, centres=[[0, 0, 1], [0, 1, 0]], radii=0.2)
>>> solution = solve(Problem(ball, conductivity=1.0, contact_impedance=0.5, currents=[[1, -1]]))
>>> value, error, bias = solution["voltages"]
"""

from .errors import InputError
from .estimation.uncertainty import Estimate
from .problem import Inclusion, Problem
from .schemes.strip import sample_paths
from .shapes import Ball, Cells, Cylinder, Mesh
from .solution import Solution
from .solver import merge, require_resumable, solve

__all__ = [
    "Ball",
    "Cells",
    "Cylinder",
    "Estimate",
    "Inclusion",
    "InputError",
    "Mesh",
    "Problem",
    "Solution",
    "merge",
    "require_resumable",
    "sample_paths",
    "solve",
]
