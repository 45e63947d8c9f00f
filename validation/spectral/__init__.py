"""A spectral solution on a ball with round electrodes and concentric layers. All units are SI.

It shares no numerics with the boundary elements or the walks.

>>> problem = Problem(1.0, 1.0, centres=[[0, 0, 1], [0, 1, 0]], radii=0.2, contact_impedance=0.5, currents=[[1, -1]])
>>> value, error = solve(problem)["voltages"]
"""

from .problem import InputError, Layer, Problem
from .solver import Estimate, Solution, solve

__all__ = ["Estimate", "InputError", "Layer", "Problem", "Solution", "solve"]
