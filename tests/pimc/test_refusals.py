"""Bad input is refused by its cause."""

import numpy as np
import pytest
from bem_shapes import blocks, box
from walk_cases import BALL, CURRENTS, VOLTAGES, inflow, mesh_of

import pimc

CUBE = blocks([[[1]]])


def _problem(body=BALL, conductivity=1.0, impedance=0.1, **options):
    return pimc.Problem(body, conductivity, impedance, **({"currents": CURRENTS} | options))


def _ball(kind, radius, centre=(0, 0, 0), **options):
    return pimc.Inclusion(pimc.Ball(radius, centre=centre), kind, **options)


def _cube(side, corner):
    return pimc.Inclusion(mesh_of(blocks([[[1]]], (side,) * 3, corner)), "floating")


REFUSALS = {
    "Electrodes 1 and 2 overlap": lambda: pimc.Ball(1.0, [[0, 0, 1], [0, 0.1, 1]], 0.2),
    "radius must be positive": lambda: pimc.Ball(-1.0),
    "must be closed": lambda: pimc.Mesh(CUBE.vertices, CUBE.triangles[1:]),
    "a tag": lambda: pimc.Mesh(CUBE.vertices, CUBE.triangles, [2] * 12),
    "finite conductivity": lambda: _problem(conductivity=np.nan),
    "not negative": lambda: _problem(impedance=-1),
    "3 finite numbers": lambda: _problem(currents=[[1, -1]]),
    "sum to 0.5 A": lambda: _problem(currents=[[1, -1, 0.5]]),
    "flux and currents of pattern 1 sum": lambda: _problem(flux=inflow),
    "one of voltage": lambda: _problem(voltages=VOLTAGES),
    "Probe 2 is outside": lambda: _problem(probes=[[0, 0, 0], [0, 0, 2.1]]),
    "inside insulating": lambda: _problem(probes=[[0, 0, 0]], inclusions=[_ball("insulating", 1)]),
    "not over an electrode": lambda: _problem(density_points=[[-2, 0, 0]]),
    "depends on all electrodes": lambda: _problem(electrodes=[0]),
    "touches the wall": lambda: _problem(inclusions=[_ball("fixed", 1, (0, 0, 1.5))]),
    "touches inclusion 1": lambda: _problem(inclusions=[_ball("fixed", 0.5), _cube(1, (0, 0, 0))]),
    "1 crosses": lambda: _problem(mesh_of(box()), currents=[[1, -1]], inclusions=[_cube(0.3, (1, 0.3, 0.3))]),
    "not inside the body": lambda: _problem(inclusions=[_ball("fixed", 1, (0, 0, 9))]),
    "no current flows": lambda: _problem(inclusions=[_ball("floating", 1), _ball("fixed", 0.5)]),
    "Make it floating": lambda: pimc.solve(_problem(inclusions=[_ball("conductive", 1, conductivity=1e9)])),
    "exact scheme needs": lambda: pimc.solve(_problem(impedance=0), scheme="exact"),
    "strip scheme needs": lambda: pimc.solve(_problem(inclusions=[_ball("floating", 1)]), scheme="strip"),
    "is none of auto": lambda: pimc.solve(_problem(), scheme="spheres"),
    "at least 2": lambda: pimc.solve(_problem(), paths=1),
    "positive tolerance": lambda: pimc.solve(_problem(), tolerance=0),
    "at most 0.25": lambda: pimc.solve(_problem(), scheme="stars", step=1),
    "voltage is not finite": lambda: pimc.solve(
        _problem(currents=None, voltage=lambda p: np.where(p[:, 1] < -0.1, np.nan, 1)), paths=100
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_it_is_refused(message):
    with pytest.raises(pimc.InputError, match=message):
        REFUSALS[message]()
