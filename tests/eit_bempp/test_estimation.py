"""The error estimate, on series whose errors are known."""

import numpy as np
import pytest
from scipy import sparse

from eit_bempp.estimation import ON_BALLS, ON_CYLINDERS, OVER_ELECTRODES_ON_BALLS, refinement_error

TRIANGLES = np.array([1000, 1700, 4000])


def series(order, scatter, seed=0):
    random = np.random.default_rng(seed)
    truth = 10 ** random.uniform(-2, 0, 2000)
    shapes = random.normal(size=len(truth)) + scatter * random.normal(size=(3, len(truth)))
    return truth, truth * (1 + 1e-3 * shapes * (TRIANGLES[:, None] / 1000) ** (-order / 2))


@pytest.mark.parametrize("order", [1.5, 2, 3, 4])
def test_a_steady_trend_is_covered_sharply(order):
    truth, values = series(order, 0.0)
    ratios = refinement_error(values, TRIANGLES, ON_BALLS) / abs(values[-1] - truth)
    assert 1 <= ratios.min() <= np.median(ratios) < 2


@pytest.mark.parametrize("meshes", [2, 3])
@pytest.mark.parametrize("scatter", [0.3, 10])
def test_values_that_stand_still_by_chance_are_covered(meshes, scatter):
    truth, values = series(2.5, scatter)
    error = refinement_error(values[-meshes:], TRIANGLES[-meshes:], ON_CYLINDERS)
    assert np.mean(error >= abs(values[-1] - truth)) >= 0.995


def test_one_electrode_that_scatters_more_than_the_others_is_covered():
    truth, values = series(2.5, 10)
    electrodes = np.arange(len(truth)) % 100
    values = truth + (values - truth) * np.where(electrodes == 0, 100, 1)
    missed = abs(values[-1] - truth)[electrodes == 0]
    alone, grouped = (
        refinement_error(values, TRIANGLES, ON_CYLINDERS, groups)[electrodes == 0]
        for groups in (None, sparse.csr_array(np.eye(100)[electrodes]))
    )
    assert np.mean(alone >= missed) < 0.98 <= np.mean(grouped >= missed)


@pytest.mark.parametrize("order", [1.5, 2.5, 3.5])
def test_on_balls_a_trend_with_a_little_scatter_is_covered_sharply(order):
    truth, values = series(order, 0.05)
    ratios = refinement_error(values, TRIANGLES, OVER_ELECTRODES_ON_BALLS) / abs(values[-1] - truth)
    assert np.mean(ratios >= 1) >= 0.995 and np.median(ratios) < 3.5
