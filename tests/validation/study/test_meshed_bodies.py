from itertools import permutations

import meshio
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from small_studies import box

from validation import InputError, load_study, solve


def eidors_box(**changes):
    """A 1 × 1 × 2 box of six tetrahedra with electrodes on both ends, in EIDORS' layout."""
    elems = [np.cumsum([0, *order]) + 1 for order in permutations([1, 2, 4])]
    stimulation = {"stim_pattern": sparse.csc_array([[-0.5], [0.5]]), "meas_pattern": sparse.csc_array([[-1.0, 1.0]])}
    ends = [{"nodes": [1, 3, 5, 7, 7, 0, 0], "z_contact": 0.1}, {"nodes": [2, 4, 6, 8], "z_contact": 0.3}]
    return {"nodes": box().points, "elems": elems, "electrode": ends, "stimulation": stimulation} | changes


def test_an_eidors_model_brings_electrodes_impedances_and_patterns(tmp_path):
    savemat(tmp_path / "m.mat", {"img": {"fwd_model": eidors_box()}})
    study = load_study({"body": {"mesh": tmp_path / "m.mat", "conductivity": 4}})
    assert study.contact_impedances.tolist() == [0.1, 0.3]
    assert solve(study, level=0)["measurements"].value == pytest.approx([0.5 * (2 / 4 + 0.1 + 0.3)], rel=1e-3)


def test_the_study_overrides_an_eidors_model(tmp_path):
    savemat(tmp_path / "m.mat", {"a": eidors_box(), "b": eidors_box()})
    body = {"mesh": tmp_path / "m.mat", "conductivity": 4}
    with pytest.raises(InputError, match="holds the models a, b"):
        load_study({"body": body})
    tables = {"electrodes": {"contact_impedance": 2}, "drive": {"voltages": [1, 0]}}
    study = load_study({"body": body | {"variable": "b"}, **tables})
    assert study.contact_impedances.tolist() == [2, 2] and study.asked == "currents"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"x": 1}, "no EIDORS forward model"),
        ({"m": eidors_box(electrode=[{"nodes": [1, 3, 5, 7]}])}, "z_contact"),
        ({"m": eidors_box(nodes=np.eye(3), elems=[[1, 2, 3]])}, "plane of constant z"),
    ],
)
def test_unusable_eidors_models_are_refused(tmp_path, content, message):
    savemat(tmp_path / "m.mat", content)
    with pytest.raises(InputError, match=message):
        load_study({"body": {"mesh": tmp_path / "m.mat", "conductivity": 1}})


def test_groups_number_the_electrodes(tmp_path):
    meshio.write(tmp_path / "box.vtu", box())
    study = load_study(
        {
            "body": {"mesh": tmp_path / "box.vtu", "conductivity": 1},
            "electrodes": {"tags": "Electrode", "groups": [2, 1], "model": "shunt"},
            "drive": {"voltages": [1, 0]},
        }
    )
    assert (study.body.vertices[study.body.triangles[study.body.tags == 1], 2] == 2).all()


def test_materials_become_inclusions(tmp_path):
    index = np.arange(64).reshape(4, 4, 4)
    corners = [0, 16, 20, 4, 1, 17, 21, 5]
    cells, materials = index[:3, :3, :3].reshape(-1, 1) + corners, 1 + (np.arange(27) == 13)
    points = np.indices((4, 4, 4)).reshape(3, -1).T * 1.0
    meshio.write(tmp_path / "v.vtu", meshio.Mesh(points, [("hexahedron", cells)], cell_data={"part": [materials]}))
    body = {"mesh": tmp_path / "v.vtu", "material_tags": "part", "materials": {"1": 0.5, "2": 0.01}}
    study = load_study({"length_unit": "cm", "body": body, "drive": {"flux": "z - 1.5"}})
    (core,) = study.inclusions
    assert (study.conductivity, core.kind, core.conductivity) == (0.5, "conductive", 0.01)
    assert np.ptp(core.shape.vertices) == pytest.approx(0.01)


def test_eidors_thorax_has_the_electrodes_of_its_surface(shared_data):
    def areas(body, **tags):
        tables = {"electrodes": {"contact_impedance": 0.02, **tags}, "drive": {"protocol": "adjacent"}}
        mesh = load_study({"length_unit": "mm", "body": {"mesh": body, "conductivity": 0.25}, **tables}).body
        a, b, c = mesh.vertices[mesh.triangles.T]
        return np.bincount(mesh.tags, np.linalg.norm(np.cross(b - a, c - a), axis=1))

    expected = areas(shared_data / "thorax" / "male_surface.vtu", tags="electrode")
    assert areas(shared_data / "eidors" / "male_t_mdl.mat") == pytest.approx(expected)


def test_eidors_two_planes_opens_with_its_patterns(shared_data):
    study = load_study({"body": {"mesh": shared_data / "eidors" / "2planes_Op_drive.mat", "conductivity": 0.03}})
    assert (study.electrode_count, study.pattern_count, study.measurement_weights.shape[0]) == (32, 16, 448)


@pytest.mark.slow
def test_the_ucl_tank_opens_from_its_own_files(shared_data):
    folder = shared_data / "tank_ucl"
    study = load_study(
        {
            "length_unit": "mm",
            "body": {"mesh": folder / "AdultTank_Bodies_For_Meshing-Tank.STL", "conductivity": 0.4},
            "electrodes": {"centres": folder / "Ad_Elec_Pos_mm.txt", "radius": 5, "contact_impedance": 1e-3},
            "drive": {"protocol": folder / "Adult2016_Prt_full.txt"},
        }
    )
    assert (study.electrode_count, study.measurement_weights.shape[0]) == (33, 992)
