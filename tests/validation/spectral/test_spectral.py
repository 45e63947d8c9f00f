from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre

from validation.spectral import InputError, Layer, Problem, solve

RING = [[0, np.sin(angle), np.cos(angle)] for angle in np.arange(8) * np.pi / 4]
UNEQUAL = Problem(
    0.1,
    0.4,
    [[0, 0, 1], [0, 1, 0.3], [1, -1, -1]],
    [0.03, 0.015, 0.05],
    [0.02, 0.1, 0.004],
    currents=[[1, -1, 0], [0.5, 1, -1.5]],
    probes=[[0, 0, 0.1], [0.07, 0.02, 0], [0.01, 0, 0.02]],
)


def assert_within_errors(first, second, names=("voltages", "probes", "power"), slack=0.0):
    for name in names:
        a, b = first[name], second[name]
        assert (abs(a.value - b.value) <= a.error + b.error + slack * abs(a.value).max()).all(), name


def test_the_papers_ball():
    problem = Problem(1, 1, RING, 0.2, 0.5, voltage=lambda p: np.cos(4 * np.arccos(p[:, 2].clip(-1, 1))))
    density = solve(problem)["mean_current_density"]
    assert density.value[0, :3] == pytest.approx([1.33755429, -1.39585599, 1.45415770], abs=2e-8)
    assert density.error.max() < 2e-7


def test_the_gap_model_matches_its_legendre_series():
    chord, inner, contrast, degree = 0.5, 0.9, 0.2, np.arange(1, 4000)
    x = 1 - chord**2 / 2
    moments = (eval_legendre(degree - 1, x) - eval_legendre(degree + 1, x)) / (2 * degree + 1) / (1 - x)
    beta = degree * (1 - contrast) / (degree + 1 + contrast * degree) * inner ** (2 * degree + 1)
    impedance = (1 + beta) / (degree - (degree + 1) * beta)
    terms = (2 * degree + 1) / (2 * np.pi) * impedance * moments * (degree % 2)
    layers = [Layer(inner, "conductive", conductivity=contrast)]
    probe = [np.sqrt(1 - 0.6**2) * 0.98, 0, 0.6 * 0.98]
    solution = solve(Problem(1, 1, [[0, 0, 1], [0, 0, -1]], chord, gap=True, currents=[[1, -1]], layers=layers))
    assert solution["voltages"].value[0, 0] == pytest.approx(terms @ moments, rel=3e-7)
    radial = 0.98**degree * (1 + beta / 0.98 ** (2 * degree + 1)) / (1 + beta)
    expected = terms * radial @ eval_legendre(degree, 0.6)
    assert solution.potential_at(probe).value[0, 0] == pytest.approx(expected, rel=1e-8)


def test_a_small_shunt_electrode_has_the_resistance_of_a_disc():
    radius = 1e-6
    resistance = solve(Problem(1, 2, [[0, 0, 1], [0, 0, -1]], radius, currents=[[1, -1]]))["voltages"].value[0, 0]
    assert resistance == pytest.approx(1 / (4 * 2 * radius), rel=1e-5)


def test_the_continuum_model_matches_a_spherical_harmonic():
    points = np.array([[0.3, 0.8, -1.0], [2 / np.sqrt(2), 2 / np.sqrt(2), 0]])
    solution = solve(Problem(2, 3, flux=lambda p: p[:, 0] * p[:, 1], probes=points))
    assert solution["probes"].value[0] == pytest.approx(points[:, 0] * points[:, 1] / 3)
    assert solution["power"].value[0] == pytest.approx(4 * np.pi * 2**6 / 15 / 3)


def test_a_fixed_core_takes_an_even_flux():
    layers = [Layer(0.5, "fixed", potential=2), Layer(0.8, "conductive", conductivity=4)]
    solution = solve(Problem(1, 1, flux=lambda p: 1.0, layers=layers, probes=[[0, 0, 0.1], [0, 0.6, 0], [1, 0, 0]]))
    rise = (2 - 1 / 0.8) / 4 + 1 / 0.8 - 1
    assert solution["probes"].value[0] == pytest.approx([2, 2 + (2 - 1 / 0.6) / 4, 2 + rise])
    assert solution["power"].value[0] == pytest.approx(4 * np.pi * rise)


