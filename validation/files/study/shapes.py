"""The study file's [body] and [[inclusions]] tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.protocols import Protocol
from ...model.shapes import Array, Ball, Cylinder, Disc, Shape
from ...model.study import Inclusion
from ..meshes import import_mesh
from .eidors import read_eidors
from .sections import Section

_SHAPES = ("ball", "cylinder", "disc")
_MESH_KEYS = ("materials", "material_tags", "variable")
BODY_KEYS = ("conductivity", "shape", "radius", "height", "mesh", *_MESH_KEYS)
INCLUSION_KEYS = ("shape", "centre", "radius", "height", "mesh", "kind", "potential", "conductivity")


@dataclass(frozen=True)
class Body:
    """A body, and what else its file brought: inner regions, and an EIDORS model's impedances and patterns."""

    shape: Shape
    conductivity: Any
    regions: list[Inclusion] = field(default_factory=list)
    contact_impedances: Array | None = None
    protocol: Protocol | None = None


def read_body(section: Section, electrodes: Section) -> Body:
    if section.one_of("shape", "mesh") == "mesh":
        return _meshed_body(section, electrodes)
    section.refuse(_MESH_KEYS, "needs a body from a mesh file")
    conductivity, shape = _conductivity(section), section.word("shape", _SHAPES)
    if shape == "cylinder":
        return Body(Cylinder(section.length("radius"), section.length("height")), conductivity)
    section.refuse(("height",), "belongs to a cylinder")
    return Body((Ball if shape == "ball" else Disc)(section.length("radius")), conductivity)


def _conductivity(section: Section) -> Any:
    return section.passive("conductivity").item()


def _meshed_body(section: Section, electrodes: Section) -> Body:
    section.refuse(("radius", "height"), "has no use beside a mesh")
    section.one_of("conductivity", "materials")
    path, model = section.path("mesh", "bytes in a mesh file"), None
    options: dict[str, Any] = {
        "tags": electrodes.text("tags") if "tags" in electrodes else None,
        "groups": _groups(electrodes) if "groups" in electrodes else None,
        "materials": _materials(section) if "materials" in section else None,
        "material_tags": section.text("material_tags") if "material_tags" in section else None,
    }
    if path.suffix.lower() == ".mat":
        model = read_eidors(path, section.text("variable") if "variable" in section else None)
        options["tags"] = None if model.contact_impedances is None else "electrode"
    else:
        section.refuse(("variable",), "belongs to an EIDORS model in a .mat file")
    found = import_mesh(model.cells if model else path, path.name, section.context.unit, **options)
    section.context.notes += found.notes
    conductivity = found.conductivity or _conductivity(section)
    regions = [
        Inclusion(mesh, "conductive", conductivity=own if found.conductivity else conductivity)
        if own
        else Inclusion(mesh, "insulating")
        for mesh, own in found.regions
    ]
    return Body(found.mesh, conductivity, regions, *((model.contact_impedances, model.protocol) if model else ()))


def _groups(section: Section) -> list[int | str]:
    given = section.raw("groups")
    if not isinstance(given, list | tuple) or not given or not all(isinstance(group, int | str) for group in given):
        raise section.wrong("groups", "a list of the physical groups' numbers or names, one for each electrode")
    return list(given)


def _materials(section: Section) -> dict[int | str, float]:
    given = section.raw("materials")
    if not isinstance(given, Mapping) or not given:
        raise section.wrong("materials", "a table of each material's conductivity, such as { skull = 0.01 }")
    # The names are the mesh's own, so they keep their letter case.
    return {
        name: Section(f"the material {name!r}", {"conductivity": value}, ("conductivity",), section.context).number(
            "conductivity", positive=True
        )
        for name, value in given.items()
    }


def read_inclusion(section: Section) -> Inclusion:
    kind = section.word("kind", ("fixed", "floating", "insulating", "conductive"))
    for key, owner in (("potential", "fixed"), ("conductivity", "conductive")):
        if kind != owner:
            section.refuse((key,), f"belongs to a {owner} inclusion, and this one is {kind}")
    conductivity = _conductivity(section) if kind == "conductive" else None
    return Inclusion(_inclusion_shape(section), kind, section.number("potential", 0.0), conductivity)


def _inclusion_shape(section: Section) -> Shape:
    if section.one_of("shape", "mesh") == "shape":
        shape = section.word("shape", _SHAPES)
        count, expected = (2, "two finite numbers") if shape == "disc" else (3, "three finite numbers")
        if np.shape(centre := section.array("centre", expected) * section.context.unit) != (count,):
            raise section.wrong("centre", expected)
        if shape == "cylinder":
            height = section.length("height")
            return Cylinder(section.length("radius"), height, tuple(centre - [0, 0, height / 2]))
        section.refuse(("height",), "belongs to a cylinder")
        return (Ball if shape == "ball" else Disc)(section.length("radius"), tuple(centre))
    section.refuse(("centre", "radius", "height"), "has no use beside a mesh")
    path = section.path("mesh", "bytes in a mesh file")
    found = import_mesh(path, path.name, section.context.unit)
    if found.regions:
        raise InputError(f"{path.name} has a cavity. Give each closed surface as an inclusion of its own.")
    section.context.notes += found.notes
    return found.mesh
