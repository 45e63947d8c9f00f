from dataclasses import replace

import meshio
import numpy as np
import pytest
from small_studies import AXES, ball, box, electrodes

from validation import InputError, compare, load_study, run, solve
from validation.model import geometry
from validation.solvers.registry import settings_for

PROBES = {"points": [[0, 0, 0.8], [0.6, 0.3, 0]]}
CORE = {"shape": "ball", "centre": [0, 0, 0], "radius": 0.4}
CURRENTS = {"currents": [[1, 0, -1, 0], [0.5, -1, 0, 0.5]]}
STUDIES = {
    "formula in millimetres": ball(length_unit="cm", drive={"voltage": "z + y^2"}, probes=PROBES),
    "protocol": ball(drive={"protocol": "adjacent", "measure_driven": True}),
    "shunt": ball(electrodes=electrodes(centres=AXES, radius=0.4, model="shunt"), drive=CURRENTS),
    "gap": ball(electrodes=electrodes(centres=AXES, radius=0.4, model="gap"), drive=CURRENTS, probes=PROBES),
    "continuum": ball(electrodes=None, drive={"flux": "z"}, probes=PROBES),
    "fixed inclusion": ball(inclusions=[CORE | {"kind": "fixed", "potential": 0.5}], probes=PROBES),
}


@pytest.mark.parametrize("name", STUDIES)
def test_all_three_solvers_get_the_same_problem(name):
    result = run(STUDIES[name], tolerance=0.02, level=1)
    assert list(result.solutions) == ["bem", "pimc", "spectral"]
    assert result.verdict == "agree", result.comparison


def random_ball(seed):
    random = np.random.default_rng(seed)
    radius, count, conductivity = random.uniform(8, 9.9), random.integers(2, 7), 10 ** random.uniform(-2, 1)
    unit, turn = random.choice(["cm", "mm"]), np.linalg.qr(random.standard_normal((3, 3)))[0]
    centres = radius * geometry.spread_on_sphere(count) @ turn
    width = radius * {"cm": 1e-2, "mm": 1e-3}[unit] * 10 ** random.uniform(-1.5, 0.5, count)
    rows = random.standard_normal((2, count))
    return ball(
        length_unit=str(unit),
        body={"shape": "ball", "radius": radius, "conductivity": conductivity},
        electrodes={
            "centres": centres,
            "radius": radius * random.uniform(0.1, 0.45, count),
            "contact_impedance": width / conductivity,
        },
        drive={"currents": rows - rows.mean(axis=1, keepdims=True)} if seed % 2 else {"voltages": rows},
        probes={"points": radius * random.uniform(-0.5, 0.5, (2, 3))},
    )


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 30))])
def test_the_solvers_agree_on_random_balls(seed):
    result = run(random_ball(seed), tolerance=5e-3, seed=seed)
    assert result.verdict == "agree", result.comparison


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 110))
def test_the_maps_raise_no_alarm_on_random_balls(seed, tmp_path):
    result = run(random_ball(seed), tmp_path, tolerance=1e-2, seed=seed, pictures=False)
    assert result.verdict == "agree" and result.comparison.count > 500, result.comparison


def test_both_solvers_give_a_boxs_closed_form(tmp_path):
    meshio.write(tmp_path / "box.vtu", box())
    study = {
        "length_unit": "cm",
        "body": {"mesh": tmp_path / "box.vtu", "conductivity": 2},
        "electrodes": {"tags": "electrode", "contact_impedance": 0.005},
        "drive": {"voltages": [1, 0]},
    }
    for solution in run(study, tolerance=0.02, level=1).solutions.values():
        miss = abs(solution["currents"].value[0, 0] - 1e-4 / (0.02 / 2 + 2 * 0.005))
        assert miss <= 2 * solution.error_bar("currents")[0, 0]


def test_a_planted_two_percent_gives_disagree_and_too_few_paths_inconclusive():
    study = load_study("ball8")
    bem, walks = solve(study, "bem"), solve(study, "pimc")
    assert compare(study, [bem, walks]).verdict == "agree"
    for electrode in range(8):
        planted = bem["currents"]._replace(value=bem["currents"].value * (1 + 0.02 * np.eye(8)[electrode]))
        comparison = compare(study, [replace(bem, estimates={**bem.estimates, "currents": planted}), walks])
        assert comparison.verdict == "disagree" and comparison.worst.place == f"electrode {electrode + 1}"
    for paths in (2, 10, 100, 1000):
        assert compare(study, [bem, solve(study, "pimc", paths=paths)]).verdict == "inconclusive"


def test_the_walks_on_a_ball_never_ask_for_a_mesh(monkeypatch):
    monkeypatch.setattr(geometry, "facets", None)
    assert solve(ball(), "pimc", paths=500).details["scheme"] == "exact"


@pytest.mark.parametrize("only", [{"only_electrodes": 3}, {"only_probes": [2]}])
def test_one_electrode_or_point_costs_only_its_own_paths(only):
    study = load_study(ball(probes=PROBES))
    local, truth = solve(study, "pimc", paths=4096, **only), solve(study, "spectral", tolerance=1e-4)
    found = np.isfinite(np.r_[local["currents"].value[0], local["probes"].value[0]])
    assert np.flatnonzero(found).tolist() == [2 if "only_electrodes" in only else 5]
    assert local.details["paths"] == 4096
    assert compare(study, [truth, local], resolution=0.2).verdict == "agree"


def test_options_override_the_study_and_paths_alone_lift_its_tolerance():
    study = load_study(ball(pimc={"tolerance": 1e-3, "max_seconds": 5, "seed": 4}))
    assert settings_for(study, "pimc", {"paths": 10, "seed": None}) == {"paths": 10, "seed": 4}
    assert settings_for(study, "pimc", {"tolerance": 0.1}) == {"tolerance": 0.1, "max_seconds": 5, "seed": 4}
    assert settings_for(study, "bem", {}).keys() == {"tolerance", "max_seconds"}


OFF_CENTRE = [CORE | {"centre": [0.1, 0, 0], "kind": "floating"}]


@pytest.mark.parametrize(
    ("study", "solver", "options", "message"),
    [
        (ball(inclusions=OFF_CENTRE), "spectral", {}, "inclusion 1 is not a ball round the origin"),
        (ball(inclusions=OFF_CENTRE), "pimc", {"scheme": "exact"}, "exact"),
        (ball(drive=CURRENTS), "pimc", {"only_electrodes": 1}, "only under a voltage drive"),
        (ball(), "pimc", {"only_electrodes": 5}, "no electrode 5"),
        (ball(), "bem", {"resolution": 0.1}, "preset"),
        (ball(), "bem", {"tolerence": 0.1}, "nearest known key is 'tolerance'"),
        (ball(), "fdm", {}, "bem, pimc, spectral"),
    ],
)
def test_a_solver_asked_for_what_it_cannot_do_says_why(study, solver, options, message):
    with pytest.raises(InputError, match=message):
        solve(study, solver, **options)
