"""VTK's formats, PLY and OBJ, through VTK's own readers. VTK is imported late, as it is slow to load."""

import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from ...compiled import Array
from ...errors import InputError
from ...machine import available_bytes

_XML = {"u": "UnstructuredGrid", "p": "PolyData", "s": "StructuredGrid", "r": "RectilinearGrid", "i": "ImageData"}
READERS = {
    **{f".vt{letter}": f"vtkIOXML.vtkXML{name}Reader" for letter, name in _XML.items()},
    **{f".pvt{letter}": f"vtkIOXML.vtkXMLP{name}Reader" for letter, name in _XML.items()},
    ".vtm": "vtkIOXML.vtkXMLMultiBlockDataReader",
    ".vtmb": "vtkIOXML.vtkXMLMultiBlockDataReader",
    ".vtpd": "vtkIOXML.vtkXMLPartitionedDataSetReader",
    ".vtpc": "vtkIOXML.vtkXMLPartitionedDataSetCollectionReader",
    ".vtk": "vtkIOLegacy.vtkGenericDataObjectReader",
    ".vtkhdf": "vtkIOHDF.vtkHDFReader",
    ".hdf": "vtkIOHDF.vtkHDFReader",
    ".obj": "vtkIOGeometry.vtkOBJReader",
    ".pvd": "",  # a list of files
    ".ply": "vtkIOPLY.vtkPLYReader",
}
_KINDS = {
    1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge",
    14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10", 25: "hexahedron20", 26: "wedge15",
    27: "pyramid13", 28: "quad9", 29: "hexahedron27", 32: "wedge18", 35: "line4", 68: "VTK_LAGRANGE_CURVE",
    69: "VTK_LAGRANGE_TRIANGLE", 70: "VTK_LAGRANGE_QUADRILATERAL", 71: "VTK_LAGRANGE_TETRAHEDRON",
    72: "VTK_LAGRANGE_HEXAHEDRON", 73: "VTK_LAGRANGE_WEDGE", 74: "VTK_LAGRANGE_PYRAMID",
}  # fmt: skip
# With these counts of nodes, a polygon or a Lagrange cell is one of the plain types.
_PLAIN = {
    (7, 3): 5, (7, 4): 9, (69, 3): 5, (69, 6): 22, (70, 4): 9, (70, 9): 28, (71, 4): 10, (71, 10): 24,
    (72, 8): 12, (72, 27): 29, (73, 6): 13, (73, 18): 32,
}  # fmt: skip
_EMPTY, _POLY_VERTEX, _POLY_LINE, _STRIP, _PIXEL, _VOXEL, _POLYHEDRON = 0, 2, 4, 6, 8, 11, 42
_NOT_THERE = 1 | 8 | 32  # among the ghost flags: another piece's cell, one replaced by finer cells, a hidden one
_BYTES_PER_CELL = 1000
_LOCK = Lock()


def read(path: Path) -> meshio.Mesh:
    """All pieces and blocks as one mesh. A named block is a set of cells, and has NaN in the arrays that it lacks."""
    with _complaints_raised():
        parts = [(names, data) for names, data in _leaves(path) if data.GetNumberOfPoints()]
    if not parts:
        raise ValueError("it holds no points")
    if (count := sum(data.GetNumberOfCells() for _, data in parts)) * _BYTES_PER_CELL > available_bytes():
        raise InputError(f"The mesh's {count:,} cells do not fit in the memory. Save its surface, or a coarser mesh.")
    with _complaints_raised():
        mesh = _joined([(names, _unstructured(data)) for names, data in parts])
    return _in_full(path, mesh) if path.suffix.lower() == ".ply" else mesh


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK prints what went wrong, and goes on with what it has."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkObject, vtkOutputWindow, vtkStringOutputWindow

    with _LOCK:
        window, shown = vtkOutputWindow.GetInstance(), vtkObject.GetGlobalWarningDisplay()
        verbosity = vtkLogger.GetCurrentVerbosityCutoff()
        vtkOutputWindow.SetInstance(complaints := vtkStringOutputWindow())
        vtkObject.SetGlobalWarningDisplay(True)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            vtkOutputWindow.SetInstance(window)
            vtkObject.SetGlobalWarningDisplay(shown)
            vtkLogger.SetStderrVerbosity(verbosity)
    text = complaints.GetOutput()
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    for complaint in re.split(r"(?m)^[\w ]+: In .*, line \d+\n", text):
        if complaint.strip() and "unexpected data at end of line" not in complaint.lower():  # such as colours in OBJ
            raise ValueError(re.sub(r"\w+ \((0x)?[0-9a-fA-F]+\): ", "", complaint))


