"""Gmsh's files, in versions 2 and 4, as its manual defines them.

meshio keeps one group to a cell, ignores the tags in data, and refuses parametric and partitioned files. Gmsh's own
library is no way out, for it runs the scripts that it finds in or beside a file.
"""

import re
from collections import defaultdict
from typing import NamedTuple

import meshio
import numpy as np

from ...compiled import Array
from ...errors import InputError

_FIRST_ORDER = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_WEDGE = [*range(7), 9, 7, 12, 14, 13, 8, 10, 11]
_PYRAMID = [*range(6), 8, 10, 6, 7, 9, 11, 12]
_VTK_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": [*_HEXAHEDRON, 22, 23, 21, 24, 20, 25, 26],
    "wedge15": _WEDGE,
    "wedge18": [*_WEDGE, 15, 17, 16],
    "pyramid13": _PYRAMID,
    "pyramid14": [*_PYRAMID, 13],
}


class _Cells(NamedTuple):
    """Rows of one kind. A cell has a row for each physical group that it is in."""

    tags: Array
    entities: Array
    groups: Array
    nodes: Array


class _Numbers:
    """The numbers of one section, in text or in binary, taken from the front."""

    def __init__(self, content: bytes, start: int, end: int, byte_order: str, size: int) -> None:
        self.binary, self._byte_order = bool(byte_order), byte_order
        self._types = {"i": "i4", "d": "f8", "s": f"u{size}"}
        body = content[start:end]
        self._rest = np.frombuffer(body, np.uint8) if self.binary else np.fromstring(body, sep=" ")  # type: ignore

    def rows(self, count: int, layout: str, advance: bool = True) -> list[Array]:
        """``count`` records, as a matrix for each word of ``layout``: "i1 d3" is an int and three doubles."""
        fields = [(word[0], int(word[1:])) for word in layout.split()]
        record = np.dtype([("", self._byte_order + self._types[k] if self.binary else float, (n,)) for k, n in fields])
        length = count * record.itemsize // self._rest.itemsize
        if not 0 <= length <= len(self._rest):
            raise ValueError("it is cut short")
        records = self._rest[:length].view(record)
        if advance:
            self._rest = self._rest[length:]
        return [records[name].astype(float if k == "d" else int) for name, (k, _) in zip(record.names or (), fields)]

    def take(self, kind: str, count: int) -> list[int]:
        return self.rows(count, kind + "1")[0].ravel().tolist()

    def counted(self) -> list[int]:
        return self.take("i", *self.take("s", 1))

    def alike(self, most: int, width: int, columns: slice) -> Array:
        """Up to ``most`` rows of ints, for as long as they agree with the first in ``columns``."""
        fitting = len(self._rest) // (4 * width if self.binary else width)
        ahead = self.rows(max(min(most, fitting, 1024), 1), f"i{width}", advance=False)[0][:, columns]
        return self.rows(int((ahead != ahead[0]).any(axis=1).argmax()) or len(ahead), f"i{width}")[0]


