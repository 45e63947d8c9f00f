"""The spectral solver's own interface, under its released path. All units are SI.

>>> problem = Problem(1.0, 1.0, centres=[[0, 0, 1], [0, 1, 0]], radii=0.2, contact_impedance=0.5, currents=[[1, -1]])
>>> value, error = solve(problem)["voltages"]
"""

from .solvers.spectral.problem import InputError, Layer, Problem
from .solvers.spectral.solver import Estimate, Solution, solve

__all__ = ["Estimate", "InputError", "Layer", "Problem", "Solution", "solve"]
