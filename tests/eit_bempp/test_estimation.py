"""The error estimate, on series whose errors are known."""

import numpy as np
import pytest

from eit_bempp.estimation import refinement_error

TRIANGLES = np.array([1000, 1700, 4000])


def series(order, scatter, seed=0):
    random = np.random.default_rng(seed)
    truth = 10 ** random.uniform(-2, 0, 2000)
    shapes = random.normal(size=len(truth)) + scatter * random.normal(size=(3, len(truth)))
    return truth, truth * (1 + 1e-3 * shapes * (TRIANGLES[:, None] / 1000) ** (-order / 2))


@pytest.mark.parametrize("order", [1.5, 2, 3, 4])
def test_a_steady_trend_is_covered_sharply(order):
    truth, values = series(order, 0.0)
    ratios = refinement_error(values, TRIANGLES, smooth=True) / abs(values[-1] - truth)
    assert 1 <= ratios.min() <= np.median(ratios) < 2


@pytest.mark.parametrize("meshes", [2, 3])
@pytest.mark.parametrize("scatter", [0.3, 10])
def test_values_that_stand_still_by_chance_are_covered(meshes, scatter):
    truth, values = series(2.5, scatter)
    error = refinement_error(values[-meshes:], TRIANGLES[-meshes:], smooth=False)
    assert np.mean(error >= abs(values[-1] - truth)) >= 0.995
