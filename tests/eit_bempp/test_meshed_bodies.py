"""Polyhedra and the cylinder against closed forms and series."""

import numpy as np
import pytest
from bem_random import random_problem
from bem_shapes import BALL8, BALL8_CURRENTS, ball8, blocks, box, covers, ell, miss

from eit_bempp import Ball, Cylinder, Electrodes, Inclusion, MeshBody, Problem, solve
from eit_bempp.geometry.proximity import closest_points


@pytest.mark.parametrize("impedances", [(0.0, 0.0), (0.3, 0.01)])
def test_a_box_with_full_face_electrodes_is_a_resistor(impedances):
    problem = Problem(MeshBody(box()), 4.0, impedances, currents=[[1, -1]], probes=[[0.5, 0.3, 0.2], [1.5, 1, 0.5]])
    solution, total = solve(problem, level=0, tolerance=1e-5), (2.0 / 4.0 + sum(impedances)) / 0.5
    first = total / 2 - impedances[0] / 0.5
    assert miss(solution["voltages"].value, [total / 2, -total / 2]) < 2e-5
    assert covers(solution["voltages"], [total / 2, -total / 2])
    assert covers(solution["probes"], [first - 0.25, first - 0.75])


def test_a_re_entrant_edge_matches_its_conformal_map():
    # Conformal mapping gives the corner of a right-angle bend with long arms as 1 - 2 ln(2)/π squares.
    arm = 3
    filled = np.zeros((arm + 1, arm + 1, 1))
    filled[0], filled[:, 0] = 1, 1
    bend = blocks(filled, tag=lambda c, n: 1 * (c[:, 0] > arm + 0.99) + 2 * (c[:, 1] > arm + 0.99))
    found = solve(Problem(MeshBody(bend), 1.0, currents=[[1, -1]]), tolerance=3e-4)["power"]
    truth = 2 * arm + 1 - 2 * np.log(2) / np.pi
    assert covers(found, truth)
    assert miss(found.value, truth) < 2e-4


def test_a_ball_given_as_a_mesh_converges_to_the_ball():
    errors = [
        miss(solve(ball8(MeshBody(mesh)), level=0)["currents"].value, BALL8_CURRENTS)
        for mesh in (ball8().surfaces(level)[0] for level in (-1, 1))
    ]
    assert errors[1] < min(errors[0] / 3, 1e-3)


def test_electrodes_cut_into_a_meshed_ball_give_the_same_currents():
    bare = Problem(Ball(1.0), 1.0, flux=lambda points: points[:, 2]).surfaces(3)[0]
    solution = solve(ball8(MeshBody(bare, BALL8.electrodes)), level=0)
    assert miss(solution["currents"].value, BALL8_CURRENTS) < 2e-3


def test_full_depth_electrodes_on_a_cylinder_match_a_fourier_series():
    radius, height, half, angles = 0.15, 0.1, 0.2, np.array([0.0, 1.3, 3.5])
    centres = np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(3, height / 2)]
    tank = Cylinder(radius, height, Electrodes(centres, width=2 * half * radius, height=height))
    assert tank.electrode_areas == pytest.approx(2 * half * radius * height, rel=1e-4)
    order, centring = np.arange(1, 20000)[:, None, None], np.eye(3) - 1 / 3
    series = (np.sinc(order * half / np.pi) ** 2 * np.cos(order * (angles - angles[:, None])) / order).sum(axis=0)
    truth = centring @ series @ centring / (np.pi * 0.4 * height)
    found = solve(Problem(tank, 0.4, currents=[[1, -1, 0]], gap=True), level=1)["resistance"]
    assert covers(found, truth)
    assert miss(found.value, truth) < 1e-3


def test_electrodes_that_cover_the_lids_make_a_cylinder_a_resistor():
    lids = Electrodes([[0, 0, 0], [0, 0, 2]], width=3, height=3)
    found = solve(Problem(Cylinder(1.0, 2.0, lids), 0.5, 0.2, currents=[[1, -1]]), level=1)["power"]
    assert covers(found, (2.0 / 0.5 + 0.4) / np.pi)