class _File:
    def __init__(self, content: bytes) -> None:
        self.content, self.position = content, 0
        self.version, self.byte_order, self.size = 0.0, "", 8
        self.names: list[tuple[int, int, str]] = []
        self.groups: dict[tuple[int, int], list[int] | None] = {}  # of each entity; None for a cut between partitions
        self.partitions: dict[tuple[int, int], list[int]] = {}
        self.unseen_partitions: set[int] = set()
        self.nodes: list[tuple[Array, Array]] = []
        self.cells: dict[str, list[_Cells]] = defaultdict(list)
        self.data: dict[tuple[str, str], dict[int, list[list[Array]]]] = defaultdict(lambda: defaultdict(list))

    def read(self) -> None:
        while found := re.compile(rb"\$(\w+)[ \t]*\r?\n").search(self.content, self.position):
            name, self.position = found[1].decode(), found.end()
            if not self.version and name not in ("MeshFormat", "Comments"):
                break
            if (end := self.content.find(b"$End" + found[1], self.position)) < 0:
                raise ValueError(f"it is cut short in ${name}")
            self._section(name, end)
            self.position = end + 1
        if not self.version:
            raise ValueError("it has no $MeshFormat, which Gmsh's versions 2 and 4 begin with")
        if self.unseen_partitions:
            raise InputError(
                f"The mesh lacks its partition {min(self.unseen_partitions)}. "
                "Save all in one file, with Mesh.PartitionSplitMeshFiles = 0."
            )

    def _section(self, name: str, end: int) -> None:
        old = self.version < 3
        if name == "MeshFormat":
            self._format()
        elif name == "PhysicalNames":
            rows = [self._line().split(None, 2) for _ in range(int(self._line()))]
            self.names += [(int(dimension), abs(int(tag)), text.strip('"')) for dimension, tag, text in rows]
        elif name in ("Entities", "PartitionedEntities"):
            self._entities(self._numbers(end), partitioned=name != "Entities")
        elif name in ("Nodes", "ParametricNodes") and old:
            self._old_nodes(int(self._line()), self._numbers(end), parametric=name != "Nodes")
        elif name == "Elements" and old:
            self._old_elements(int(self._line()), self._numbers(end))
        elif name in ("Nodes", "Elements"):
            numbers = self._numbers(end)
            for _ in range(numbers.take("s", 4 if self.version > 4 else 2)[0]):
                first, second, detail, count = *numbers.take("i", 3), *numbers.take("s", 1)
                dimension, entity = (first, second) if self.version > 4 else (second, first)
                if name == "Nodes":
                    self._nodes(numbers, count, 3 + dimension if detail else 3)
                else:
                    self._elements(numbers, count, detail, (dimension, entity))
        elif name in ("NodeData", "ElementData"):
            texts, _, integers = ([self._line() for _ in range(int(self._line()))] for _ in range(3))
            step, width, count = map(int, integers[:3])
            label = texts[0].strip('"') if texts else "data"
            self.data[name, label][step].append(self._numbers(end).rows(count, f"i1 d{width}"))

    def _line(self) -> str:
        start, self.position = self.position, self.content.index(b"\n", self.position) + 1
        line = self.content[start : self.position].strip()
        try:
            return line.decode()
        except UnicodeDecodeError:
            return line.decode("latin-1")

    def _numbers(self, end: int) -> _Numbers:
        return _Numbers(self.content, self.position, end, self.byte_order, self.size)

    def _format(self) -> None:
        version, binary, size = self._line().split()
        self.version, self.size = float(version), int(size)
        if not (2 <= self.version < 3 or 4 <= self.version <= 4.1):
            raise InputError(f"Version {version} of Gmsh's format is not read. Save the mesh in version 4.1 or 2.2.")
        self.byte_order = "" if binary == "0" else "<" if self.content[self.position] else ">"

    def _entities(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            count, ghosts = numbers.take("s", 2)
            numbers.take("i", 2 * ghosts)
            self.unseen_partitions = set(range(1, min(count, len(self.content)) + 1))
        for dimension, count in enumerate(numbers.take("s", 4)):
            for _ in range(count):
                entity, parent = (dimension, numbers.take("i", 1)[0]), (dimension, 0)
                if partitioned:
                    parent = numbers.take("i", 1)[0], numbers.take("i", 1)[0]
                    self.partitions[entity] = numbers.counted()
                numbers.take("d", 6 if dimension or self.version == 4 else 3)
                groups = [abs(tag) for tag in numbers.counted()]  # a sign only turns the entity over
                self.groups[entity] = (groups or self.groups.get(parent, [])) if parent[0] == dimension else None
                if dimension:
                    numbers.counted()

    def _nodes(self, numbers: _Numbers, count: int, width: int) -> None:
        if self.version > 4:
            tags, points = *numbers.rows(count, "s1"), *numbers.rows(count, f"d{width}")
        else:
            tags, points = numbers.rows(count, f"i1 d{width}")
        self.nodes.append((tags[:, 0], points[:, :3]))

    def _old_nodes(self, count: int, numbers: _Numbers, parametric: bool) -> None:
        if not parametric:
            return self._nodes(numbers, count, 3)
        for _ in range(count):
            self._nodes(numbers, 1, 3)
            numbers.take("d", numbers.take("i", 2)[0] % 3)  # one parameter on a curve, and two on a surface

    def _elements(self, numbers: _Numbers, count: int, code: int, entity: tuple[int, int]) -> None:
        kind, width = _kind(code)
        rows = numbers.rows(count, f"{'s' if self.version > 4 else 'i'}{1 + width}")[0]
        if (groups := self.groups.get(entity, [])) is not None and count:
            self.unseen_partitions.difference_update(self.partitions.get(entity, ()))
            for group in groups or [0]:
                self.cells[kind].append(
                    _Cells(rows[:, 0], np.full(count, entity[1]), np.full(count, group), rows[:, 1:])
                )

    def _old_elements(self, count: int, numbers: _Numbers) -> None:
        while count > 0:
            head = numbers.rows(1, "i3", advance=False)[0][0].tolist()
            (kind, width), labels = _kind(head[0 if numbers.binary else 1]), head[2]
            if not numbers.binary:
                rows = np.delete(numbers.alike(count, 3 + labels + width, slice(1, 3)), [1, 2], axis=1)
            elif head[1] == 1:  # Gmsh gives each cell a header of its own
                rows = numbers.alike(count, 4 + labels + width, slice(0, 3))[:, 3:]
            else:
                rows = numbers.rows(numbers.take("i", 3)[1], f"i{1 + labels + width}")[0]
            groups, entities = (rows[:, k] if labels >= k else np.zeros(len(rows), int) for k in (1, 2))
            self.cells[kind].append(_Cells(rows[:, 0], entities, abs(groups), rows[:, -width:]))
            count -= len(rows)


def _kind(code: int) -> tuple[str, int]:
    """meshio's name for a type of cell, and its count of nodes."""
    if (kind := meshio.gmsh.gmsh_to_meshio_type.get(code)) is None:
        raise InputError(f"Gmsh's cells of type {code} are not read. Save the mesh with first- or second-order cells.")
    return kind, _FIRST_ORDER.get(kind) or int(re.sub(r"\D", "", kind))


def read(content: bytes) -> meshio.Mesh:
    """Each physical group is a set of cells, under its name and as "gmsh:physical=NUMBER".

    The array "gmsh:physical" holds the smallest group that a cell is in, or 0.
    """
    (file := _File(content)).read()
    if not file.nodes:
        raise ValueError("it holds no $Nodes")
    tags, points = map(np.concatenate, zip(*file.nodes))
    kept, index = _distinct(tags)
    if not np.array_equal(points[kept][index], points, equal_nan=True):
        raise ValueError("it puts one node in two places")
    tags, points = tags[kept], points[kept]
    blocks: list[meshio.CellBlock] = []
    members, cell_tags = [], []
    for kind, parts in file.cells.items():
        rows = _Cells(*map(np.concatenate, zip(*parts)))
        kept, index = _distinct(np.sort(rows.nodes, axis=1))
        if ((nodes := _positions(tags, rows.nodes[kept])) < 0).any():
            raise ValueError("a cell names a node that does not exist")
        cell_tags.append((rows.tags, index + sum(map(len, blocks))))
        blocks.append(meshio.CellBlock(kind, nodes[:, _VTK_ORDER.get(kind, slice(None))]))
        groups = {int(group): np.unique(index[rows.groups == group]) for group in np.unique(rows.groups) if group}
        members.append((groups, rows.entities[kept]))
    mesh = meshio.Mesh(points, blocks, cell_data={"gmsh:geometrical": [entities for _, entities in members]})
    _add_groups(mesh, [groups for groups, _ in members], file.names)
    for (section, name), steps in file.data.items():
        for step, parts_of_step in steps.items():
            label = name if len(steps) == 1 else f"{name}_{step}"
            if section == "NodeData":
                mesh.point_data[label] = _spread(parts_of_step, tags, np.arange(len(tags)))
            elif blocks:
                values = _spread(parts_of_step, *map(np.concatenate, zip(*cell_tags)))
                mesh.cell_data[label] = np.split(values, np.cumsum([len(block) for block in blocks])[:-1])
    return mesh


def _add_groups(mesh: meshio.Mesh, members: list[dict[int, Array]], names: list[tuple[int, int, str]]) -> None:
    none = np.zeros(0, int)
    sizes: dict[tuple[int, int], int] = defaultdict(int)
    for block, groups in zip(mesh.cells, members):
        for group, cells in groups.items():
            sizes[block.dim, group] += len(cells)
            mesh.cell_sets[f"gmsh:physical={group}"] = [own.get(group, none) for own in members]
    if sizes:
        mesh.cell_data["gmsh:physical"] = [np.zeros(len(block), int) for block in mesh.cells]
        for block, groups, smallest in zip(mesh.cells, members, mesh.cell_data["gmsh:physical"]):
            for _, group in sorted(((sizes[block.dim, group], group) for group in groups), reverse=True):
                smallest[groups[group]] = group
    for dimension, group, name in names:
        mesh.field_data[name] = np.array([group, dimension])
        before = mesh.cell_sets.get(name, [none] * len(members))
        mesh.cell_sets[name] = [
            np.union1d(cells, groups.get(group, none)) if block.dim == dimension else cells
            for block, groups, cells in zip(mesh.cells, members, before)
        ]


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, in the file's order, and which of these each row is."""
    _, first, label = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[label.ravel()]


def _positions(tags: Array, wanted: Array) -> Array:
    """Where each of ``wanted`` stands among ``tags``, or -1."""
    order = np.argsort(tags, kind="stable")
    found = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
    return np.where(tags[found] == wanted, found, -1)


def _spread(parts: list[list[Array]], tags: Array, owners: Array) -> Array:
    """Tagged values as an array over the nodes or cells that own those tags, with NaN where there is none."""
    given, values = map(np.concatenate, zip(*parts))
    found = _positions(tags, given[:, 0])
    array = np.full((owners.max() + 1, values.shape[1]), np.nan)
    array[owners[found[found >= 0]]] = values[found >= 0]
    return array[:, 0] if array.shape[1] == 1 else array
