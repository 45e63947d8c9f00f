"""Fields and paths as ``.vtu`` files."""

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from ..analysis.fields import Field
from ..model.shapes import Array


def write_vtu(
    path: Path, points: Array, cells: tuple[str, Array], on_points: Mapping[str, Array], on_cells: Mapping[str, Array]
) -> None:
    mesh = meshio.Mesh(points, [cells], dict(on_points), {name: [values] for name, values in on_cells.items()})
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, mesh, "vtu")


def write_paths(path: Path, paths: list[Array], unit: float) -> None:
    """Rows ``x y z local-time`` as lines. Local time is a length."""
    rows, number = np.vstack(paths) / unit, np.repeat(np.arange(len(paths)) + 1, [len(own) for own in paths])
    starts = np.flatnonzero(number[1:] == number[:-1])
    write_vtu(path, rows[:, :3], ("line", np.c_[starts, starts + 1]), {"local_time": rows[:, 3], "path": number}, {})


def write_field(path: Path, field: Field, unit: float) -> None:
    cells = ("triangle", field.mesh.triangles)
    if not len(field.mesh.triangles):
        cells = ("vertex", np.arange(len(field.mesh.vertices))[:, None])
    write_vtu(path, field.mesh.vertices / unit, cells, field.on_vertices, field.on_triangles)
