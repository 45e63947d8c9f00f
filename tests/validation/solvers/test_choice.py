"""Which solvers a run rests on, that they are independent, and that a new one needs only to be registered."""

import json
import sys
from dataclasses import replace

import meshio
import numpy as np
import pytest
from small_studies import ball

import eit_bempp
from validation import Estimate, Solver, check, compare, load_study, register, run, solve
from validation.model import geometry
from validation.report.screen import summary_text
from validation.solvers import registry
from validation.workflows.plan import Plan

TANK = {
    "body": {"shape": "cylinder", "radius": 1, "height": 1, "conductivity": 1},
    "electrodes": {"ring": 5, "width": 0.5, "height": 0.5, "contact_impedance": 0.3},
    "drive": {"protocol": "adjacent"},
}
DISC = TANK | {
    "body": {"shape": "disc", "radius": 1, "conductivity": "1+0.2j"},
    "electrodes": {"ring": 5, "width": 0.5, "contact_impedance": 0.3},
}
FIRST = np.eye(8)[0]
FAULTS = {
    "size": lambda own: replace(own, radius=own.radius * (1 + 0.1 * FIRST)),
    "impedance": lambda own: replace(own, contact_impedance=own.contact_impedance * (1 + 0.1 * FIRST)),
    "shift": lambda own: replace(own, centres=own.centres + np.outer(FIRST, [0.1, 0, 0])),
}
QUICK = {
    "bem": {"level": 1},
    "pimc": {"tolerance": 5e-3},
    "spectral": {"tolerance": 1e-4},
    "fem": {"level": 0},
    "mixed": {"level": 0},
}


def text_of(result):
    return " ".join(summary_text(result).split())


@pytest.fixture(scope="module")
def ball8():
    study = replace(load_study("ball8"), probes=[])
    return study, {name: solve(study, name, **QUICK[name]) for name in ("bem", "pimc")}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("solver", QUICK)
def test_a_fault_planted_in_any_one_solver_gives_disagree(ball8, solver, fault):
    study, honest = ball8
    faulty = solve(replace(study, electrodes=FAULTS[fault](study.electrodes)), solver, **QUICK[solver])
    assert compare(study, honest.values()).verdict == "agree"
    assert compare(study, (honest | {solver: faulty}).values()).verdict == "disagree"


def test_a_fault_in_the_boundary_elements_geometry_moves_no_other_solver(ball8, monkeypatch, request):
    right, study = eit_bempp.Electrodes.__init__, load_study("ball8")
    request.addfinalizer(geometry.body.cache_clear)
    others = {name: solve(study, name, **QUICK[name])["currents"].value for name in ("pimc", "spectral", "fem")}
    monkeypatch.setattr(
        eit_bempp.Electrodes, "__init__", lambda own, at, radius, **more: right(own, at, 1.05 * radius, **more)
    )
    study = load_study("ball8")
    result = run(study, level=1, tolerance=5e-3)
    assert result.verdict == "disagree" and "bem" in result.comparison.worst.solvers
    for name, values in others.items():
        assert solve(study, name, **QUICK[name])["currents"].value == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize(
    ("study", "options", "order", "brief"),
    [
        ("ball8", {}, ["bem", "pimc", "spectral"], set()),
        ("ball8", {"tolerance": 1e-5, "max_seconds": 60}, ["bem", "fem", "pimc", "spectral"], {"pimc"}),
        ("ball8", {"tolerance": 1e-5, "paths": 100}, ["bem", "pimc", "spectral"], set()),
        (TANK, {}, ["bem", "fem", "pimc"], {"pimc"}),
        (TANK, {"paths": 100}, ["bem", "fem", "pimc"], set()),
        (DISC, {}, ["fem", "mixed"], set()),
    ],
)
def test_the_finite_elements_come_in_where_the_walks_cannot_decide(study, options, order, brief):
    plan = Plan(load_study(study), options)
    assert (list(plan.steps), plan.brief) == (order, brief)
    if study in (TANK, DISC):
        assert plan.steps["fem"]["relative"] == plan.steps[order[0]]["relative"] == 5e-3


