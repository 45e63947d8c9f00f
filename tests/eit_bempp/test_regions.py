"""Regions that touch, complex values, point electrodes and bodies of cells, against closed forms and each other."""

from itertools import permutations

import numpy as np
import pytest
from bem_shapes import THREE, blocks, box, covers, miss

from eit_bempp import Ball, CellBody, Cylinder, Electrodes, Inclusion, InputError, MeshBody, Problem, solve

PAIR = [[1, -1]]
ROD = Cylinder(1.0, 1.0, Electrodes([[0, 0, 0], [0, 0, 1]], width=3, height=3))
TANK = Cylinder(1.0, 0.5, Electrodes([[1, 0, 0.25], [-1, 0, 0.25]], width=0.6, height=0.5))


def brick(sides, corner):
    return MeshBody(blocks([[[1]]], sides, corner))


def conductive(shape, sigma):
    return Inclusion(shape, "conductive", conductivity=sigma)


def lattice(filled):
    """Six tetrahedra in each unit cube that is ``filled``."""
    shape = np.add(np.shape(filled), 1)
    paths = [
        np.vstack([[0, 0, 0], np.eye(3, dtype=int)[list(order)].cumsum(axis=0)]) for order in permutations(range(3))
    ]
    corners = (np.argwhere(filled)[:, None, None] + paths).reshape(-1, 4, 3)
    return np.indices(shape).reshape(3, -1).T * 1.0, np.ravel_multi_index(corners.T, shape).T


def faces_where(vertices, cells, rule):
    faces = np.unique(np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3)), axis=0)
    return faces[rule(*vertices[faces].T).all(axis=0)]


def test_complex_layers_of_a_tank_lie_in_series():
    layers = [conductive(Cylinder(1.0, 0.3), 2 + 1j), conductive(Cylinder(1.0, 0.2, base=(0, 0, 0.3)), 0.2)]
    solution = solve(
        Problem(ROD, 1 + 0.3j, 0.5 - 0.2j, currents=PAIR, inclusions=layers), level=0, assembler="compressed"
    )
    truth = (0.3 / (2 + 1j) + 0.2 / 0.2 + 0.5 / (1 + 0.3j) + 1 - 0.4j) / np.pi
    assert solution.levels[-1].iterations > 0 and solution["power"].error.dtype == float
    assert covers(solution["power"], truth)
    assert miss(solution["power"].value, truth) < 5e-4


def test_a_rod_from_floor_to_lid_lies_in_parallel():
    rod = conductive(Cylinder(0.4, 1.0, base=(0.2, 0.3, 0)), 5.0)
    solution = solve(Problem(ROD, 1.0, voltages=[[1, 0]], inclusions=[rod], probes=[[0.2, 0.3, 0.25]]), level=0)
    truth = np.pi * (1 + 4 * 0.16)
    assert covers(solution["power"], truth) and covers(solution["probes"], 0.75)
    assert miss(solution["power"].value, truth) < 1e-3


@pytest.mark.parametrize(("kind", "contrast"), [("insulating", -1), ("floating", 1)])
def test_a_rod_in_a_tank_matches_a_fourier_series(kind, contrast):
    order = np.arange(1, 20000, 2)
    shielding = contrast * 0.5 ** (2.0 * order)
    truth = 4 / (0.5 * np.pi) * (np.sinc(order * 0.3 / np.pi) ** 2 / order * (1 - shielding) / (1 + shielding)).sum()
    rod = Inclusion(Cylinder(0.5, 0.5), kind)
    found = solve(Problem(TANK, 1.0, currents=PAIR, gap=True, inclusions=[rod]), level=0)["power"]
    assert covers(found, truth)
    assert miss(found.value, truth) < 1e-3


def test_bricks_that_fill_a_section_of_a_bar_are_one_layer():
    halves = [conductive(brick((0.5, width, 0.5), (0.7, y, 0)), 0.25) for y, width in ((0, 0.37), (0.37, 0.63))]
    found = solve(Problem(MeshBody(box()), 1.0, 1.0, currents=PAIR, inclusions=halves), level=0)["power"]
    assert covers(found, (1.5 + 0.5 / 0.25 + 2) / 0.5)
    assert miss(found.value, 11.0) < 5e-4


def test_faces_that_overlap_in_part_are_joined():
    crossed = [
        conductive(brick((1, 0.2, 0.2), (0.5, 0.4, 0)), 3),
        conductive(brick((0.2, 0.8, 0.1), (0.9, 0.1, 0.2)), 2),
    ]
    (surface,) = Problem(MeshBody(box()), 1.0, currents=PAIR, inclusions=crossed).surfaces(0)
    cones = (surface.centroids * surface.area_vectors).sum(axis=1) / 3
    volumes = np.bincount(surface.sides[:, 0], cones, 4) - np.bincount(surface.sides[:, 1], cones, 4)
    assert volumes == pytest.approx([-1, 1 - 0.056, 0.04, 0.016])
    assert surface.areas[(surface.sides == [3, 2]).all(axis=1)].sum() == pytest.approx(0.04)


def test_point_electrodes_on_a_ball_match_its_neumann_function():
    centres = np.random.default_rng(1).normal(size=(5, 3))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    weights = [[0, 0, 1, -1, 0], [0, 0, 0, 1, -1], [1, 0, -1, 0, 0]]
    ball = Ball(1.0, Electrodes.points(centres))
    solution = solve(Problem(ball, 2.0, currents=[[1, -1, 0, 0, 0]], measurements=weights, probes=[[0, 0, 0]]), level=1)
    chords = np.linalg.norm(centres[2:, None] - centres[:2], axis=2)
    truth = (2 / chords - np.log(chords * (1 + chords / 2))) @ [1, -1] / (8 * np.pi)
    value, error = solution["voltages"]
    assert np.isnan(value[0, :2]).all() and np.isnan(solution["measurements"].value).tolist() == [False, False, True]
    assert (abs(value[0, 2:] - truth + truth.mean()) <= error[0, 2:]).all()
    assert miss(value[0, 2:], truth - truth.mean()) < 1e-3
    assert covers(solution["probes"], -truth.mean())
    assert np.isfinite(solution.relative_error) and "resistance" not in solution.names


