"""Abaqus input files. meshio keeps only the last block of nodes, and leaves parts where they were drawn."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from scipy.spatial.transform import Rotation

from ...compiled import Array
from ...errors import InputError

_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_TYPES = {  # each pattern's group is the count of nodes
    r"(?:[ADEFQ]|DC|EM)?C3D(\d+)[A-Z]*": _SOLIDS,
    r"(?:D?S|STRI|CP[ES]|[AD]C2D|D?CAX|R3D|M3D|SFM3D)(\d)(?:5|[A-Z]\w*)?": _SURFACES,
    r"(?:T[23]D|DC1D)(\d)[A-Z]*": {2: "line", 3: "line3"},
}
_BEAMS = {"B21": 2, "B22": 3, "B31": 2, "B32": 3, "B33": 2}
_MOVING_OR_ADDING = (
    "SYSTEM",
    "NMAP",
    "NGEN",
    "NFILL",
    "NCOPY",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "IMPERFECTION",
    "PARAMETER",
)


class _Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    rows: list[list[str]]


@dataclass
class _Part:
    """Nodes and cells under their numbers, and the cells' numbers in each set."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    cells: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[str, list[int]] = field(default_factory=dict)
    placement: list[list[str]] = field(default_factory=list)

    def add(self, keyword: _Keyword) -> None:
        words, name = [word for row in keyword.rows for word in row if word], keyword.options.get("ELSET")
        if keyword.name == "NODE":
            self.nodes |= {int(row[0]): _padded(row[1:], 3) for row in keyword.rows}
        elif keyword.name == "ELEMENT":
            kind, width = _kind(keyword.options["TYPE"].upper())
            rows = np.array(words, int).reshape(-1, 1 + width).tolist()
            self.cells |= {row[0]: (kind, row[1:]) for row in rows}
            if name:
                self.members(name).extend(row[0] for row in rows)
        elif name and "GENERATE" in keyword.options:
            for first, last, *step in ([int(word) for word in row if word] for row in keyword.rows):
                self.members(name).extend(n for n in self.cells if n in range(first, last + 1, *step))
        elif name:
            self.members(name).extend([n for w in words for n in ([int(w)] if w.isdigit() else self.members(w))])

    def members(self, name: str) -> list[int]:
        name = name.strip('"')
        return self.sets.setdefault(next((own for own in self.sets if own.lower() == name.lower()), name), [])

    def points(self) -> Array:
        """An instance is first moved, and then turned about the axis through two points, in degrees."""
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        for row in self.placement:
            if len(list(filter(None, row))) <= 3:
                points = points + _padded(row, 3)
            else:
                start, end, angle = np.split(np.array(_padded(row, 7)), [3, 6])
                turn = Rotation.from_rotvec(np.radians(angle) * (end - start) / np.linalg.norm(end - start))
                points = start + turn.apply(points - start)
        return points


def read(path: Path, text_of: Callable[[Path], str]) -> meshio.Mesh:
    """The assembled model, with its element sets."""
    parts: dict[str, _Part] = {}
    placed = {"": (current := _Part())}
    for keyword in _keywords(path, text_of):
        name, options = keyword.name, keyword.options
        if name in _MOVING_OR_ADDING and (keyword.rows or name != "SYSTEM"):
            raise InputError(
                f"The mesh uses *{name}, which is not read. Export it with every node and cell written out."
            )
        if name == "NODE" and options.get("SYSTEM", "R").upper() != "R":
            raise InputError("The mesh uses *NODE with SYSTEM, which is not read. Export it in Cartesian coordinates.")
        if name == "PART":
            current = parts[options["NAME"].lower()] = _Part()
        elif name == "INSTANCE":
            part = parts[options["PART"].lower()]
            sets = {label: list(cells) for label, cells in part.sets.items()}
            current = placed[options["NAME"].lower()] = _Part(dict(part.nodes), dict(part.cells), sets, keyword.rows)
        elif name in ("ENDPART", "ENDINSTANCE"):
            current = placed[""]
        elif name in ("NODE", "ELEMENT", "ELSET"):
            (placed[options["INSTANCE"].lower()] if "INSTANCE" in options else current).add(keyword)
    return _assembled([*placed.values(), *(parts.values() if len(placed) == 1 else ())])


def _assembled(parts: list[_Part]) -> meshio.Mesh:
    blocks: dict[str, list[list[int]]] = defaultdict(list)
    sets: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    start = 0
    for part in parts:
        index, places = {number: start + k for k, number in enumerate(part.nodes)}, {}
        for number, (kind, nodes) in part.cells.items():
            if not all(node in index for node in nodes):
                raise ValueError(f"its element {number} names a node that does not exist")
            places[number] = kind, len(blocks[kind])
            blocks[kind].append([index[node] for node in nodes])
        for name, members in part.sets.items():
            for kind, place in (places[number] for number in members if number in places):
                sets[name][kind].append(place)
        start += len(index)
    if not start:
        raise ValueError("it holds no *NODE")
    cell_sets = {name: [np.unique(np.array(own[kind], int)) for kind in blocks] for name, own in sets.items()}
    return meshio.Mesh(np.vstack([part.points() for part in parts]), list(blocks.items()), cell_sets=cell_sets)


def _keywords(path: Path, text_of: Callable[[Path], str]) -> list[_Keyword]:
    keywords: list[_Keyword] = []
    for line in _lines(path, text_of, ()):
        words = [word.strip() for word in line.split(",")]
        if line.startswith("*"):
            options = {key.strip().upper(): value.strip() for key, _, value in (w.partition("=") for w in words[1:])}
            keywords.append(_Keyword(words[0][1:].replace(" ", "").upper(), options, []))
        elif keywords:
            keywords[-1].rows.append(words)
    return keywords


def _lines(path: Path, text_of: Callable[[Path], str], within: tuple[Path, ...]) -> Iterator[str]:
    """The lines that are no comments, with those of included files in their places."""
    if path.resolve() in within or not path.is_file():
        raise ValueError(f"the included {path.name} is missing, or includes itself")
    joined = re.sub(r"(?m)^(\*[^*\n].*,)[ \t]*\r?\n(?=\s*[A-Za-z][\w ]*=)", r"\1", text_of(path))
    for line in map(str.strip, joined.splitlines()):
        if line and not line.startswith("**"):
            found = re.match(r'(?i)\*\s*(include|node|element)\s*,(?:.*,)?\s*input\s*=\s*"?([^,"]+)', line)
            if not found or found[1].lower() != "include":
                yield line
            if found:
                yield from _lines(path.parent / found[2].strip(), text_of, (*within, path.resolve()))


def _kind(name: str) -> tuple[str, int]:
    if width := _BEAMS.get(name[:3]):
        return "line" if width == 2 else "line3", width
    for pattern, kinds in _TYPES.items():
        if (found := re.fullmatch(pattern, name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    raise InputError(f"Abaqus' elements of type {name} are not read. Export the solid or its surface alone.")


def _padded(words: list[str], count: int) -> list[float]:
    return [float(word.upper().replace("D", "E") or 0) for word in [*words, *[""] * count][:count]]
