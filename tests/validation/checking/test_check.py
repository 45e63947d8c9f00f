import json
import pickle
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.spatial import Delaunay

from validation import Estimate, InputError, Reference, check, load_study, solve
from validation.cli import main
from validation.model.geometry import spread_on_sphere

PAIR = """
[body]
shape = "ball"
radius = 1
conductivity = 1
[electrodes]
centres = [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]
radius = 0.4
contact_impedance = 0.5
[drive]
voltages = [[1, -1, 0], [0, 2, 1]]
"""


@pytest.fixture
def judged(references):
    def judge(*results, of="voltages", **options):
        return check(references[of].study, *results, reference=references[of], **options)

    return judge


@pytest.fixture
def right(references):
    return references["voltages"].values().value


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


WRITERS = {
    "plain.csv": lambda path, v: path.write_text(lines(v)),
    "spaces.txt": np.savetxt,
    "table.dat": np.savetxt,
    "one list.txt": lambda path, v: np.savetxt(path, v.ravel()),
    "Excel é.CSV": lambda path, v: path.write_text(
        "Results\n\n" + lines(v, ";").replace(".", ","), "utf-16", newline="\r\n"
    ),
    "numbered.csv": lambda path, v: path.write_text(lines([["", *range(6)], *([i, *row] for i, row in enumerate(v))])),
    "reordered.csv": lambda path, v: path.write_text(lines([[f"E{6 - i}" for i in range(6)], *v[:, ::-1]])),
    "array.npy": np.save,
    "named.npz": lambda path, v: np.savez(path, I=np.ones((3, 6)), U=v, h=0.1),
    "struct.mat": lambda path, v: savemat(path, {"note": "text", "data": {"volt": v, "time": 3.0}}),
    "plain.json": lambda path, v: path.write_text(json.dumps({"voltages": v.tolist()})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_of_a_table_gives_the_same_verdict(judged, right, tmp_path, name):
    WRITERS[name](tmp_path / name, right)
    outcome = judged(tmp_path / name)
    assert (outcome.verdict, outcome.error < 1e-12) == ("agree", True)


def test_measurements_are_read_as_a_list_a_table_or_by_their_electrodes(judged, references, tmp_path):
    values, table = references["measurements"].values().value, references["measurements"].study.drive.protocol.table
    for rows in (values, values.reshape(6, 3), np.c_[table[:, [0, 1, 3, 2]] - 1, -values][::-1]):
        np.savetxt(tmp_path / "v.txt", rows)
        assert judged(tmp_path / "v.txt", of="measurements").error < 1e-12


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("short.csv", lambda path, v: path.write_text(lines(v[:2])), "2 × 6 numbers. Expected voltages in 3 × 6"),
        ("folded.npy", lambda path, v: np.save(path, v.reshape(2, 9)), "Expected voltages in 3 × 6"),
        ("turned.npy", lambda path, v: np.save(path, np.arange(18.0).reshape(6, 3)), "Expected voltages in 3 × 6"),
        ("gap.csv", lambda path, v: path.write_text(lines(v).replace(str(v[1, 2]), "")), "line 2"),
        ("nan.csv", lambda path, v: path.write_text(lines(v).replace(str(v[1, 2]), "nan")), "line 2"),
        ("inf.npy", lambda path, v: np.save(path, np.where(v == v[1, 2], np.inf, v)), "position 2, 3. Expected finite"),
        ("complex.mat", lambda path, v: savemat(path, {"v": v + 1j}), "complex"),
        ("objects.npz", lambda path, v: np.savez(path, v=np.array([{}])), "never loaded"),
        ("pickled.npy", lambda path, v: path.write_bytes(pickle.dumps(v)), "never loaded"),
        ("two.npz", lambda path, v: np.savez(path, a=v, b=v), "Pick one with --key"),
        ("damaged.mat", lambda path, v: path.write_text("nothing"), "cannot be read"),
        ("newer.json", lambda path, v: path.write_text('{"format": 2, "solvers": {}}'), "format 2"),
        ("missing.csv", lambda path, v: None, "does not exist"),
    ],
)
def test_a_faulty_file_is_refused_with_what_was_expected(judged, right, tmp_path, name, write, message):
    write(tmp_path / name, right)
    with pytest.raises(InputError, match=message):
        judged(tmp_path / name)


def test_ground_is_free_only_where_the_study_leaves_it_so(judged, references, right):
    assert judged(right + np.c_[[3.0, -1, 40]]).verdict == "agree"
    currents = references["currents"].values().value
    shifted = judged(currents + 1e-2 * abs(currents).max(), of="currents", tolerance=5e-3)
    assert shifted.verdict == "disagree"
    assert "conservation" in shifted.principal.broken_laws


