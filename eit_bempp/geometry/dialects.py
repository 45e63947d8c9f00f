"""Ordinary mesh files that meshio 5.3 refuses or misreads, rewritten into the forms that it takes."""

import codecs
import gzip
import re
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

_MOST_BYTES = 2**31  # of a compressed file, once unpacked
_VTK_TYPES = {
    b"char": b"int8",
    b"signed_char": b"int8",
    b"short": b"int16",
    b"int": b"int32",
    b"vtkidtype": b"int32",
    b"long": b"int64",
    b"unsigned_long": b"uint64",
    b"unsigned_int": b"uint32",
    b"unsigned_char": b"uint8",
    b"unsigned_short": b"uint16",
}
_NETGEN_SECTIONS = rb"dimension|points|surfaceelements(?:gi|uv)?|volumeelements|materials|bcnames"


def rewritten(path: Path) -> tuple[str, bytes] | None:
    """The ending and the content of a plainer file with the same mesh, where one is needed."""
    packed = path.name.lower().endswith(".vol.gz")
    ending = ".vol" if packed else path.suffix.lower()
    if ending not in _REWRITERS:
        return None
    with gzip.open(path) if packed else path.open("rb") as file:
        content = file.read(_MOST_BYTES) if packed else file.read()
    plain = _REWRITERS[ending](content)
    return (ending, plain) if packed or plain != content else None


def _unmarked(content: bytes) -> bytes:
    """Text without its byte-order mark."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _obj(content: bytes) -> bytes:
    """Vertices and faces alone. meshio wants one normal to a vertex, no colours, and no counting from the end."""
    lines, vertices = [], 0
    for key, *words in filter(None, (line.partition(b"#")[0].split() for line in _unmarked(content).splitlines())):
        if key == b"v":
            lines.append(b" ".join([key, *words[:3]]))
            vertices += 1
        elif key == b"f":
            numbers = (int(word.partition(b"/")[0]) for word in words)
            lines.append(b" ".join([key, *(b"%d" % (n if n > 0 else vertices + 1 + n) for n in numbers)]))
    return b"\n".join(lines)


def _stl(content: bytes) -> bytes:
    binary = len(content) == 84 + 50 * int.from_bytes(content[80:84], "little")
    return content if binary else _unmarked(content).lower().decode("ascii", "ignore").encode()


def _vtk(content: bytes) -> bytes:
    """POLYDATA as an unstructured grid, and the names of types and arrays that VTK itself writes."""
    content = _unmarked(content)
    version, _, encoding, *_ = [*content.split(b"\n", 3), b"", b""]
    modern, binary = version.rstrip().endswith(b"5.1"), b"BINARY" in encoding.upper()

    def as_cells(found: re.Match[bytes]) -> bytes:
        count = min(int(found[1]) - modern, len(content))
        types = np.full(count, 7, ">i4").tobytes() if binary else b"7 " * count
        return b"CELL_TYPES %d\n%s\nCELLS %s" % (count, types, found[1])

    if re.search(rb"(?m)^DATASET POLYDATA", content):
        if re.search(rb"(?m)^(VERTICES|LINES|TRIANGLE_STRIPS) [1-9]", content):
            raise ValueError("its POLYDATA holds points, lines or strips beside polygons")
        content = re.sub(rb"(?m)^POLYGONS (\d+)", as_cells, content, count=1)
        content = content.replace(b"DATASET POLYDATA", b"DATASET UNSTRUCTURED_GRID", 1)
    if modern:
        content = re.sub(
            rb"(?mi)^((?:SCALARS \S+|\S+ \d+ \d+) )(%s)\b" % b"|".join(_VTK_TYPES),
            lambda found: found[1] + b"vtktype" + _VTK_TYPES[found[2].lower()],
            content,
        )
    return re.sub(rb"(?m)^NORMALS (?=\S+ (float|double))", b"VECTORS ", content)


def _netgen(content: bytes) -> bytes:
    """The sections that describe the cells. meshio stops at those that newer versions of Netgen add."""
    text = _unmarked(content).partition(b"endmesh")[0].decode(errors="replace").encode("ascii", "replace")
    lines = [line for line in map(bytes.strip, text.splitlines()) if line and not line.startswith(b"#")]
    kept = lines[:1]
    for index, line in enumerate(lines):
        if re.fullmatch(_NETGEN_SECTIONS, line):
            rows = lines[index + 2 : index + 2 + int(lines[index + 1]) * (line != b"dimension")]
            if line in (b"materials", b"bcnames"):
                # Several faces may share a name, of which meshio would keep one. So each name gets a suffix.
                named = (row.split() for row in rows)
                rows = [b"%s %s#%s%s" % (number, b"_".join(name), line, number) for number, *name in named]
            kept += [line, lines[index + 1], *rows]
    return b"\n".join([*kept, b"endmesh\n"])


def _gmsh(content: bytes) -> bytes:
    """In version 4.1, entities outside all physical groups join group 0. meshio cannot count them otherwise."""
    content = _unmarked(content)
    header = re.search(rb"\$MeshFormat\s+4\.1 ([01]) 8", content[:200])
    found = header and re.search(rb"(?s)\$Entities\r?\n(.*?)\r?\n\$EndEntities", content)
    if not header or not found:
        return content
    binary, body = header[1] == b"1", found[1]
    words, position, parts = body.split(), 0, []

    def take(code: str, count: int = 1) -> list[bytes]:
        nonlocal position
        size = struct.calcsize(code) if binary else 1
        start, position = position, position + size * count
        if position > len(body):
            raise ValueError("its list of entities is cut short")
        return [body[k : k + size] for k in range(start, position, size)] if binary else words[start:position]

    def number(word: bytes) -> int:
        return struct.unpack("Q", word)[0] if binary else int(word)

    parts += (counts := take("Q", 4))
    for dimension, count in enumerate(counts):
        for _ in range(number(count)):
            parts += take("i") + take("d", 6 if dimension else 3)
            groups = take("Q")
            groups += take("i", number(groups[0]))
            parts += groups if groups[1:] else [struct.pack("=Qi", 1, 0) if binary else b"1 0"]
            if dimension:
                parts += take("Q")
                parts += take("i", number(parts[-1]))
    return content[: found.start(1)] + (b"" if binary else b" ").join(parts) + content[found.end(1) :]


_REWRITERS: dict[str, Callable[[bytes], bytes]] = {
    ".obj": _obj,
    ".stl": _stl,
    ".vtk": _vtk,
    ".vol": _netgen,
    ".msh": _gmsh,
}
