"""A body from a mesh file, or from another program's model."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import eit_bempp

from ...model.checks import require_solvable
from ...model.errors import InputError, StudyWarning
from ...model.geometry import own_errors, wall_of
from ...model.protocols import Protocol
from ...model.shapes import Array, Cells, Mesh, Shape
from ...model.study import Inclusion, Source, Study
from ..candidates.tabulated import named_arrays
from ..cells import dimension_of, import_cells
from ..meshes import import_mesh
from ..models.eidors import read_eidors
from ..models.model import Model
from ..models.pyeit import is_pyeit_mesh, read_pyeit
from .sections import Section


@dataclass(frozen=True)
class Body:
    """A body, and what else its file brought: inner regions, and a model's impedances and patterns."""

    shape: Shape
    conductivity: Any
    regions: list[Inclusion] = field(default_factory=list)
    contact_impedances: Array | None = None
    protocol: Protocol | None = None
    source: Source | None = None


def read_conductivity(section: Section) -> Any:
    return section.passive("conductivity").item()


def meshed_body(section: Section, electrodes: Section) -> Body:
    section.refuse(("radius", "height"), "has no use beside a mesh")
    notes = section.context.notes
    path = None if is_pyeit_mesh(section.raw("mesh")) else section.path("mesh", "bytes in a mesh file")
    if path and path.suffix.lower() == ".mat":
        variable = section.text("variable") if "variable" in section else None
        return _model_body(read_eidors(path, variable, notes), section, electrodes)
    section.refuse(("variable",), "belongs to an EIDORS model in a .mat file")
    if path is None or path.suffix.lower() == ".npz":
        arrays = named_arrays(path, flags=True) if path else section.raw("mesh")
        return _model_body(read_pyeit(arrays, path, notes), section, electrodes)
    section.one_of("conductivity", "materials")
    with own_errors(prefix=f"{path.name}: "):
        mesh = eit_bempp.read_cells(path)
    options: dict[str, Any] = {
        "tags": electrodes.text("tags") if "tags" in electrodes else None,
        "groups": _groups(electrodes) if "groups" in electrodes else None,
        "materials": _materials(section) if "materials" in section else None,
        "material_tags": section.text("material_tags") if "material_tags" in section else None,
    }
    array, dimension = _array_name(section), dimension_of(mesh)
    points = str(electrodes.raw("model", "")).lower() == "point" and bool(options["tags"] or options["groups"])
    if array or dimension == 2 or (dimension and points):
        return _cells_body(mesh, path, section, array=array, points=points, **options)
    try:
        return _nested_body(mesh, path, section, options)
    except InputError as refusal:
        if not dimension or not any(options.values()):
            raise
        # Materials that touch, and electrodes off the outer wall, need the cells themselves. The wall must be sound.
        wall = import_mesh(mesh, path.name, section.context.unit)
        if any("overlap" in note for note in wall.notes):
            raise refusal from None
    return _cells_body(mesh, path, section, **options)


def _array_name(section: Section) -> str | None:
    """A conductivity that starts with a letter names a cell array."""
    given = section.raw("conductivity", 0)
    return given if isinstance(given, str) and (given[:1].isalpha() or given[:1] == "_") else None


def _nested_body(mesh: meshio.Mesh, path: Path, section: Section, options: dict[str, Any]) -> Body:
    materials = options["materials"] or {}
    # The surfaces depend only on which values differ, so each stands as its place in this list. 0 is a cavity.
    values = [0, *dict.fromkeys(materials.values() or [read_conductivity(section)])]
    places = {name: values.index(value) for name, value in materials.items()} or None
    found = import_mesh(mesh, path.name, section.context.unit, **options | {"materials": places})
    section.context.notes += found.notes
    return Body(found.mesh, values[int(found.conductivity or 1)], _inclusions(found.regions, values))


def _inclusions(regions: list[tuple[Mesh, float]], values: list[Any]) -> list[Inclusion]:
    return [
        Inclusion(mesh, "conductive", conductivity=values[int(place)]) if place else Inclusion(mesh, "insulating")
        for mesh, place in regions
    ]


