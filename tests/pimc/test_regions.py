"""True cylinders, regions that touch, cells, and electrodes that are points or lie inside: against closed forms."""

from itertools import permutations

import numpy as np
import pytest
from walk_cases import assert_covers

import pimc
from pimc.shapes.triangles import closest_in, forest_of

SCHEMES = pytest.mark.parametrize("scheme", ["stars", "network"])
ENDS = pimc.Cylinder(1.0, 2.0, [[0, 0, 0], [0, 0, 2]], 1.0)


def rod(radius, low, high, kind="conductive", x=0.0, **options):
    return pimc.Inclusion(pimc.Cylinder(radius, high - low, base=[x, 0, low]), kind, **options)


def lattice(shape):
    """Unit cubes of six tetrahedra each, and the centroids of those."""
    vertices = np.indices(np.add(shape, 1)).reshape(3, -1).T
    steps = np.array(
        [np.cumsum(np.r_[[[0, 0, 0]], np.eye(3, dtype=int)[list(own)]], axis=0) for own in permutations(range(3))]
    )
    corners = (np.indices(shape).reshape(3, -1).T[:, None, None] + steps).reshape(-1, 4, 3)
    return vertices, np.ravel_multi_index(corners.T, np.add(shape, 1)).T, corners.mean(axis=1)


def planes(vertices, cells, *xs):
    """The faces in some planes of constant x, as electrodes."""
    faces = np.unique(np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3)), axis=0)
    own = [faces[(vertices[faces, 0] == x).all(axis=1)] for x in xs]
    return np.vstack(own), np.repeat(np.arange(len(xs)) + 1, list(map(len, own)))


@SCHEMES
def test_layers_in_a_cylinder_add_in_series(scheme):
    layers = [rod(1.0, 0.5, 1.0, conductivity=3.0), rod(1.0, 1.0, 2.0, conductivity=0.5)]
    problem = pimc.Problem(ENDS, 1.0, 0.2, voltages=[[1, 0]], inclusions=layers, probes=[[0.5, 0, 1], [1, 0, 1.5]])
    solution, density = pimc.solve(problem, paths=3000, scheme=scheme), 1 / (0.4 + 0.5 + 0.5 / 3 + 2)
    assert_covers(solution["currents"], np.pi * density * np.array([[1, -1]]), 0.05)
    assert_covers(solution["probes"], density * np.array([[2.2, 1.2]]), 0.05)


@pytest.mark.slow
def test_rods_from_floor_to_lid_add_in_parallel():
    rods = [rod(0.5, 0, 2, x=0.5, conductivity=4.0), rod(0.3, 0, 2, x=-0.3, conductivity=0.2)]
    solution = pimc.solve(pimc.Problem(ENDS, 1.0, 0.0, voltages=[[1, 0]], inclusions=rods), paths=4000)
    assert_covers(solution["currents"], np.pi * (1 + 3 * 0.25 - 0.8 * 0.09) / 2 * np.array([[1, -1]]), 0.05)


@SCHEMES
def test_a_rod_within_a_band_conducts_as_a_coaxial_cable(scheme):
    tank = pimc.Cylinder(1.0, 0.5, [[1, 0, 0.25]], widths=2 * np.pi, heights=0.5)
    rods = [rod(0.6, 0, 0.5, conductivity=2.0), rod(0.3, 0, 0.5, "fixed", potential=0.0)]
    solution = pimc.solve(pimc.Problem(tank, 1.0, 0.1, voltages=[[1]], inclusions=rods), paths=3000, scheme=scheme)
    assert_covers(solution["currents"], [[np.pi / (0.1 - np.log(0.6) + np.log(2) / 2)]], 0.03)


def test_a_flux_round_an_insulating_rod_that_floats_free_is_conserved():
    def flux(points):
        return np.where(np.hypot(points[:, 0], points[:, 1]) > 1 - 1e-9, 0.3, 0.0)

    tank = pimc.Cylinder(1.0, 1.0, [[0, 0, 0], [0.1, 0, 1]], widths=1.0, heights=0.8)
    problem = pimc.Problem(tank, 1.0, 0.1, voltages=[[0, 0]], flux=flux, inclusions=[rod(0.4, 0.3, 0.7, "insulating")])
    value, error, bias = pimc.solve(problem, paths=4000)["currents"]
    assert abs(value.sum() + 0.6 * np.pi) < (4.5 * error + bias).sum() < 0.3 * 0.6 * np.pi


def test_the_area_of_a_round_electrode_on_the_side_is_that_within_its_ball():
    tank = pimc.Cylinder(1.0, 2.0, [[1, 0, 1]], 0.9)
    points, weights = tank.quadrature(200_000)
    assert tank.electrode_areas[0] == pytest.approx(
        weights @ (np.linalg.norm(points - [1, 0, 1], axis=1) < 0.9), rel=2e-3
    )


@SCHEMES
def test_cells_whose_regions_meet_along_a_line_conduct_as_a_product(scheme):
    vertices, cells, middles = lattice((2, 2, 1))
    ratios = np.where(middles[:, 0] < 1, 1, 0.4) * np.where(middles[:, 1] < 1, 1, 2)
    body = pimc.Cells(vertices, cells, ratios, *planes(vertices, cells, 0, 2))
    solution = pimc.solve(
        pimc.Problem(body, 2.0, voltages=[[1, 0]], probes=[[1, 1, 0.5]]),
        paths=10_000 if scheme == "stars" else 1500,
        scheme=scheme,
    )
    assert_covers(solution["currents"], 2 * 3 / 3.5 * np.array([[1, -1]]), 0.05)
    assert_covers(solution["probes"], [[2.5 / 3.5]], 0.05)


