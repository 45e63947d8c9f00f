"""Surfaces to and from files."""

import contextlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import meshio
import numpy as np

from ..compiled import Array
from ..errors import InputError
from .cells import CORNERS, FACES, triangulated
from .formats import read_cells
from .groups import Group, conductivities, electrode_tags
from .repair import repaired_body
from .surface import Surface
from .volumes import regions


@dataclass(frozen=True, eq=False)
class Volume:
    """First-order tetrahedra in the order and the numbering of their file, with all its points, scaled.

    ``conductivity`` holds one value for each tetrahedron where materials gave them.
    """

    points: Array
    tetrahedra: Array
    conductivity: Array | None


@dataclass(frozen=True)
class ImportedMesh:
    """A body's surface, the closed surfaces inside it with the conductivity within each (0 for a cavity),
    the conductivity next to the wall where materials gave it, and what was repaired.

    ``volume`` is the mesh as it was given, where its volume cells are all first-order tetrahedra.
    """

    surface: Surface
    regions: list[tuple[Surface, float]] = field(default_factory=list)
    conductivity: float | None = None
    notes: list[str] = field(default_factory=list)
    volume: Volume | None = None


def read_mesh(
    source: str | Path | meshio.Mesh,
    *,
    tags: str | None = None,
    groups: Sequence[Group] | None = None,
    materials: Mapping[Group, float] | None = None,
    material_tags: str | None = None,
    scale: float = 1.0,
) -> ImportedMesh:
    """Read and repair a surface or volume mesh, and multiply its coordinates by ``scale``.

    ``tags`` names the cell array that is 0 on bare surface and 1…L on electrodes. With ``groups``, electrode
    l is instead the l-th of these physical groups, by number or name. ``materials`` maps the groups of volume
    cells (or the values of the array ``material_tags``) to conductivities, so that their interfaces are extracted.
    """
    mesh = source if isinstance(source, meshio.Mesh) else read_cells(source)
    _require_known_cells(mesh)
    notes = list(mesh.info.get("notes", ())) if isinstance(mesh.info, dict) else []
    if stray := sum(len(block) for block in mesh.cells if block.dim < 2):
        notes.append(f"ignored {stray} lines and points")
    labels, volume = electrode_tags(mesh, tags, groups, notes=notes), None
    if solids := [block for block in mesh.cells if block.dim == 3 and len(block)]:
        conductivity = conductivities(mesh, materials, material_tags, notes)
        surfaces, within, overlap = regions(mesh, labels, conductivity, notes)
        if all(block.type == "tetra" for block in solids) and not overlap:
            tetrahedra = np.vstack([block.data for block in solids]).astype(int)
            kept = np.sort(np.unique(np.sort(tetrahedra, axis=1), axis=0, return_index=True)[1])
            given = conductivity[kept] if materials else None
            volume = Volume(np.array(mesh.points, float) * scale, tetrahedra[kept], given)
    elif materials:
        raise InputError("Materials need a volume mesh, and this is a surface. Give each region as an inclusion.")
    else:
        surfaces, within = [repaired_body(_drawn_surface(mesh, labels), notes)], [1.0]
    body, *inner = (replace(surface, vertices=surface.vertices * scale) for surface in surfaces)
    lost = set(range(1, labels.max(initial=0) + 1)) - set(body.tags.tolist())
    if astray := sorted(lost.union(*(surface.tags[surface.tags > 0].tolist() for surface in inner))):
        name = groups[astray[0] - 1] if groups else astray[0]
        raise InputError(f"The electrode tag {name!r} is not all on the body's outer surface. Check the tags.")
    if labels.any() and body.tags.all():
        notes.append("the electrodes cover the whole surface; if one tag is bare surface, list the others as groups")
    return ImportedMesh(body, list(zip(inner, within[1:])), within[0] if materials else None, notes, volume)


def _require_known_cells(mesh: meshio.Mesh) -> None:
    if mesh.points.ndim != 2 or mesh.points.shape[1] != 3 or not len(mesh.points):
        raise InputError("The mesh holds no points with three coordinates. Give a 3-D mesh.")
    for block in mesh.cells:
        if block.dim >= 2 and block.type not in (*CORNERS, *FACES, "polygon"):
            raise InputError(
                f"Cells of type {block.type} are not read. Save the mesh with first- or second-order cells."
            )
        if block.data.size and not 0 <= block.data.min() <= block.data.max() < len(mesh.points):
            raise InputError("A cell of the mesh names a vertex that does not exist. Export it again.")


def _drawn_surface(mesh: meshio.Mesh, tags: Array) -> Surface:
    """The surface cells that the file holds."""
    points = np.array(mesh.points, float)
    cut = [
        triangulated(points, block.type, block.data.astype(int))
        for block in mesh.cells
        if block.dim == 2 and len(block)
    ]
    counts = np.repeat([own.shape[1] for own in cut], [len(own) for own in cut]).astype(int)
    triangles = np.vstack([np.zeros((0, 3), int), *(own.reshape(-1, 3) for own in cut)])
    return Surface(points, triangles, np.repeat(tags, counts))


def write_mesh(path: str | Path, surface: Surface, scale: float = 1.0) -> None:
    """Write a surface, with coordinates times ``scale``. Tags go in ``electrode``, and in Gmsh's or Netgen's groups."""
    path, tags = Path(path), surface.tags.astype(np.int32)
    names = {".msh": ("gmsh:physical", "gmsh:geometrical"), ".vol": ("netgen:index",)}.get(
        path.suffix.lower(), ("electrode",)
    )
    mesh = meshio.Mesh(
        surface.vertices * scale,
        [("triangle", surface.triangles.astype(np.int32))],
        cell_data={n: [tags] for n in names},
    )
    older = {".msh": "gmsh22", ".vtk": "vtk42"}  # VTK cannot read the tags in meshio's version 5.1
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            meshio.write(path, mesh, older.get(path.suffix.lower()))
    except ImportError as error:
        raise InputError(f"This format needs the package {error.name}. Install it, or write a .vtu file.") from None
    except (meshio.ReadError, meshio.WriteError):
        raise InputError(f"No mesh format that holds triangles ends in {path.suffix!r}. Use .vtu or .msh.") from None