def test_the_verdict_turns_at_the_tolerance_and_says_where(judged, right):
    bump = np.zeros_like(right)
    bump[1, 3:5] = abs(right).max() * np.array([1, -1])
    assert judged(right + 0.98e-3 * bump).verdict == "agree"
    assert judged(right + 1e-3 * bump).verdict == "inconclusive"
    outcome = judged(right + 1.02e-3 * bump)
    assert (outcome.verdict, outcome.exit_status) == ("disagree", 1)
    assert outcome.principal.place in ("pattern 2, electrode 4", "pattern 2, electrode 5")


@pytest.mark.parametrize("of", ["voltages", "currents", "measurements"])
def test_reciprocity_bounds_the_error_from_below(judged, references, of):
    values = references[of].values().value.copy()
    assert judged(values, of=of).principal.defects["reciprocity"] < 1e-9
    values.flat[1] += 0.05 * abs(values).max()
    assert 0.002 < judged(values, of=of, tolerance=0.1).principal.defects["reciprocity"] <= 0.05


def test_other_quantities_can_be_judged_but_not_the_driven_ones(judged, references):
    assert judged(references["voltages"].values("resistance").value + 7, quantity="resistance").verdict == "agree"
    with pytest.raises(InputError, match="drives the currents"):
        judged(np.zeros((3, 6)), quantity="currents")


@pytest.mark.parametrize(("offset", "tends", "verdict"), [(0, "right", "agree"), (0.03, "wrong", "disagree")])
def test_a_series_gives_its_order_and_its_limit(judged, right, tmp_path, offset, tends, verdict):
    for size in (0.2, 0.4, 0.1):
        np.savetxt(tmp_path / f"{size}.txt", right * (1 + offset + 0.3 * size**2), header=f"mesh size: {size}")
    outcome = judged(*tmp_path.iterdir(), tolerance=1e-2)
    assert outcome.trend.fit.order == pytest.approx(2, abs=1e-3)
    assert outcome.trend.fit.limit == pytest.approx(right * (1 + offset), rel=1e-4)
    assert (outcome.trend.tends, outcome.verdict) == (tends, verdict)


def test_a_series_whose_order_is_still_falling_is_not_called_wrong(judged, right):
    results = [right * (1 + error) for error in (0.11, 0.013, 0.0032)]
    outcome = judged(*results, sizes=[0.8, 0.4, 0.2], tolerance=1e-4)
    assert (outcome.verdict, outcome.trend.tends) == ("disagree", "unclear")


def test_without_sizes_the_worst_result_decides(judged, right):
    outcome = judged(-right, right)
    assert (outcome.verdict, outcome.trend) == ("disagree", None)
    with pytest.raises(InputError, match="2 results and 3 sizes"):
        judged(right, right, sizes=[1, 2, 3])


def quadratic_ball(radius):
    corners = radius * np.vstack([spread_on_sphere(60), 0.5 * spread_on_sphere(12)])
    cells = Delaunay(corners).simplices
    edges, middles = np.unique(
        np.sort(cells[:, [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]]).reshape(-1, 2), axis=0, return_inverse=True
    )
    return np.vstack([corners, corners[edges].mean(axis=1)]), np.c_[cells, len(corners) + middles.reshape(-1, 6)]


@pytest.fixture(scope="module")
def continuum():
    """The potential is x y / 2, with lengths in metres."""
    body = {"shape": "ball", "radius": 100, "conductivity": 1}
    return Reference(load_study({"length_unit": "cm", "body": body, "drive": {"flux": "x*y/1e4"}}), vouch=False)


def test_a_field_is_judged_at_its_mid_side_nodes_and_mapped_on_its_own_mesh(continuum, tmp_path):
    points, cells = quadratic_ball(100)
    potential = points[:, 0] * points[:, 1] / 2e4 + 3
    meshio.Mesh(points, [("tetra10", cells)], {"u": potential, "other": 0 * potential}).write(tmp_path / "u.vtu")
    assert check(continuum.study, tmp_path / "u.vtu", reference=continuum).error < 1e-9
    potential[100] += 0.01
    meshio.Mesh(points, [("tetra10", cells)], {"u": potential}).write(tmp_path / "u.vtu")
    outcome = check(continuum.study, tmp_path / "u.vtu", reference=continuum, output=tmp_path / "out")
    mapped = meshio.read(tmp_path / "out" / "error_map.vtu")
    assert (outcome.verdict, outcome.diagnoses) == ("disagree", ())
    assert (mapped.cells_dict["tetra10"] == cells).all()
    assert np.flatnonzero(abs(mapped.point_data["error"]) > 1e-3).tolist() == [100]
    assert (tmp_path / "out" / "error_map.png").exists()


