"""The ball against closed forms, independent answers and the laws that any solution obeys."""

import numpy as np
import pytest
from bem_shapes import BALL8, BALL8_CURRENTS, THREE, adjacent, ball8, covers, miss

from eit_bempp import Ball, Electrodes, Inclusion, PaperBall, Problem, solve

PAIR = [[1, -1, 0]]


@pytest.fixture(scope="module")
def paper_test():
    return solve(ball8(probes=[[0, 0, 0.9], [0.7, 0, 0]]), level=2)


def resistance(impedance=0.1, inclusions=(), level=0, **options):
    problem = Problem(THREE, 1.0, impedance, currents=PAIR, inclusions=inclusions, **options)
    return solve(problem, level=level)["resistance"]


def test_currents_and_probes_lie_within_their_errors(paper_test):
    assert covers(paper_test["currents"], BALL8_CURRENTS)
    assert covers(paper_test["probes"], [0.11382159179, -0.019750113935])
    assert paper_test["currents"].error.max() < 10 * abs(paper_test["currents"].value - BALL8_CURRENTS).max()


def test_a_loose_tolerance_still_gets_three_small_meshes_and_a_sharp_estimate():
    problem = Problem(BALL8, 1.0, 0.5, voltages=np.eye(8)[:1])
    loose, (fine, _) = solve(problem, tolerance=0.1), solve(problem, level=3)["currents"]
    assert [level.level for level in loose.levels] == [-1, 0, 1] and covers(loose["currents"], fine)
    assert loose["currents"].error.max() < 4 * abs(loose["currents"].value - fine).max()


def spot(points):
    return np.exp(-12 * ((points[:, 0] - 0.2) ** 2 + points[:, 1] ** 2))


@pytest.mark.parametrize("setting", [{"tolerance": 1e-2}, {"level": 1}])
@pytest.mark.parametrize(
    ("other", "radius", "impedance", "drive", "spectral"),
    [([0, 0, -1], 1.14, 1.0, {"voltages": [[1, 0]]}, 1.0896287), ([0, 1, 0], 0.6, 0.0, {"voltage": spot}, 0.1891761)],
    ids=["large electrodes", "a formula"],
)
def test_three_coarse_meshes_that_err_alike_are_not_trusted(other, radius, impedance, drive, spectral, setting):
    problem = Problem(Ball(1.0, Electrodes([[0, 0, 1], other], radius)), 1.0, impedance, **drive)
    assert covers(solve(problem, **setting)["currents"], [spectral, -spectral])


def test_currents_converge_at_third_order_or_better(paper_test):
    sizes = [len(level.surface.triangles) ** -0.5 for level in paper_test.levels]
    errors = [miss(level.values["currents"], BALL8_CURRENTS) for level in paper_test.levels]
    assert 2.9 < np.polyfit(np.log(sizes), np.log(errors), 1)[0] < 4.2
    assert errors[-1] < 5e-5


def test_grading_pays():
    truth = solve(Problem(THREE, 1.0, 0.01, currents=PAIR), level=2)["resistance"].value
    even = solve(Problem(THREE, 1.0, 0.01, currents=PAIR), level=3, graded=False).levels[-1]
    graded = solve(Problem(THREE, 1.0, 0.01, currents=PAIR), level=1).levels[-1]
    assert len(graded.surface.triangles) < len(even.surface.triangles)
    assert miss(graded.values["resistance"], truth) < miss(even.values["resistance"], truth) / 3


def test_current_is_conserved_and_the_matrices_are_reciprocal():
    solution = solve(Problem(THREE, 2.0, [0.1, 0.0, 0.003], voltages=[[1, 0, -2], [0, 3, 0]]), level=1)
    currents, (matrix, error) = solution["currents"].value, solution["conductance"]
    assert abs(currents.sum(axis=1)).max() < 1e-8 * abs(currents).max()
    assert (abs(matrix - matrix.T) <= error + error.T).all()
    assert miss(matrix @ [1, 0, -2], currents[0]) < 1e-7
    assert miss(solution["power"].value, (currents * [[1, 0, -2], [0, 3, 0]]).sum(axis=1)) < 1e-7


def test_voltages_scale_with_length_and_conductivity():
    length, sigma = 0.013, 40.0
    small = Ball(length, Electrodes(THREE.electrodes.centres * length, THREE.electrodes.radius * length))
    scaled = solve(Problem(small, sigma, 0.1 * length / sigma, currents=PAIR), level=0)["resistance"]
    assert miss(scaled.value * sigma * length, resistance().value) < 1e-5


def test_a_small_contact_impedance_tends_to_the_shunt_model():
    shunt = resistance(0.0).value
    gaps = [miss(resistance(impedance).value, shunt) for impedance in (1e-2, 1e-3, 1e-6)]
    assert gaps[2] < 1e-4 < gaps[1] < gaps[0] / 5


def test_the_gap_model_is_the_limit_of_a_large_contact_impedance():
    impedance, centring = 1e3, np.eye(3) - 1 / 3
    contact = centring @ np.diag(impedance / THREE.electrode_areas) @ centring
    assert miss(resistance(impedance).value - contact, resistance(0.0, gap=True).value) < 1e-3