def test_a_bar_of_cells_has_its_layers_an_inner_electrode_and_a_ground():
    vertices, cells = lattice(np.ones((4, 1, 1)))
    contacts = [faces_where(vertices, cells, lambda x, y, z, at=at: x == at) for at in (0, 3)] + [[6], {8: 1, 19: 3}]
    sigma = np.array([1, 4, 0.5, 2])[vertices[cells].min(axis=1)[:, 0].astype(int)]
    problem = Problem(CellBody(vertices, cells, contacts), sigma, 0.5, currents=[[1, -1, 0, 0]], ground=vertices[17])
    found = solve(problem, level=0)["voltages"]
    truth = [3.75, -0.5, 2.25, 2 / 4]
    assert covers(found, truth)
    assert miss(found.value, truth) < 5e-4


def test_an_electrode_on_a_cavity_is_a_floating_conductor():
    filled = np.ones((3, 3, 3))
    filled[1, 1, 1] = 0
    vertices, cells = lattice(filled)
    ends = [faces_where(vertices, cells, lambda x, y, z, at=at: x == at) for at in (0, 3)]
    cavity = faces_where(vertices, cells, lambda *xyz: abs(np.array(xyz) - 1.5).max(axis=0) < 1)
    found = solve(Problem(CellBody(vertices, cells, [*ends, cavity]), 1.0, [1, 1, 0], currents=[[1, -1, 0]]), level=0)
    metal = Inclusion(brick((1, 1, 1), (1, 1, 1)), "floating")
    same = solve(Problem(MeshBody(box((3, 3, 3))), 1.0, 1.0, currents=PAIR, inclusions=[metal]), level=0)["power"]
    assert covers(found["power"], same.value, same.error)
    assert same.error < 0.1 * (5 / 9 - same.value)


def in_tank(*inclusions, **options):
    return Problem(TANK, 1.0, inclusions=inclusions, **{"currents": PAIR} | options)


def rod(radius, x=0.0, kind="insulating", z=0.0, height=0.5):
    return Inclusion(Cylinder(radius, height, base=(x, 0, z)), kind)


CUBES = lattice(np.ones((2, 1, 1)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: in_tank(rod(0.3, height=0.6)), "the wall"),
        (lambda: in_tank(rod(0.3, 0.7)), "the wall"),
        (lambda: in_tank(rod(0.3), rod(0.3, 0.4)), "inclusion 1"),
        (lambda: in_tank(rod(0.3), rod(0.3)), "inclusion 1"),
        (lambda: in_tank(rod(0.3, z=0.5)), "outside the body"),
        (lambda: in_tank(rod(1.0, height=0.1)), "Electrode . is covered"),
        (lambda: in_tank(rod(0.3, 0, "fixed", 0, 0.2), rod(0.2, 0, "floating", 0.2, 0.1)), "conductors that touch"),
        (lambda: in_tank(rod(0.3), currents=None, flux=lambda p: p[:, 1]), "the flux enters"),
        (lambda: Problem(ROD, 1.0, currents=PAIR, inclusions=[rod(1.0, z=0.2)]), "cut off"),
        (lambda: Problem(THREE, -1 + 1j, currents=[[1, -1, 0]]), "positive"),
        (lambda: Problem(Ball(1.0, Electrodes.points(np.eye(3))), 1.0, voltages=[[1, 0, 0]]), "Drive currents"),
        (lambda: Problem(CellBody(*CUBES, [[0], [0]]), 1.0, currents=PAIR), "one place"),
        (lambda: Problem(CellBody(*CUBES, [[0], [9]]), 1.0, currents=PAIR, ground=[0, 0, 0]), "infinite"),
        (lambda: Problem(CellBody(*CUBES, [[0], [9]]), [1.0, 2.0], currents=PAIR), "one for each cell"),
        (lambda: CellBody(*CUBES, [[[0, 1, 11]]]), "no face"),
        (lambda: CellBody(*CUBES, [[99]]), "vertex numbers"),
        (lambda: CellBody(*lattice([[[1]], [[0]], [[1]]])), "separate pieces"),
        (
            lambda: Problem(CellBody(*lattice(np.ones((6, 6, 6))), [[0], [9]]), np.arange(1, 1297), currents=PAIR),
            "1,296 regions",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_discs_that_fill_both_lids_leave_the_side_bare():
    cell = Cylinder(1.0, 0.8, Electrodes([[0, 0, 0], [0, 0, 0.8]], radius=1.0))
    found = solve(Problem(cell, 2.0, 0.05, currents=PAIR), level=1)["power"]
    assert covers(found, (0.4 + 0.1) / np.pi) and miss(found.value, (0.4 + 0.1) / np.pi) < 5e-4


def test_the_errors_cover_what_reciprocity_shows():
    """A driven point in a corner converges slowly, and one that only measures there does not."""
    vertices, tetrahedra = lattice(np.ones((3, 3, 3)))
    pairs = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    body, weights = (
        CellBody(vertices, tetrahedra, [[3], [42], [29], [54]]),
        [[0] * 4 + [*pairs[0]], [*pairs[1]] + [0] * 4],
    )
    value, error = solve(Problem(body, 1.0, currents=pairs, measurements=weights), level=1)["measurements"]
    assert 0 < abs(value[0] - value[1]) < error.min()
