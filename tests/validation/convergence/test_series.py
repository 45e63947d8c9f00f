import numpy as np
import pytest

from validation.analysis.convergence.series import extrapolate

LIMIT, SHAPE = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.1, -0.7])


@pytest.mark.parametrize("sizes", [[0.4, 0.2, 0.1], [0.1, 0.5, 0.35, 0.2], np.linspace(0.1, 1, 14)])
@pytest.mark.parametrize("order", [1.0, 2.5])
def test_a_power_law_gives_its_order_and_limit(sizes, order):
    fit = extrapolate(sizes, [LIMIT + SHAPE * size**order for size in sizes])
    assert fit.asymptotic
    assert fit.order == pytest.approx(order, abs=1e-3)
    assert fit.limit == pytest.approx(LIMIT, abs=1e-4)


@pytest.mark.parametrize(
    ("errors", "doubt"),
    [
        ([0.1, 0.01], "three meshes"),
        ([0.1, 0.2, 0.5], "do not shrink"),
        ([0.1, -0.03, 0.01], "one power"),
        ([1.0, 0.1, 0.05, 0.025], "still moving"),
        ([0.1, 0.1, 0.1], "do not change"),
    ],
)
def test_a_series_outside_its_asymptotic_range_says_why(errors, doubt):
    assert doubt in extrapolate(0.5 ** np.arange(len(errors)), [LIMIT + SHAPE * error for error in errors]).doubt
