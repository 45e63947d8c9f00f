"""Images and fits of data that were made on another mesh than the one that inverts them."""

import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.io import loadmat
from small_models import centres, data, image, saved, square

from validation import Drive, InputError, Protocol, load_study, reconstruct, solve
from validation.analysis.inversion.fit import fit
from validation.analysis.jacobians.reference import volume_solver
from validation.commands.main import main
from validation.model.parameters import Parameters
from validation.model.shapes import measures
from validation.solvers.interface import Runtime

DRIVEN = Drive(protocol=Protocol.pairs(8, measure_driven=True))


def layered(tmp_path, count, left, right, z):
    content = square(count, count // 8, z)
    study = load_study(
        saved(tmp_path / "model.mat", img=image(content, np.where(centres(content)[:, 0] < 0.25, left, right)))
    )
    return replace(study, drive=DRIVEN)


def replayed_fit(start, values):
    """On the model's own first-order elements, which take milliseconds."""
    parameters = Parameters.regions(start)
    linearised = volume_solver(parameters, replay=True).on_one_mesh(parameters, {}, Runtime())
    return fit(parameters, values, lambda *_: linearised, lambda: True)


def test_an_image_finds_the_place_the_sign_and_the_amount_of_a_change(tmp_path, capsys):
    fine = square(24, 3)
    inside = np.linalg.norm(centres(fine) - [0.3, 0.65], axis=1) < 0.15
    before, after = (
        solve(saved(tmp_path / "fine.mat", img=image(fine, 2 - own * inside)), "replay")["measurements"].value
        for own in (0, 0.4)
    )
    path, out = (
        saved(tmp_path / "model.mat", img=image(square(16, 2), 2.0), vi=data(after), vh=data(before)),
        tmp_path / "out",
    )
    assert main(["reconstruct", str(path), "vi", "--baseline", "vh", "--threads", "1", "-o", str(out)]) == 0
    assert capsys.readouterr().out.startswith("The largest change is -")
    mesh = meshio.read(out / "image.vtu")
    change, corners = mesh.cell_data["change"][0], mesh.points[mesh.cells[0].data]
    assert np.linalg.norm(corners[abs(change).argmax()].mean(axis=0)[:2] - [0.3, 0.65]) < 0.15
    assert change @ measures(corners) == pytest.approx(-0.4 * inside.mean(), rel=0.35)
    quiet = json.loads((out / "result.json").read_text())["image"]
    noise = np.random.default_rng(0).normal(size=len(after)) * (after - before).std()
    noisy = reconstruct(path, after + noise, baseline=before, threads=1).image
    assert (
        noisy.regularisation > 10 * quiet["regularisation"] and not quiet["warnings"] and (out / "image.png").exists()
    )


def test_an_image_warns_of_data_that_do_not_go_with_their_baseline(tmp_path):
    path = saved(tmp_path / "model.mat", img=image(square()))
    before = solve(path, "replay")["measurements"].value
    for factor in (1e3, 1e-3, -1):
        assert f"Warning: The data are {factor:.3g} times" in str(reconstruct(path, factor * before, baseline=before))
    assert "nothing has changed" in str(reconstruct(path, before, baseline=before))
    with pytest.raises(InputError, match="Every value of the baseline is 0"):
        reconstruct(path, before, baseline=0 * before)


@pytest.mark.parametrize("proportional", [False, True])
def test_the_intervals_of_a_fit_cover_the_truth(tmp_path, proportional):
    exact = solve(layered(tmp_path, 8, 3.0, 1.0, 0.05), "replay")["measurements"].value
    start, draw, scores = layered(tmp_path, 8, 0.5, 0.4, 0.2), np.random.default_rng(7), []
    for _ in range(20):
        found = replayed_fit(start, exact + draw.normal(size=64) * (0.01 * exact if proportional else 2e-3))
        parts = found.conductivity, found.contact_impedance
        scores.append(np.concatenate([(own.value - true) / own.error for own, true in zip(parts, ([1, 3], 0.05))]))
    assert np.mean(np.abs(scores) < 1.96) > 0.88 and np.std(scores) > 0.7


def test_a_fit_says_what_is_not_determined_and_what_is_not_explained(tmp_path):
    truth, draw = layered(tmp_path, 8, 3.0 + 1j, 1.0, 1e-5), np.random.default_rng(3)
    values = solve(truth, "replay")["measurements"].value * (1 + 2e-3 * draw.normal(size=64))
    found = replayed_fit(layered(tmp_path, 8, 2.0 + 0.1j, 1.5, 0.01), values)
    assert found.explains and found.conductivity.determined.all() and not found.contact_impedance.determined.any()
    assert found.conductivity.value == pytest.approx([1, 3 + 1j], rel=0.02)
    assert not replayed_fit(layered(tmp_path, 8, 1.0 + 0.1j, 1.0 + 0.1j, 0.01), values).explains


@pytest.mark.slow
def test_a_fit_recovers_converged_data_of_another_method(tmp_path):
    values = solve(layered(tmp_path, 16, 3.0, 1.0, 0.2), "mixed", level=0, threads=1)["measurements"].value
    found = reconstruct(layered(tmp_path, 8, 1.5, 2.0, 0.1), values, threads=1, output=tmp_path / "out")
    stored = json.loads((tmp_path / "out" / "result.json").read_text())["fit"]
    assert found.exit_status == 0 and stored["residual"] < 2e-3 and not stored["warnings"]
    assert stored["conductivity"]["value"] == pytest.approx([1, 3], rel=5e-3)
    assert stored["contact_impedance"]["value"] == pytest.approx([0.2] * 8, rel=1e-2)


def test_bad_data_are_refused(tmp_path):
    study = layered(tmp_path, 8, 3.0, 1.0, 0.05)
    with pytest.raises(InputError, match="64 measurements"):
        reconstruct(study, np.ones(63))
    with pytest.raises(InputError, match="--baseline"):
        reconstruct(study, np.ones(64), regularisation=0.1)
    with pytest.raises(InputError, match="opposite sign"):
        replayed_fit(study, -solve(study, "replay")["measurements"].value)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "least"), [(1, 0.80), (2, 0.84), (3, 0.82), (4, 0.67)])
