"""Mesh files, read and written through ``eit_bempp``."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import eit_bempp

from ..model.geometry import own_errors, plain_mesh
from ..model.limits import require_within
from ..model.shapes import Cells, Mesh


@dataclass(frozen=True)
class ImportedMesh:
    mesh: Mesh
    regions: list[tuple[Mesh, float]]
    conductivity: float | None
    notes: list[str]


def import_mesh(source: Any, name: str, unit: float, **options: Any) -> ImportedMesh:
    """Read and repair a mesh, from a path or from meshio's cells."""
    with own_errors(prefix=f"{name}: "):
        given = eit_bempp.read_cells(source) if isinstance(source, Path) else source
        require_within("triangles", sum(len(block) for block in given.cells if block.dim == 2), name)
        found = eit_bempp.read_mesh(given, scale=unit, **options)
    require_within("triangles", len(found.surface.triangles), name)
    require_within("inclusions", len(found.regions), name)
    regions = [(plain_mesh(surface), conductivity) for surface, conductivity in found.regions]
    cells = Cells(found.volume.points, found.volume.tetrahedra) if found.volume else None
    return ImportedMesh(
        replace(plain_mesh(found.surface), cells=cells),
        regions,
        found.conductivity,
        [f"{name}: {n}" for n in found.notes],
    )


def export_mesh(path: Path, mesh: Mesh, unit: float) -> None:
    with own_errors():
        eit_bempp.write_mesh(path, eit_bempp.Surface(mesh.vertices, mesh.triangles, mesh.tags), 1 / unit)
