"""Problems for the tests of the walks, with their spectral answers."""

import numpy as np

import pimc
from validation import spectral

RADIUS, SIGMA = 2.0, 3.0
CENTRES, RADII = RADIUS * np.array([[0, 0, 1], [0, 0.6, -0.8], [1, 0, 0]]), [1.2, 0.7, 0.5]
PROBES = [[0, 0, 2], [0, 2, 0], [0.3, 0.4, 1.1], [-1.5, 0, 0], [0, 0, 0.1]]
CURRENTS, VOLTAGES = [[1, -1, 0], [0.3, 0.2, -0.5]], [[1, 0, -2], [0, 1, 0]]
BALL = pimc.Ball(RADIUS, CENTRES, RADII)


def bowl(points):
    return points[:, 0] + points[:, 2] ** 2


def inflow(points):
    return 0.1 * points[:, 1] + 0.05


def layered(impedance=0.2, layers=(), **options):
    """Three unequal electrodes on a ball with concentric ``layers``, each the arguments of a spectral layer."""
    layers = [spectral.Layer(*layer) for layer in layers]
    inclusions = [
        pimc.Inclusion(pimc.Ball(layer.radius), layer.kind, potential=layer.potential, conductivity=layer.conductivity)
        for layer in layers
    ]
    answer = spectral.solve(
        spectral.Problem(RADIUS, SIGMA, CENTRES, RADII, impedance, layers=layers, **options), tolerance=1e-3
    )
    return pimc.Problem(BALL, SIGMA, impedance, inclusions=inclusions, **options), answer


def mesh_of(surface):
    return pimc.Mesh(surface.vertices, surface.triangles, surface.tags)


def assert_covers(estimate, truth, resolution, slack=0.0):
    """Within 4.5 standard errors and the bias, by error bars that are narrow enough to mean something."""
    value, error, bias = estimate
    scale = np.abs(truth).max()
    assert error.max() < resolution * scale
    assert (abs(value - truth) <= 4.5 * error + bias + slack + 1e-12 * scale).all(), (value, truth, error, bias)


def assert_matches(solution, answer, resolution, names=None):
    for name in names or solution.names:
        if solution[name].value.size:
            assert_covers(solution[name], answer[name].value, resolution, answer[name].error)


def same_bits(first, second):
    return all(np.array_equal(first[name], second[name], equal_nan=True) for name in first.names)