@pytest.mark.parametrize(("conductivity", "kind"), [(1e6, "floating"), (1e-6, "insulating")])
def test_extreme_conductivities_tend_to_their_limits(conductivity, kind):
    shape = Ball(0.4, centre=(0.2, 0.1, 0.3))
    limit, plain = resistance(inclusions=[Inclusion(shape, kind)], level=1), resistance(level=1)
    extreme = resistance(inclusions=[Inclusion(shape, "conductive", conductivity=conductivity)], level=1)
    assert miss(extreme.value, limit.value) < 0.02 * miss(plain.value, limit.value)


def test_an_inclusion_of_the_same_conductivity_changes_nothing():
    same = Inclusion(Ball(0.3, centre=(0, 0.1, 0.2)), "conductive", conductivity=1.0)
    assert miss(resistance(inclusions=[same]).value, resistance().value) < 1e-4


def dipole_field(points):
    return points[:, 2] / np.linalg.norm(points, axis=1)


def test_the_continuum_model_matches_a_harmonic_up_to_the_surface():
    def harmonic(points):
        return points[:, 0] * points[:, 1] + points[:, 2]

    def flux(points):
        unit = points / np.linalg.norm(points, axis=1, keepdims=True)
        return 3.0 * (2 * unit[:, 0] * unit[:, 1] + unit[:, 2])

    solution = solve(Problem(Ball(1.0), 3.0, flux=flux), level=3)
    directions = np.random.default_rng(0).normal(size=(40, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for depth, allowed in ((0.5, 1e-4), (1e-2, 3e-3), (1e-4, 3e-3), (1e-8, 3e-3), (0.0, 3e-3)):
        points = directions * (1 - depth)
        found = solution.potential_at(points)
        assert miss(found.value, harmonic(points)) < allowed
        assert covers(found, harmonic(points))


@pytest.mark.parametrize(
    ("kind", "conductivity", "contrast"),
    [("conductive", 5.0, -4 / 7), ("insulating", None, 0.5), ("floating", None, -1.0), ("fixed", None, -1.0)],
)
def test_a_concentric_inclusion_matches_its_closed_form(kind, conductivity, contrast):
    radius, held = 0.7, 0.25 * (kind == "fixed")
    inclusion = Inclusion(Ball(radius), kind, potential=held, conductivity=conductivity)
    heights = np.array([1.0, 0.85, 0.701] + [0.3] * (kind != "insulating"))
    problem = Problem(
        Ball(1.0), 1.0, flux=dipole_field, inclusions=[inclusion], probes=np.outer(heights, [0.6, 0, 0.8])
    )
    profile = heights * (1 + contrast * np.minimum(radius / heights, 1) ** 3) / (1 - 2 * contrast * radius**3)
    found = solve(problem, level=2)["probes"]
    assert covers(found, 0.8 * profile + held)
    assert miss(found.value, 0.8 * profile + held) < 2e-3


@pytest.mark.parametrize("kind", ["fixed", "insulating"])
def test_an_inclusion_close_to_the_wall_converges(kind):
    close = [Inclusion(Ball(0.3, centre=(0, 0.05, 0.69)), kind)]
    coarse, fine = resistance(inclusions=close, level=1), resistance(inclusions=close, level=2)
    assert covers(coarse, fine.value)
    assert fine.error.max() < 2e-3 * fine.value.max()
    assert (abs(fine.value - fine.value.T) <= fine.error + fine.error.T).all()


def test_grid_functions_hold_the_potential_and_the_flux(paper_test):
    flux, potential = paper_test.flux(), paper_test.potential()
    surface, dofs = paper_test.levels[-1].surface, flux.space.local2global
    per_triangle = flux.coefficients[dofs].mean(axis=1) * surface.areas
    assert miss(np.bincount(surface.tags, per_triangle)[1:], BALL8_CURRENTS) < 1e-4
    assert not flux.coefficients[dofs[surface.tags == 0]].any()
    top = surface.corners[..., 2].argmax()
    at_top = potential.coefficients[dofs.ravel()[top]]
    assert at_top + 0.5 * paper_test.flux_at([[0, 0, 1]]).value[0, 0] == pytest.approx(1, abs=3e-3)


def test_the_papers_mesh_scales_down():
    solution = solve(ball8(PaperBall(1.0, BALL8.electrodes, resolution=0.12)))
    assert covers(solution["currents"], BALL8_CURRENTS)
    assert miss(solution["currents"].value, BALL8_CURRENTS) < 1e-3


def test_relative_holds_each_value_to_its_own_size():
    angles = np.arange(6) * np.pi / 3
    ball = Ball(1.0, Electrodes(np.c_[np.cos(angles), np.sin(angles), 0 * angles], radius=0.2))
    problem = Problem(ball, 1.0, 0.5, currents=adjacent(6)["currents"])
    loose = solve(problem, relative=0.5)
    assert loose.tolerance is None and loose.converged
    wanted = loose.error_over_size / 2
    assert loose.relative_error < wanted  # so the small values alone ask for another mesh
    tight = solve(problem, tolerance=0.5, relative=wanted)
    value, error = tight["voltages"]
    assert tight.converged and tight.levels[-1].level > loose.levels[-1].level
    assert (error <= wanted * np.maximum(abs(value), 0.1 * np.median(abs(value)))).all()
