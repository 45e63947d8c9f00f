"""From a study to its first mesh: curved, or the user's cells, or the user's surfaces filled."""

import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ....model import geometry
from ....model.cells import own_cells
from ....model.errors import InputError
from ....model.shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, row_labels
from ....model.soundness import require_joined
from ....model.study import Study
from ..clock import Clock
from .curved import curved_domain, plain_cells
from .cutting import Cutter
from .domain import Domain, netgen_mesh
from .outlines import electrode_centres, electrode_outlines, inclusion_outline, neck_of

ROUGHNESS = 0.03  # the relative error of a curve made of flat faces, over the cube of the angle that each one spans
LEAST_ANGLE = {2: 0.01, 3: 0.1}  # by dimension: finer curves take too many cells
MESHING_SECONDS = 0.1  # about, for each electrode on a curved body: that cannot be stopped once it has begun
FILLING_SECONDS = 60.0
_FILLED: dict[tuple[Any, ...], tuple[Cells, Array]] = {}  # the last few, since likely causes solve one body often


def first_domain(study: Study, accuracy: float, clock: Clock) -> Domain:
    """``accuracy`` is the relative error that is wanted, of which flat faces in place of curves may take a tenth."""
    body, points = (
        study.body,
        bool(study.electrodes and study.electrodes.point and study.electrodes.centres is not None),
    )
    meshed = [own.shape for own in study.inclusions if isinstance(own.shape, Mesh)]
    built_in = [own.shape for own in study.inclusions if isinstance(own.shape, Ball | Cylinder | Disc)]
    if isinstance(body, Ball | Cylinder | Disc) and not meshed:
        clock.report("meshing", MESHING_SECONDS * study.electrode_count * (study.dimension - 2))
        domain = curved_domain(study, body, built_in)
        domain.centres = electrode_centres(study, None) if points else None
        return domain

    angle = roughest = float(np.clip(np.cbrt(accuracy / 10 / ROUGHNESS), LEAST_ANGLE[study.dimension], 0.5))
    given = own_cells(study)
    cells, regions = given or _filled(study, angle, clock)
    if study.electrodes is None or study.electrodes.centres is not None:
        cells = Cells(cells.vertices, cells.simplices, ground=cells.ground)
    elif given and study.gap:
        require_joined(cells, by_electrodes=False)
    cutter, outlines = Cutter.of(cells, angle), electrode_outlines(study, cells)
    for shape in built_in:
        clock.report("cutting the inclusions into the mesh")
        outline, neck = inclusion_outline(shape), neck_of(shape, cells, study)
        share = max(neck, LEAST_ANGLE[study.dimension] / (5 if study.dimension == 2 else 1) / angle)
        roughest = max(roughest, angle * share / max(neck, angle * share / 3))
        cutter.add_inclusion(replace(outline, size=share * outline.size))
    for number, outline in enumerate(outlines, 1):
        clock.report("cutting the electrodes into the mesh")
        cutter.add_electrode(outline, number)

    inside: dict[Any, Array] = {own.shape: regions[cutter.parents] == n for n, own in enumerate(study.inclusions, 1)}
    for inner, outer in permutations(meshed, 2):
        if geometry.contains(outer, inner.vertices[:1])[0]:
            inside[outer] = inside[outer] | inside[inner]
    inside |= dict(zip(built_in, cutter.inside.T))
    rough = built_in or outlines or not isinstance(body, Mesh | Cells)
    mesh, tags = netgen_mesh(cutter.cells(cells), scale := geometry.span_of(body) / 2)
    return Domain(
        mesh,
        scale,
        tags,
        inside,
        origins=cutter.parents if given else None,
        roughness=ROUGHNESS * roughest**3 if rough else 0.0,
        centres=electrode_centres(study, cells) if points else None,
    )


