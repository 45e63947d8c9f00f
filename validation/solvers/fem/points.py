"""Point electrodes: where their current enters and their potential is taken.

Round a vertex of the user's cells the body is a cone, whose conductivity depends on the direction alone. No net current
crosses a sphere about a passive vertex, so the potential there is exactly its mean over such a sphere, weighted by σ.
By reciprocity, a current that is spread over the sphere gives the point's own field outside it. That takes the
singularity out of the problem, and the mesh need not be graded toward it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...model.shapes import Array, Cells, measures
from ...model.study import Study

GROUND = -1  # in place of an electrode's index
NODES, LONGEST = 8, 0.6  # Gauss's nodes each way on a piece of the sphere, and the longest chord of one, in radii
RULE_ERROR = {2: 1e-8, 3: 3e-5}  # relative, by dimension: what that rule may cost a result


@dataclass(frozen=True, eq=False)
class Source:
    """One point of the electrode ``owner``, with its ``share`` of the current, as ``weights`` at ``places``.

    Spread over a sphere of some ``radius``, it has the ``conductance`` Σ σ Ω, with Ω the angle of each cell.
    """

    owner: int
    share: float
    centre: Array
    places: Array
    weights: Array
    radius: float = 0.0
    conductance: complex = 1.0

    def missing(self, points: Array, dimension: int) -> Array:
        """What the spreading takes from the potential of the electrode's unit current, which is NaN at the centre."""
        distances = np.linalg.norm(points - self.centre, axis=1)
        distances[distances <= 1e-9 * max(distances.max(), abs(self.centre).max())] = np.nan
        if not self.radius:
            return 0 * distances
        ratios = self.radius / np.minimum(distances, self.radius)
        return self.share * (np.log(ratios) if dimension == 2 else (ratios - 1) / self.radius) / self.conductance


def sources_of(study: Study, centres: Array | None, spread: bool) -> list[Source]:
    """``centres`` are those of point electrodes by position. Those of the user's cells are ``spread`` if asked."""
    body, points = study.body, list[tuple[int, float, int]]()
    found = [] if centres is None else [Source(n, 1.0, own, own[None], np.ones(1)) for n, own in enumerate(centres)]
    if not isinstance(body, Cells):
        return found
    if centres is None and study.point_electrodes.any():
        points += zip(body.point_tags - 1, body.point_shares, body.points)
    if study.ground is not None and body.ground is not None:
        points.append((GROUND, 1.0, body.ground))
    plain = not study.inclusions and study.drive.flux is None and np.ndim(study.conductivity) < 3
    plain = plain and study.electrodes is not None and study.electrodes.centres is None
    others = KDTree(body.vertices[np.unique([vertex for _, _, vertex in points]).astype(int)])
    for owner, share, vertex in points:
        centre = body.vertices[vertex]
        source = Source(int(owner), share, centre, centre[None], np.ones(1))
        if spread and plain and vertex not in body.faces:
            source = _spread(source, body, study.conductivity, vertex, others.query(centre, 2)[0][1] / 2)
        found.append(source)
    return found


def _spread(source: Source, cells: Cells, conductivity: Array, vertex: int, most: float) -> Source:
    star = np.flatnonzero((cells.simplices == vertex).any(axis=1))
    rays = cells.vertices[cells.simplices[star][cells.simplices[star] != vertex].reshape(len(star), -1)] - source.centre
    radius = 0.95 * min((cells.dimension * cells.volumes[star] / measures(rays)).min(), most)
    directions, angles, owners = _sphere_rule(rays[..., : cells.dimension])
    weights = angles * np.broadcast_to(conductivity, len(cells.simplices))[star][owners]
    places = source.centre + radius * np.pad(directions, ((0, 0), (0, 3 - cells.dimension)))
    return Source(source.owner, source.share, source.centre, places, weights / weights.sum(), radius, weights.sum())


def _sphere_rule(rays: Array) -> tuple[Array, Array, Array]:
    """Directions within the cones that ``rays`` span, the angle that each stands for, and its cone."""
    size, owners = rays.shape[1], np.arange(len(rays))
    rays = rays / np.linalg.norm(rays, axis=2, keepdims=True)
    while (long := (chords := np.linalg.norm(rays - np.roll(rays, -1, axis=1), axis=2)).max(axis=1) > LONGEST).any():
        first, rows = chords[long].argmax(axis=1), np.arange(long.sum())
        middles, halves = rays[long][rows, first] + rays[long][rows, (first + 1) % size], [rays[long], rays[long]]
        for half, corner in zip(halves, (first, (first + 1) % size)):
            half[rows, corner] = middles / np.linalg.norm(middles, axis=1, keepdims=True)
        rays, owners = np.vstack([rays[~long], *halves]), np.r_[owners[~long], owners[long], owners[long]]
    weights: Array
    nodes, weights = np.polynomial.legendre.leggauss(NODES if size == 2 else NODES // 2)
    s: Array = (nodes + 1) / 2
    weights = weights / 2
    shares = np.c_[s, 1 - s]
    if size == 3:
        shares = np.c_[np.kron(s[:, None], shares), np.repeat(1 - s, len(s))]
        weights = np.kron(weights * s, weights)
    points = shares @ rays
    lengths = np.linalg.norm(points, axis=2)
    angles = weights * abs(np.linalg.det(rays))[:, None] / lengths**size
    return (points / lengths[..., None]).reshape(-1, size), angles.ravel(), np.repeat(owners, len(weights))
