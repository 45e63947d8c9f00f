"""Refining a user's model, and finding the cells that cause its error."""

import meshio
import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
import pytest
from pyeit.eit.fem import EITForward
from scipy import sparse
from scipy.io import loadmat, whosmat
from small_models import bar, centres, data, grid, image, saved, square

from validation import InputError, load_study, refine_model, solve
from validation.analysis.meshing.bisection import Refined, edge_keys
from validation.analysis.meshing.indicator import Indicator
from validation.cli import main
from validation.files.models.writing import write_eidors
from validation.model.accuracy import sizes_of
from validation.model.cells import own_cells
from validation.model.shapes import Cells
from validation.model.soundness import require_sound


def halved_at_random(cells, rounds=3):
    mesh, random = Refined.of(cells), np.random.default_rng(1)
    for _ in range(rounds):
        mesh = mesh.halved(random.choice(edge_keys(mesh.cells.simplices).ravel(), 12))
    return mesh


@pytest.mark.parametrize("counts", [(3, 2), (2, 2, 1)])
def test_bisection_conforms_and_keeps_each_cells_volume(counts):
    nodes, simplices = grid(*counts)
    first = Cells(nodes + np.random.default_rng(0).uniform(-0.05, 0.05, nodes.shape), simplices)
    mesh = halved_at_random(first, 6)
    require_sound(mesh.cells)
    assert np.bincount(mesh.origins, mesh.cells.volumes) == pytest.approx(first.volumes)
    walls = [own.facets[0][own.facets[1][:, 1] < 0] for own in (first, mesh.cells)]
    assert {frozenset(own) for own in mesh.faces(walls[0])[0].tolist()} == {frozenset(own) for own in walls[1].tolist()}


@pytest.mark.parametrize("model", ["complete", "shunt", "gap"])
def test_the_edges_parts_follow_the_error(tmp_path, model):
    """Each edge is taken alone, so the sum has the errors' pattern, and their size only roughly."""
    path = saved(tmp_path / "m.mat", img=image(square(16, 2), np.linspace(1, 2, 512)))
    study = load_study({"body": {"mesh": path}, "electrodes": {"model": model}})
    replay = solve(study, "replay")
    errors = replay["measurements"].value - solve(study, "fem", level=2, threads=1)["measurements"].value
    indicator = Indicator(study, replay, "measurements")
    estimated = np.array([indicator.on_cells(indicator.of_value(index)).sum() for index in range(len(errors))])
    assert np.corrcoef(estimated, errors)[0, 1] > 0.9 and 0.5 < estimated @ errors / (errors @ errors) < 2


LAYERS = np.where(centres(bar())[:, 0] < 1, 1.0, 0.5)
INNER = bar(2, system_mat_fields={"CEM_boundary": [[7, 8], [8, 9], [2, 1]]})
INNER["electrode"][1] = {"nodes": [7, 8, 9], "z_contact": 0.3}


@pytest.mark.parametrize(
    "img",
    [
        image(bar(mat_idx=np.flatnonzero(LAYERS == 1) + 1, edges=np.ones((9, 2))), LAYERS + 1j),
        image(bar(coarse2fine=sparse.csc_array(np.c_[LAYERS == 1, LAYERS != 1] * 1.0)), [1, 0.5]),
        image(bar(), None, log_resistivity={"elem_data": np.c_[LAYERS]}),
        image(bar(), None, node_data=np.full((45, 1), 4.0)),
        image(bar(), np.tile(np.diag([4.0, 1, 9]), (96, 1, 1, 1))),
        image(bar(2, electrode=[bar(2)["electrode"][0], {"faces": [[7, 8], [8, 9]], "z_contact": 0.3}])),
        image(INNER),
        {"type": "inv_model", "fwd_model": bar(), "jacobian_bkgnd": {"value": 4}},
    ],
)
def test_a_written_model_poses_the_same_problem(tmp_path, img):
    """The bar's field is linear in each cell, so every mesh gives the same measurement."""
    study = load_study(saved(tmp_path / "a.mat", mine=img, vv=data([1.0])))
    mesh = halved_at_random(own_cells(study)[0])
    assert "vv" in write_eidors(tmp_path / "b.mat", tmp_path / "a.mat", None, mesh, 1.0)
    assert [name for name, *_ in whosmat(tmp_path / "b.mat")] == ["mine"]
    before, after = solve(study, "replay"), solve(again := load_study(tmp_path / "b.mat"), "replay")
    assert after.details["cells"] > before.details["cells"] and not again.source.counted_twice
    assert after["measurements"].value == pytest.approx(before["measurements"].value, rel=1e-11)


@pytest.mark.slow
def test_the_command_refines_to_the_error_and_writes_eidors_layout(tmp_path, capsys):
    path = saved(tmp_path / "a.mat", img=image(square(), np.linspace(1, 2, 128)))
    assert main(["mesh", str(path), "--relative", "1e-2", "-o", str(tmp_path / "b.mat")]) == 0
    assert "Before: 128 cells" in capsys.readouterr().out
    truth = solve(path, "fem", level=6, threads=1)["measurements"].value
    errors = [abs(solve(own, "replay")["measurements"].value - truth) for own in (path, tmp_path / "b.mat")]
    assert (errors[1] / sizes_of(truth)).max() < 1e-2 < (errors[0] / sizes_of(truth)).max()
    img = loadmat(tmp_path / "b.mat")["img"][0, 0]
    model, pattern = img["fwd_model"][0, 0], img["fwd_model"][0, 0]["stimulation"][0, 0]
    assert model["elems"].dtype == float and img["elem_data"].shape == (len(model["elems"]), 1)
    assert (pattern["stim_pattern"].shape, pattern["meas_pattern"].shape) == ((8, 1), (5, 8))

    assert main(["mesh", str(path), "--relative", "1e-2", "--max-cells", "200", "-o", str(tmp_path / "c.vtu")]) == 3
    assert 128 < len(meshio.read(tmp_path / "c.vtu").cells[0]) <= 200 and "--max-cells" in capsys.readouterr().out


def test_pyeit_solves_a_refined_model_to_the_stated_error(tmp_path):
    model = square(width=0)
    points = np.ravel([own["nodes"] for own in model["electrode"]]) - 1
    mesh = pyeit.mesh.PyEITMesh(
        model["nodes"], pyeit.mesh.utils.check_order(model["nodes"], model["elems"] - 1), 2.0, points
    )
    study = mesh, pyeit.eit.protocol.create(8)
    np.savez(tmp_path / "a.npz", **vars(mesh), **vars(study[1]))
    outcome, arrays = refine_model(tmp_path / "a.npz", tmp_path / "b.npz", relative=1e-2), np.load(tmp_path / "b.npz")
    protocol = pyeit.eit.protocol.PyEITProtocol(*(arrays[key] for key in ("ex_mat", "meas_mat", "keep_ba")))
    finer = pyeit.mesh.PyEITMesh(*(arrays[key] for key in ("node", "element", "perm", "el_pos")))
    truth = solve(study, "fem", level=6, threads=1)["measurements"].value
    error = (abs(EITForward(finer, protocol).solve_eit() - truth) / sizes_of(truth)).max()
    assert outcome.reached and error <= outcome.after.bound <= 1e-2 < outcome.before.worst


@pytest.mark.parametrize(("name", "message"), [("a.mat", "own files"), ("b.npz", "written as .mat or .vtu")])
def test_a_wrong_output_is_refused_before_the_work(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        refine_model(saved(tmp_path / "a.mat", img=image(square())), tmp_path / name, relative=1e-2)
