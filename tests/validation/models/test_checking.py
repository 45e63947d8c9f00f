"""A model's check: is it the code, or the mesh? And differences."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import meshio
import numpy as np
import pytest
from small_models import bar, centres, data, image, saved, square, stimulations

from validation import InputError, Reference, check, load_study, solve
from validation.cli import main

TARGET = np.where(np.linalg.norm(centres(square()) - [0.6, 0.4], axis=1) < 0.2, 1.5 + 0.5j, 1)
QUICK = {"threads": 1}


def first_order(study):
    return solve(study, "replay")["measurements"].value


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """A complex target in a square, with its data ``vi``, and ``vh`` without the target."""
    folder = tmp_path_factory.mktemp("model")
    vi, vh = (first_order(saved(folder / "m.mat", img=image(square(), own))) for own in (TARGET, 1.0))
    return saved(folder / "m.mat", img=image(square(), TARGET), vi=data(vi), vh=data(vh))


@pytest.fixture(scope="module")
def reference(model):
    return Reference(load_study(model), options=QUICK)


def test_a_right_solver_on_a_coarse_mesh(model, reference, tmp_path):
    outcome = check(model, reference=reference, output=tmp_path)
    assert (outcome.verdict, outcome.confirmed, outcome.diagnoses[0].kind) == ("disagree", True, "mesh")
    assert outcome.summary()[0].startswith("Your solver is right") and "Your mesh costs" in outcome.summary()[0]
    assert "share a mesh" in str(outcome) and "Not all pictures" not in (tmp_path / "report.html").read_text()
    record = json.loads((tmp_path / "result.json").read_text())["check"]
    assert record["replay_error"] < 1e-12 and record["mesh_error"]["worst"] == pytest.approx(record["relative_error"])
    cells = meshio.read(tmp_path / "cell_errors.vtu")
    on_electrode = cells.point_data["electrode"][cells.cells[0].data].any(axis=1)
    assert cells.cell_data["share"][0][on_electrode].sum() > 0.5 > on_electrode.mean()
    assert main(["view", str(tmp_path), "--save"]) == 0


def test_a_fault_is_found_below_the_meshs_error(model, reference):
    study = load_study(model)
    wrong = first_order(replace(study, electrodes=replace(study.electrodes, contact_impedance=0.055)))
    outcome = check(model, wrong, relative=0.2, reference=reference)
    assert (outcome.verdict, outcome.diagnoses[0].kind) == ("agree", "contact impedance")
    assert outcome.summary()[0].startswith("Your solver has a fault") and "0.055" in outcome.summary()[1]
    assert check(model, wrong, replay=True).verdict == "disagree"


@pytest.mark.parametrize("rule", ["lumped", "middle"])
def test_a_rough_contact_integral_is_not_taken_for_a_wrong_impedance(tmp_path, rule):
    """The complete electrode model, assembled densely and apart from the replay."""
    content = square(width=2, count=12)
    nodes, size = content["nodes"], len(content["nodes"])
    matrix, mass = np.zeros((size + 8, size + 8)), np.eye(2) / 2 if rule == "lumped" else np.ones((2, 2)) / 4
    for cell in content["elems"] - 1:
        slopes = np.linalg.inv(corners := np.c_[nodes[cell], np.ones(3)])[:2]
        matrix[np.ix_(cell, cell)] += abs(np.linalg.det(corners)) / 2 * slopes.T @ slopes
    for number, own in enumerate(content["electrode"], size):
        for ends in pairwise(own["nodes"] - 1):
            block = np.block([[mass, np.full((2, 1), -0.5)], [-0.5, -0.5, 1]])
            matrix[np.ix_([*ends, number], [*ends, number])] += block / 12 / own["z_contact"]
    study = load_study(saved(tmp_path / "m.mat", img=image(content)))
    voltages = study.currents @ np.linalg.pinv(matrix)[size:, size:]
    (found,) = check(study, study.measurement_weights @ voltages.ravel(), replay=True).diagnoses
    assert found.kind == "contact integral" and rule in found.text


def test_better_elements_are_no_fault(model, reference):
    outcome = check(model, reference.values(relative=2e-3).value, reference=reference)
    assert (outcome.verdict, outcome.confirmed, outcome.diagnoses) == ("agree", True, ())
    assert "other elements or another mesh" in outcome.summary()[0]


def test_a_replay_allows_for_the_digits_of_a_file_and_no_more(model, tmp_path):
    right = first_order(model)
    for form in ("%.4e", "%.6f"):
        for factor, verdict in ((1, "agree"), (1.0005, "disagree")):
            np.savetxt(tmp_path / "v.txt", right * factor, fmt=f"{form}{form.replace('%', '%+')}j")
            assert check(model, tmp_path / "v.txt", replay=True).verdict == verdict
    assert check(model, right * (1 + 3e-6), replay=True).verdict == "disagree"
    assert check(model, 0 * right, replay=True).verdict == "disagree"


@pytest.mark.parametrize("normalise", [False, True])
def test_a_replayed_difference_is_judged_by_its_own_size(model, normalise):
    options = {"baseline": "vh", "normalise": normalise, "replay": True}
    outcome = check(model, **options)
    assert (outcome.verdict, outcome.confirmed) == ("agree", False)
    vi, vh = first_order(model), first_order(replace(load_study(model), conductivity=1.0))
    assert outcome.principal.expected.value == pytest.approx(vi / vh - 1 if normalise else vi - vh)
    faint = check(model, vh + 0.7 * (vi - vh), **options)
    assert faint.verdict == "disagree" and "0.7 times" in faint.diagnoses[0].text


@pytest.mark.slow
def test_a_difference_is_judged_against_the_converged_one(model, reference, tmp_path):
    outcome = check(model, baseline="vh", reference=reference, output=tmp_path)
    states = reference.values(relative=1e-3), solve(replace(reference.study, conductivity=1.0), "fem", level=5, **QUICK)
    found, others = outcome.principal.expected, (states[0], states[1]["measurements"])
    assert (
        abs(found.value - others[0].value + others[1].value) <= found.error + sum(own.error for own in others)
    ).all()
    assert outcome.confirmed and outcome.diagnoses[0].kind == "mesh"
    # Its result holds differences, which no later check may take for measurements.
    again = Reference(reference.study)
    again.reuse(tmp_path)
    assert again.solution is None


def test_the_model_says_whether_to_normalise_and_what_to_select(tmp_path):
    picked = np.arange(80) % 2 == 0
    img = image(square(normalize_measurements=1, meas_select=picked), TARGET.real)
    vi, vh = (first_order(saved(tmp_path / "m.mat", img=own)) for own in (img, image(square())))
    path = saved(tmp_path / "m.mat", mine=img, after=data(np.repeat(vi, 2)), before=data(vh))
    outcome = check(path, baseline="before", replay=True)
    assert outcome.verdict == "agree" and outcome.principal.candidate.values == pytest.approx(vi / vh - 1)
    with pytest.raises(InputError, match=r"holds the data after, before. Pick one with --key"):
        check(path)
    with pytest.raises(InputError, match=r"'befor' is no file, and no data in m.mat"):
        check(path, baseline="befor")
    with pytest.raises(InputError, match="give --key after"):
        check(path, "after")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        check(path)


def test_a_driven_points_voltage_is_left_out(tmp_path):
    pairs = np.roll(np.eye(8), 1, axis=1) - np.eye(8)
    img = image(square(width=0, stimulation=stimulations(pairs[:2], pairs)))
    values = first_order(saved(tmp_path / "m.mat", img=img))
    path = saved(tmp_path / "m.mat", img=img, vv=data(values))
    outcome = check(path, relative=0.2, reference=Reference(load_study(path), options=QUICK), output=tmp_path / "out")
    assert (outcome.verdict, outcome.confirmed) == ("agree", True)
    assert any(line.startswith("6 of the 16 values are left out") for line in outcome.summary())
    assert "Not all pictures" not in (tmp_path / "out" / "report.html").read_text()
    values[0] *= 1.01
    assert check(path, values, replay=True).verdict == "disagree"


def test_eidors_double_counting_is_named(tmp_path):
    img = image(
        bar(2, boundary=[[1, 2], [2, 3], [13, 14], [14, 15]], system_mat_fields={"CEM_boundary": [[2, 1], [3, 2]]})
    )
    outcome = check(saved(tmp_path / "m.mat", img=img, vv=data([2.35])), replay=True)
    assert (outcome.verdict, outcome.diagnoses[0].kind) == ("disagree", "double counting")
    assert "EIDORS counts 2 of the 2 faces of electrode 1 twice" in outcome.summary()[0]


@pytest.mark.filterwarnings("ignore::validation.StudyWarning")
def test_a_study_that_contradicts_the_file_of_its_data_is_refused(tmp_path):
    path = saved(tmp_path / "m.mat", img=image(bar(2), 2.0), vv=data([2.4]))
    with pytest.raises(InputError, match=r"conductivity is 1 S/m, and that in m.mat is 2 S/m"):
        check({"body": {"mesh": path, "conductivity": 1}}, path)
    assert check(path, replay=True).verdict == "disagree"


def test_the_example_goes_through_the_command_and_the_assertions(tmp_path, monkeypatch, capsys, eit):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "chest.mat"]) == 0 and main(["example", "chest.mat"]) == 2
    assert main(["check", "chest.mat", "--replay", "--baseline", "vh", "--normalise", "-o", "out"]) == 0
    assert "Your solver is right" in capsys.readouterr().out
    assert "out/result.json -o again --baseline vh --replay --normalise" in Path("out/report.html").read_text()
    assert main(["check", "out/result.json", "--replay", "--key", "vh", "-o", "again"]) == 1
    eit.assert_agrees("chest.mat", replay=True)
    with pytest.raises(AssertionError, match="Your solver has a fault"):
        eit.assert_agrees("chest.mat", lambda study: 2 * first_order(study), replay=True)
