"""The assemblers against each other, against Bempp's own, and against identities of the layer operators."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bem_shapes import BALL8_CURRENTS, THREE, adjacent, ball8, blocks, covers, miss
from threadpoolctl import ThreadpoolController

from eit_bempp import (
    Ball,
    CompressedAssembler,
    Electrodes,
    FastAssembler,
    FmmAssembler,
    Inclusion,
    MeshBody,
    Problem,
    linear,
    solve,
)
from eit_bempp.assembly.grids import LazyGrid, bempp, broken_p1_space

laplace = bempp.operators.boundary.laplace


def operator(layer, space, assembler=FastAssembler):
    return layer(space, space, space, assembler=assembler(space, space)).weak_form()


def test_greens_identity_holds_on_slivers():
    sliver = blocks(np.ones((1, 40, 1)), (1.0, 1e-3, 0.5))
    faces = type(sliver)(sliver.vertices, sliver.triangles, np.unique(sliver.normals, axis=0, return_inverse=True)[1])
    space, slope = broken_p1_space(LazyGrid(faces)), np.array([1.0, 2.0, -0.5])
    u, flux, dofs = np.zeros(space.global_dof_count), np.zeros(space.global_dof_count), space.local2global
    u[dofs], flux[dofs] = faces.corners @ slope, (faces.normals @ slope)[:, None]
    mass = np.bincount(dofs.ravel(), (faces.areas[:, None] * (u[dofs] + u[dofs].sum(axis=1)[:, None]) / 12).ravel())
    residual = mass / 2 + operator(laplace.double_layer, space) @ u - operator(laplace.single_layer, space) @ flux
    assert abs(residual / np.bincount(dofs.ravel(), np.repeat(faces.areas / 3, 3))).max() < 1e-3


@pytest.mark.parametrize("layer", [laplace.single_layer, laplace.double_layer])
@pytest.mark.parametrize("assembler", [CompressedAssembler, FmmAssembler])
def test_operators_without_dense_matrices_give_the_same_products(layer, assembler):
    if assembler is FmmAssembler:
        pytest.importorskip("fmm3dpy")
    space = broken_p1_space(LazyGrid(ball8().surfaces(2)[0]))
    x = np.random.default_rng(0).uniform(size=(space.global_dof_count, 2))
    found, dense = operator(layer, space, assembler), operator(layer, space)
    assert abs((found @ x) / (dense @ x) - 1).max() < 1e-5
    assert assembler is FmmAssembler or found.nbytes < 0.9 * dense.to_dense().nbytes


@pytest.mark.parametrize("assembler", ["compressed", "fmm"])
def test_solutions_do_not_depend_on_the_assembler(assembler):
    if assembler == "fmm":
        pytest.importorskip("fmm3dpy")
    inclusions = [Inclusion(Ball(0.2, centre=(0, 0, 0.5)), "fixed", potential=0.3)]
    problem = Problem(THREE, 1.0, 0.01, voltages=[[1, -1, 0]], inclusions=inclusions, probes=[[0.1, 0.2, 0]])
    found, dense = solve(problem, level=0, assembler=assembler), solve(problem, level=0, assembler="fast")
    assert found.levels[-1].iterations > 0
    for name in ("currents", "probes"):
        assert miss(found[name].value, dense[name].value) < 3e-5


def test_iterations_stay_level_under_grading_and_small_impedances():
    counts = [
        level.iterations
        for impedance in (0.5, 1e-4, 0.0)
        for level in solve(
            Problem(THREE, 1.0, impedance, currents=[[1, -1, 0]]), level=1, assembler="compressed"
        ).levels
    ]
    assert 0 < max(counts) <= 14


def test_threads_and_executors_do_not_change_the_bits():
    problem = ball8(probes=[[0, 0.5, 0.5]])
    blas = ThreadpoolController().select(user_api="blas")
    before, alone = blas.info(), solve(problem, tolerance=1e-2, threads=1)
    with ThreadPoolExecutor(2) as executor:
        shared = solve(problem, tolerance=1e-2, threads=3, executor=executor)
    for name in alone.names:
        assert np.array_equal(alone[name], shared[name])
    assert blas.info() == before


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ["numba", "opencl"])
def test_bempps_own_assemblers_agree(assembler):
    if assembler == "opencl" and not bempp.CPU_OPENCL_DRIVER_FOUND:
        pytest.skip("no OpenCL driver")
    found = solve(ball8(), level=1, assembler=assembler)["currents"]
    assert covers(found, BALL8_CURRENTS)
    assert miss(found.value, solve(ball8(), level=1)["currents"].value) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "degree"), [("P", 1), ("DP", 1), ("DP", 0)])
def test_matrices_match_bempps_on_its_own_spaces(kind, degree):
    finer = bempp.DefaultParameters()
    finer.quadrature.regular, finer.quadrature.singular = 8, 8
    surface = MeshBody(blocks(np.ones((5, 4, 3)), [0.2] * 3)).mesh
    grid = bempp.Grid(surface.vertices.T, surface.triangles.T, (surface.centroids[:, 0] > 0.6).astype(np.uint32))
    whole, part = bempp.function_space(grid, kind, degree), bempp.function_space(grid, kind, degree, segments=[1])
    for layer in (laplace.single_layer, laplace.double_layer):
        stock = layer(part, whole, whole, finer, "dense", "numba").weak_form().to_dense()
        usual, tight = (
            layer(part, whole, whole, assembler=FastAssembler(part, whole, accuracy=accuracy)).weak_form().to_dense()
            for accuracy in (1e-5, 1e-8)
        )
        assert max(miss(usual, stock), miss(tight, stock)) < 5e-3
        # The far rule's errors cancel over a triangle, not for each of its three functions alone.
        assert miss(usual.sum(), stock.sum()) < 1e-4
        assert miss(tight.sum(axis=1), stock.sum(axis=1)) < 1e-3


@pytest.mark.parametrize("kind", [float, complex])
def test_block_gmres_takes_empty_and_repeated_columns_across_restarts(monkeypatch, kind):
    monkeypatch.setattr(linear, "WIDEST", 1)
    random = np.random.default_rng(0)
    matrix = np.eye(300) + 0.7 * random.normal(size=(300, 300)) / np.sqrt(300) * (1j if kind is complex else 1)
    right = random.normal(size=(300, 3)).astype(kind) @ [[1, 0, 0, 1e-9, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 1e6]]
    x, iterations, converged = linear._gmres(lambda columns: matrix @ columns, right, 1e-9)
    assert converged and iterations > 8
    assert (np.linalg.norm(matrix @ x - right, axis=0) <= 2e-9 * np.linalg.norm(right, axis=0)).all()


def test_loads_that_sum_to_nothing_have_solutions_that_do():
    """The unit voltages sum to a constant. If their residuals added up instead, they would shift the ground."""
    random = np.random.default_rng(1)
    matrix, right = np.eye(300) + 0.7 * random.normal(size=(300, 300)) / np.sqrt(300), random.normal(size=(300, 5))
    x = linear._gmres(lambda columns: matrix @ columns, right - right.mean(axis=1, keepdims=True), 1e-4)[0]
    assert abs(x.sum(axis=1)).max() < 1e-12 * abs(x).max()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("first", "load"), [(0.0, 1.0), (np.nan, 1.0), (1.0, np.nan)])
def test_a_singular_or_broken_system_is_not_called_converged(first, load):
    diagonal, right = np.c_[[first, *[1.0] * 19]], np.ones((20, 2)) * [1, load]
    assert not linear._gmres(lambda columns: diagonal * columns, right, 1e-8)[2]


def test_iterating_keeps_the_smallest_measurements_behind_poor_contacts(monkeypatch):
    turns = 2 * np.pi * np.arange(16) / 16
    ball = Ball(1.0, Electrodes(np.c_[np.cos(turns), np.sin(turns), 0 * turns], 0.1))
    problem = Problem(ball, 1.0, 1e3, **adjacent(16))
    iterated = solve(problem, level=-1).levels[-1]
    monkeypatch.setattr(linear, "FACTORED_UP_TO", np.inf)
    factored = solve(problem, level=-1).levels[-1]
    assert iterated.iterations > 0 == factored.iterations
    assert abs(iterated.values["measurements"] / factored.values["measurements"] - 1).max() < 1e-5
