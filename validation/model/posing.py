"""Whether a study with wider ``features`` is well posed. For the others, posing it to ``eit_bempp`` tells."""

from itertools import combinations

import numpy as np

from . import geometry
from .errors import InputError
from .shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, Shape
from .study import Study

KINDS = ("fixed", "floating", "insulating", "conductive")
TOUCHING = 1e-6  # of the body's span: surfaces this near to each other touch


def require_well_posed(study: Study) -> None:
    _require_materials(study)
    _require_drive(study)
    _require_electrodes_apart(study)
    _require_nesting(study)
    require_conducting(study, study.probes, "Probe")


def beyond(shape: Shape, points: Array) -> Array:
    """About the distance from a shape's surface, negative inside."""
    if not isinstance(shape, Mesh | Cells):
        return shape.beyond(points)
    distances = np.linalg.norm(geometry.closest(shape, points) - points, axis=1)
    return np.where(geometry.contains(shape, points), -distances, distances)


def require_conducting(study: Study, points: Array, name: str = "Point") -> None:
    """Refuse points outside the body, or in an insulating inclusion. The surface counts, to 1e-4 of the size."""
    if not len(points):
        return
    voids = [(own.shape, n) for n, own in enumerate(study.inclusions, 1) if own.kind == "insulating"]
    for shape, number in [(study.body, 0), *voids]:
        depth = -beyond(shape, points) if number else beyond(shape, points)
        if (wrong := depth > 5e-5 * geometry.span_of(shape)).any():
            where = f"inside insulating inclusion {number}" if number else "outside the body"
            raise InputError(f"{name} {wrong.argmax() + 1} lies {where}. Move it, or check the length unit.")


