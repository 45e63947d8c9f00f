"""A study in the terms of ``pimc``. Balls and cylinders are exact, and are never meshed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import pimc

from ...model import geometry
from ...model.errors import InputError
from ...model.shapes import Array, Ball, Cells, Cylinder
from ...model.study import Study
from ..interface import Settings

LOCALITY = ("only_electrodes", "only_probes")


@contextmanager
def own_errors() -> Iterator[None]:
    try:
        yield
    except pimc.InputError as error:
        raise InputError(str(error)) from None


def chosen_parts(study: Study, settings: Settings) -> tuple[list[int] | None, list[int]]:
    """The electrodes (None for all) and the probes to pay for, counting from 0."""
    if not settings.keys() & LOCALITY:
        return None, list(range(len(study.probes)))
    if study.drive.by_current and study.electrode_count:
        raise InputError(
            "Single electrodes and probes can be asked for only under a voltage drive: "
            "under driven currents, every voltage depends on all electrodes."
        )
    electrodes, probes = (sorted({number - 1 for number in settings.get(key, ())}) for key in LOCALITY)
    for kind, chosen, count in (("electrode", electrodes, study.electrode_count), ("probe", probes, len(study.probes))):
        if chosen and chosen[-1] >= count:
            raise InputError(f"There is no {kind} {chosen[-1] + 1}: the study has {count}.")
    return electrodes if study.electrode_count else None, probes


def electrode_order(study: Study) -> Array:
    """The study's electrodes as ``pimc`` numbers them, which is with the points last."""
    return np.argsort(study.point_electrodes, kind="stable")


def posed(study: Study, settings: Settings, faceted: bool = False, **overrides: Any) -> pimc.Problem:
    """``overrides`` replace the problem's keyword arguments. ``faceted`` makes a cylindrical body a prism."""
    (electrodes, probes), order = chosen_parts(study, settings), electrode_order(study)
    currents, weights = study.currents, study.measurement_weights
    if (np.diff(order) < 0).any():
        currents = None if currents is None else np.atleast_2d(currents)[:, order]
        columns = (len(order) * np.arange(study.pattern_count)[:, None] + order).ravel()
        weights = None if weights is None else weights.tocsc()[:, columns].tocsr()
    with own_errors():
        inclusions = [
            pimc.Inclusion(
                _shape(Study(own.shape, 1.0)), own.kind, potential=own.potential, conductivity=own.conductivity
            )
            for own in study.inclusions
        ]
        arguments: dict[str, Any] = {
            "voltage": study.drive.voltage,
            "voltages": study.drive.voltages,
            "currents": currents,
            "flux": study.drive.flux,
            "gap": study.gap,
            "inclusions": inclusions,
            "probes": study.probes[probes],
            "measurements": weights,
            "electrodes": electrodes,
        }
        body = _facets(study) if faceted else _shape(study)
        return pimc.Problem(
            body, study.background, study.contact_impedances[order], **arguments | _points(study) | overrides
        )


def _shape(study: Study) -> Any:
    body, own = study.body, study.electrodes
    placed = own if own is not None and own.centres is not None and not own.point else None
    centres: Any = placed.centres if placed else ()
    if isinstance(body, Ball):
        radii: Any = placed.radius if placed else ()
        return pimc.Ball(body.radius, centres, radii, centre=body.centre)
    if isinstance(body, Cylinder):
        sizes = {"radii": placed.radius, "widths": placed.width, "heights": placed.height} if placed else {}
        with suppress(pimc.InputError):  # an electrode that bends over an edge needs triangles
            return pimc.Cylinder(body.radius, body.height, centres, base=body.base, **sizes)
    if isinstance(body, Cells) and not placed:
        faces = body.faces if own is not None and own.centres is None else body.faces[:0]
        tags = np.unique(body.tags[: len(faces)], return_inverse=True)[1] + 1
        return pimc.Cells(body.vertices, body.simplices, study.conductivity / np.array(study.background), faces, tags)
    if np.ptp(study.conductivity):
        raise InputError("Its electrodes do not follow the faces of its cells. Give them as tags.")
    return _facets(study)


def _facets(study: Study) -> pimc.Mesh:
    mesh = geometry.facets(study)
    return pimc.Mesh(mesh.vertices, mesh.triangles, mesh.tags)


def _points(study: Study) -> dict[str, Any]:
    body, own = study.body, study.electrodes
    if own is None or not study.point_electrodes.any():
        return {}
    if own.centres is not None:
        return {"point_electrodes": list(geometry.closest(body, np.array(own.centres, float)))}
    assert isinstance(body, Cells)
    members = [body.point_tags == tag for tag in np.unique(body.point_tags)]
    return {
        "point_electrodes": [body.vertices[body.points[one]] for one in members],
        "point_shares": [body.point_shares[one] for one in members],
    }
