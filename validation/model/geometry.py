"""A study's shapes as surfaces: the bridge to the mesh reader and the meshers of ``eit_bempp``.

Both solvers get a meshed body's triangles from here. On a ball the walks use none of it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

import eit_bempp

from .errors import InputError, MeshError
from .study import Array, Ball, Cylinder, Electrodes, Mesh, Shape, Study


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
        if electrodes is not None and electrodes.centres is not None:
            sizes = {"width": electrodes.width, "height": electrodes.height}
            placed = eit_bempp.Electrodes(electrodes.centres, electrodes.radius, **sizes)
        if isinstance(shape, Ball):
            return eit_bempp.Ball(shape.radius, placed, shape.centre)
        if isinstance(shape, Cylinder):
            return eit_bempp.Cylinder(shape.radius, shape.height, placed)
        tags = shape.tags * (electrodes is not None)
        return eit_bempp.MeshBody(eit_bempp.Surface(shape.vertices, shape.triangles, tags), placed)


@lru_cache(maxsize=4)
def problem(study: Study) -> eit_bempp.Problem:
    """The study as the boundary elements take it. Posing it checks how its shapes lie in one another."""
    with own_errors(study.unit):
        return eit_bempp.Problem(
            body(study.body, study.electrodes),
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
        )


def facets(study: Study) -> Mesh:
    """The body's tagged triangles, without the thin layers that only the boundary elements need."""
    with own_errors(study.unit):
        return plain_mesh(body(study.body, study.electrodes).facets)


def electrode_discs(study: Study) -> tuple[Array, Array]:
    """Each electrode's centre on the surface, and its radius or mean half-side."""
    foci = body(study.body, study.electrodes).electrode_foci
    return foci[:, :3], foci[:, 3]


def closest(shape: Shape, points: Array) -> Array:
    return body(shape).closest(points)


def contains(shape: Shape, points: Array) -> Array:
    return body(shape).contains(points)


def spread_on_sphere(count: int) -> Array:
    """The Fibonacci lattice on the unit sphere."""
    index = np.arange(count) + 0.5
    z, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    return np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
