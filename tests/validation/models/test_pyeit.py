import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
import pytest
from pyeit.eit.fem import EITForward
from small_models import square

from validation import InputError, check, load_study, solve


@pytest.fixture
def forward():
    model = square(width=0)
    cells = pyeit.mesh.utils.check_order(model["nodes"], model["elems"] - 1)
    points = np.ravel([own["nodes"] for own in model["electrode"]]) - 1
    mesh = pyeit.mesh.PyEITMesh(model["nodes"], cells, np.linspace(1, 3, len(cells)) + 0.2j, points)
    return EITForward(mesh, pyeit.eit.protocol.create(8, 3, 1, "rotate_meas"))


def test_objects_and_arrays_give_what_pyeit_computes(forward, tmp_path):
    np.savez(tmp_path / "m.npz", **vars(forward.mesh), **vars(forward.protocol))
    for study in (forward, (forward.mesh, forward.protocol), tmp_path / "m.npz"):
        assert solve(study, "replay")["measurements"].value == pytest.approx(forward.solve_eit(), rel=1e-11)
        assert not load_study(study).notes


def test_elements_that_pyeit_takes_as_negative_are_named_as_the_cause(forward, eit):
    eit.assert_agrees(forward, replay=True)
    forward.mesh.element[:3] = forward.mesh.element[:3, ::-1]
    assert "3 of the 128 elements" in load_study(forward).notes[0]
    turned = EITForward(forward.mesh, forward.protocol)
    assert check(turned, turned.solve_eit(), replay=True).diagnoses[0].kind == "orientation"


def test_a_missing_array_is_named(forward, tmp_path):
    np.savez(tmp_path / "m.npz", node=forward.mesh.node, ex_mat=forward.protocol.ex_mat)
    with pytest.raises(InputError, match="lacks element or elements, el_pos, meas_mat"):
        load_study(tmp_path / "m.npz")
