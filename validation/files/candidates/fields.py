"""Potential fields on another program's mesh."""

import re
from pathlib import Path
from typing import Any

import numpy as np

import eit_bempp

from ...analysis.checking.candidate import Candidate, Nodes, as_numbers
from ...model import geometry
from ...model.errors import InputError
from ...model.limits import require_within
from ...model.quantities import FIELD
from ...model.shapes import Array
from ...model.study import UNITS, Study
from ..text import require_file

_USUAL_NAMES = ("potential", "u", "phi", "v", "voltage", "volt", "solution")
_CORNERS = {"triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}


def read_field(path: Path, study: Study, key: str | None, pattern: int | None) -> Candidate:
    """The potential at every node, mid-side ones included, or else at the centre of every cell.

    A file holds all patterns, as components or as numbered arrays, unless ``pattern`` (from 1) names its only one.
    """
    require_file(path, "bytes in a mesh file")
    with geometry.own_errors():
        mesh = eit_bempp.read_cells(path)
    coordinates = as_numbers(mesh.points, f"The mesh {path.name}")
    dimension = max((block.dim for block in mesh.cells), default=0)
    if coordinates.shape[1:] != (3,) or dimension < 2:
        raise InputError(f"{path.name} is not a surface or volume mesh in three dimensions. Expected one of the body.")
    blocks = [block for block in mesh.cells if block.dim == dimension]
    if any(block.type.startswith("polyhedron") for block in blocks):
        raise InputError(f"{path.name} holds polyhedral cells. Expected tetrahedra, hexahedra, wedges or pyramids.")
    nodes = np.unique(np.concatenate([block.data.ravel() for block in blocks]))
    if not len(nodes) or nodes[0] < 0 or nodes[-1] >= len(coordinates):
        raise InputError(f"A cell of {path.name} names a node that does not exist. Export it again.")
    size = _element_size(coordinates, blocks)
    _require_overlay(path.name, study, coordinates[nodes] * study.unit, size * study.unit)

    values, on_cells = _potential(path.name, mesh, key)
    if on_cells:
        nodes = np.flatnonzero(np.concatenate([np.full(len(block), block.dim == dimension) for block in mesh.cells]))
        coordinates = np.vstack([coordinates[block.data].mean(axis=1) for block in mesh.cells])
    values = as_numbers(values[:, nodes], f"The potential in {path.name}", not study.is_complex)
    require_within("probe values (points × patterns)", values.size, path.name)
    patterns = _patterns(path.name, study, len(values), pattern)
    values = values[patterns] if len(values) > len(patterns) else values
    points = _moved_inside(path.name, study, coordinates[nodes] * study.unit, size * study.unit)
    return Candidate(path.name, FIELD, values, size, nodes=Nodes(mesh, on_cells, nodes, points, patterns))


def corners(block: Any) -> Array:
    """The corner nodes of cells of any order, which every format lists first."""
    kind = next((kind for kind in _CORNERS if kind in block.type.lower().replace("quadrilateral", "quad")), "")
    return block.data[:, : _CORNERS.get(kind)]


def _element_size(coordinates: Array, blocks: list[Any]) -> float:
    """The mean length of a cell's first edges."""
    cells = [coordinates[corners(block)[:, :3]] for block in blocks]
    return float(np.concatenate([np.linalg.norm(np.diff(own, axis=1), axis=2).ravel() for own in cells]).mean())


def _potential(name: str, mesh: Any, key: str | None) -> tuple[Array, bool]:
    """The values ``[pattern][node or cell]``, and whether they belong to cells."""
    arrays = {own: (np.concatenate(blocks), True) for own, blocks in mesh.cell_data.items() if ":" not in own}
    arrays |= {own: (np.asarray(values), False) for own, values in mesh.point_data.items() if ":" not in own}
    families: dict[str, list[str]] = {}
    for own in sorted(arrays, key=lambda own: [int(digits) for digits in re.findall(r"\d{1,9}", own)]):
        families.setdefault(re.sub(r"[\W_]*\d+\W*$", "", own.lower()), []).append(own)
    if key is not None:
        found = [[own] for own in arrays if own.lower() == key.lower()] or [families.get(key.lower(), [])]
    else:
        real = [own for own in families.values() if arrays[own[0]][0].dtype.kind in "fc"]
        found = [families[own] for own in _USUAL_NAMES if own in families][:1] or real
    if len(found) != 1 or not found[0] or len({arrays[own][1] for own in found[0]}) > 1:
        raise InputError(
            f"Expected one array with the potential in {name}. Its arrays are: {', '.join(arrays) or 'none'}."
            + " Pick one with --key." * bool(arrays)
        )
    columns = [arrays[own][0].reshape(len(arrays[own][0]), -1) for own in found[0]]
    return np.hstack(columns).T, arrays[found[0][0]][1]


def _patterns(name: str, study: Study, given: int, pattern: int | None) -> Array:
    count = study.pattern_count
    if pattern is not None and not 1 <= pattern <= count:
        raise InputError(f"The study has patterns 1 to {count}, and no pattern {pattern}.")
    if given != count and (given != 1 or pattern is None):
        raise InputError(
            f"{name} holds {given} values at each node. Expected {count}, one for each pattern"
            + (", or one and --pattern to say which." if count > 1 else ".")
        )
    return np.arange(count) if pattern is None else np.array([pattern - 1])


def _slack(radius: float, element: float) -> float:
    """How far flat elements of this size may stray from a curved surface."""
    return min(0.02 * radius + element**2 / (2 * radius), 0.15 * radius)


def _require_overlay(name: str, study: Study, points: Array, element: float) -> None:
    """The mesh must reach as far as the body, and no farther, in every direction."""
    body, directions = (
        geometry.facets(study).vertices,
        np.vstack([geometry.spread_on_sphere(40), np.eye(3), -np.eye(3)]),
    )
    radius = np.ptp(body, axis=0).max() / 2
    excess = np.array([(points @ direction).max() - (body @ direction).max() for direction in directions])
    if excess.max() <= 0.03 * radius and -excess.min() <= _slack(radius, element):
        return
    ratio = np.ptp(points, axis=0).max() / (2 * radius)
    units = [unit for unit, metres in UNITS.items() if abs(ratio * metres / study.unit - 1) < 0.1]
    hint = f" It seems to be in {units[0]}." if units and units[0] != study.length_unit else ""

    def box(own: Array) -> str:
        low, high = (np.round(end / radius, 6) * radius / study.unit + 0.0 for end in (own.min(0), own.max(0)))
        return " × ".join(f"[{a:.3g}, {b:.3g}]" for a, b in zip(low, high))

    raise InputError(
        f"The mesh of {name} does not overlay the body. It spans {box(points)}; expected {box(body)}, "
        f"in {study.length_unit} and of the same shape.{hint}"
    )


def _moved_inside(name: str, study: Study, points: Array, element: float) -> Array:
    radius = np.ptp(points, axis=0).max() / 2
    voids = [own.shape for own in study.inclusions if own.kind == "insulating"]
    for index, shape in enumerate([study.body, *voids]):
        if not len(astray := np.flatnonzero(geometry.contains(shape, points) == bool(index))):
            continue
        feet = geometry.closest(shape, points[astray])
        distances = np.linalg.norm(feet - points[astray], axis=1)
        if distances.max() > _slack(radius, element):
            where = ", ".join(f"{x:.4g}" for x in points[astray[distances.argmax()]] / study.unit)
            side = "inside an insulating inclusion" if index else "outside the body"
            raise InputError(
                f"The mesh of {name} does not overlay the body: ({where}) lies {distances.max() / study.unit:.3g} "
                f"{study.length_unit} {side}. Expected a mesh of the conducting part alone."
            )
        points[astray] = feet
    return points
