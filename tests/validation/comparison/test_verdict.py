from dataclasses import replace

import numpy as np
import pytest
from small_studies import ball

from validation import Estimate, Solution, compare, load_study


@pytest.fixture(scope="module")
def study():
    return load_study(ball())


def reference(value, error=0.0):
    return Solution("bem", {"currents": Estimate.of(value, error)})


def walks(value, error, bias=0.0, freedom=1e6, **settings):
    return Solution(
        "pimc", {"currents": Estimate.of(value, error, bias)}, degrees_of_freedom=freedom, settings=settings
    )


def sampled(random, truth, batches, spread=2e-3):
    draws = truth + spread * random.standard_normal((batches, *truth.shape))
    return walks(draws.mean(axis=0), draws.std(axis=0, ddof=1) / np.sqrt(batches), freedom=batches - 1)


@pytest.mark.parametrize(("count", "batches"), [(4, 4), (4, 64), (400, 8)])
def test_right_answers_raise_under_one_percent_of_alarms(study, count, batches):
    random, truth = np.random.default_rng(1), np.linspace(-1, 1, count)[None]
    verdicts = [compare(study, [reference(truth), sampled(random, truth, batches)]).verdict for _ in range(1500)]
    assert verdicts.count("disagree") <= 15


def test_errors_of_twice_the_resolution_are_caught_even_against_the_bias(study):
    random, truth, caught = np.random.default_rng(2), np.linspace(-1, 1, 8)[None], 0
    for _ in range(400):
        noisy = sampled(random, truth, 16)["currents"]
        walked = walks(noisy.value + 1e-3, noisy.error, 1e-3, freedom=15)
        planted = truth.copy()
        planted[0, random.integers(8)] += 2 * compare(study, [reference(truth, 2e-4), walked]).resolution
        caught += compare(study, [reference(planted - 2e-4, 2e-4), walked]).verdict == "disagree"
    assert caught >= 380


def test_wide_error_bars_never_agree(study):
    truth = np.array([[1.0, -1.0]])
    assert compare(study, [reference(truth), walks(truth, 1e-3)]).verdict == "agree"
    for wide in (
        walks(truth, 0.02),
        walks(truth, 1e-3, bias=0.05),
        walks(truth, 1e-3, freedom=1),
        walks(truth, np.nan),
    ):
        assert compare(study, [reference(truth), wide]).verdict == "inconclusive"
    assert compare(study, [reference(truth, np.inf), walks(truth, 1e-3)]).verdict == "inconclusive"
    assert compare(study, [reference(truth), walks(truth, 0.2, tolerance=0.5)]).verdict == "inconclusive"


def test_error_bars_from_too_few_paths_decide_nothing(study):
    rough = replace(walks([[1.5, -1.0]], 1e-3), trusted=False)
    assert compare(study, [reference([[1.0, -1.0]]), rough]).verdict == "inconclusive"


def test_a_loose_tolerance_that_was_asked_for_can_agree_at_its_stated_resolution(study):
    truth = np.array([[1.0, -1.0]])
    comparison = compare(study, [reference(truth), walks(truth, 0.015, tolerance=0.03)])
    assert comparison.verdict == "agree" and "4.6 %" in str(comparison)


def test_a_third_opinion_can_disagree_but_cannot_sharpen_the_resolution(study):
    truth = np.array([[1.0, -1.0]])
    pair = [reference(truth, 1e-4), walks(truth, 0.05)]
    assert compare(study, [*pair, replace(reference(truth), solver="spectral")]).verdict == "inconclusive"
    comparison = compare(study, [*pair, replace(reference([[1.0, -1.01]]), solver="spectral")])
    assert comparison.verdict == "disagree" and "bem and spectral differ by 0.99 % in currents at electrode 2" in str(
        comparison
    )


def test_values_that_were_not_walked_are_left_out(study):
    comparison = compare(study, [reference([[1.0, -1.0]]), walks([[np.nan, -1.0]], [[np.nan, 1e-3]])])
    assert (comparison.verdict, comparison.count) == ("agree", 1)
    assert compare(study, [reference([[1.0]]), walks([[np.nan]], np.nan)]).verdict == "inconclusive"
