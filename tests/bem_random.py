"""Random bodies under a protocol, for holding the boundary elements' estimate against much finer meshes."""

import numpy as np
from bem_shapes import adjacent, blocks
from scipy.spatial import ConvexHull

from eit_bempp import Ball, Cylinder, Electrodes, Inclusion, MeshBody, Problem, Surface


def _ellipsoid(random):
    """A lumpy polyhedron with mild creases, as a scanned body has."""
    index = np.arange(count := int(random.integers(60, 400))) + 0.5
    z, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    points = np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    lumps = 1 + 0.08 * np.sin(points @ random.normal(0, 2.5, (3, 2))).sum(axis=1, keepdims=True)
    return Surface(points * lumps * [1, *random.uniform(0.7, 1.1, 2)], triangles, np.zeros(len(triangles), int))


def random_problem(seed, count=8):
    """A cylinder, a box, a lumpy polyhedron or a ball, in turn. Half of them, and every ball, hold an inclusion."""
    random, kind = np.random.default_rng(seed), seed % 4
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.1, 0.1, count) + random.uniform()) / count
    ring, height = np.c_[np.cos(angles), np.sin(angles), random.uniform(-0.1, 0.1, count)], random.uniform(0.8, 2)
    sizes = {"radius": random.uniform(0.5, 1.3) / count}
    if kind < 3 and random.uniform() < 0.5:
        sizes = {"width": random.uniform(1, 2.2) / count, "height": random.uniform(0.15, 0.5)}
    middle = np.array([0, 0, height / 2 * (kind == 0)])
    if kind == 0:
        body = Cylinder(1.0, height, Electrodes(ring + middle, **sizes))
    elif kind == 1:
        sides = np.array([2, random.uniform(1.5, 2), height])
        ring[:, :2] /= abs(2 * ring[:, :2] / sides[:2]).max(axis=1, keepdims=True)
        body = MeshBody(blocks([[[1]]], sides, -sides / 2), Electrodes(ring, **sizes))
    elif kind == 2:
        body = MeshBody(_ellipsoid(random), Electrodes(ring, **sizes))
    else:
        body = Ball(1.0, Electrodes(ring, **sizes))
    inclusions = []
    if kind == 3 or random.uniform() < 0.5:
        size, centre = random.uniform(0.12, 0.22), middle + random.uniform(-1, 1, 3) * [0.28, 0.2, 0.1]
        cube = MeshBody(blocks([[[1]]], [1.4 * size] * 3, centre - 0.7 * size))
        shape = cube if random.uniform() < 0.4 else Ball(size, centre=centre + (kind == 3) * 0.25)
        nature = random.choice(["floating", "insulating", "conductive", "conductive"])
        inclusions.append(Inclusion(shape, nature, conductivity=10 ** random.uniform(-1.5, 1.5)))
    probes = middle + np.array([[0.55, 0, 0.05], [-0.1, -0.5, 0.1]])
    impedance = random.choice([0, 1e-3, 0.01, 0.1, 1])
    return Problem(body, 1.0, impedance, inclusions=inclusions, probes=probes, **adjacent(count))