def test_a_field_on_cells_shows_its_cause(continuum, tmp_path):
    points, cells = quadratic_ball(100)
    x, y, _ = points[cells[:, :4]].mean(axis=1).T
    meshio.Mesh(points, [("tetra", cells[:, :4])], cell_data={"phi": [-x * y / 2e4]}).write(tmp_path / "u.vtk")
    outcome = check(continuum.study, tmp_path / "u.vtk", reference=continuum, output=tmp_path / "out")
    assert outcome.diagnoses[0].kind == "sign"
    assert (tmp_path / "out" / "error_map.png").exists()


@pytest.mark.parametrize(
    ("scale", "shift", "message"), [(10, 0, "seems to be in mm"), (0.8, 0, "expected .-100, 100"), (1, 20, "overlay")]
)
def test_a_mesh_that_does_not_overlay_the_body_is_refused(continuum, tmp_path, scale, shift, message):
    points, cells = quadratic_ball(100)
    meshio.Mesh(points * scale + shift, [("tetra10", cells)], {"u": points[:, 0]}).write(tmp_path / "u.vtu")
    with pytest.raises(InputError, match=message):
        check(continuum.study, tmp_path / "u.vtu", reference=continuum)


def test_the_command_confirms_stores_and_reuses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("pair.toml").write_text(PAIR)
    Path("other.toml").write_text(PAIR.replace("0.5", "0.6"))
    currents = solve("pair.toml", "spectral")["currents"].value
    np.savetxt("right.txt", currents)
    np.savetxt("wrong.txt", -currents)
    assert main(["check", "pair.toml", "right.txt", "-o", "first"]) == 0
    assert "The bem solver confirms it" in capsys.readouterr().out

    assert main(["check", "pair.toml", "wrong.txt", "-o", "second", "--reference", "first"]) == 1
    assert "starting" not in capsys.readouterr().err
    record = json.loads(Path("second/result.json").read_text())
    assert (record["verdict"], record["check"]["diagnoses"][0]["kind"]) == ("disagree", "sign")
    assert {"errors.csv", "errors.png", "error_map.vtu", "error_map.png", "report.html"} <= {
        p.name for p in Path("second").iterdir()
    }

    assert main(["check", "other.toml", "right.txt", "-o", "third", "--reference", "first"]) == 2
    assert "another study" in capsys.readouterr().err
    assert main(["check", "pair.toml", "first/result.json", "-o", "first"]) == 2
    assert check("pair.toml", "first/result.json", key="bem", reference="first").error > 0


def test_a_reference_that_its_cross_check_disputes_convicts_nobody(references, right):
    solution = references["voltages"].solution
    witness = replace(solution, solver="bem", estimates={"voltages": Estimate.of(1.1 * right, 1e-4)})
    disputed = Reference(references["voltages"].study, solution=solution, witness=witness)
    for values in (right, 1.1 * right):
        assert check(disputed.study, values, reference=disputed).exit_status == 3


@pytest.mark.slow
def test_the_refinement_study_of_eidors(shared_data):
    path = shared_data / "eidors" / "netgen_accuracy.mat"
    rows = []
    for stim in loadmat(path, simplify_cells=True)["stim"]:
        drive = stim["stim_pattern"].toarray().ravel()
        rows += [[drive.argmax(), drive.argmin(), m.argmax(), m.argmin()] for m in stim["meas_pattern"].toarray()]
    ring = {"count": 16, "z": 5, "start": 90, "clockwise": True}
    study = load_study(
        {
            "body": {"shape": "cylinder", "radius": 14, "height": 10, "conductivity": 1},
            "electrodes": {"ring": ring, "radius": 0.2, "contact_impedance": 0.01},
            "drive": {"protocol": rows, "count_from": 0},
        }
    )
    reference = Reference(study)
    outcome = check(study, path, key="vv.meas", sizes="maxsz", tolerance=2e-3, reference=reference)
    assert [outcome.judgements[end].verdict for end in (0, -1)] == ["disagree", "agree"]
    assert outcome.verdict == check(study, path, key="vr", tolerance=2e-3, reference=reference).verdict == "agree"
