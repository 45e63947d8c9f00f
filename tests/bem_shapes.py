"""Small bodies for the tests of the boundary elements, and what is known about them."""

import numpy as np

from eit_bempp import Ball, Electrodes, Problem, Surface

ANGLES = np.arange(8) * np.pi / 4
BALL8 = Ball(1.0, Electrodes(np.c_[0 * ANGLES, np.sin(ANGLES), np.cos(ANGLES)], 0.2))
BALL8_CURRENTS = np.tile([0.16808202922, -0.17540843748, 0.18273484575, -0.17540843748], 2)
THREE = Ball(1.0, Electrodes([[0, 0, 1], [0.8, 0, -0.6], [-0.6, 0.8, 0]], [0.3, 0.45, 0.35]))


def cos_4_theta(points):
    return np.cos(4 * np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]))


def ball8(body=BALL8, contact_impedance=0.5, **options):
    return Problem(body, 1.0, contact_impedance, voltage=cos_4_theta, **options)


def blocks(filled, sides=(1.0, 1.0, 1.0), corner=(0.0, 0.0, 0.0), tag=None):
    """The surface of the ``filled`` cells of a lattice. ``tag(centroids, normals)`` gives the electrodes."""
    filled, quads = np.pad(np.array(filled, bool, ndmin=3), 1), []
    for axis in range(3):
        e, u, v = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        for side, order in ((0, -1), (1, 1)):
            cells = np.argwhere(filled & ~np.roll(filled, 1 - 2 * side, axis)) - 1
            quads.append((cells[:, None] + side * e + [0 * u, u, u + v, v])[:, ::order])
    vertices, index = np.unique(np.vstack(quads).reshape(-1, 3), axis=0, return_inverse=True)
    triangles = index.reshape(-1, 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    plain = Surface(vertices * np.array(sides, float) + corner, triangles, np.zeros(len(triangles), int))
    return plain if tag is None else Surface(plain.vertices, triangles, tag(plain.centroids, plain.normals))


def end_faces(centroids, normals):
    return 1 * (normals[:, 0] < -0.5) + 2 * (normals[:, 0] > 0.5)


def box(sides=(2.0, 1.0, 0.5)):
    """A box with an electrode on each of its two x faces."""
    return blocks([[[1]]], sides, tag=end_faces)


def ell():
    """Three unit cubes round a re-entrant edge, with an electrode at the end of each arm."""
    return blocks([[[1], [1]], [[1], [0]]], tag=lambda c, n: 1 * (c[:, 0] > 1.99) + 2 * (c[:, 1] > 1.99))


def covers(estimate, truth, slack=0.0):
    return bool((abs(estimate.value - truth) <= estimate.error + slack).all())


def miss(values, truth):
    return abs(values - truth).max() / abs(np.asarray(truth)).max()


def adjacent(count):
    """The drive and the measurements of the adjacent protocol, as arguments of ``Problem``."""
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    apart = np.argwhere(abs(pairs) @ abs(pairs).T == 0)
    weights = np.eye(count)[apart[:, 0], :, None] * -pairs[apart[:, 1], None]
    return {"currents": pairs, "measurements": weights.reshape(len(apart), -1)}