def _cells_body(mesh: meshio.Mesh, path: Path, section: Section, **options: Any) -> Body:
    notes = list(mesh.info.get("notes", ())) if isinstance(mesh.info, dict) else []
    try:
        cells, values = import_cells(mesh, section.context.unit, notes, **options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    section.context.notes += [f"{path.name}: {note}" for note in notes]
    return Body(cells, read_conductivity(section) if values is None else _plainest(values))


def _plainest(values: Array) -> Any:
    """Numbers in place of isotropic tensors, and one number in place of equal ones."""
    if values.ndim == 3 and (values == values[:, :1, :1] * np.eye(values.shape[1])).all():
        values = values[:, 0, 0]
    return values[0].item() if values.ndim == 1 and (values == values[0]).all() else values


def _model_body(model: Model, section: Section, electrodes: Section) -> Body:
    section.refuse(("materials", "material_tags"), "has no use beside a model, which has its own conductivities")
    cells, impedances, protocol, source = model.cells, model.contact_impedances, model.protocol, model.source
    name = source.path.name if source.path else "the pyEIT mesh"
    if "centres" in electrodes or "ring" in electrodes:
        cells, impedances, protocol = Cells(cells.vertices, cells.simplices), np.zeros(0), None
        source = replace(source, counted_twice=None, selection=None, regrouped=True)
    elif "groups" in electrodes:
        cells, impedances = _chosen_electrodes(cells, impedances, _groups(electrodes))
        protocol = protocol if len(impedances) == len(model.contact_impedances) else None
        source = replace(source, counted_twice=None, regrouped=True)
    conductivity = None if model.conductivity is None else _plainest(model.conductivity)
    if "conductivity" in section:
        given = read_conductivity(section)
        if conductivity is not None and not (np.ndim(conductivity) < 3 and np.allclose(conductivity, given, 1e-12, 0)):
            clash = f"The study's conductivity is {given:.6g} S/m, and that in {name} is {_described(conductivity)}."
            warnings.warn(warning := f"{clash} The study's is used.", StudyWarning, stacklevel=2)
            section.context.notes.append(warning)
            source = replace(source, overridden=clash)
        conductivity = given
    elif conductivity is None:
        own = "an image, such as mk_image(fmdl, 1)" if source.program == "EIDORS" else "its perm"
        raise InputError(
            f"The model in {name} has no conductivity. Save {own}, or give a study whose [body] has "
            f'mesh = "{name}" and a conductivity.'
        )
    cells = replace(cells, vertices=cells.vertices * section.context.unit) if section.context.unit != 1 else cells
    if source.counted_twice:
        source = replace(source, counted_twice=(cells, source.counted_twice[1]))
    return Body(cells, conductivity, [], impedances if len(impedances) else None, protocol, source)


def _described(conductivity: Any) -> str:
    if np.ndim(conductivity) != 1:
        return "a tensor" if np.ndim(conductivity) else f"{conductivity:.6g} S/m"
    return f"from {conductivity.min():.6g} to {conductivity.max():.6g} S/m"


def _chosen_electrodes(cells: Cells, impedances: Array, groups: list[int | str]) -> tuple[Cells, Array]:
    numbers = [int(own) if str(own).isdigit() else 0 for own in groups]
    if len(set(numbers)) < len(numbers) or not all(0 < own <= len(impedances) for own in numbers):
        raise InputError(f"Beside a model, groups lists some of its electrodes 1 to {len(impedances)}, each once.")
    table = np.zeros(len(impedances) + 1, int)
    table[numbers] = np.arange(len(numbers)) + 1
    tags, point_tags = table[cells.tags], table[cells.point_tags]
    faces, points = tags > 0, point_tags > 0
    placed = cells.faces[faces], tags[faces], cells.points[points], point_tags[points], cells.ground
    return Cells(cells.vertices, cells.simplices, *placed, cells.point_shares[points]), impedances[
        np.array(numbers) - 1
    ]


def as_surfaces(study: Study) -> Study | None:
    """A uniform body of cells as its wall and its cavities, which every solver takes. None where that will not do."""
    cells = study.body
    if not isinstance(cells, Cells) or cells.dimension == 2 or np.ndim(study.conductivity) or study.is_complex:
        return None
    if len(cells.points) or cells.ground is not None or cells.facet_tags[cells.facets[1][:, 1] >= 0].any():
        return None
    wall = wall_of(cells)
    if len(np.unique(wall.vertices, axis=0)) < len(wall.vertices):  # A slit would be closed.
        return None
    blocks, labels = [("tetra", cells.simplices), ("triangle", cells.faces)], [0 * cells.simplices[:, 0], cells.tags]
    mesh = meshio.Mesh(cells.vertices, blocks, cell_data={"electrode": labels})
    try:
        found = import_mesh(mesh, study.name, 1.0, tags="electrode" if len(cells.tags) else None)
        regions = _inclusions(found.regions, [0, study.conductivity])
        simpler = replace(study, body=found.mesh, inclusions=(*study.inclusions, *regions))
        require_solvable(simpler)
    except InputError:
        return None
    return simpler


def _groups(section: Section) -> list[int | str]:
    given = section.raw("groups")
    if not isinstance(given, list | tuple) or not given or not all(isinstance(group, int | str) for group in given):
        raise section.wrong("groups", "a list of the physical groups' numbers or names, one for each electrode")
    return list(given)


def _materials(section: Section) -> dict[int | str, Any]:
    given = section.raw("materials")
    if not isinstance(given, Mapping) or not given:
        raise section.wrong("materials", "a table of each material's conductivity, such as { skull = 0.01 }")
    # The names are the mesh's own, so they keep their letter case.
    return {
        name: read_conductivity(
            Section(f"the material {name!r}", {"conductivity": value}, ("conductivity",), section.context)
        )
        for name, value in given.items()
    }