@pytest.mark.parametrize("impedance", [0.0, 0.5])
def test_an_electrode_inside_feeds_both_ways(impedance):
    vertices, cells, middles = lattice((3, 1, 1))
    body = pimc.Cells(vertices, cells, np.where(middles[:, 0] < 1, 1, 4), *planes(vertices, cells, 0, 1, 3))
    solution = pimc.solve(pimc.Problem(body, 1.0, [0.2, impedance, 0.3], voltages=[[0, 1, 0]]), paths=2000)
    left, right = 1 / 1.2, 1 / 0.8
    assert_covers(
        solution["currents"], np.array([[-left, left + right, -right]]) / (1 + impedance * (left + right)), 0.05
    )


@SCHEMES
def test_point_electrodes_on_and_in_a_ball_follow_its_neumann_function(scheme):
    def neumann(x, y):  # for y on the unit sphere
        distance = np.linalg.norm(x - y)
        return (2 / distance + np.log(2 / (1 - x @ y + distance))) / (4 * np.pi)

    points = np.array([[0, 0, 1], [0, 0.6, 0.8], [0, 1, 0], [0.1, 0, 0.5], [1, 0, 0]])
    electrodes, shares = [*points[:2], points[[2, 4]], points[3]], [1, 1, [0.75, 0.25], 1]
    weights = np.array([[0, 0, 1, -1, 0, 0, 0, 0], [0, 0, 0, 0, 1, -1, 0, 0], [1, 0, -1, 0, 0, 0, 0, 0]])
    problem = pimc.Problem(
        pimc.Ball(1.0),
        2.0,
        currents=[[1, -1, 0, 0], [0, 0, 1, -1]],
        point_electrodes=electrodes,
        point_shares=shares,
        measurements=weights,
    )
    solution = pimc.solve(problem, paths=10_000 if scheme == "stars" else 3000, scheme=scheme)
    truth = np.dot([0.75, -1, 0.25], [neumann(x, points[0]) - neumann(x, points[1]) for x in points[2:]]) / 2
    value, error, bias = solution["measurements"]
    assert_covers((value[:2], error[:2], bias[:2]), [truth, truth], 0.1)
    assert np.isnan(value[2])
    assert (np.isnan(solution["voltages"].value) == (problem.patterns != 0)).all()


def test_a_point_on_a_triangle_s_third_edge_is_at_no_distance():
    corners = np.array([[[0.45, 0.2, 0.2], [0.45, 0.8, 0.2], [0.45, 0.2, 0.8]]])
    points = corners[0, 1] + np.linspace(0, 1, 999)[:, None] * (corners[0, 2] - corners[0, 1])
    assert abs(closest_in(forest_of(corners), points)[0] - points).max() < 1e-5


VERTICES, CELLS, _ = lattice((1, 1, 1))
REFUSALS = {
    "does not fit on one face": lambda: pimc.Cylinder(1.0, 1.0, [[1, 0, 0.9]], 0.2),
    "Electrodes 1 and 2 overlap": lambda: pimc.Cylinder(
        1.0, 1.0, [[1, 0, 0.5], [1, 0.1, 0.5]], widths=0.3, heights=0.3
    ),
    "crosses or touches the wall": lambda: pimc.Problem(
        ENDS, 1.0, voltages=[[1, 0]], inclusions=[rod(0.5, 1, 3, "floating")]
    ),
    "covers an electrode": lambda: pimc.Problem(
        ENDS, 1.0, voltages=[[1, 0]], inclusions=[rod(0.5, 1, 2, "insulating")]
    ),
    "floating and fixed, and touch": lambda: pimc.Problem(
        ENDS, 1.0, voltages=[[1, 0]], inclusions=[rod(0.5, 0.5, 1, "floating"), rod(0.3, 1, 1.5, "fixed")]
    ),
    "no face of a tetrahedron": lambda: pimc.Cells(VERTICES, CELLS, 1.0, [[1, 2, 4]], [1]),
    "all but insulate": lambda: pimc.Cells(VERTICES, CELLS, [1e-9, 1, 1, 1, 1, 1]),
    "Electrode 2 is outside": lambda: pimc.Problem(
        pimc.Ball(1.0), 1.0, currents=[[1, -1]], point_electrodes=[[0, 0, 1], [0, 2, 0]]
    ),
    "finite voltage": lambda: pimc.Problem(pimc.Ball(1.0), 1.0, voltages=[[1]], point_electrodes=[[0, 0, 1]]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_it_is_refused(message):
    with pytest.raises(pimc.InputError, match=message):
        REFUSALS[message]()


def test_rays_that_graze_a_fold_from_a_point_on_it_stay_in_the_body():
    vertices, cells, _ = lattice((2, 1, 1))
    vertices = vertices * np.where(vertices[:, :1] == 1, [1, 1, 0.85], 1)
    points = [[1, 0.5, 0.85], [1, 0.5, 0], [0, 0.5, 0.5], [2, 0.5, 0.5]]
    problem = pimc.Problem(
        pimc.Cells(vertices, cells),
        1.0,
        point_electrodes=points,
        currents=[[1, -1, 0, 0]],
        measurements=[[0, 0, 1, -1]],
    )
    value, error, bias = pimc.solve(problem, paths=30_000, scheme="stars")["measurements"]
    assert abs(value) < 4.5 * error + bias < 0.15  # by symmetry, it is 0
