"""Where a study's shapes and electrodes lie, for checking a study and for drawing it.

Built-in shapes answer for themselves. Triangles are queried and cut by ``eit_bempp``, whose view of the study is
``problem``. No other solver takes a size or a position from that view.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import Delaunay

import eit_bempp

from .errors import InputError, MeshError
from .shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, Shape, measures
from .study import Electrodes, Study


@contextmanager
def own_errors(unit: float = 1.0, prefix: str = "") -> Iterator[None]:
    """Raise the errors of ``eit_bempp`` as ours. ``unit`` is the user's length unit over that of a faulty mesh."""
    try:
        yield
    except eit_bempp.MeshError as error:
        raise MeshError(prefix + str(error), error.vertices / unit, error.triangles, error.marked) from None
    except eit_bempp.InputError as error:
        raise InputError(prefix + str(error)) from None


def plain_mesh(surface: eit_bempp.Surface) -> Mesh:
    return Mesh(surface.vertices, surface.triangles, surface.tags)


@lru_cache(maxsize=16)
def body(shape: Shape, electrodes: Electrodes | None = None) -> eit_bempp.Body:
    """Kept, because a body holds on to its triangles once the electrodes are cut into them."""
    with own_errors():
        placed = None
        if electrodes is not None and electrodes.centres is not None and not electrodes.point:
            placed = _placed(electrodes)
        if isinstance(shape, Ball):
            return eit_bempp.Ball(shape.radius, placed, shape.centre)
        if isinstance(shape, Cylinder):
            return eit_bempp.Cylinder(shape.radius, shape.height, placed, shape.base)
        shape = wall_of(shape) if isinstance(shape, Cells) else shape
        assert isinstance(shape, Mesh)
        tags = shape.tags if electrodes is not None else np.zeros_like(shape.tags)
        return eit_bempp.MeshBody(eit_bempp.Surface(shape.vertices, shape.triangles, tags), placed)


@lru_cache(maxsize=4)
def problem(study: Study) -> eit_bempp.Problem:
    """The study as the boundary elements take it. Posing it checks how its shapes lie in one another."""
    with own_errors(study.unit):
        return eit_bempp.Problem(
            _driven_body(study),
            study.conductivity,
            study.electrodes.contact_impedance if study.electrodes else 0.0,
            voltage=study.drive.voltage,
            voltages=study.drive.voltages,
            currents=study.currents,
            flux=study.drive.flux,
            gap=study.gap,
            inclusions=[
                eit_bempp.Inclusion(body(own.shape), own.kind, potential=own.potential, conductivity=own.conductivity)
                for own in study.inclusions
            ],
            probes=study.probes,
            measurements=study.measurement_weights,
            ground=study.ground,
        )


def _driven_body(study: Study) -> eit_bempp.Body:
    """The body with all its electrodes: also those that are points, or that lie inside its cells."""
    shape, own = study.body, study.electrodes
    if isinstance(shape, Cells):
        if own is not None and own.centres is not None:
            return eit_bempp.CellBody(shape.vertices, shape.simplices, electrodes=_placed(own))
        contacts = [
            shape.faces[shape.tags == tag]
            if (shape.tags == tag).any()
            else dict(zip(*(column[shape.point_tags == tag].tolist() for column in (shape.points, shape.point_shares))))
            for tag in range(1, study.electrode_count + 1)
        ]
        return eit_bempp.CellBody(shape.vertices, shape.simplices, contacts)
    if own is not None and own.point and own.centres is not None:
        return replace(body(shape), electrodes=_placed(own))  # type: ignore[type-var]
    return body(shape, own)


def _placed(own: Electrodes) -> eit_bempp.Electrodes:
    assert own.centres is not None
    if own.point:
        return eit_bempp.Electrodes.points(own.centres)
    return eit_bempp.Electrodes(own.centres, own.radius, width=own.width, height=own.height)


def wall_of(cells: Cells) -> Mesh:
    """The outer faces of tetrahedra, with those of any cavity."""
    faces, sides = cells.facets
    used, triangles = np.unique(faces[sides[:, 1] < 0], return_inverse=True)
    return Mesh(cells.vertices[used], triangles.reshape(-1, 3), cells.facet_tags[sides[:, 1] < 0])


def facets(study: Study) -> Mesh:
    """The body's tagged triangles, with no thin layers. Those of a flat body cover it, and have no tags."""
    if isinstance(study.body, Disc):
        turns = np.arange(3000)
        flat = np.r_[np.sqrt(turns / 3120) * np.exp(2.39996j * turns), np.exp(2j * np.pi * np.arange(240) / 240)]
        points = study.body.radius * np.c_[flat.real, flat.imag, 0 * flat.real] + study.body.centre
        return Mesh(points, triangles := Delaunay(points[:, :2]).simplices, np.zeros(len(triangles), int))
    if isinstance(study.body, Cells) and study.dimension == 2:
        return Mesh(study.body.vertices, study.body.simplices, np.zeros(len(study.body.simplices), int))
    if isinstance(study.body, Cells) and (study.electrodes is None or study.electrodes.centres is None):
        return wall_of(study.body)
    with own_errors(study.unit):
        return plain_mesh(body(study.body, study.electrodes).facets)


