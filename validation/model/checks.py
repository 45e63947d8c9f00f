"""What makes a study unsolvable, and what makes it doubtful. Every solver is held to the same checks."""

import numpy as np

from . import geometry
from .errors import InputError
from .features import features_of
from .limits import require_within
from .posing import require_well_posed
from .shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, measures
from .soundness import require_sound
from .study import Study


def require_solvable(study: Study) -> None:
    """Refuse overlapping electrodes, crossing inclusions, probes outside, and a drive that cannot be applied."""
    if isinstance(study.body, Cells):
        require_sound(study.body, study.unit)
    _require_proportions(study)
    drive = study.drive
    if (
        study.electrode_count
        and drive.voltage is not None
        and not np.isfinite(drive.voltage(_samples(study, 1, bare=False)[0])).all()
    ):
        raise InputError("The voltage is not finite everywhere on the electrodes. Check its formula.")
    if drive.flux is not None:
        _require_balance(study)
    if features_of(study):
        require_well_posed(study)
        return
    for first, second in geometry.problem(study).contacts:
        other = f"inclusion {first}" if first else "the wall of the body"
        raise InputError(
            f"Inclusion {second} crosses or touches {other}. Move it, or give both as materials of one volume mesh."
        )
    if isinstance(study.body, Cylinder | Mesh):
        geometry.facets(study)


def _require_proportions(study: Study) -> None:
    """Sizes so unlike that a mesh could not span them. They come from a mistake in a unit or an exponent."""
    spans, own = [geometry.span_of(inclusion.shape) for inclusion in study.inclusions], study.electrodes
    for size, factor in ((own.radius, 2), (own.width, 1), (own.height, 1)) if own else ():
        spans += [] if size is None else [factor * float(np.min(size))]
    if spans and min(spans) > 0:
        require_within(
            "times an electrode or inclusion fits across the body", round(geometry.span_of(study.body) / min(spans), 1)
        )
    if isinstance(study.body, Cylinder) and min(sides := (study.body.radius, study.body.height)) > 0:
        require_within("times a cylinder's height fits into its radius, or the reverse", max(sides) / min(sides))


def _require_balance(study: Study) -> None:
    assert study.drive.flux is not None
    coarse, fine = (study.drive.flux(points) * areas for points, areas in (_samples(study, n, True) for n in (1, 2)))
    if not (np.isfinite(coarse).all() and np.isfinite(fine).all()):
        raise InputError("The flux is not finite everywhere on the bare surface. Check its formula.")
    if study.grounded or not study.drive.by_current:
        return
    currents = np.zeros((1, 1)) if study.currents is None else np.atleast_2d(study.currents)
    sums = fine.sum() + currents.sum(axis=1)
    allowed = 1e-3 * (abs(fine).sum() + abs(currents).sum(axis=1)) + 3 * abs(fine.sum() - coarse.sum())
    if (unbalanced := abs(sums) > allowed).any():
        what = "The flux sums" if study.currents is None else f"The flux and pattern {unbalanced.argmax() + 1} sum"
        raise InputError(f"{what} to {sums[unbalanced][0]:.4g} A into the body, which has no way out. Make it 0.")


def _samples(study: Study, fineness: int, bare: bool) -> tuple[Array, Array]:
    """Points of the bare surface or of the electrodes, with the area that each stands for."""
    if isinstance(study.body, Ball):
        count = 100_000 * fineness**2
        points = study.body.radius * geometry.spread_on_sphere(count)
        centres, radii = geometry.electrode_discs(study)
        covered = np.zeros(count, bool)
        for centre, radius in zip(centres, radii):
            covered |= points @ centre > study.body.radius**2 - radius**2 / 2
        points = points[~covered] if bare else np.vstack([points[covered], centres])
        return points + study.body.centre, np.full(len(points), 4 * np.pi * study.body.radius**2 / count)
    if study.dimension == 2:
        return _rim_samples(study, 20_000 * fineness, bare)
    mesh = geometry.facets(study)
    corners = mesh.vertices[mesh.triangles[(mesh.tags == 0) == bare]]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)), axis=1) / 2
    # The centroids of each triangle's n² equal parts.
    n = fineness * int(np.clip(np.sqrt(100_000 / max(len(corners), 1)), 1, 100))
    i, j = np.nonzero(np.add.outer(np.arange(n), np.arange(n)) < n)
    uv = np.vstack([np.c_[i, j] + 1 / 3, np.c_[i, j][i + j < n - 1] + 2 / 3]) / n
    return (np.c_[1 - uv.sum(axis=1), uv] @ corners).reshape(-1, 3), np.repeat(areas / n**2, n**2)


def _rim_samples(study: Study, count: int, bare: bool) -> tuple[Array, Array]:
    tagged = np.zeros(count, bool)
    if isinstance(study.body, Cells):
        outer = study.body.facets[1][:, 1] < 0
        ends = study.body.vertices[study.body.facets[0][outer]]
        steps = (np.arange(each := count // len(ends) + 1)[:, None] + 0.5) / each
        points = (ends[:, :1] + steps * (ends[:, 1:] - ends[:, :1])).reshape(-1, 3)
        lengths, tagged = np.repeat(measures(ends) / each, each), np.repeat(study.body.facet_tags[outer] > 0, each)
    else:
        angles = 2 * np.pi * np.arange(count) / count
        points = geometry.span_of(study.body) / 2 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        lengths = np.full(count, np.pi * geometry.span_of(study.body) / count)
    if study.electrodes is not None and study.electrodes.centres is not None:
        for centre, radius in zip(*geometry.electrode_discs(study)):
            chord = (
                study.body.radius * 2 * np.sin(radius / study.body.radius / 2)
                if isinstance(study.body, Disc)
                else radius
            )
            tagged |= np.linalg.norm(points - centre, axis=1) < chord
    return points[tagged != bare], lengths[tagged != bare]


def warnings_about(study: Study, own_lengths: bool = False) -> list[str]:
    """Warnings about a length unit that may be wrong, and about electrodes far from the surface.

    Another program's model is read in its ``own_lengths``, which need not be a body's.
    """
    found, unit, span = [], study.length_unit, geometry.span_of(study.body)
    if not (own_lengths or 0.005 <= span <= 10):
        found.append(f'The body is {span:.3g} m across. Is length_unit = "{unit}" right?')
    if study.electrodes is not None and study.electrodes.centres is not None:
        centres, radii = geometry.electrode_discs(study)
        distances = np.linalg.norm(centres - study.electrodes.centres, axis=1)
        if (far := distances > np.where(radii > 0, np.minimum(radii, 0.05 * span), 0.05 * span)).any():
            worst = np.where(far, distances, 0).argmax()
            found.append(
                f"{far.sum()} of the electrode centres lay far from the surface, and were moved onto it: electrode "
                f"{worst + 1} by {distances[worst] / study.unit:.3g} {unit}. Check the unit of the centres "
                "and of the sizes, and the axes."
            )
    return found
