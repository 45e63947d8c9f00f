"""The walks' adapter: exact cylinders, models of cells, and the checkpoints of faceted tanks."""

import numpy as np
import pytest

import pimc
from validation import load_study, solve
from validation.model.shapes import Cells
from validation.model.study import Drive, Electrodes, Study
from validation.solvers import registry
from validation.solvers.walks.posing import posed

WALKS = registry.path_solver()
BODY = {"shape": "cylinder", "radius": 1.0, "height": 1.0, "conductivity": 1.0}
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1.0]])


def tank(z=0.5):
    electrodes = {"centres": [[1, 0, z], [-1, 0, z]], "radius": 0.3, "contact_impedance": 0.5}
    return load_study({"body": BODY, "electrodes": electrodes, "drive": {"currents": [[1, -1]]}})


def test_a_tank_is_an_exact_cylinder_unless_an_electrode_bends_over_its_edge():
    assert isinstance(WALKS.pose(tank(), {}).body, pimc.Cylinder)
    assert isinstance(WALKS.pose(tank(0.9), {}).body, pimc.Mesh)


def test_a_checkpoint_of_the_faceted_tank_resumes_and_merges(tmp_path):
    study, file = tank(), tmp_path / "walks.npz"
    first = pimc.solve(posed(study, {}, faceted=True), paths=64, checkpoint=file)
    assert WALKS.merge(study, {}, [file])["voltages"].value == pytest.approx(first["voltages"].value)
    assert solve(study, "pimc", paths=128, checkpoint=file, resume=True).details["paths"] > first.paths


def test_points_and_faces_keep_their_own_numbers():
    def voltages(point, face, other):
        body = Cells(CORNERS, [[0, 1, 2, 3], [1, 2, 3, 4]], [[0, 1, 2], [2, 3, 4]], [face, other], [0], [point])
        currents, impedances = np.zeros((1, 3)), np.zeros(3)
        currents[0, [face - 1, other - 1]], impedances[[face - 1, other - 1]] = (1, -1), (0.2, 0.7)
        study = Study(body, np.array([1.0, 2.0]), Electrodes(contact_impedance=impedances), Drive(currents=currents))
        return solve(study, "pimc", paths=64, scheme="stars")["voltages"].value[0, [point - 1, face - 1, other - 1]]

    assert voltages(1, 2, 3) == pytest.approx(voltages(3, 1, 2))


def test_too_many_regions_are_left_to_other_solvers(monkeypatch):
    body = Cells(CORNERS, [[0, 1, 2, 3], [1, 2, 3, 4]], points=[0, 4], point_tags=[1, 2])
    study = Study(body, np.array([1.0, 2.0]), Electrodes(), Drive(currents=np.array([[1, -1]])))
    assert WALKS.why_unsupported(study) is None
    monkeypatch.setattr("validation.solvers.walks.adapter.MOST_CONDUCTIVITIES", 1)
    assert "2 different conductivities" in WALKS.why_unsupported(study)