def even_facets(study: Study, level: int) -> Mesh:
    """A built-in body's tagged triangles, all of about one size."""
    with own_errors(study.unit):
        bare = eit_bempp.Problem(body(study.body, study.electrodes), 1.0, flux=lambda points: 0 * points[:, 0])
        return plain_mesh(bare.surfaces(level, graded=False)[0])


def electrode_discs(study: Study) -> tuple[Array, Array]:
    """Each electrode's centre on the surface, and its radius or mean half-side. A point has the radius 0."""
    own, shape, count = study.electrodes, study.body, study.electrode_count
    if own is None or not count:
        return np.zeros((0, 3)), np.zeros(0)
    if own.centres is not None:
        sides = [np.resize(size, count) / 2 for size in (own.width, own.height) if size is not None]
        radii = np.resize(own.radius, count) if own.radius is not None else np.mean(sides or [np.zeros(count)], axis=0)
        return closest(shape, np.array(own.centres, float)), radii * 1.0
    if not isinstance(shape, Cells):
        found = body(shape, own).electrode_foci
        return found[:, :3], found[:, 3]
    corners, tags = shape.vertices[shape.faces], np.r_[shape.tags, shape.point_tags] - 1
    places = np.vstack([corners.mean(axis=1), shape.vertices[shape.points]])
    weights = np.r_[measures(corners), np.ones(len(shape.points))]
    totals = np.bincount(tags, weights, count)
    centres = np.column_stack([np.bincount(tags, weights * x, count) / totals for x in places.T])
    radii = np.sqrt(totals / np.pi) if shape.dimension == 3 else totals / 2
    return centres, np.where(study.point_electrodes, 0.0, radii)


def closest(shape: Shape, points: Array) -> Array:
    """The closest point of the surface, or of a flat body's rim, to each point."""
    if isinstance(shape, Ball | Cylinder | Disc):
        return shape.closest(points)
    if isinstance(shape, Mesh) or shape.dimension == 3:
        return body(shape).closest(points)
    start, end = rim_of(shape)
    feet = [np.zeros(0)]
    for own in np.array_split(points @ [1, 1j, 0], len(points) * len(start) // 1_000_000 + 1):
        found = start + np.clip(((own[:, None] - start) / (end - start)).real, 0, 1) * (end - start)
        feet.append(found[np.arange(len(own)), abs(found - own[:, None]).argmin(axis=1)])
    return np.c_[(flat := np.concatenate(feet)).real, flat.imag, np.zeros(len(flat))]


def contains(shape: Shape, points: Array) -> Array:
    if isinstance(shape, Ball | Cylinder | Disc):
        return shape.beyond(points) < 0
    if isinstance(shape, Mesh) or shape.dimension == 3:
        return body(shape).contains(points)
    flat, turns = points @ [1, 1j, 0], np.zeros(len(points))
    for start, end in zip(*rim_of(shape)):
        turns += np.angle((end - flat) * np.conj(start - flat))
    return turns > np.pi


def rim_of(cells: Cells) -> Array:
    """The two ends of each outer edge, as complex numbers."""
    edges, sides = cells.facets
    return (cells.vertices @ [1, 1j, 0])[edges[sides[:, 1] < 0].T]


def span_of(shape: Shape) -> float:
    """Its largest extent along an axis."""
    if isinstance(shape, Mesh | Cells):
        return float(np.ptp(shape.vertices, axis=0).max())
    return max(2 * shape.radius, shape.height if isinstance(shape, Cylinder) else 0)


def surface_samples(shape: Shape) -> Array:
    """Points all over a shape's surface."""
    if isinstance(shape, Mesh):
        return np.vstack([shape.vertices, shape.vertices[shape.triangles].mean(axis=1)])
    if isinstance(shape, Cells):
        return shape.vertices[np.unique(shape.facets[0][shape.facets[1][:, 1] < 0])]
    if isinstance(shape, Ball):
        return shape.radius * spread_on_sphere(2000) + shape.centre
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    circle = shape.radius * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    if isinstance(shape, Disc):
        return circle + shape.centre
    rings = [(1, z) for z in np.linspace(0, 1, 9)] + [(r, z) for r in (0.3, 0.7) for z in (0, 1)]
    return np.vstack([r * circle + [0, 0, z * shape.height] for r, z in rings]) + shape.base


def spread_on_sphere(count: int) -> Array:
    """The Fibonacci lattice on the unit sphere."""
    index = np.arange(count) + 0.5
    z, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    return np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
