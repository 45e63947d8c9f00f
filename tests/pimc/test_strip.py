"""The paper's scheme."""

import numpy as np
import pytest
from bem_shapes import ANGLES, BALL8_CURRENTS, cos_4_theta
from walk_cases import PROBES, assert_covers, assert_matches, bowl, inflow, layered

import pimc

BALL8 = pimc.Problem(
    pimc.Ball(1.0, np.c_[0 * ANGLES, np.sin(ANGLES), np.cos(ANGLES)], 0.2), 1.0, 0.5, voltage=cos_4_theta
)


def _excess(solution):
    """By how much the currents are too large, and the standard error of that."""
    value, error, _ = solution["currents"]
    return np.mean(value / BALL8_CURRENTS) - 1, np.mean(error / abs(BALL8_CURRENTS)) / 2


def test_the_bias_falls_with_the_step_and_is_covered():
    coarse, fine = (pimc.solve(BALL8, scheme="strip", step=step, paths=2500) for step in (0.08, 0.02))
    (large, noise), (small, _) = _excess(coarse), _excess(fine)
    assert large - small > 4 * noise
    assert abs(small) < large / 2
    for solution in (coarse, fine):
        assert_covers(solution["currents"], BALL8_CURRENTS, 0.02)


def test_the_occupation_count_is_measured_against_the_pull_back():
    solution = pimc.solve(BALL8, scheme="strip", local_time="occupation", step=0.04, paths=1500)
    assert _excess(solution)[0] > 4 * _excess(solution)[1]
    assert_covers(solution["currents"], BALL8_CURRENTS, 0.03)


@pytest.mark.parametrize("options", [{"layers": [(1.0, "fixed", 0.7)]}, {"flux": inflow}])
def test_an_inclusion_or_a_flux_matches_the_spectral_solution(options):
    problem, answer = layered(voltage=bowl, probes=PROBES, **options)
    assert_matches(pimc.solve(problem, scheme="strip", step=0.02, paths=3000), answer, 0.1)


def test_sample_paths_stay_inside_and_gain_local_time_only_on_the_wall():
    for path in pimc.sample_paths(BALL8, [0, 0, 0.9], 3):
        radii, gains = np.linalg.norm(path[:, :3], axis=1), np.diff(path[:, 3])
        assert path[0] == pytest.approx([0, 0, 0.9, 0])
        assert radii.max() < 1 + 1e-9
        assert gains.min() >= 0 < gains.max()
        assert radii[1:][gains > 0] == pytest.approx(1)


@pytest.mark.slow
def test_the_default_step_reaches_one_percent():
    solution = pimc.solve(BALL8, scheme="strip", tolerance=1e-2)
    assert solution.converged
    assert_covers(solution["currents"], BALL8_CURRENTS, 5e-3)
    assert abs(solution["currents"].value - BALL8_CURRENTS).max() < 1e-2 * BALL8_CURRENTS.max()