def test_walks_that_run_out_of_time_are_relieved(monkeypatch):
    monkeypatch.setattr(registry.named("pimc"), "cost", lambda *_: 0.0)
    result = run(ball(pimc={"tolerance": 1e-6, "max_seconds": 1e-3}, fem={"tolerance": 5e-3}))
    assert list(result.solutions)[:2] == ["bem", "fem"] and (result.verdict, result.exit_status) == ("agree", 0)


def test_a_tank_gets_a_verdict_on_each_measurement_and_maps_of_both(tmp_path):
    result = run(TANK, tmp_path, relative=3e-2, paths=64, map_paths=0, pictures=False)
    assert (result.verdict, result.exit_status) == ("agree", 0) and result.comparison.per_value
    assert (
        "bem and fem differ by" in text_of(result) and "(drive " in text_of(result) and "the walks" in text_of(result)
    )
    for name in ("surface.vtu", "slice.vtu"):
        fields = meshio.read(tmp_path / name).point_data
        assert 0 < np.median(abs(fields["element_difference"])) < 3e-3 * abs(fields["potential"]).max()

    # The smallest measurement, a fifth off, is lost against the largest and not against its own size.
    bem, fem = result["bem"], result["fem"]
    value, error, _ = fem["measurements"]
    planted = Estimate.of(value * (1 + 0.2 * (np.arange(len(value)) == abs(value).argmin())), error)
    assert compare(result.study, [bem, replace(fem, estimates={"measurements": planted})]).verdict == "disagree"


def test_a_flat_complex_body_is_solved_written_and_mapped(tmp_path):
    result = run(DISC, tmp_path, pictures=False)
    assert result.verdict == "agree" and "share their mesh" in text_of(result) and "the body is flat" in text_of(result)
    stored = json.loads((tmp_path / "result.json").read_text())["solvers"]["fem"]["measurements"]
    assert np.array(stored["value"]) + 1j * np.array(stored["imag"]) == pytest.approx(
        result["fem"]["measurements"].value
    )
    assert "potential_imag" in meshio.read(tmp_path / "surface.vtu").point_data
    assert "<canvas" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_ngsolve_the_summary_says_what_would_decide(monkeypatch):
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    result = run(TANK, level=0, paths=64)
    assert (list(result.solutions), result.verdict) == (["bem", "pimc"], "inconclusive")
    assert "fem could decide this, but it needs NGSolve" in text_of(result)


class Scaled(Solver):
    """The series again, with the currents times a factor."""

    name, rank, factor = "scaled", 1.5, 1.0

    def solve(self, study, settings, runtime):
        exact = solve(study, "spectral", tolerance=1e-6)
        currents = exact["currents"]._replace(value=self.factor * exact["currents"].value)
        return replace(exact, solver=self.name, estimates={**exact.estimates, "currents": currents}, settings={})

    def cost(self, study, settings):
        return 1e-3


@pytest.mark.parametrize(("factor", "verdicts"), [(1.0, ("agree", "agree")), (1.1, ("disagree", "inconclusive"))])
def test_a_new_solver_needs_only_to_be_registered(monkeypatch, tmp_path, factor, verdicts):
    monkeypatch.setattr(registry, "_SOLVERS", dict(registry._SOLVERS))
    monkeypatch.setattr(Scaled, "factor", factor)
    register(Scaled())
    study = load_study(ball(scaled={"max_seconds": 5}))
    result = run(study, tmp_path, level=1, tolerance=1e-2, map_paths=0, pictures=False)
    outcome = check(study, result["spectral"], tolerance=1e-2)
    assert (result.verdict, outcome.verdict) == verdicts and (tmp_path / "scaled.csv").exists()
    assert "scaled" in outcome.reference.result().solutions
