"""The check of a Jacobian, with planted faults, and the harm of a forward error."""

import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from small_models import centres, image, saved, square

from validation import InputError, check, jacobian, load_study, solve
from validation.commands.main import main
from validation.testing import Referee

FAULTS = {
    "sign": lambda right, sigma, volumes, values: -right,
    "volume": lambda right, sigma, volumes, values: right / volumes,
    "resistivity": lambda right, sigma, volumes, values: -right * sigma**2,
    "logarithm": lambda right, sigma, volumes, values: right * sigma,
    "normalisation": lambda right, sigma, volumes, values: right / values[:, None],
    "transpose": lambda right, sigma, volumes, values: right.T,
    "order": lambda right, sigma, volumes, values: np.roll(right, 3, axis=0),
    "scale": lambda right, sigma, volumes, values: 1e3 * right,
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    model = square()
    model["nodes"] = model["nodes"] ** 1.2
    return load_study(saved(tmp_path_factory.mktemp("model") / "model.mat", img=image(model, 1 + centres(model)[:, 0])))


def assert_faults_are_named(study):
    found = jacobian(study, replay=True)
    parts = found["conductivity"], study.conductivity, study.body.volumes, found["values"]
    for kind, fault in FAULTS.items():
        outcome = check(study, fault(*parts), quantity="jacobian", replay=True)
        assert (outcome.verdict, outcome.diagnoses[0].kind) == ("disagree", kind)


def test_each_planted_fault_is_named_first(study):
    assert_faults_are_named(study)


@pytest.mark.slow
def test_each_planted_fault_is_named_first_on_a_real_model(shared_data):
    assert_faults_are_named(load_study(shared_data / "models" / "ng_ring_smooth_skip4.mat"))


def test_the_right_one_agrees_also_rounded_or_normalised_as_said(study):
    found = jacobian(study, replay=True)
    right, options = found["conductivity"], {"quantity": "jacobian", "replay": True}
    rounded = np.array([float(f"{own:.3e}") for own in right.ravel()]).reshape(right.shape)
    assert check(study, rounded, **options).verdict == "agree"
    assert check(study, right / found["values"][:, None], normalise=True, **options).verdict == "agree"
    with pytest.raises(InputError, match="40 × 128"):
        check(study, right[:, 1:], **options)


def test_a_fault_of_no_known_kind_is_mapped_and_fails_the_assertion(study, tmp_path):
    faulty = jacobian(study, replay=True)["conductivity"] * (1 + 0.01 * np.eye(128)[50])
    with pytest.raises(AssertionError, match="No known cause"):
        Referee(tmp_path).assert_agrees(study, lambda _: faulty, quantity="jacobian", replay=True)
    assert meshio.read(next(tmp_path.glob("*/error_map.vtu"))).cell_data["error"][0].argmax() == 50


def test_a_coarse_mesh_is_told_from_a_bug(study):
    outcome = check(study, jacobian(study, replay=True), quantity="jacobian")
    assert (outcome.verdict, outcome.diagnoses[0].kind, outcome.confirmed) == ("disagree", "mesh", True)
    assert check(study, outcome.reference.second.conductivity, quantity="jacobian", relative=0.2).verdict == "agree"


@pytest.mark.parametrize("name", ["a2c2_homog_jac.mat", "a3cr_homog_jac.mat", "circle16.npz"])
def test_stored_jacobians_agree_with_the_replay(shared_data, name):
    outcome = check(shared_data / "models" / name, quantity="jacobian", replay=True)
    assert outcome.verdict == "agree" and outcome.replay_error < 1e-8
    assert ("pyEIT's convention" in " ".join(outcome.summary())) == name.endswith(".npz")


def test_an_error_that_a_target_would_cause_looks_like_that_target(study, tmp_path):
    middles = study.body.vertices[study.body.simplices].mean(axis=1)
    electrodes = study.body.vertices[study.body.faces].mean(axis=1)
    inside = np.linalg.norm(middles - (electrodes.mean(axis=0) + electrodes[study.body.tags == 1][0]) / 2, axis=1) < 0.1
    varied = replace(study, conductivity=study.conductivity * (1 + 0.03 * inside))
    np.save(tmp_path / "v.npy", solve(varied, "replay")["measurements"].value)
    assert (
        main(["check", str(study.source.path), str(tmp_path / "v.npy"), "--replay", "-o", str(tmp_path / "out")]) == 1
    )
    harm = json.loads((tmp_path / "out" / "result.json").read_text())["check"]["harm"]
    assert harm["contrast"] == pytest.approx(0.03, rel=0.05) and harm["sentence"].endswith("near electrode 1.")
    assert harm["sentence"] in (tmp_path / "out" / "report.html").read_text().replace("&nbsp;", " ")
