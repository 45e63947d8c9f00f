"""Our own solvers, guarded by the plugin as a user's would be."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from validation import load_study, solve
from validation.solvers import registry
from validation.testing import References

levels = registry.surface_solver().levels
STUDY = load_study(
    {
        "body": {"shape": "ball", "radius": 1, "conductivity": 1},
        "electrodes": {
            "centres": [[0, 0, 1], [0, 1, 0], [-0.6, 0, -0.8]],
            "radius": [0.3, 0.4, 0.5],
            "contact_impedance": 0.01,
        },
        "drive": {"voltages": [[1, -1, 0], [0, 1, 2]]},
    }
)
DEMANDS = {"sizes": [2 ** (-level / 2) for level in range(4)], "order": 2, "tolerance": 5e-4}


@cache
def meshes(study, graded):
    return (
        levels(solve(study, "bem", level=2, graded=graded)) + levels(solve(study, "bem", level=3, graded=graded))[-1:]
    )


def elements(study, size, graded=True):
    return meshes(study, graded)[round(-2 * np.log2(size))]


def test_the_boundary_elements_converge(eit):
    eit.assert_converges(STUDY, elements, **DEMANDS)


def test_the_same_test_fails_without_grading_and_leaves_its_pictures(eit):
    with pytest.raises(AssertionError, match="the observed order is") as failure:
        eit.assert_converges(STUDY, lambda study, size: elements(study, size, graded=False), **DEMANDS)
    assert re.search(r"result +size +error +order", str(failure.value))
    report = Path(str(failure.value).rpartition("See ")[2])
    assert all(path.exists() for path in (report, report.with_name("series.png"), report.with_name("error_map.png")))


def test_the_same_test_fails_on_a_wrong_limit(eit):
    with pytest.raises(AssertionError, match=r"(?s)tends to a wrong answer.*Likely cause: the sign"):
        eit.assert_converges(STUDY, lambda study, size: -elements(study, size)["currents"].value, **DEMANDS)


def test_a_limit_that_is_only_slightly_wrong_fails_too(eit):
    eit.reference(STUDY).max_seconds = 1e-3  # The cause's name is not needed here.
    with pytest.raises(AssertionError, match="tends to a wrong answer"):
        eit.assert_converges(STUDY, lambda study, size: 1.002 * elements(study, size)["currents"].value, **DEMANDS)
    eit.reference(STUDY).max_seconds = None


def test_the_walks_error_falls_as_the_root_of_the_paths(eit):
    study = replace(STUDY, electrodes=replace(STUDY.electrodes, contact_impedance=0.5))
    truth, counts = eit.reference(study).values().value, [256, 1024, 4096, 16384]
    errors = [
        np.std([solve(study, "pimc", paths=paths, seed=paths + run)["currents"].value - truth for run in range(24)])
        for paths in counts
    ]
    # Each error has about 70 degrees of freedom, which leaves the slope a standard error of 0.03.
    eit.assert_slope(counts, errors, expected=-0.5, within=0.12)
    with pytest.raises(AssertionError, match=r"slope\.png"):
        eit.assert_slope(counts, errors, expected=-1, within=0.12)


def test_any_callable_or_array_can_be_held_to_a_tolerance(eit):
    outcome = eit.assert_agrees(STUDY, lambda study: elements(study, 0.5), tolerance=2e-3)
    with pytest.raises(AssertionError, match="the verdict is disagree"):
        eit.assert_agrees(STUDY, 10 * outcome.principal.candidate.values, tolerance=2e-3)


def test_references_are_kept_by_their_study_and_survive_damage(tmp_path):
    first = References(tmp_path)
    expected = first(STUDY).values().value
    first.save()
    again = References(tmp_path)
    assert (again(replace(STUDY, name="renamed")).solution["currents"].value == expected).all()
    assert again(replace(STUDY, conductivity=2)).solution is None
    next(tmp_path.iterdir()).write_text("{")
    assert References(tmp_path)(STUDY).values().value == pytest.approx(expected)


def test_the_plugin_loads_no_numerical_library():
    code = "import sys, eit_bempp_pytest; sys.exit(any(m in sys.modules for m in ('numpy', 'validation')))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
