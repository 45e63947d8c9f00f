"""Small values, faint inclusions, and the second method."""

from dataclasses import replace

import numpy as np
import pytest
from small_studies import ball, electrodes

from validation import Estimate, InputError, Reference, Result, Solver, check, load_study, solve
from validation.analysis.checking import methods
from validation.solvers import registry

RING = ball(electrodes=electrodes(ring=8), drive={"protocol": "adjacent"})


@pytest.fixture(scope="module")
def ring():
    reference = Reference(load_study(RING), vouch=False)
    reference.values()
    reference.max_seconds = 1e-3  # The causes' names are not needed here.
    return reference


def test_a_small_measurement_is_held_to_its_own_size(ring):
    values = ring.values().value.copy()
    values[smallest := abs(values).argmin()] *= 1.05
    lenient = check(ring.study, values, tolerance=2e-2, reference=ring)
    assert lenient.verdict == "agree" and lenient.relative_error == pytest.approx(0.05, rel=1e-2)
    assert any(f"hides that measurement {smallest + 1} " in line for line in lenient.summary())
    assert check(ring.study, values, relative=0.06, reference=ring).verdict == "agree"
    assert check(ring.study, values, relative=0.04, reference=ring).verdict == "disagree"
    assert check(ring.study, values, tolerance=1e-3, relative=0.06, reference=ring).verdict == "disagree"


def test_a_faint_inclusion_is_warned_of_and_judged_as_a_difference(ring):
    study = load_study(
        RING | {"inclusions": [{"shape": "ball", "centre": [0, 0, 0], "radius": 0.12, "kind": "insulating"}]}
    )
    reference, before = Reference(study, vouch=False), ring.values().value
    effect = reference.values().value - before
    outcome = check(study, before + 0.7 * effect, tolerance=1e-3, reference=reference)
    assert outcome.verdict == "agree" and "whole effect is near the tolerance" in outcome.notes[-1]
    for share, verdict in ((0.7, "disagree"), (0.99, "agree")):
        assert check(study, before + share * effect, baseline=before, reference=reference).verdict == verdict
    with pytest.raises(InputError, match="its own baseline"):
        check(ring.study, before, baseline=before)


@pytest.mark.parametrize(
    ("factor", "error", "verdict", "confirmed"),
    [(1, 1e-4, "agree", True), (1, 2e-2, "agree", False), (1.1, 1e-4, "inconclusive", False)],
)
def test_a_verdict_is_confirmed_only_if_it_stands_on_the_second_method_too(
    ring, monkeypatch, factor, error, verdict, confirmed
):
    right = solve(ring.study, "spectral", tolerance=1e-5)

    class Second(Solver):
        name = "second"

        def solve(self, study, settings, runtime):
            values = factor * right["measurements"].value
            estimates = {"measurements": Estimate.of(values, error * abs(values))}
            return replace(right, solver=self.name, estimates=estimates, converged=error < 1e-3)

    class Failing(Solver):
        name, rank = "failing", 0

        def solve(self, study, settings, runtime):
            raise RuntimeError("out of order")

    solvers = {"failing": Failing(), "spectral": registry.named("spectral"), "second": Second()}
    monkeypatch.setattr(registry, "_SOLVERS", solvers | {"replay": registry.named("replay")})
    outcome = check(ring.study, np.array(right["measurements"].value), relative=1e-2)
    assert (outcome.verdict, outcome.confirmed) == (verdict, confirmed)
    assert (outcome.reference.solution.solver, outcome.reference.witness.solver) == ("spectral", "second")


def test_a_stored_reference_with_gaps_is_not_taken(ring):
    whole = solve(ring.study, "spectral", tolerance=1e-4)
    values = np.where(np.arange(40) == 3, np.nan, whole["measurements"].value)
    fresh = Reference(ring.study)
    fresh.adopt(Result({"spectral": replace(whole, estimates={"measurements": Estimate.of(values)})}))
    assert fresh.solution is None


def test_a_difference_goes_first_to_the_solvers_whose_errors_cancel():
    names = [own.name for own in methods.for_reference(load_study("tank"), {"relative": 1e-2}, difference=True)]
    assert names == ["fem", "mixed", "bem"]