def nesting(study: Study) -> Array:
    """Entry (i, j) says whether inclusion i lies inside inclusion j, counting from 0."""
    shapes, slack = [own.shape for own in study.inclusions], TOUCHING * geometry.span_of(study.body)
    inside = np.zeros((len(shapes), len(shapes)), bool)
    for i, shape in enumerate(shapes):
        points = geometry.surface_samples(shape)
        points = points[:: len(points) // 200 + 1]
        inside[i] = [i != j and (beyond(other, points) < -slack).any() for j, other in enumerate(shapes)]
    return inside


def _require_materials(study: Study) -> None:
    given, size = np.asarray(study.conductivity), study.dimension
    count = len(study.body.simplices) if isinstance(study.body, Cells) else -1
    if given.shape not in ((), (count,), (count, size, size)):
        raise InputError(f"The conductivity must be one number, or one number or {size} × {size} tensor for each cell.")
    if not np.isfinite(given).all():
        raise InputError("The conductivity must be finite everywhere.")
    if given.ndim == 3 and not np.allclose(given, given.transpose(0, 2, 1), rtol=0, atol=1e-9 * abs(given).max()):
        raise InputError("The conductivity tensors must be symmetric.")
    least = np.linalg.eigvalsh(given.real)[:, 0] if given.ndim == 3 else np.atleast_1d(given.real)
    if (least <= 0).any():
        where = f" of cell {least.argmin() + 1}" if given.ndim else ""
        raise InputError(
            f"The conductivity{where} must be positive, and is {least.min():g}. Remove cells that insulate."
        )
    for number, own in enumerate(study.inclusions, 1):
        if own.kind not in KINDS:
            raise InputError(f"An inclusion's kind is one of {', '.join(KINDS)}, not {own.kind!r}.")
        if own.kind == "conductive" and not 0 < np.real(own.conductivity or 0) < np.inf:
            raise InputError(f"Inclusion {number} is conductive, and needs a positive, finite conductivity.")
    if not ((study.contact_impedances.real >= 0) & np.isfinite(study.contact_impedances)).all():
        raise InputError("A contact impedance must be finite, and its real part not negative.")


def _require_drive(study: Study) -> None:
    drive, count = study.drive, study.electrode_count
    if not drive.by_current and (study.gap or study.point_electrodes.any()):
        model = "The gap model is" if study.gap else "Point electrodes pass no current at a finite voltage, so they are"
        raise InputError(f"{model} driven by currents. Give currents, or use the complete model.")
    rows = study.currents if drive.by_current else drive.voltages
    if rows is None:
        if drive.voltage is None and drive.flux is None and not study.grounded:
            raise InputError("Give one of voltage, voltages and currents, or a flux.")
        return
    rows = np.atleast_2d(rows)
    if rows.shape[1:] != (count,) or not np.isfinite(rows).all():
        raise InputError(f"Each pattern must hold {count} finite numbers, one for each electrode.")
    unbalanced = abs(rows.sum(axis=1)) > 1e-6 * abs(rows).sum(axis=1)
    if drive.by_current and not study.grounded and drive.flux is None and unbalanced.any():
        total = rows[unbalanced][0].sum()
        raise InputError(f"The currents of pattern {unbalanced.argmax() + 1} sum to {total:.6g} A. Make them sum to 0.")


def _require_electrodes_apart(study: Study) -> None:
    own = study.electrodes
    if own is None or own.centres is None:
        return
    if isinstance(study.body, Ball) and not own.point and own.radius is None:
        raise InputError("A ball takes round electrodes only. Give them a radius, or give the ball as a mesh.")
    centres, radii = geometry.electrode_discs(study)
    if isinstance(study.body, Ball | Disc):
        radius = study.body.radius
        apart = 2 * np.arcsin(np.minimum(np.linalg.norm(centres[:, None] - centres, axis=2) / (2 * radius), 1))
        angles = radii / radius if study.dimension == 2 else 2 * np.arcsin(np.minimum(radii / (2 * radius), 1))
        if (angles >= np.pi).any():
            raise InputError("An electrode is so large that it covers the whole body. Make it smaller.")
        for first, second in np.argwhere(np.triu(apart <= angles + angles[:, None] + 1e-9, 1)) + 1:
            raise InputError(f"Electrodes {first} and {second} overlap. Move them apart, or make them smaller.")
    elif study.dimension == 3:
        geometry.facets(study)


def _require_nesting(study: Study) -> None:
    """Cylinders and discs may touch the wall and other inclusions. Nothing may cross."""
    shapes, slack = [own.shape for own in study.inclusions], TOUCHING * geometry.span_of(study.body)
    for number, shape in enumerate(shapes, 1):
        if isinstance(shape, Cells) or isinstance(shape, Disc) != (study.dimension == 2):
            kinds = "a disc" if study.dimension == 2 else "a ball, a cylinder or a closed surface"
            raise InputError(f"Inclusion {number} must be {kinds}, since the body has {study.dimension} dimensions.")
        depths = beyond(study.body, geometry.surface_samples(shape))
        if (depths > -slack).all():
            raise InputError(f"Inclusion {number} lies outside the body. Check its position and the length unit.")
        if depths.max() > (slack if isinstance(shape, Cylinder | Disc) else -slack):
            how = "crosses" if depths.max() > slack else "crosses or touches"
            raise InputError(f"Inclusion {number} {how} the wall of the body. Move it, or make it smaller.")
    for (i, first), (j, second) in combinations(enumerate(shapes, 1), 2):
        ways = [beyond(one, geometry.surface_samples(other)) for one, other in ((first, second), (second, first))]
        if any(own.min() < -slack and own.max() > slack for own in ways) or abs(ways[0]).max() <= slack:
            raise InputError(f"Inclusion {j} crosses inclusion {i}. Move it, or make it smaller.")
    for inner, host in np.argwhere(nesting(study)):
        if study.inclusions[host].kind != "conductive":
            raise InputError(
                f"Inclusion {inner + 1} lies inside inclusion {host + 1}, which is not conductive. Remove it."
            )