def _leaves(path: Path) -> Iterator[tuple[list[str], Any]]:
    """Each dataset in a file, with the names of the blocks that it lies in."""
    if path.suffix.lower() == ".pvd":
        entries = list(ElementTree.parse(path).iter("DataSet"))
        if len(times := {entry.get("timestep") for entry in entries}) > 1:
            raise InputError(f"The file lists {len(times)} time steps. Name the file of one of them.")
        for file in (path.parent / entry.attrib["file"] for entry in entries):
            yield from _within(_output(file), [])
    else:
        yield from _within(_output(path), [])


def _output(path: Path) -> Any:
    module, name = READERS[path.suffix.lower()].split(".")
    if module == "vtkIOPLY" or (
        module == "vtkIOLegacy" and re.search(rb"(?i)DATASET\s+\w+\s+FIELD", path.read_bytes())
    ):
        _try_apart(module, name, path)
    reader = getattr(import_module(f"vtkmodules.{module}"), name)()
    reader.SetFileName(str(path))
    for arrays in ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields"):
        if module == "vtkIOLegacy":
            getattr(reader, f"SetReadAll{arrays}")(True)
    if module == "vtkIOPLY":
        reader.SetDuplicatePointsForFaceTexture(False)
    reader.Update()
    if module == "vtkIOHDF" and reader.GetNumberOfSteps() > 1:
        raise InputError(f"The file holds {reader.GetNumberOfSteps()} time steps. Save one of them.")
    return reader.GetOutputDataObject(0)


def _try_apart(module: str, name: str, path: Path) -> None:
    """VTK crashes on a damaged PLY file, and on damage in the FIELD that may open a legacy file."""
    script = f"import sys, vtkmodules.{module} as io; r = io.{name}(); r.SetFileName(sys.argv[1]); r.Update()"
    done = subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode or re.search(rb"bad type|Can't find property", done.stderr):
        raise ValueError("it is damaged or cut short")


def _within(data: Any, names: list[str]) -> Iterator[tuple[list[str], Any]]:
    if data is None:
        return
    if data.IsA("vtkDataSet"):
        yield names, data
    elif data.IsA("vtkDataObjectTree"):
        children = data.NewTreeIterator()
        children.VisitOnlyLeavesOff()
        children.TraverseSubTreeOff()
        children.InitTraversal()
        while not children.IsDoneWithTraversal():
            name = children.GetCurrentMetaData().Get(data.NAME()) if children.HasCurrentMetaData() else None
            yield from _within(children.GetCurrentDataObject(), [*names, name] if name else names)
            children.GoToNextItem()
    else:
        raise ValueError(f"it holds a {data.GetClassName()}")


def _unstructured(data: Any) -> Any:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()


def _joined(parts: list[tuple[list[str], Any]]) -> meshio.Mesh:
    points = [_numbers(grid.GetPoints().GetData()) for _, grid in parts]
    counts = [grid.GetNumberOfCells() for _, grid in parts]
    point_starts, cell_starts = np.cumsum([0, *map(len, points)]), np.cumsum([0, *counts])
    found: dict[tuple[str, int], list[tuple[Array, Array]]] = defaultdict(list)
    for k, (_, grid) in enumerate(parts):
        for kind, nodes, cells in _cells(grid):
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(points[k]):
                raise ValueError("a cell names a point that does not exist")
            found[kind, nodes.shape[1]].append((nodes + point_starts[k], cells + cell_starts[k]))
    blocks = [(kind, np.vstack([nodes for nodes, _ in own])) for (kind, _), own in found.items()]
    origins = [np.concatenate([cells for _, cells in own]) for own in found.values()]
    cell_data = _stacked([_arrays(grid.GetCellData()) for _, grid in parts], counts)
    owners = [np.searchsorted(cell_starts, cells, "right") - 1 for cells in origins]
    return meshio.Mesh(
        np.vstack(points),
        blocks,
        point_data=_stacked([_arrays(grid.GetPointData()) for _, grid in parts], list(map(len, points))),
        cell_data={name: [values[cells] for cells in origins] for name, values in cell_data.items()},
        field_data=_arrays(parts[0][1].GetFieldData()),
        cell_sets={
            name: [np.flatnonzero(np.array([name in names for names, _ in parts])[own]) for own in owners]
            for name in dict.fromkeys(name for names, _ in parts for name in names)
        },
    )


