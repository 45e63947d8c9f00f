"""Derivatives against closed forms, against differences of whole solves, and against other programs'."""

import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.io import loadmat
from small_models import bar, centres, image, saved, square
from small_studies import ball

import eit_bempp
from validation import Drive, InputError, jacobian, load_study, solve
from validation.commands.main import main
from validation.model.jacobian import lengths
from validation.model.shapes import measures
from validation.solvers import registry

DISC = {
    "body": {"shape": "disc", "radius": 1.0, "conductivity": 0.5},
    "electrodes": {"ring": 5, "width": 0.5, "contact_impedance": 0.3},
    "inclusions": [
        {"shape": "disc", "centre": [0.3, 0.1], "radius": 0.4, "kind": "conductive", "conductivity": "2+1j"}
    ],
    "drive": {"protocol": "adjacent"},
}


def model(tmp_path, content, values=1.0):
    return load_study(saved(tmp_path / "model.mat", img=image(content, values)))


def central(vary, solver, step, **options):
    """The difference quotient of the asked results, and its error from theirs."""
    above, below = (solve(own := vary(sign * step), solver, **options)[own.asked] for sign in (1, -1))
    return (above.value - below.value).ravel() / (2 * step), (above.error + below.error).ravel() / (2 * step)


def with_contact(study, index, change):
    impedances = study.contact_impedances + change * np.eye(study.electrode_count)[index]
    return replace(study, electrodes=replace(study.electrodes, contact_impedance=impedances))


def with_inclusion(study, change):
    (own,) = study.inclusions
    return replace(study, inclusions=(replace(own, conductivity=own.conductivity + change),))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("solver", ["replay", "fem", "mixed"])
def test_a_bar_has_the_derivatives_of_resistors_in_series(tmp_path, dimension, solver):
    content = bar(dimension)
    sigma = np.where(centres(content)[:, 0] < 1, 2.0, 0.5 + 0.2j)
    study = model(tmp_path, content, sigma)
    found = jacobian(study, solver=solver, cross_check=False, threads=1)
    assert found["conductivity"][0] == pytest.approx(-study.body.volumes / sigma**2, rel=1e-4)
    assert found["contact_impedance"][0] == pytest.approx([1, 1], rel=1e-4)


@pytest.mark.parametrize("drive", [None, Drive(currents=np.eye(8)[:2] - 1 / 8), Drive(voltages=np.eye(8)[:2])])
def test_the_replay_is_the_derivative_of_the_first_order_results(tmp_path, drive):
    sigma = np.random.default_rng(1).uniform(0.5, 2, 128)
    study = model(tmp_path, square(), sigma)
    tensors = sigma[:, None, None] * np.array([[1.5, 0.3], [0.3, 0.5]])
    study = replace(study, conductivity=tensors, drive=drive or study.drive)
    found, cell = jacobian(study, replay=True), np.eye(128)[37, :, None, None] / sigma[37]
    by_cell = central(lambda h: replace(study, conductivity=tensors * (1 + h * cell)), "replay", 1e-4)[0]
    by_contact = central(lambda h: with_contact(study, 2, h), "replay", 1e-5)[0]
    assert found["conductivity"][:, 37] == pytest.approx(by_cell, abs=1e-6 * abs(by_cell).max())
    assert found["contact_impedance"][:, 2] == pytest.approx(by_contact, abs=1e-6 * abs(by_contact).max())
    assert found.first.sum_rule < 1e-12


def test_converged_regions_and_contacts_match_differences_within_their_errors():
    study = load_study(DISC)
    found = jacobian(study, relative=1e-2, threads=1)
    assert found.confirmed and found.first.converged and found.first.relative_error <= 1e-2
    for name, column, vary in (("conductivity", 1, with_inclusion), ("contact_impedance", 3, with_contact)):
        arguments = (study, column) if vary is with_contact else (study,)
        expected, _ = central(lambda h: vary(*arguments, h), "fem", 0.01, level=1, threads=1)  # noqa: B023
        assert (abs(found[name][:, column] - expected) <= found[f"{name}_error"]).all()


@pytest.mark.parametrize("width", [0, pytest.param(1, marks=pytest.mark.slow)], ids=["points", "complete"])
def test_converged_cells_lie_within_their_errors_and_far_from_the_replay(tmp_path, width):
    study = model(tmp_path, square(4, width) if not width else square(8, width))
    coarse, fine = (jacobian(study, relative=own, cross_check=False, threads=1) for own in (3e-2, 3e-3))
    assert (lengths(coarse["conductivity"] - fine["conductivity"]) <= coarse["conductivity_error"]).all()
    missed = lengths(jacobian(study, replay=True)["conductivity"] - fine["conductivity"])
    assert np.median(missed / lengths(fine["conductivity"])) > 0.05
    column = int(abs(fine["conductivity"]).sum(axis=0).argmax())
    cell = np.eye(fine["conductivity"].shape[1])[column]
    expected, _ = central(lambda h: replace(study, conductivity=1 + h * cell), "fem", 0.05, relative=1e-4, threads=1)
    assert (abs(coarse["conductivity"][:, column] - expected) <= coarse["conductivity_error"]).all()


