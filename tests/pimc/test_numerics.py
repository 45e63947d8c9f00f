"""The polynomials, the generator and the hierarchy, against plain NumPy."""

import numba
import numpy as np
import pytest
from bem_shapes import blocks
from scipy import stats
from walk_cases import mesh_of

import pimc
from pimc.numerics import elementary, randomness, vectors


@numba.njit
def _tabulated(x):
    table = np.empty((len(x), 4))
    for i in range(len(x)):
        table[i, 0], table[i, 1] = elementary.log(x[i] ** 9), elementary.exp_of_negative(-50 * x[i])
        table[i, 2], table[i, 3] = elementary.on_circle(x[i])
    return table


@numba.njit
def _exits(key, depth, count):
    points, counter = np.empty((count, 3)), np.zeros(1, np.uint64)
    for path in range(count):
        counter[0] = randomness.path_counter(key, path)
        versine = vectors.poisson_exit(depth, randomness.uniform(counter))[0]
        points[path] = vectors.tilted((0.6, 0.0, -0.8), versine, vectors.any_turn(counter))
    return points


def test_polynomials_match_the_library():
    x = np.linspace(1e-3, 1, 5001)
    log, exp, cosine, sine = _tabulated(x).T
    assert abs(log - 9 * np.log(x)).max() < 1e-11
    assert abs(exp * np.exp(50 * x) - 1).max() < 2e-11
    assert abs(cosine + 1j * sine - np.exp(2j * np.pi * (x - 0.5))).max() < 1e-10


def test_jumps_average_harmonic_functions_to_their_value():
    points, start = _exits(randomness.stream_key(0), 0.7, 200_000), 0.7 * np.array([[0.6, 0, -0.8]])
    assert abs(np.linalg.norm(points, axis=1) - 1).max() < 1e-9
    for harmonic in (
        lambda p: p[:, 0],
        lambda p: p[:, 1],
        lambda p: p[:, 0] * p[:, 2],
        lambda p: p[:, 0] ** 2 - p[:, 1] ** 2,
    ):
        assert abs(harmonic(points).mean() - harmonic(start)) < 4.5 * stats.sem(harmonic(points))


def test_neighbouring_paths_and_streams_are_uncorrelated():
    first, second = (_exits(randomness.stream_key(0, source), 0.0, 100_000)[:, 1] for source in (0, 1))
    assert stats.kstest(first, stats.uniform(-1, 2).cdf).pvalue > 1e-4
    assert stats.pearsonr(first, second).pvalue > 1e-4
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > 1e-4


def test_the_hierarchy_agrees_with_the_cells_of_a_lattice():
    random = np.random.default_rng(0)
    filled = np.arange(6) < random.integers(1, 3, (5, 5, 1)) + np.arange(5)[:, None, None]
    filled = np.sort(np.sort(filled, axis=0), axis=1)  # a staircase, so that cells never meet at an edge alone
    mesh, points = mesh_of(blocks(filled)), random.uniform(-1, 7, (2000, 3))
    inside = np.pad(filled, 2)[tuple(np.floor(points).astype(int).T + 2)]
    assert (mesh.contains(points) == inside).all()
    to_cells = np.linalg.norm(np.maximum(abs(points[~inside, None] - np.argwhere(filled) - 0.5) - 0.5, 0), axis=2)
    found = np.linalg.norm(mesh.closest(points[~inside])[0] - points[~inside], axis=1)
    assert found == pytest.approx(to_cells.min(axis=1), abs=1e-5)


def test_inward_normals_are_turned():
    cube = blocks([[[1]]])
    assert pimc.Mesh(cube.vertices, cube.triangles[:, ::-1]).contains(
        np.array([[0.5, 0.5, 0.5], [2, 0, 0]])
    ).tolist() == [True, False]
