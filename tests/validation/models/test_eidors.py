"""All that EIDORS takes from a model is used, or refused by name. The bar's answers are sums of resistances."""

import h5py
import numpy as np
import pytest
from scipy import sparse
from small_models import bar, centres, grid, image, saved, square, stimulations

from validation import InputError, Mesh, MeshError, StudyWarning, load_study, solve

LAYERS = np.where(centres(bar())[:, 0] < 1, 1.0, 0.5)  # in series: 1 + 2 Ω
COARSE = sparse.csc_array(np.c_[LAYERS == 1, LAYERS != 1] * 1.0)


def measured(tmp_path, img, solver="replay", **options):
    return solve(saved(tmp_path / "m.mat", img=img), solver, **options)["measurements"].value


@pytest.mark.parametrize(
    ("img", "resistance"),
    [
        (image(bar(), LAYERS), 3),
        (image(bar(), 4.0), 0.5),
        (image(bar(2), 4.0), 0.5),
        (image(bar(), sparse.csc_array(np.c_[LAYERS])), 3),
        (image(bar(), LAYERS * (1 + 1j)), 3 / (1 + 1j)),
        (image(bar(), 1 / LAYERS, current_params="resistivity"), 3),
        (image(bar(), np.log(LAYERS), current_params="log_conductivity"), 3),
        (image(bar(), None, log10_resistivity={"elem_data": np.c_[-np.log10(LAYERS)]}), 3),
        (
            image(bar(), None, resistivity={"elem_data": 5}, conductivity={"elem_data": 5}, data_mapper="resistivity"),
            10,
        ),
        (image(bar(), None, node_data=np.full((45, 1), 4.0)), 0.5),
        (image(bar(coarse2fine=COARSE), [1, 0.5]), 3),
        (image(bar(coarse2fine=COARSE), LAYERS), 3),
        (image(bar(coarse2fine=COARSE, background=0.25), [0.75, 0.25]), 3),
        (image(bar(), np.tile(np.diag([4.0, 1, 9]), (96, 1, 1, 1))), 0.5),
        ({"type": "inv_model", "fwd_model": bar(), "rec_model": bar(2), "jacobian_bkgnd": {"value": 4}}, 0.5),
    ],
)
def test_the_conductivity_is_read_in_each_of_its_forms(tmp_path, img, resistance):
    assert measured(tmp_path, img) == pytest.approx([resistance + 0.4], rel=1e-12)


def test_a_plain_model_is_a_surface_that_every_solver_takes(tmp_path):
    study = load_study(saved(tmp_path / "m.mat", img=image(bar(), 4.0)))
    assert isinstance(study.body, Mesh) and study.conductivity == 4 and not study.notes


def test_the_ground_node_counts_where_a_row_does_not_sum_to_zero(tmp_path):
    model = bar(stimulation=stimulations([[-1, 1]], np.eye(2)))
    assert measured(tmp_path, image(model)) == pytest.approx([-0.1, 2.3])
    assert measured(tmp_path, image(model | {"gnd_node": 45})) == pytest.approx([-2.1, 0.3])


@pytest.mark.parametrize(("solver", "options"), [("replay", {}), ("bem", {"relative": 1e-3})])
def test_a_voltage_drive_is_solved(tmp_path, solver, options):
    drive = {"stim_pattern": [[np.nan], [np.nan]], "volt_pattern": [[1.0], [4.0]], "meas_pattern": np.eye(2)}
    solution = solve(saved(tmp_path / "m.mat", img=image(bar(count=1, stimulation=drive))), solver, **options)
    assert solution["measurements"].value == pytest.approx([1, 4], rel=1e-3)
    assert (abs(solution["currents"].value - [-1.25, 1.25]) <= solution["currents"].error + 1e-12).all()


def test_held_and_driven_electrodes_mix(tmp_path):
    currents = np.array([[1, 0, -3, 0, 0.5, 1.5, 0, 0], [0, 2, 0, 0, -2, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0, -1]])
    rows = np.vstack([np.eye(8)[1:] - np.eye(8)[0], np.eye(8)[:1]])
    plain = solve(saved(tmp_path / "a.mat", img=image(square(stimulation=stimulations(currents, rows)))), "replay")
    patterns = stimulations(currents, rows)
    for pattern, held in enumerate([[0, 2, 4], [1, 4]]):
        patterns[pattern]["stim_pattern"] = np.c_[np.where(np.isin(np.arange(8), held), np.nan, currents[pattern])]
        patterns[pattern]["volt_pattern"] = np.c_[plain["voltages"].value[pattern]]
    mixed = solve(saved(tmp_path / "b.mat", img=image(square(stimulation=patterns))), "replay")
    for name in ("currents", "voltages", "measurements", "power"):
        assert mixed[name].value == pytest.approx(plain[name].value, abs=1e-11)


def test_an_electrode_may_list_faces_inside_the_body(tmp_path):
    model = bar(2)
    middle = np.flatnonzero(model["nodes"][:, 0] == 1) + 1
    faces = np.c_[middle[:-1], middle[1:]]
    listed = [model["electrode"][0], {"nodes": [], "faces": faces, "z_contact": 0.3}]
    assert measured(tmp_path, image(model | {"electrode": listed})) == pytest.approx([1.4])
    by_nodes = {"electrode": [listed[0], {"nodes": middle, "z_contact": 0.3}]}
    assert measured(
        tmp_path, image(model | by_nodes | {"system_mat_fields": {"CEM_boundary": faces}})
    ) == pytest.approx([1.4])


def test_separate_points_share_a_current_by_their_areas(tmp_path):
    model = bar(2, 4)
    model["nodes"][:, 1] **= 2
    model["electrode"][0]["nodes"] = [2, 4]
    assert load_study(saved(tmp_path / "m.mat", img=image(model))).body.point_shares == pytest.approx([0.25, 0.75])