@pytest.mark.parametrize("impedance", [0.0, 0.3])
def test_electrodes_and_a_flux_that_fit_a_linear_potential_return_it(impedance):
    chords, points = np.array([0.4, 0.7]), np.array([[0, 0.1, 0.99], [0.2, 0.3, 0.1], [1, 0, 0], [0, -0.6, -0.8]])
    directions = np.array([[0, 0.6, 0.8], [0.8, 0, -0.6]])
    drive = {"voltage": lambda p: (1 + impedance) * p[:, 2], "flux": lambda p: p[:, 2]}
    solution = solve(Problem(1, 1, directions, chords, impedance, probes=points, **drive))
    assert solution["probes"].value[0] == pytest.approx(points[:, 2], abs=1e-7)
    assert solution["currents"].value[0] == pytest.approx(np.pi * chords**2 * (1 - chords**2 / 4) * directions[:, 2])
    if not impedance:
        assert solution["power"].value[0] == pytest.approx(4 * np.pi / 3)


@pytest.mark.parametrize("layers", [[], [Layer(0.05, "fixed")]])
def test_voltages_and_currents_are_inverse_drives(layers):
    forward = solve(replace(UNEQUAL, layers=layers))
    voltages = forward["voltages"].value
    back = solve(replace(UNEQUAL, layers=layers, currents=None, voltages=voltages))
    assert_within_errors(forward, back, ("currents", "probes", "power", "conductance", "resistance"), 1e-7)
    assert voltages @ forward["conductance"].value == pytest.approx(UNEQUAL.patterns, abs=1e-9)
    assert UNEQUAL.patterns @ forward["resistance"].value == pytest.approx(voltages)
    assert forward["power"].value == pytest.approx((voltages * UNEQUAL.patterns).sum(axis=1))


@pytest.mark.parametrize(
    ("conductivity", "limit"), [(0.4, []), (1e9, [Layer(0.06, "floating")]), (1e-10, [Layer(0.06, "insulating")])]
)
def test_a_conductive_layer_tends_to_its_limits(conductivity, limit):
    problem = replace(UNEQUAL, probes=UNEQUAL.probes[:2])
    layered = replace(problem, layers=[Layer(0.06, "conductive", conductivity=conductivity)])
    assert_within_errors(solve(layered, tolerance=1e-5), solve(replace(problem, layers=limit), tolerance=1e-5))


def test_a_vanishing_impedance_tends_to_the_shunt_model():
    shunt, small = (solve(replace(UNEQUAL, contact_impedance=z, probes=()), tolerance=1e-6) for z in (0, 1e-9))
    assert_within_errors(shunt, small, ["voltages"], 2e-6)


def test_the_estimate_bounds_the_error_between_electrodes_that_nearly_touch():
    close = Problem(1, 1, RING[:3], 0.38, 0.01, currents=[[1, -1, 0]], probes=[[0, 0.38, 0.92]])
    coarse, fine = solve(close, tolerance=3e-2), solve(close, tolerance=1e-3)
    assert fine.converged
    for name in coarse.names:
        assert (abs(coarse[name].value - fine[name].value) + fine[name].error <= coarse[name].error).all()


def test_a_missed_tolerance_is_reported():
    solution = solve(UNEQUAL, max_seconds=1e-9)
    assert not solution.converged
    assert "max_seconds" in solution.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radii": 0.08}, "overlap"),
        ({"currents": [[1, 0, 0]]}, "sum to 1"),
        ({"flux": lambda p: 100.0}, "flux and the currents sum to"),
        ({"probes": [[0, 0, 0.2]]}, "Probe 1"),
        ({"layers": [Layer(0.1, "floating")]}, "different radii"),
        ({"layers": [Layer(0.01, "floating"), Layer(0.02, "fixed")]}, "innermost"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        solve(replace(UNEQUAL, **change), tolerance=1e-2)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_probes_on_a_shunt_electrode_have_its_voltage_within_their_error(tolerance):
    on_first = [[0, 0, 2], [0, 0.6, np.sqrt(3.64)]]
    centres, radii = [[0, 0, 1], [0, 0.6, -0.8], [1, 0, 0]], [1.2, 0.7, 0.5]
    problem = Problem(2, 3, centres, radii, 0, voltages=[[1, 0, -2]], probes=on_first)
    value, error = solve(problem, tolerance=tolerance)["probes"]
    assert (abs(value - 1) <= error).all()
