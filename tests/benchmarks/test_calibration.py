"""A seeded slice of benchmarks/calibration.py. It is too small for percentages, so it allows for chance."""

import runpy
from pathlib import Path

import numpy as np
import pytest

calibration = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "calibration.py"))


@pytest.fixture(scope="module")
def records():
    return [calibration["trial"](seed) for seed in (0, 1, 2, 4, 6, 8)]


def test_right_answers_pass_and_wrong_ones_are_caught(records):
    for own in records:
        assert "disagree" not in (own["run right"], own["check right"], own["check elements"]), own
        assert own["run wrong"] == own["check wrong"] == "disagree", own


def test_the_walks_intervals_cover(records):
    # The values of one study err together, so each study counts as only two.
    assert calibration["share"](records, "covered")[0] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / (2 * len(records)))


def test_the_estimate_bounds_the_error_without_being_idle(records):
    assert calibration["share"](records, "bounded")[0] >= 0.95
    assert np.median(np.concatenate([own["overestimates"] for own in records])) <= 10
    assert "boundary elements" in calibration["summary"](records)[0]
