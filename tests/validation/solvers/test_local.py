"""The local integral equation, against the spectral solver and a closed form."""

import json

import numpy as np
import pytest
from small_studies import AXES, ball, saved

from validation import InputError, load_study, solve
from validation.cli import main
from validation.model.shapes import measures
from validation.solvers.local.cut import Cut
from validation.solvers.local.inside import Inside

TANK = {
    "body": {"shape": "cylinder", "radius": 1.0, "height": 0.5, "conductivity": 2.0},
    "electrodes": {"ring": {"count": 12}, "width": 0.3, "height": 0.5, "contact_impedance": 0.05},
    "drive": {"voltages": [[1, -1] * 6]},
}


def spectral_density(study, points):
    """The slope of the spectral potential along the normal, from two depths."""
    truth = solve(study, "spectral", tolerance=1e-6)
    on, near, far = (truth.potential_at(points * (1 - depth)).value for depth in (0, 2e-4, 4e-4))
    return truth, study.conductivity * (3 * on - 4 * near + far) / 4e-4


def within(estimate, truth):
    return (abs(estimate.value - truth) <= 4.5 * estimate.error + estimate.bias).all()


def test_the_command_gives_a_current_and_a_density_that_cover_the_spectral_ones(tmp_path):
    content = ball(drive={"voltages": [[1, 0.5, -1, -2], [0, 1, 0, 0]]})
    arguments = [
        "--solver",
        "local",
        "--electrode",
        "1",
        "--paths",
        "1000",
        "--level",
        "3",
        "-o",
        str(tmp_path / "out"),
    ]
    assert main(["solve", saved(content, tmp_path / "study.toml"), *arguments]) == 0
    found = json.loads((tmp_path / "out" / "result.json").read_text())["solvers"]["local"]
    truth, density = spectral_density(load_study(content), np.array(found["details"]["density_points"]))
    currents = {key: np.array(own, float)[:, 0] for key, own in found["currents"].items()}
    for own, right in ((currents, truth["currents"].value[:, 0]), (found["current_density"], density)):
        allowed = 4.5 * np.array(own["error"]) + own["bias"]
        assert (abs(own["value"] - right) <= allowed).all()
        assert np.median(allowed) < 0.04 * abs(right).max()
    assert found["currents"]["value"][0][1:] == [None] * 3
    assert (tmp_path / "out" / "electrode_density.png").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("impedance", [0.01, 0.0])
def test_the_density_holds_up_to_the_rim_of_a_good_contact(impedance):
    electrodes = {"centres": AXES, "radius": 0.2} | (
        {"contact_impedance": impedance} if impedance else {"model": "shunt"}
    )
    study = load_study(ball(electrodes=electrodes))
    local = solve(study, "local", only_electrodes=[1], tolerance=6e-3, level=5)
    truth, density = spectral_density(study, local.details["density_points"])
    inner = np.repeat(local.details["rim_shares"] <= 0.95, 16)
    assert local.converged
    assert within(local["currents"].at(np.s_[:, 0]), truth["currents"].value[:, 0])
    assert within(local["current_density"], density)
    assert abs(local["current_density"].value / density - 1)[:, inner].max() < 0.02


def test_a_cut_through_floor_lid_and_neighbours_closes_the_region():
    cut = Cut(load_study(TANK), 0)
    region = cut.region(0)
    assert set(region.tags) == {0, 1, 2, 12, 13}
    assert measures(region.vertices[region.triangles[region.tags == 1]]).sum() == pytest.approx(0.15, rel=5e-3)
    # With the cut and the neighbours at its own voltage, no current enters the electrode.
    study = load_study(TANK | {"drive": {"voltages": [[1] * 12]}})
    patterns, lifted = Inside(Cut(study, 0), region, cut.centre[None], 1).driven()
    assert abs(patterns[0] + lifted).max() < 1e-3 * abs(lifted).max()


@pytest.mark.slow
def test_a_tank_matches_the_boundary_elements():
    study = load_study(TANK)
    local, whole = solve(study, "local", only_electrodes=[1], tolerance=2e-2), solve(study, "bem", tolerance=3e-3)
    assert abs(local["currents"].value - whole["currents"].value)[0, 0] < 1.5 * local.error_bar("currents")[0, 0]
    assert local.relative_error < 0.05


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {}, "Name it with --electrode"),
        ({}, {"only_electrodes": [5]}, "no electrode 5"),
        ({"drive": {"currents": [[1, -1, 0, 0]]}}, {"only_electrodes": [1]}, "needs a voltage drive"),
        (
            {"inclusions": [{"shape": "ball", "centre": [0, 0, 0], "radius": 0.7, "kind": "floating"}]},
            {"only_electrodes": [1]},
            "no room",
        ),
    ],
)
def test_it_is_refused(tables, options, message):
    with pytest.raises(InputError, match=message):
        solve(load_study(ball(**tables)), "local", **options)
