"""Mesh files as meshio's cells. meshio reads them, save where it would drop or refuse a part of their format."""

import codecs
import contextlib
import gzip
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from ...errors import InputError
from . import abaqus, gmsh, netgen, vtk

_MOST_BYTES = 2**31  # of a compressed file, once unpacked
# What meshio would pass over in silence, though it moves or adds cells.
_SKIPPED = {
    (".bdf", ".nas", ".fem"): {
        "a coordinate system (CORD)": rb"(?mi)^CORD[12][RCS]",
        "an INCLUDE": rb"(?mi)^INCLUDE\b",
    },
    (".dat", ".tec"): {"a second ZONE": rb"(?msi)^\s*ZONE\b.*^\s*ZONE\b"},
    (".xdmf", ".xmf"): {"an origin and a spacing": rb"(?i)Type\s*=\s*.ORIGIN_"},
}


def read_cells(path: str | Path) -> meshio.Mesh:
    """The points, cells, arrays and groups of a mesh file, as they stand."""
    path, chatter = Path(path), io.StringIO()
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist. Check its name.")
    # meshio has names for these two kinds, but leaves them out of the table that it builds its blocks by.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    try:
        # meshio prints its complaints, and exits when no reader fits. Its STL reader overflows on text files.
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter), np.errstate(over="ignore"):
            mesh = _read(path)
        if "cannot handle" in chatter.getvalue():  # meshio only warns, and leaves those cells out
            raise ValueError("it holds cells of a kind that is not read")
        return mesh
    except InputError:
        raise
    except ImportError as error:
        extra = " Install it with: pip install '.[hdf5]'" if error.name == "h5py" else ""
        raise InputError(f"Reading {path.name} needs the package {error.name}.{extra}") from None
    except (Exception, SystemExit) as error:
        reason = " ".join((chatter.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:200]
        raise InputError(
            f"{path} cannot be read as a mesh ({reason or type(error).__name__}). "
            "Save it as Gmsh, VTU, VTK, STL, PLY, OBJ, XDMF or Netgen, with the usual ending."
        ) from None


def _read(path: Path) -> meshio.Mesh:
    ending = path.suffix.lower()
    if ending in (".msh", ".msh2", ".msh4"):
        return gmsh.read(_unmarked(path.read_bytes()))
    if ending == ".inp":
        return abaqus.read(path, lambda file: _unmarked(file.read_bytes()).decode(errors="replace"))
    if path.name.lower().endswith((".vol", ".vol.gz")):
        with gzip.open(path) if ending == ".gz" else path.open("rb") as file:
            content = _unmarked(file.read(_MOST_BYTES) if ending == ".gz" else file.read())
        with _copy(netgen.cell_sections(content), ".vol") as copy:
            return netgen.with_groups(meshio.read(copy), content)
    if ending == ".vtk" and b"written by meshio" in path.read_bytes()[:100]:  # with types that VTK has no name for
        return meshio.read(path)
    if ending in _PLAIN and (plain := _PLAIN[ending](content := path.read_bytes())) != content:
        with _copy(plain, ending) as copy:
            return meshio.read(copy) if ending == ".stl" else vtk.read(copy)
    if ending in vtk.READERS:
        return vtk.read(path)
    _refuse_what_meshio_skips(path)
    return meshio.read(path)


def _refuse_what_meshio_skips(path: Path) -> None:
    ending = path.suffix.lower()
    for endings, parts in _SKIPPED.items():
        for name, pattern in parts.items() if ending in endings else ():
            if re.search(pattern, path.read_bytes()):
                raise InputError(f"The mesh holds {name}, which is not read. Export it as Gmsh or VTU.")
    # In these formats meshio would wait for ever for a line of counts.
    for file in {".off": [path], ".node": _tetgen_pair(path), ".ele": _tetgen_pair(path)}.get(ending, []):
        if not re.search(rb"(?m)^\s*\d", file.read_bytes()):
            raise ValueError(f"{file.name} holds no numbers")


def _tetgen_pair(path: Path) -> list[Path]:
    return [path.with_suffix(".node"), path.with_suffix(".ele")]


@contextlib.contextmanager
def _copy(content: bytes, ending: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh" + ending)).write_bytes(content)
        yield copy


def _unmarked(content: bytes) -> bytes:
    """Text without its byte-order mark."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _plain_stl(content: bytes) -> bytes:
    binary = len(content) == 84 + 50 * int.from_bytes(content[80:84], "little")
    if binary:
        return content
    lines = _unmarked(content).lower().decode("ascii", "ignore").splitlines()
    return "".join(f"{line}\n" for line in lines if line.strip()).encode()


def _plain_vtk(content: bytes) -> bytes:
    """Where a text ends in a blank or in an array's heading, VTK makes up the numbers that are missing."""
    if not re.match(rb"(?i).*\n.*\n\s*ASCII", content := _unmarked(content)):
        return content
    last = (content := content.rstrip()).rpartition(b"\n")[2]
    if re.match(rb"(?i)LOOKUP_TABLE|\S+ .*(float|double|int\d*|long|short|char|bit|idtype)$", last):
        raise ValueError("it is cut short")
    return content


_PLAIN: dict[str, Callable[[bytes], bytes]] = {
    ".stl": _plain_stl,
    ".vtk": _plain_vtk,
    ".obj": _unmarked,
    ".ply": _unmarked,
}
