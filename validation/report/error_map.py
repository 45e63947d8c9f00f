"""Where the error is: on the user's own mesh for a field, and on the study's electrodes for a table."""

import contextlib
import io
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ..analysis.checking.judgement import Judgement
from ..model import geometry
from ..model.shapes import Array, Mesh
from ..model.study import Study
from .errors import by_size, displayed, measure
from .maps import FROM_ABOVE, Layer, Map

MOST_LAYERS = 16


def error_mesh(judgement: Judgement) -> meshio.Mesh | None:
    """A mesh in the study's length unit. Its ``error`` is relative, and is the largest over the patterns."""
    study, nodes = judgement.study, judgement.candidate.nodes
    if nodes is None:
        if judgement.candidate.quantity == "probes":
            return None
        wall = _marked_wall(study)
        arrays = {name: [np.r_[np.nan, own][wall.tags]] for name, own in _layers(_per_electrode(judgement)).items()}
        cells = [("triangle", wall.triangles)]
        return meshio.Mesh(wall.vertices / study.unit, cells, cell_data=arrays | {"electrode": [wall.tags]})
    layers = _layers(displayed(judgement), nodes.patterns)
    row = judgement.worst[0]
    for name, values in (("potential", judgement.candidate.values[row]), ("reference", judgement.expected.value[row])):
        layers |= {name: values.real} | ({f"{name}_imag": values.imag} if np.iscomplexobj(values) else {})
    dimension = max(block.dim for block in nodes.mesh.cells)
    blocks = [block for block in nodes.mesh.cells if block.dim == dimension]
    if nodes.on_cells:
        ends = np.cumsum([len(block) for block in blocks])[:-1]
        return meshio.Mesh(
            nodes.mesh.points, blocks, cell_data={key: np.split(own, ends) for key, own in layers.items()}
        )
    spread = np.full((len(layers), len(nodes.mesh.points)), np.nan)
    spread[:, nodes.used] = list(layers.values())
    return meshio.Mesh(nodes.mesh.points, blocks, dict(zip(layers, spread)))


def _marked_wall(study: Study) -> Mesh:
    """An electrode with no triangle of its own, as a point or one of a flat body, gets a small octahedron."""
    wall, (centres, radii) = geometry.facets(study), geometry.electrode_discs(study)
    missing = np.setdiff1d(np.arange(study.electrode_count) + 1, wall.tags)
    span, corners = geometry.span_of(study.body), np.vstack([np.eye(3), -np.eye(3)])
    faces = np.array([[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)])
    sizes = np.clip(radii[missing - 1], 0.025 * span, 0.05 * span)
    vertices = (centres[missing - 1, None] + sizes[:, None, None] * corners).reshape(-1, 3)
    triangles = (len(wall.vertices) + 6 * np.arange(len(missing))[:, None, None] + faces).reshape(-1, 3)
    tags = np.r_[wall.tags, np.repeat(missing, len(faces))]
    return Mesh(np.vstack([wall.vertices, vertices]), np.vstack([wall.triangles, triangles]), tags)


def write_error_mesh(path: Path, mesh: meshio.Mesh) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, mesh, "vtu")


def _layers(errors: Array, patterns: Array | None = None) -> dict[str, Array]:
    layers = {"error": np.take_along_axis(errors, abs(errors).argmax(axis=0)[None], axis=0)[0]}
    numbers = np.arange(len(errors)) if patterns is None else patterns
    worst = np.sort(np.argsort(-abs(errors).max(axis=1))[:MOST_LAYERS]) if len(errors) > 1 else ()
    return layers | {f"error_{numbers[row] + 1}": errors[row] for row in worst}


def _per_electrode(judgement: Judgement) -> Array:
    """A measurement's error is laid on the electrodes that take it, as the root mean square."""
    study = judgement.study
    if judgement.candidate.quantity != "measurements":
        return np.nan_to_num(displayed(judgement))
    uses = abs(study.measurement_weights).T
    squares, counts = (
        (uses @ own).reshape(study.pattern_count, -1).sum(axis=0)
        for own in (np.nan_to_num(displayed(judgement)) ** 2, judgement.judged * 1.0)
    )
    return np.sqrt(squares / np.maximum(counts, 1e-300))[None]


def views(judgement: Judgement, mesh: meshio.Mesh) -> list[Map]:
    """The surface, turned to its worst place, and for a volume a slice through the worst node."""
    study, nodes = judgement.study, judgement.candidate.nodes
    labels = geometry.electrode_discs(study)[0] / study.unit
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2

    unit, reach = f"of {measure(judgement)}", judgement.relative or (0.0 if by_size(judgement) else judgement.tolerance)

    def facing(point: Array) -> Array:
        return FROM_ABOVE if study.dimension == 2 else _aslant(point - middle)

    def layers(arrays: Any) -> list[Layer]:
        return [
            Layer("Error" + name[5:].replace("_", " in pattern "), unit, np.asarray(arrays[name]), reach or 0.0)
            for name in (mesh.point_data or mesh.cell_data)
            if name.startswith("error")
        ]

    if nodes is None:
        # Each electrode gets vertices of its own, so that its colour ends at its rim.
        triangles, tags = mesh.cells[0].data, mesh.cell_data["electrode"][0]
        _, first, label = np.unique(
            triangles + len(mesh.points) * tags[:, None], return_index=True, return_inverse=True
        )
        arrays = {name: own[0][first // 3] for name, own in mesh.cell_data.items()}
        worst = labels[abs(_per_electrode(judgement)).max(axis=0).argmax()]
        caption, vertices = "The error on each electrode.", mesh.points[triangles.ravel()[first]]
        return [Map(caption, vertices, label.reshape(-1, 3), layers(arrays), labels, facing(worst))]

    import pyvista as pv

    grid, worst = pv.from_meshio(mesh).cell_data_to_point_data(), nodes.points[judgement.worst[1]] / study.unit
    wall = grid.extract_surface(
        **({"algorithm": "dataset_surface"} if pv.version_info >= (0, 47) else {})
    ).triangulate()

    def parts(own: Any) -> tuple[Array, Array, list[Layer], Array]:
        return np.asarray(own.points), own.regular_faces, layers(own.point_data), labels

    found = [Map("The error on your mesh.", *parts(wall), facing(worst))]
    if mesh.cells[0].dim == 3:
        # The plane holds the worst node and the middle, and is upright unless they lie above each other.
        normal = np.cross(worst - middle + 1e-6 * np.ptp(mesh.points) * np.array([0, 1, 0]), [0, 0, 1])
        if (section := grid.slice(normal, origin=middle).triangulate()).n_cells:
            found.append(Map.of_slice("A slice through the largest error.", *parts(section)))
    return found


def _aslant(direction: Array) -> Array:
    return direction / (np.linalg.norm(direction) or 1) + [0.45, 0.2, 0.3]
