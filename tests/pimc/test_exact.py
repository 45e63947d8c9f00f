"""The walks without bias on a plain ball."""

import numpy as np
import pytest
from walk_cases import (
    BALL,
    CURRENTS,
    PROBES,
    RADIUS,
    SIGMA,
    VOLTAGES,
    assert_covers,
    assert_matches,
    bowl,
    inflow,
    layered,
)

import pimc


@pytest.mark.parametrize("impedance", [5.0, [0.1, 0.02, 0.3], [0.003, 0.003, 0.005]])
@pytest.mark.parametrize("drive", [{"currents": CURRENTS}, {"voltages": VOLTAGES}, {"voltage": bowl}])
def test_every_result_matches_the_spectral_solution(impedance, drive):
    problem, answer = layered(impedance, probes=PROBES, **drive)
    solution = pimc.solve(problem, paths=100_000)
    assert solution.scheme == "exact"
    assert_matches(solution, answer, 0.06)
    assert not any(solution[name].bias.any() for name in solution.names)


def test_the_gap_model_matches_the_spectral_solution():
    problem, answer = layered(0.0, gap=True, currents=CURRENTS, probes=PROBES)
    assert_matches(pimc.solve(problem, paths=100_000), answer, 5e-3)


def test_the_continuum_model_matches_spherical_harmonics():
    def flux(p):
        return p[:, 2] + p[:, 0] * p[:, 1]

    x, y, z = np.array(PROBES).T
    solution = pimc.solve(pimc.Problem(pimc.Ball(RADIUS), SIGMA, flux=flux, probes=PROBES), tolerance=5e-3)
    assert_covers(solution["probes"], RADIUS / SIGMA * (z + x * y / 2), 3e-3)
    assert_covers(solution["power"], 4 * np.pi * RADIUS**3 / SIGMA * (RADIUS**2 / 3 + RADIUS**4 / 30), 0.02)


def test_current_is_conserved_and_the_matrix_is_reciprocal():
    solution = pimc.solve(pimc.Problem(BALL, SIGMA, 0.1, voltage=bowl), paths=1000)
    conductance, resistance = solution["conductance"].value, solution["resistance"].value
    assert solution["currents"].value.sum() == pytest.approx(0, abs=1e-9)
    assert conductance == pytest.approx(conductance.T)
    assert conductance @ resistance == pytest.approx(np.eye(3) - 1 / 3)


def test_separate_walks_are_reciprocal():
    one, other = (
        pimc.solve(pimc.Problem(BALL, SIGMA, 0.1, voltages=[np.eye(3)[1 - k]], electrodes=[k]), paths=500_000)[
            "currents"
        ]
        for k in (0, 1)
    )
    noise = np.hypot(one.error[0, 0], other.error[0, 1])
    assert abs(one.value[0, 0] - other.value[0, 1]) < 4.5 * noise < 0.03 * abs(one.value[0, 0])


def test_currents_scale_with_size_and_conductivity():
    def currents(length, sigma):
        ball = pimc.Ball(length, [[0, 0, 1], [0, 1, 0]], [0.3 * length, 0.2 * length])
        return pimc.solve(pimc.Problem(ball, sigma, 0.25 * length / sigma, voltages=[[1, 0]]), paths=2000)[
            "currents"
        ].value

    assert currents(2**-6, 8.0) == pytest.approx(2**-3 * currents(1.0, 1.0))


def test_one_electrode_costs_only_its_own_paths():
    problem, answer = layered(0.1, voltage=bowl)
    solution = pimc.solve(pimc.Problem(BALL, SIGMA, 0.1, voltage=problem.voltage, electrodes=[1]), paths=100_000)
    assert solution.paths == 100_000
    assert np.isnan(solution["currents"].value[0, [0, 2]]).all()
    assert_covers([part[0, 1] for part in solution["currents"]], answer["currents"].value[0, 1], 0.02)


@pytest.mark.parametrize("scheme", ["exact", "stars"])
def test_the_density_at_a_point_obeys_the_contact_law(scheme):
    points = RADIUS * np.array([[0, 0, 1], [0.28, 0, 0.96]])
    _, answer = layered(0.1, voltage=bowl, probes=points)
    problem = pimc.Problem(BALL, SIGMA, 0.1, voltage=bowl, density_points=points, electrodes=[])
    truth = (bowl(points) - answer["probes"].value) / 0.1
    assert_covers(pimc.solve(problem, paths=20_000, scheme=scheme)["current_density"], truth, 0.05)


def test_the_cost_stays_level_as_the_contact_improves():
    def cost(impedance, scheme):
        solution = pimc.solve(pimc.Problem(BALL, SIGMA, impedance, currents=CURRENTS), paths=10_000, scheme=scheme)
        return solution.steps * solution.relative_error**2

    # Plain walks would cost in proportion to 1/z.
    ordinary = cost(1e-2, "stars")
    for impedances in (1e-4, 1e-8, 0.0, [1e-6, 0.1, 0.1]):
        assert cost(impedances, "auto") < 4 * ordinary


def test_a_flux_beside_electrodes_is_not_left_to_exact_jumps():
    assert pimc.solve(pimc.Problem(BALL, SIGMA, 0.1, voltages=VOLTAGES, flux=inflow), paths=2).scheme == "network"