def test_materials_are_the_sums_of_their_cells(tmp_path):
    sigma = np.where(centres(square())[:, 0] < 0.25, 3.0, 1.0)
    study = model(tmp_path, square(), sigma)
    cells, regions = (jacobian(study, replay=True, regions=own)["conductivity"] for own in (False, True))
    assert regions == pytest.approx(cells @ np.c_[sigma == 1, sigma == 3])


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bem", "fem"])
@pytest.mark.parametrize("drive", [{"currents": [[1, -1, 0, 0]]}, {"voltages": [[1, 0, -1, 0.5]]}])
def test_a_concentric_region_matches_the_spectral_solvers_differences(solver, drive):
    core = {"shape": "ball", "centre": [0, 0, 0], "radius": 0.5, "kind": "conductive", "conductivity": 3.0}
    study = load_study(ball(inclusions=[core], drive=drive))
    found = jacobian(study, solver=solver, relative=1e-2, cross_check=False)
    changes = [
        lambda h: replace(study, conductivity=1 + h),
        lambda h: with_inclusion(study, h),
        *(lambda h, n=n: with_contact(study, n, h) for n in range(4)),
    ]
    expected = np.column_stack([central(own, "spectral", 5e-3, tolerance=1e-5)[0] for own in changes])
    assert found.first.converged and found.first.sum_rule < 1e-4
    assert (lengths(found["conductivity"] - expected[:, :2]) <= found["conductivity_error"]).all()
    assert (lengths(found["contact_impedance"] - expected[:, 2:]) <= found["contact_impedance_error"]).all()


def test_a_second_method_that_differs_disputes_the_result(monkeypatch):
    second = registry.named("mixed")
    honest = second.jacobian

    def faulty(*arguments):
        found = honest(*arguments)
        return replace(found, conductivity=found.conductivity[:, ::-1])

    monkeypatch.setattr(second, "jacobian", faulty)
    found = jacobian(DISC, threads=1)
    assert found.exit_status == 1 and not found.confirmed and "do not rely" in " ".join(str(found).split())


def test_infinite_derivatives_are_marked():
    points = DISC | {"electrodes": {"ring": 5, "model": "point"}, "drive": {"currents": [[1, -1, 0, 0, 0]]}}
    found = jacobian(points, cross_check=False, threads=1)
    assert np.isnan(found["conductivity"]).any(axis=1).tolist() == [True, True, False, False, False]
    shunts = DISC | {"electrodes": DISC["electrodes"] | {"contact_impedance": [0, 0.3, 0.3, 0.3, 0.3]}}
    found = jacobian(shunts, cross_check=False, threads=1)
    assert np.isnan(found["contact_impedance"]).any(axis=0).tolist() == [True, False, False, False, False]
    assert found.first.sum_rule < 1e-6


def test_what_has_no_jacobian_or_would_not_fit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="electrodes alone"):
        jacobian("continuum")
    with pytest.raises(InputError, match="no mesh of tetrahedra"):
        jacobian(DISC, replay=True)
    monkeypatch.setattr(eit_bempp, "available_bytes", lambda: 10_000)
    with pytest.raises(InputError, match="40 × 128 needs about"):
        jacobian(model(tmp_path, square()), replay=True)


@pytest.mark.parametrize("content", [square(), bar()], ids=["flat", "solid"])
def test_the_command_writes_the_arrays_and_the_map(tmp_path, content):
    path = saved(tmp_path / "model.mat", img=image(content))
    out = tmp_path / "out"
    assert main(["jacobian", str(path), "--replay", "--measurement", "1", "-o", str(out)]) == 0
    arrays, drawn = np.load(out / "jacobian.npz"), meshio.read(out / "sensitivity.vtu")
    volumes = measures(drawn.points[drawn.cells[0].data])
    assert drawn.cell_data["sensitivity"][0] * volumes == pytest.approx(arrays["conductivity"][0])
    assert arrays["conductivity_error"].shape == arrays["contact_impedance_error"].shape == arrays["values"].shape
    assert json.loads((out / "result.json").read_text())["jacobian"]["sum_rule"] < 1e-12
    assert (out / "sensitivity.png").exists()


@pytest.mark.parametrize("name", ["a2c2_homog_jac.mat", "a3cr_homog_jac.mat", "circle16.npz"])
def test_the_replay_matches_eidors_and_minus_pyeit(shared_data, name):
    path = shared_data / "models" / name
    stored = loadmat(path)["J"] if path.suffix == ".mat" else -np.load(path)["jac"]
    assert (lengths(jacobian(path, replay=True)["conductivity"] - stored) < 1e-8 * lengths(stored)).all()