def test_a_study_overrides_the_image_with_a_warning(tmp_path):
    path = saved(tmp_path / "m.mat", img=image(bar(), LAYERS))
    with pytest.warns(StudyWarning, match=r"is 2 S/m, and that in m.mat is from 0.5 to 1 S/m"):
        assert load_study({"body": {"mesh": path, "conductivity": 2}}).conductivity == 2
    assert solve({"length_unit": "cm", "body": {"mesh": path}}, "replay")["measurements"].value == pytest.approx([4300])


def test_several_models_are_listed_and_one_is_chosen(tmp_path):
    frames = image(bar(), np.c_[LAYERS, 2 * LAYERS])
    path = saved(tmp_path / "m.mat", a=image(bar(), 2.0), b=frames, fmdl=bar())
    with pytest.raises(InputError, match=r"holds the models a, b\(1\), b\(2\)\. Name one, as m.mat:a"):
        load_study(path)
    assert load_study(f"{path}:a").conductivity == 2 and load_study(f"{path}:b(2)").conductivity.max() == 2
    assert load_study(saved(tmp_path / "n.mat", any_name=image(bar(), 3.0), fmdl=bar())).conductivity == 3


@pytest.mark.parametrize(
    ("img", "message"),
    [
        (bar(), "no conductivity"),
        (image(bar(), [1, 2, 3]), "elem_data has 3 values, for 96 elements"),
        (image(bar(), LAYERS - 0.5), "must be positive"),
        (image(bar(), params_mapping={"function": "f"}), "params_mapping"),
        (image(bar(), current_params="movement"), "current_params is movement"),
        (image(bar(), None, resistivity={"elem_data": 5}, conductivity={"elem_data": 5}), "data_mapper"),
        (image(bar(2, solve="fwd_solve_2p5d_1st_order")), "fwd_solve_2p5d_1st_order"),
        (image(bar(system_mat=np.eye(47))), "stored matrix"),
        (image(bar(extra_nodes=1)), "extra_nodes"),
        (image(bar(measured_quantity="abs")), "measured_quantity"),
        (image(bar(elems=[[1, 2], [2, 3]])), "2 nodes"),
        (image(bar(elems=bar()["elems"] - 1)), "names node 0"),
        (image(bar(electrode=[bar()["electrode"][0]] * 2)), "Electrodes 1 and 2 overlap"),
        (image(bar(electrode=[{"nodes": "instrument", "z_contact": np.nan}])), "instrument"),
        (image(bar(stimulation=stimulations([[1, -1, 0]], [[1, -1]]))), "stim_pattern of stimulation 1"),
        (image(bar(stimulation=bar()["stimulation"][0] | {"interior_sources": [1, -1]})), "interior_sources"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, img, message):
    with pytest.raises(InputError, match=message):
        load_study(saved(tmp_path / "m.mat", img=img))


@pytest.mark.parametrize("fault", ["no volume", "folded", "two others", "hanging", "no face with the rest"])
def test_cells_that_make_no_body_are_refused(tmp_path, fault):
    model = bar(2)
    nodes, cells = model["nodes"], model["elems"]
    if fault in ("no volume", "folded"):
        nodes[7] = nodes[10] + (0 if fault == "no volume" else [0.2, 0.1])
    elif fault == "two others":
        model["elems"] = np.vstack([cells, cells[2]])
    elif fault == "hanging":
        a, b, c = cells[2]
        model["nodes"] = np.vstack([nodes, (nodes[a - 1] + nodes[c - 1]) / 2])
        model["elems"] = np.vstack([np.delete(cells, 2, axis=0), [a, b, 16], [16, b, c]])
    else:
        more, own = grid(1, 1)
        model |= {"nodes": np.vstack([nodes, more + 5]), "elems": np.vstack([cells, own + 16])}
    with pytest.raises(MeshError, match=fault):
        load_study(saved(tmp_path / "m.mat", img=image(model)))


def write_hdf5(group, name, entry):
    """MATLAB's layout of version 7.3."""
    if isinstance(entry, list) and isinstance(entry[0], dict):
        node, store = group.create_group(name), group.file.require_group("#refs#")
        for key in entry[0]:
            references = [write_hdf5(store, str(len(store)), own[key]).ref for own in entry]
            node.create_dataset(key, data=np.array(references, h5py.ref_dtype)[:, None])
    elif isinstance(entry, dict):
        node = group.create_group(name)
        for key, own in entry.items():
            write_hdf5(node, key, own)
    elif sparse.issparse(entry):
        node = group.create_group(name)
        node["data"], node["ir"], node["jc"] = entry.data, entry.indices.astype("u8"), entry.indptr.astype("u8")
        node.attrs["MATLAB_sparse"] = np.uint64(entry.shape[0])
    elif isinstance(entry, str):
        node = group.create_dataset(name, data=np.array([list(map(ord, entry))], "u2").T)
    elif not np.size(entry):
        node = group.create_dataset(name, data=np.zeros(2, "u8"))
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        values = np.ascontiguousarray(np.atleast_2d(entry).T * 1.0)
        node = group.create_dataset(
            name, data=values.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(values) else values
        )
    node.attrs["MATLAB_class"] = np.bytes_({str: "char", dict: "struct", list: "struct"}.get(type(entry), "double"))
    return node


def test_version_7_3_is_read_as_version_7_is(tmp_path):
    img = image(square(meas_select=np.zeros(0)), np.linspace(1, 2, 128) + 0.5j, current_params="resistivity")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        write_hdf5(file, "img", img)
    assert solve(tmp_path / "new.mat", "replay")["measurements"].value == pytest.approx(measured(tmp_path, img))
