"""Surfaces to and from files, through meshio."""

import contextlib
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np

from ..compiled import Array
from ..errors import InputError, MeshError
from .dialects import rewritten
from .proximity import encloses
from .repair import mended, mended_body
from .surface import Surface

# The triangles of each kind of surface cell. Second-order cells keep their curved mid-side nodes.
_TRIANGLES = {
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad8": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 6], [4, 6, 7]],
    "quad9": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]],
}
_HEXAHEDRON = [
    [0, 1, 2, 3, 8, 9, 10, 11],
    [4, 5, 6, 7, 12, 13, 14, 15],
    [0, 1, 5, 4, 8, 17, 12, 16],
    [1, 2, 6, 5, 9, 18, 13, 17],
    [2, 3, 7, 6, 10, 19, 14, 18],
    [3, 0, 4, 7, 11, 16, 15, 19],
]
_FACES = {
    "tetra": [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]],
    "tetra10": [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 2, 3, 6, 9, 7]],
    "hexahedron": [face[:4] for face in _HEXAHEDRON],
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": _HEXAHEDRON,
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}
_KIND_BY_NODES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8"}
_GROUP_ARRAYS = ("gmsh:physical", "netgen:index", "medit:ref")
Group = int | str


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


def read_cells(path: str | Path) -> meshio.Mesh:
    """Any file that meshio reads, as it stands."""
    path, chatter = Path(path), io.StringIO()
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist. Check its name.")
    try:
        # meshio prints its complaints, and exits when no reader fits. Its STL reader overflows on text files.
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter), np.errstate(over="ignore"):
            if (plain := rewritten(path)) is None:
                mesh = meshio.read(path, "gmsh" if path.suffix.lower() == ".msh" else None)
            else:
                with TemporaryDirectory() as folder:
                    (copy := Path(folder, "mesh" + plain[0])).write_bytes(plain[1])
                    mesh = meshio.read(copy, "gmsh" if plain[0] == ".msh" else None)
        if "cannot handle" in chatter.getvalue():  # meshio only warns, and leaves those cells out
            raise ValueError("it holds cells of a kind that is not read")
        return mesh
    except ImportError as error:
        extra = " Install it with: pip install '.[hdf5]'" if error.name == "h5py" else ""
        raise InputError(f"Reading {path.name} needs the package {error.name}.{extra}") from None
    except (Exception, SystemExit) as error:
        reason = " ".join((chatter.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:200]
        raise InputError(
            f"{path} cannot be read as a mesh ({reason or type(error).__name__}). "
            "Save it as Gmsh, VTU, VTK, STL, PLY, OBJ, XDMF or Netgen, with the usual ending."
        ) from None


def read_mesh(
    source: str | Path | meshio.Mesh,
    *,
    tags: str | None = None,
    groups: Sequence[Group] | None = None,
    materials: Mapping[Group, float] | None = None,
    material_tags: str | None = None,
    scale: float = 1.0,
) -> ImportedMesh:
    """Read and mend a surface or volume mesh, and multiply its coordinates by ``scale``.

    ``tags`` names the cell array that is 0 on bare surface and 1…L on electrodes. With ``groups``, electrode
    l is instead the l-th of these physical groups, by number or name. ``materials`` maps the groups of volume
    cells (or the values of the array ``material_tags``) to conductivities, so that their interfaces are extracted.
    """
    mesh = source if isinstance(source, meshio.Mesh) else read_cells(source)
    notes: list[str] = []
    if mesh.points.ndim != 2 or mesh.points.shape[1] != 3 or not len(mesh.points):
        raise InputError("The mesh holds no points with three coordinates. Give a 3-D mesh.")
    for block in mesh.cells:
        if block.dim >= 2 and block.type not in (*_TRIANGLES, *_FACES, "polygon"):
            raise InputError(
                f"Cells of type {block.type} are not read. Save the mesh with first- or second-order cells."
            )
        if block.data.size and not 0 <= block.data.min() <= block.data.max() < len(mesh.points):
            raise InputError("A cell of the mesh names a vertex that does not exist. Export it again.")
    if stray := sum(len(block) for block in mesh.cells if block.dim < 2):
        notes.append(f"ignored {stray} lines and points")
    drawn = _drawn_surface(mesh, _electrode_tags(mesh, tags, groups))
    volume = None
    if solids := [k for k, block in enumerate(mesh.cells) if block.dim == 3]:
        conductivities = _conductivities(mesh, materials, material_tags, notes)
        found = _from_volume(mesh, drawn, conductivities, notes)
        if all(mesh.cells[k].type == "tetra" for k in solids):
            tetrahedra = np.vstack([mesh.cells[k].data for k in solids]).astype(int)
            given = np.concatenate([conductivities[k] for k in solids]) if materials else None
            volume = Volume(drawn.vertices * scale, tetrahedra, given)
    elif materials:
        raise InputError("Materials need a volume mesh, and this is a surface. Give each region as an inclusion.")
    else:
        found = ImportedMesh(mended_body(drawn, notes))
    expected = len(groups) if groups else drawn.tags.max(initial=0)
    if missing := sorted(set(range(1, expected + 1)) - set(found.surface.tags.tolist())):
        name = groups[missing[0] - 1] if groups else missing[0]
        raise InputError(f"No triangle on the body's surface carries the electrode tag {name!r}. Check the tags.")
    if expected and found.surface.tags.all():
        notes.append("the electrodes cover the whole surface; if one tag is bare surface, list the others as groups")

    def scaled(surface: Surface) -> Surface:
        return replace(surface, vertices=surface.vertices * scale)

    regions = [(scaled(surface), conductivity) for surface, conductivity in found.regions]
    return ImportedMesh(scaled(found.surface), regions, found.conductivity if materials else None, notes, volume)


def _cell_array(mesh: meshio.Mesh, name: str | None) -> list[Array]:
    known = {key.lower(): key for key in mesh.cell_data}
    for candidate in (
        _GROUP_ARRAYS if name is None else (name.lower(), f"gmsh:{name.lower()}", f"netgen:{name.lower()}")
    ):
        if candidate in known:
            return [np.asarray(values).ravel() for values in mesh.cell_data[known[candidate]]]
    raise InputError(
        f"The mesh has no {'physical groups' if name is None else f'cell array {name!r}'}. "
        f"Its cell arrays are: {', '.join(mesh.cell_data) or 'none'}. Name one of them."
    )


def _group_numbers(mesh: meshio.Mesh, group: Group, dimension: int) -> list[int]:
    names: dict[Group, list[int]] = {}
    for name, entry in mesh.field_data.items():
        if np.shape(entry) == (2,) and entry[1] == dimension:
            names.setdefault(re.sub(r"#(materials|bcnames)\d+$", "", name), []).append(int(entry[0]))
    if found := names.get(group) or names.get(str(group).replace(" ", "_")) if isinstance(group, str) else None:
        return found
    if str(group).isdigit():
        return [int(group)]
    known = ", ".join(map(str, names)) or "unnamed"
    raise InputError(f"The mesh has no physical group {group!r}. Its groups are: {known}.")


def _electrode_tags(mesh: meshio.Mesh, name: str | None, groups: Sequence[Group] | None) -> list[Array]:
    if name is None and not groups:
        return [np.zeros(len(block), int) for block in mesh.cells]
    arrays = [values * (block.dim == 2) for values, block in zip(_cell_array(mesh, name), mesh.cells)]
    if groups:
        numbers = [_group_numbers(mesh, group, 2) for group in groups]
        members = [np.column_stack([np.isin(values, own) for own in numbers]) for values in arrays]
        # In Gmsh 4.1 a cell may be in several groups. The array holds the first, and the named sets hold them all.
        for label, blocks in mesh.cell_sets.items() if name is None or "physical" in name.lower() else ():
            if np.shape(entry := mesh.field_data.get(label)) == (2,) and entry[1] == 2:
                for own, cells in zip(members, blocks):
                    own[cells] |= [entry[0] in listed for listed in numbers]
        if any((own.sum(axis=1) > 1).any() for own in members):
            raise InputError("Two of the electrodes' groups share cells. List each once, and none that overlap.")
        return [own @ np.arange(1, len(numbers) + 1) for own in members]
    present = np.unique(np.concatenate([[0], *arrays]))
    if len(present) == 1 or (present != np.arange(len(present))).any():
        raise InputError(
            f"The cell array {name!r} must be 0 on bare surface and 1, 2, 3… on electrodes, but it holds "
            f"{', '.join(f'{value:g}' for value in present[:12])}. List the electrodes' values in order as groups."
        )
    return [values.astype(int) for values in arrays]


def _drawn_surface(mesh: meshio.Mesh, tags: list[Array]) -> Surface:
    """The surface cells that the file holds."""
    triangles, labels = [np.zeros((0, 3), int)], [np.zeros(0, int)]
    for block, own in zip(mesh.cells, tags):
        if block.dim == 2:
            pattern = _TRIANGLES.get(block.type, [[0, k, k + 1] for k in range(1, block.data.shape[1] - 1)])
            triangles.append(block.data[:, pattern].reshape(-1, 3).astype(int))
            labels.append(np.repeat(own, len(pattern)))
    return Surface(np.array(mesh.points, float), np.vstack(triangles), np.concatenate(labels))


def _conductivities(
    mesh: meshio.Mesh, materials: Mapping[Group, float] | None, name: str | None, notes: list[str]
) -> list[Array]:
    if not materials:
        with contextlib.suppress(InputError):
            labels = [values for values, block in zip(_cell_array(mesh, name), mesh.cells) if block.dim == 3]
            if (count := len(np.unique(np.concatenate(labels)))) > 1:
                notes.append(
                    f"its {count} materials all have the body's conductivity; give materials to tell them apart"
                )
        return [np.ones(len(block)) for block in mesh.cells]
    table = {number: value for group, value in materials.items() for number in _group_numbers(mesh, group, 3)}
    arrays = _cell_array(mesh, name)
    for values, block in zip(arrays, mesh.cells):
        if block.dim == 3 and (unknown := set(values.tolist()) - set(table)):
            raise InputError(f"The mesh's material {min(unknown)} has no conductivity. Add it to the materials.")
    return [np.array([table.get(value, 0.0) for value in values.tolist()]) for values in arrays]


def _from_volume(mesh: meshio.Mesh, drawn: Surface, conductivities: list[Array], notes: list[str]) -> ImportedMesh:
    """The faces at which the conductivity changes, counting the outside as 0."""
    _, first, label = np.unique(drawn.vertices, axis=0, return_index=True, return_inverse=True)
    same = first[label.ravel()]
    faces: dict[int, list[tuple[Array, Array, Array]]] = {}
    for block, own in zip(mesh.cells, conductivities):
        for face in _FACES.get(block.type, ()):
            centres = drawn.vertices[block.data].mean(axis=1)
            faces.setdefault(len(face), []).append((same[block.data[:, face]], own, centres))
    outer, inner, beside = [], [], []
    for nodes, parts in faces.items():
        cells, sigma, centres = map(np.concatenate, zip(*parts))
        _, first, label, uses = np.unique(
            np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        label = label.ravel()
        interface = np.bincount(label, sigma != sigma[first][label]) > 0
        pattern = _TRIANGLES[_KIND_BY_NODES[nodes]]
        outer.append(cells[first[uses == 1]][:, pattern].reshape(-1, 3))
        inner.append(cells[first[interface]][:, pattern].reshape(-1, 3))
        touching = (interface | (uses == 1))[label]
        beside.append(np.c_[centres, sigma, drawn.vertices[cells[:, 0]], uses[label]][touching])
    wall, sides = np.vstack(outer), np.vstack(beside)
    everything = np.vstack([wall, *inner])
    if (marked := np.isin(everything, wall).any(axis=1) & (np.arange(len(everything)) >= len(wall))).any():
        raise MeshError(
            "An interface between materials reaches the surface, and only nested regions can be solved. "
            "Give the materials that meet there one conductivity.",
            *(drawn.vertices, everything, marked),
        )
    tags = _tags_on(everything, same[drawn.triangles], drawn.tags)
    mending: list[str] = []
    body, *pieces = mended(Surface(drawn.vertices, everything, tags).subset(np.arange(len(tags))), mending)
    notes.append(f"extracted the boundary ({len(body.triangles)} triangles) and {len(pieces)} inner surfaces")
    notes += [note for note in mending if "normals" not in note]
    if pieces and not encloses(body, np.array([piece.vertices[0] for piece in pieces])).all():
        raise InputError("The mesh holds several separate bodies. Save one of them alone.")

    def within(piece: Surface) -> float:
        """The conductivity of a cell that touches the piece from inside, or 0 where there is none."""
        corners = set(map(tuple, piece.vertices))
        touching = sides[[tuple(row) in corners for row in sides[:, 4:7]]]
        touching = touching[np.argsort(touching[:, 3], kind="stable")][[0, -1]]
        inside = encloses(piece, touching[:, :3])
        return float(touching[inside, 3][0]) if inside.any() else 0.0

    return ImportedMesh(body, [(piece, within(piece)) for piece in pieces], within(body))


def _tags_on(triangles: Array, tagged: Array, tags: Array) -> Array:
    """Carry tags over to the same triangles, or, where a quadrilateral was cut the other way, by their corners."""
    keys = np.sort(np.vstack([triangles, tagged]), axis=1)
    label = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    table = np.zeros(len(keys), int)
    np.maximum.at(table, label[len(triangles) :], tags)
    found = table[label[: len(triangles)]]
    for tag in np.unique(tags[(tags > 0) & ~np.isin(label[len(triangles) :], label[: len(triangles)])]):
        found[np.isin(triangles, tagged[tags == tag]).all(axis=1)] = tag
    return found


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
    options: dict[str, Any] = {"file_format": "gmsh22"} if path.suffix.lower() == ".msh" else {}
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            meshio.write(path, mesh, **options)
    except ImportError as error:
        raise InputError(f"This format needs the package {error.name}. Install it, or write a .vtu file.") from None
    except (meshio.ReadError, meshio.WriteError):
        raise InputError(f"No mesh format that holds triangles ends in {path.suffix!r}. Use .vtu or .msh.") from None
