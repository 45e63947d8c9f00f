"""Netgen's files, of which meshio takes only the older sections, and one face to a name."""

import re

import meshio
import numpy as np

_CELL_SECTIONS = ("dimension", "points", "surfaceelements", "surfaceelementsgi", "surfaceelementsuv", "volumeelements")


def cell_sections(content: bytes) -> bytes:
    """A file with the sections that describe the cells, and no others."""
    kept = [line for name, rows in _sections(content).items() if name in _CELL_SECTIONS for line in (name, *rows)]
    return "\n".join(["mesh3d", *kept, "endmesh\n"]).encode()


def with_groups(mesh: meshio.Mesh, content: bytes) -> meshio.Mesh:
    """Add the named materials and boundary conditions as sets of cells."""
    sections = _sections(content)
    top = int(sections["dimension"][0])
    for section, dimension in (("materials", top), ("bcnames", top - 1)):
        for number, _, name in (row.replace("\t", " ").partition(" ") for row in sections.get(section, [])[1:]):
            members = mesh.cell_sets.setdefault(name.strip(), [np.zeros(0, int) for _ in mesh.cells])
            for k, (block, indices) in enumerate(zip(mesh.cells, mesh.cell_data["netgen:index"])):
                if block.dim == dimension:
                    members[k] = np.union1d(members[k], np.flatnonzero(indices == int(number)))
    if "curvedelements" in sections:
        mesh.info = {
            "notes": ["its curvedelements are not read, so its cells are flat; SecondOrder() keeps them curved"]
        }
    return mesh


def _sections(content: bytes) -> dict[str, list[str]]:
    """The rows under each keyword, of which the first is mostly their count."""
    sections: dict[str, list[str]] = {}
    rows: list[str] = []
    for line in map(str.strip, content.partition(b"endmesh")[0].decode(errors="replace").splitlines()):
        if re.fullmatch(r"[a-z]\w*", line):
            rows = sections.setdefault(line, [])
        elif line and not line.startswith("#"):
            rows.append(line)
    if "mesh3d" not in sections or "dimension" not in sections:
        raise ValueError("it does not begin as Netgen's files do")
    return sections