def test_meshed_inclusions_rank_by_their_conductivity():
    cube = MeshBody(blocks([[[1]]], (0.5, 0.5, 0.5), (0.25, 0.25, 0.25)))

    def power(*inclusions):
        return solve(Problem(MeshBody(ell()), 1.0, 0.1, currents=[[1, -1]], inclusions=inclusions), level=0)["power"]

    conductive = [power(Inclusion(cube, "conductive", conductivity=sigma)) for sigma in (1e-5, 1.0, 1e5)]
    limits = [power(Inclusion(cube, "insulating")), power(), power(Inclusion(cube, "floating"))]
    assert limits[0].value > 1.01 * limits[1].value > 1.02 * limits[2].value
    for found, limit in zip(conductive, limits):
        assert covers(found, limit.value, limit.error)


def test_a_mesh_finer_than_the_levels_is_not_taken_for_converged():
    def flux(points):
        return np.cos(np.pi * points[:, 0]) * (points[:, 2] > 1 - 1e-9)

    problem = Problem(MeshBody(blocks(np.ones((9, 9, 9)), [1 / 9] * 3)), 1.0, flux=flux)
    solution = solve(problem, tolerance=1e-2)
    counts = [len(level.surface.triangles) for level in solution.levels]
    assert counts == sorted(set(counts))
    assert covers(solution["power"], 0.5 / (np.pi * np.tanh(np.pi)))


def test_a_bempp_grid_is_taken_as_a_body():
    grid = solve(Problem(MeshBody(box()), 1.0, currents=[[1, -1]]), level=0, graded=False).potential().space.grid
    assert solve(Problem(grid, 1.0, currents=[[1, -1]]), level=0)["power"].value == pytest.approx(4.0, rel=1e-4)


def test_every_level_refines_every_given_triangle():
    """An estimate is blind to the error of a triangle that all its meshes share."""
    problem = random_problem(2)
    coarse, middle, fine = (problem.surfaces(level, graded=False)[0] for level in (-1, 0, 1))
    far = np.linalg.norm(coarse.centroids[:, None] - problem.body.electrode_foci[:, :3], axis=2).min(axis=1) > 0.6
    for mesh, least in ((middle, 2), (fine, 4)):
        assert np.bincount(closest_points(coarse, mesh.centroids)[1], minlength=len(far))[far].min() >= least


def test_rectangles_keep_their_corners_on_every_level():
    problem = random_problem(12)
    for level in (-1, 0, 1):
        (surface,) = problem.surfaces(level)
        areas = np.bincount(surface.tags, surface.true_areas)[1:]
        assert areas == pytest.approx(4 * problem.body.electrodes.half_sides.prod(axis=1), rel=1e-6)


def test_the_coarsest_meshes_of_a_bar_cover_its_voltages():
    found = solve(Problem(MeshBody(box((0.2, 0.1, 0.1))), 0.5, 0.01, currents=[[1, -1]]), level=0)["voltages"]
    assert covers(found, [21, -21])


@pytest.mark.slow
def test_estimates_cover_the_values_of_random_bodies_under_a_protocol():
    """The truth is two levels finer, and moved on by a seventh of the change over those, as at third order."""
    ratios = []
    for seed in range(200, 212):
        problem = random_problem(seed)
        coarse, fine = solve(problem, level=1), solve(problem, level=3)
        for name in ("measurements", "voltages", "probes"):
            value, error = coarse[name]
            ratios.append((error / abs(8 / 7 * (value - fine[name].value))).ravel())
    ratios = np.concatenate(ratios)
    print(len(ratios), (ratios >= 1).mean(), np.median(ratios))
    assert (ratios >= 1).mean() >= 0.99
    assert np.median(ratios) <= 10