def _filled(study: Study, angle: float, clock: Clock) -> tuple[Cells, Array]:
    """Cells within the wall and the meshed inclusions, and the inclusion that holds each."""
    if isinstance(study.body, Cells):
        raise InputError("A meshed inclusion must follow the faces of the body's cells. Give it by their conductivity.")
    numbers, shapes = zip(
        (0, study.body), *((n, own.shape) for n, own in enumerate(study.inclusions, 1) if isinstance(own.shape, Mesh))
    )
    key = (*shapes, None if isinstance(study.body, Mesh) else angle)
    if key not in _FILLED:
        wall = study.body if isinstance(study.body, Mesh) else geometry.wall_of(plain_cells(study.body, angle / 2))
        if len(_FILLED) > 2:
            _FILLED.clear()
        _FILLED[key] = _by_netgen([wall, *shapes[1:]], clock)
    cells, labels = _FILLED[key]
    return cells, np.array(numbers)[labels]


def _by_netgen(surfaces: list[Mesh], clock: Clock) -> tuple[Cells, Array]:
    """The cells, and the innermost surface round each."""
    scale, offsets = geometry.span_of(surfaces[0]), np.cumsum([0, *(len(own.vertices) for own in surfaces)])
    vertices = np.vstack([own.vertices for own in surfaces])
    triangles = np.vstack([own.triangles + offset for own, offset in zip(surfaces, offsets)])
    within = np.array([geometry.contains(own, vertices[offsets[:-1]]) for own in surfaces]).T & ~np.eye(
        len(surfaces), dtype=bool
    )
    hosts = np.where(within.any(axis=1), np.where(within, within.sum(axis=1), -1).argmax(axis=1) + 1, 0)
    shapes = np.repeat(np.arange(1, len(surfaces) + 1), [len(own.triangles) for own in surfaces])
    with tempfile.TemporaryDirectory(prefix="eit-bempp-") as scratch:
        source, target = Path(scratch, "surfaces.npz"), Path(scratch, "cells.npz")
        np.savez(source, vertices=vertices / scale, triangles=triangles, shapes=shapes, hosts=hosts)
        if not (fault := _run([source, target], clock)):
            with np.load(target) as found:
                cells, labels = Cells(scale * found["vertices"], found["simplices"]), found["shapes"] - 1
            fault = "" if _fills(cells, vertices, triangles, len(surfaces[0].triangles)) else "it left gaps"
    if fault:
        raise InputError(
            f"Netgen could not fill the surface with tetrahedra without moving it: {fault}. Its smallest angle is "
            f"{_smallest_angle(vertices[triangles]):.2g}°. Give a volume mesh, or a surface without slivers."
        )
    tagged = np.flatnonzero(surfaces[0].tags)
    return replace(cells, faces=triangles[tagged], tags=surfaces[0].tags[tagged]), labels


def _run(paths: list[Path], clock: Clock) -> str:
    """Run the filling, and say what went wrong, if anything."""
    limit = clock.seconds + max(FILLING_SECONDS, min(clock.left / 4, 600))
    command = [sys.executable, "-P", str(Path(__file__).with_name("filling.py")), *map(str, paths)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and clock.seconds < limit:
                clock.report("filling the surface with tetrahedra")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
            if process.returncode is None:
                return f"it had not finished after {clock.seconds:.0f} s (it gets a quarter of a longer max_seconds)"
            return "it gave up" if process.returncode else ""
        finally:
            process.kill()


def _fills(cells: Cells, vertices: Array, triangles: Array, outer: int) -> bool:
    """Whether every given triangle is a face, unmoved, and the first ``outer`` of them are all the wall there is."""
    if not len(cells.simplices) or len(cells.vertices) < len(vertices):
        return False
    faces, sides = cells.facets
    unmoved = abs(cells.vertices[: len(vertices)] - vertices).max() < 1e-9 * np.ptp(vertices)
    return bool(unmoved and row_labels(np.vstack([faces, triangles])).max() < len(faces) and (sides < 0).sum() == outer)


def _smallest_angle(corners: Array) -> float:
    edges = np.roll(corners, 1, axis=1) - corners
    edges /= np.linalg.norm(edges, axis=2, keepdims=True)
    return float(np.degrees(np.arccos(np.clip(-(edges * np.roll(edges, 1, axis=1)).sum(axis=2).min(), -1, 1))))
