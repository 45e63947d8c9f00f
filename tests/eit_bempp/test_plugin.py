"""The electrode model as Bempp's objects, against the default path and against Bempp's own assembly."""

import inspect
import os
import subprocess
import sys

import numpy as np
import pytest
from bem_shapes import BALL8_CURRENTS, ball8, blocks, box, miss

from eit_bempp import Ball, ElectrodeModel, Electrodes, FastAssembler, Inclusion, InputError, MeshBody, Problem, solve
from eit_bempp.assembly.grids import LazyGrid, bempp, broken_p1_space

BAR, PROBES = MeshBody(box()), [[0.3, 0.4, 0.2]]
METAL = Inclusion(MeshBody(blocks([[[1]]], [0.2] * 3, (1, 0.4, 0.15))), "floating")
POINTS = Ball(1.0, Electrodes.points([[0, 0, 1], [0, 1, 0], [1, 0, 0], [-1, 0, 0]]))
PROBLEMS = {
    "potential current_density offset": lambda: Problem(BAR, 2.0, 0.3, voltages=[[1, 0], [2, 5]], probes=PROBES),
    "potential current_density voltages offset": lambda: Problem(
        BAR, 2 + 1j, 0.3, currents=[[1, -1]], inclusions=[METAL], probes=PROBES
    ),
    "potential offset": lambda: Problem(POINTS, 2.0, currents=[[1, 0, -1, 0]], probes=PROBES),
}


@pytest.mark.parametrize("names", PROBLEMS)
def test_bempps_lu_gives_what_solve_does(names):
    problem = PROBLEMS[names]()
    model = ElectrodeModel(problem, -1, graded=False)
    assert isinstance(model.operator, bempp.BlockedOperator) and list(model.spaces) == names.split()
    found = model.results(*(bempp.linalg.lu(model.operator, model.rhs(k)) for k in range(len(problem.patterns))))
    expected = solve(problem, level=0, graded=False, tolerance=1.0).levels[0]
    for name in ("currents", "voltages", "probes"):
        np.testing.assert_allclose(found.values[name], expected.values[name], rtol=1e-7, atol=1e-10)


def test_bempps_gmres_solves_it_without_a_dense_matrix():
    model = ElectrodeModel(Problem(BAR, 2.0, 0.3, currents=[[1, -1]]), -1, graded=False, assembler="compressed")
    functions, failed = bempp.linalg.gmres(model.operator, model.rhs(), 1e-8, 100, use_strong_form=True)
    assert not failed
    assert miss(model.results(functions).values["power"], 3.2) < 5e-4
    with pytest.raises(InputError, match="list of 4 grid functions"):
        model.results(functions[:2])
    with pytest.raises(InputError, match="no 1"):
        model.rhs(1)


STOCK = """
import sys, bempp_cl.api as bempp, numpy as np
given = np.load(sys.argv[1])
grid = bempp.Grid(given["vertices"].T, given["triangles"].T)
space, laplace = bempp.function_space(grid, "P", 1), bempp.operators.boundary.laplace
layers = [own(space, space, space, None, "dense", "numba") for own in (laplace.single_layer, laplace.double_layer)]
np.save(sys.argv[2], [own.weak_form().to_dense() for own in layers] + [space.mass_matrix().to_dense()])
"""


def test_the_layers_match_bempps_stock_assembly_on_a_small_mesh(tmp_path):
    """Bempp runs uncompiled, which on twelve triangles takes seconds, where compiling would take a minute."""
    surface, files = blocks([[[1]]], (1, 0.8, 0.9)), [tmp_path / "mesh.npz", tmp_path / "stock.npy"]
    np.savez(files[0], vertices=surface.vertices, triangles=surface.triangles)
    subprocess.run([sys.executable, "-c", STOCK, *files], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    space, laplace = broken_p1_space(LazyGrid(surface)), bempp.operators.boundary.laplace
    layers = (laplace.single_layer, laplace.double_layer)
    ours = [own(space, space, space, assembler=FastAssembler(space, space)).weak_form() for own in layers]
    for found, stock in zip([*ours, space.mass_matrix()], np.load(files[1]), strict=True):
        assert miss(found.to_dense(), stock) < 3e-3


@pytest.mark.slow
def test_bempps_gmres_and_assembly_give_the_papers_currents():
    found = []
    for assembler in ("numba", "fast"):
        model = ElectrodeModel(ball8(), 1, assembler=assembler)
        functions, failed = bempp.linalg.gmres(model.operator, model.rhs(), 1e-9, use_strong_form=True)
        assert not failed
        found.append(model.results(functions).values["currents"])
    print(miss(*found))
    assert miss(*found) < 1e-4
    assert miss(found[0], BALL8_CURRENTS) < 2e-4


@pytest.mark.parametrize(
    ("owner", "part"),
    [
        ("grid.grid.Grid", "def _normalize_and_assign_input(self, vertices, elements, domain_indices)"),
        ("grid.grid.Grid.__init__", "self._id ="),
        ("grid.grid.Grid._normalize_and_assign_input", "self._vertices ="),
        ("grid.grid.Grid._normalize_and_assign_input", "self._elements ="),
        ("grid.grid.Grid._normalize_and_assign_input", "self._domain_indices ="),
        ("space.space.FunctionSpace.__init__", "self._localised_space ="),
        ("space.space", "def make_localised_space("),
        ("space.scalar_spaces", "def _numba_p1_surface_gradient("),
    ],
)
def test_bempp_still_has_the_private_parts_that_grids_py_uses(owner, part):
    found = bempp
    for name in owner.split("."):
        found = getattr(found, name)
    assert part in inspect.getsource(found), f"Bempp's {owner} no longer has `{part}`. Adapt assembly/grids.py."
