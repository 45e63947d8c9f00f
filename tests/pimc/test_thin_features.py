"""Features far smaller than a star. A fault here is the same at every step, so the stated bias would not show it."""

import numpy as np
import pytest
from bem_shapes import blocks, end_faces
from walk_cases import mesh_of

import pimc

CUBE = blocks([[[1]]], tag=end_faces)


def _plate(x, thickness, side):
    return mesh_of(blocks([[[1]]], (thickness, side, side), (x, (1 - side) / 2, (1 - side) / 2)))


def _assert_between(estimate, low, high):
    value, error, bias = (np.ravel(part)[0] for part in estimate)
    assert 3 * error + bias < 0.5 * low, estimate
    assert low - 3 * error - bias < value < high + 3 * error + bias


def test_thin_plates_conduct_as_a_capacitor():
    plates = [pimc.Inclusion(_plate(x, 1e-4, 0.6), "fixed", potential=u) for x, u in ((0.45, 0), (0.55, 1))]
    problem = pimc.Problem(mesh_of(blocks([[[1]]])), 1.0, inclusions=plates)
    # The bounds: no current outside the plates' prism, and plates as wide as the box.
    _assert_between(pimc.solve(problem, paths=6000)["power"], 0.6**2 / 0.1, 1 / 0.1)


@pytest.mark.slow
def test_no_current_crosses_a_narrow_slit():
    def ring(slit):
        filled = np.ones((5, 3, 1), bool)
        filled[1:4, 1] = filled[2, 2] = False
        ring = blocks(filled, tag=lambda c, n: (abs(c[:, 0] - 2.5) < 0.6) * (c[:, 1] > 2) * end_faces(c, n))
        ring.vertices[:, 0] = np.interp(ring.vertices[:, 0], range(6), [0, 1, 1.5 - slit / 2, 1.5 + slit / 2, 2, 3])
        return pimc.Problem(mesh_of(ring), 1.0, 0.05, voltages=[[0, 1]])

    # A loop of unit section, longer than its inner edge and shorter than its middle line.
    value, error, bias = pimc.solve(ring(1e-3), paths=4000, step=0.15)["currents"]
    _assert_between((value[0, 1], error[0, 1], bias[0, 1]), 1 / 8.1, 1 / 4.1)


@pytest.mark.slow
def test_a_thin_membrane_adds_only_its_own_resistance():
    membrane = pimc.Inclusion(_plate(0.5, 5e-4, 0.8), "conductive", conductivity=5e-3)
    problem = pimc.Problem(mesh_of(CUBE), 1.0, 0.1, voltages=[[1, 0]], inclusions=[membrane])
    # The bounds: a membrane across the whole box, and none.
    _assert_between(pimc.solve(problem, paths=1000)["currents"], 1 / 1.3, 1 / 1.2)


@pytest.mark.slow
def test_a_narrow_gap_between_shunt_electrodes_follows_the_logarithmic_law():
    def current(gap):
        ball = pimc.Ball(1.0, [[0, 0, 1], [0, 0, -1]], 2 * np.sin(np.pi / 4 - gap / 4))
        return pimc.solve(pimc.Problem(ball, 1.0, voltages=[[1, 0]]), paths=600_000)["currents"]

    wide, narrow = current(5e-2), current(1e-3)
    # Each metre of rim gains σ/π for every factor of e.
    gain, noise = (narrow.value - wide.value)[0, 0], np.hypot(narrow.error, wide.error)[0, 0]
    assert abs(gain - 2 * np.log(50)) < 4 * noise < 0.3 * gain


def test_the_potential_beside_a_shunt_rim_falls_as_a_square_root():
    angles = 2 * np.arcsin(0.25) + np.array([1e-4, 1.6e-3])
    probes = np.c_[np.sin(angles), 0 * angles, np.cos(angles)]
    ball = pimc.Ball(1.0, [[0, 0, 1], [0, 0, -1]], 0.5)
    value, error, _ = pimc.solve(
        pimc.Problem(ball, 1.0, voltages=[[0, 1]], probes=probes, electrodes=[]), paths=60_000
    )["probes"]
    assert abs(4 * value[0, 0] - value[0, 1]) < 4 * np.hypot(4 * error[0, 0], error[0, 1]) < 0.3 * value[0, 1]
