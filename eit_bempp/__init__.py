"""Boundary elements for the forward problem of electrical impedance tomography, on Bempp-cl. All units are SI.

>>> ball = Ball(1.0, Electrodes([[0, 0, 1], [0, 1, 0]], radius=0.2))
>>> solution = solve(Problem(ball, conductivity=1.0, contact_impedance=0.5, currents=[[1, -1]]))
>>> value, error = solution["voltages"]
"""

from .assembly.assemblers import CompressedAssembler, FastAssembler, FmmAssembler
from .cost import expected_seconds
from .errors import InputError, MeshError, OutOfTime
from .geometry.bodies import Ball, Body, CellBody, Cylinder, MeshBody, PaperBall
from .geometry.cutting import Electrodes
from .geometry.files import ImportedMesh, Volume, read_mesh, write_mesh
from .geometry.formats import read_cells
from .geometry.groups import conductivities, electrode_tags
from .geometry.surface import Surface
from .level import Level
from .machine import available_bytes, available_cores
from .plugin import ElectrodeModel
from .problem import Inclusion, Problem
from .solution import Estimate, Solution
from .solver import solve

__all__ = [
    "Ball",
    "Body",
    "CellBody",
    "CompressedAssembler",
    "Cylinder",
    "ElectrodeModel",
    "Electrodes",
    "Estimate",
    "FastAssembler",
    "FmmAssembler",
    "ImportedMesh",
    "Inclusion",
    "InputError",
    "Level",
    "MeshBody",
    "MeshError",
    "OutOfTime",
    "PaperBall",
    "Problem",
    "Solution",
    "Surface",
    "Volume",
    "available_bytes",
    "available_cores",
    "conductivities",
    "electrode_tags",
    "expected_seconds",
    "read_cells",
    "read_mesh",
    "solve",
    "write_mesh",
]
