"""The study file's [body] and [[inclusions]] tables."""

import numpy as np

from ...model.errors import InputError
from ...model.shapes import Ball, Cylinder, Disc, Shape
from ...model.study import Inclusion
from ..meshes import import_mesh
from .bodies import Body, meshed_body, read_conductivity
from .sections import Section

_SHAPES = ("ball", "cylinder", "disc")
_MESH_KEYS = ("materials", "material_tags", "variable")
BODY_KEYS = ("conductivity", "shape", "radius", "height", "mesh", *_MESH_KEYS)
INCLUSION_KEYS = ("shape", "centre", "radius", "height", "mesh", "kind", "potential", "conductivity")


def read_body(section: Section, electrodes: Section) -> Body:
    if section.one_of("shape", "mesh") == "mesh":
        return meshed_body(section, electrodes)
    section.refuse(_MESH_KEYS, "needs a body from a mesh file")
    conductivity, shape = read_conductivity(section), section.word("shape", _SHAPES)
    if shape == "cylinder":
        return Body(Cylinder(section.length("radius"), section.length("height")), conductivity)
    section.refuse(("height",), "belongs to a cylinder")
    return Body((Ball if shape == "ball" else Disc)(section.length("radius")), conductivity)


def read_inclusion(section: Section) -> Inclusion:
    kind = section.word("kind", ("fixed", "floating", "insulating", "conductive"))
    for key, owner in (("potential", "fixed"), ("conductivity", "conductive")):
        if kind != owner:
            section.refuse((key,), f"belongs to a {owner} inclusion, and this one is {kind}")
    conductivity = read_conductivity(section) if kind == "conductive" else None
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