def test_measured_targets_are_imaged(shared_data, number, least):
    folder = shared_data / "tank_ktc"
    found = reconstruct(folder / "study.toml", folder / f"targets{number}.csv", baseline=folder / "water.csv").image
    x, y, _ = found.cells.vertices[found.cells.simplices].mean(axis=1).T
    truth = np.load(folder / "truth.npz")[f"targets{number}"][*((np.array([-y, x]) / 0.115 + 1) * 128).astype(int)]
    spread = np.cov(found.change, truth, aweights=found.cells.volumes)
    print(correlation := spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1]))
    assert correlation > least


@pytest.mark.slow
def test_a_measured_tank_does_not_determine_its_contacts(shared_data):
    stored = loadmat(shared_data / "tank_kit4" / "datamat_1_0.mat")
    body = {"shape": "disc", "radius": 0.14, "conductivity": 0.03}
    angles = -np.arange(16) * np.pi / 8
    places = (0.14 * np.c_[np.cos(angles), np.sin(angles)]).tolist()
    electrodes = {"centres": places, "width": 0.025, "contact_impedance": 0.01}
    drive = {"currents": (1e-3 * stored["CurrentPattern"].T).tolist()}
    voltages = np.linalg.lstsq(stored["MeasPattern"].T * 1.0, stored["Uel"])[0].T
    print(found := reconstruct({"body": body, "electrodes": electrodes, "drive": drive}, voltages))
    assert found.fit.residual < 0.02 and found.fit.conductivity.determined.all()
    assert "The contact impedance is not determined" in str(found)