def _cells(grid: Any) -> Iterator[tuple[str, Array, Array]]:
    """Cells of one kind and size at a time, with the number of the grid's cell that each comes from."""
    if not grid.GetNumberOfCells():
        return
    from vtkmodules.vtkCommonDataModel import vtkCellTypes

    try:
        types = _numbers(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6
        types = _numbers(grid.GetCellTypesArray())
    offsets, nodes = _numbers(grid.GetCells().GetOffsetsArray()), _numbers(grid.GetCells().GetConnectivityArray())
    if (ghosts := grid.GetCellData().GetArray("vtkGhostType")) is not None:
        types[_numbers(ghosts).astype(int) & _NOT_THERE > 0] = _EMPTY
    keys = np.diff(offsets).astype(np.int64) * 256 + types
    for key in keys[np.sort(np.unique(keys, return_index=True)[1])].tolist():
        (size, code), cells = divmod(key, 256), np.flatnonzero(keys == key)
        rows = nodes[offsets[cells, None] + np.arange(size)].astype(np.int64)
        if code in (_PIXEL, _VOXEL):
            yield _KINDS[code + 1], rows[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]], cells
        elif code in (_POLY_VERTEX, _POLY_LINE, _STRIP):
            pieces = np.lib.stride_tricks.sliding_window_view(rows, code // 2, axis=1).copy()
            if code == _STRIP:
                pieces[:, 1::2] = pieces[:, 1::2, ::-1]
            yield _KINDS[code - 1], pieces.reshape(-1, code // 2), np.repeat(cells, pieces.shape[1])
        elif code in _KINDS:
            yield _KINDS[_PLAIN.get((code, size), code)], rows, cells
        elif code != _EMPTY:
            name = "polyhedron" if code == _POLYHEDRON else vtkCellTypes.GetClassNameFromTypeId(code)
            raise InputError(f"Cells of type {name} are not read. Cut them into tetrahedra or triangles first.")


def _numbers(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if array.IsA("vtkBitArray"):
        bits, array = array, array.CreateDataArray(3)
        array.DeepCopy(bits)
    return np.array(vtk_to_numpy(array))


def _arrays(data: Any) -> dict[str, Array]:
    """The arrays of numbers. VTK gives None for those of text."""
    arrays = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {str(own.GetName()): _numbers(own) for own in arrays if own is not None and own.GetName() != "vtkGhostType"}


def _stacked(parts: list[dict[str, Array]], counts: list[int]) -> dict[str, Array]:
    shapes = {name: values.shape[1:] for part in parts for name, values in part.items()}
    if any(len(values) != count for part, count in zip(parts, counts) for values in part.values()):
        raise ValueError("an array is cut short")
    return {
        name: np.concatenate(
            [part[name] if name in part else np.full((n, *shape), np.nan) for part, n in zip(parts, counts)]
        )
        for name, shape in shapes.items()
    }


def _in_full(path: Path, mesh: meshio.Mesh) -> meshio.Mesh:
    """VTK rounds a PLY file to single precision, and drops its properties. meshio has both, if it reads the same."""

    def faces(own: meshio.Mesh) -> list[list[int]]:
        return sorted(row for block in own.cells for row in block.data.tolist())

    with suppress(Exception, SystemExit):
        full = meshio.read(path, "ply")
        if np.allclose(full.points, mesh.points, rtol=1e-6, atol=0) and faces(full) == faces(mesh):
            return full
    return mesh
