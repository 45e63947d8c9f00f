"""From a study file, an example's name, a stored result or a dict to a ``Study``."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...examples import example_names, example_text
from ...model.checks import require_solvable, warnings_about
from ...model.errors import InputError, StudyWarning
from ...model.limits import require_within
from ...model.shapes import Array, Cells, Shape
from ...model.study import UNITS, Origin, Study
from ...solvers import registry
from ..documents import FORMAT, read_result_document, require_format
from ..models.pyeit import is_pyeit_mesh, mesh_arrays
from ..text import read_text, require_file
from . import drives, electrodes, shapes
from .bodies import as_surfaces
from .sections import Context, Section, canonical, nearest
from .settings import checked_options

_KEYS = ("format", "length_unit", "body", "electrodes", "inclusions", "drive", "probes")
StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str] | tuple[Any, Any]
_MODEL = re.compile(r"(?P<file>.+\.(?:mat|npz))(?::(?P<variable>[\w.()]+))?", re.I)
# Typed forms that TOML refuses and that have one meaning, outside strings and comments.
_TYPED = re.compile(
    r"""(?P<kept>"[^"\n]*"|'[^'\n]*'|\#[^\n]*)|(?P<flag>\b(?i:true|false)\b)|(?P<space>\u00a0)|(?P<minus>−)"""
    r"|(?<![\w.])(?P<whole>\d*+)(?P<point>\.?)(?P<part>\d*+)(?<=[\d.])(?:[deDE](?P<power>[-+]?\d+))?(?![\w.])"
)


def load_study(source: StudyLike) -> Study:
    """Read and check a study file, an example by name, the study in a ``result.json``, or a dict of the same tables.

    An EIDORS ``.mat`` file, a pyEIT ``.npz`` file, pyEIT's ``(mesh, protocol)`` and its ``EITForward`` stand for their
    studies. Paths in a dict are relative to the working folder.
    """
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return study_of(source, Path(), "study")
    if not isinstance(source, str | os.PathLike):
        return study_of(_of_pyeit(source), Path(), "pyeit")
    path = Path(source)
    if model := _MODEL.fullmatch(path.name):
        body = {"mesh": model["file"]} | ({"variable": model["variable"]} if model["variable"] else {})
        require_file(path.with_name(model["file"]), "bytes in a mesh file")
        return study_of({"body": body}, path.parent, Path(model["file"]).stem)
    if not os.path.isfile(path) and canonical(str(source)) in example_names():
        return study_of(_tables(example_text(canonical(str(source))), path), Path(), canonical(str(source)))
    if not os.path.exists(path) and path.name == str(source) and not path.suffix:
        raise InputError(
            f"{source!r} is no file and no example. The nearest example is {nearest(path.name, example_names())}."
        )
    if path.suffix.lower() == ".json":
        return _recorded(path)
    if path.suffix.lower() in (".stl", ".msh", ".vtu", ".vtk", ".ply", ".obj", ".xdmf", ".vol"):
        raise InputError(f'{path} is a mesh, not a study. Write a study file whose [body] has mesh = "{path.name}".')
    if path.suffix.lower() in (".csv", ".npy"):
        raise InputError(f"{path} is a table, not a study. Give the study file first.")
    return study_of(_tables(read_text(path, "bytes in a study file"), path), path.parent, path.stem)


def _of_pyeit(given: Any) -> dict[str, Any]:
    parts = given if isinstance(given, tuple | list) else [getattr(given, key, None) for key in ("mesh", "protocol")]
    meshes, protocols = ([own for own in parts if hasattr(own, key)] for key in ("el_pos", "ex_mat"))
    if len(meshes) != 1 or len(protocols) != 1:
        raise InputError(f"A study is a path, a dict, or pyEIT's (mesh, protocol), not this {type(given).__name__}.")
    return {"body": {"mesh": meshes[0]}, "drive": {"protocol": protocols[0]}}


def _recorded(path: Path) -> Study:
    document = read_result_document(path)
    origin = document.get("origin")
    if not isinstance(document.get("study"), Mapping) or not isinstance(origin, Mapping):
        raise InputError(f"{path} does not record its study. Give the study file.")
    content, settings = dict(document["study"]), document.get("settings")
    for solver, own in settings.items() if isinstance(settings, Mapping) else ():
        if solver in registry.names() and isinstance(own, Mapping):
            content = {key: table for key, table in content.items() if canonical(key) != solver}
            # Merged runs have a list of seeds, and no single run repeats them.
            content[solver] = {key: value for key, value in own.items() if key != "seed" or isinstance(value, int)}
    study = study_of(content, path.parent / str(origin.get("folder", "")), str(origin.get("name", "study")))
    if study.origin and study.origin.files != origin.get("files"):
        raise InputError(f"A file that the study in {path} names has changed since. Restore it, or give the study.")
    return study


def _respelled(match: re.Match[str]) -> str:
    if match["flag"] or match["space"] or match["minus"]:
        return match[0].lower() if match["flag"] else " " if match["space"] else "-"
    if match["kept"] or not (match["whole"] or match["part"]) or not (match["point"] or match["power"]):
        return match[0]
    return f"{match['whole'] or 0}.{match['part'] or 0}e{match['power'] or 0}"


def _tables(text: str, path: Path) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_TYPED.sub(_respelled, text.translate({0x201C: '"', 0x201D: '"'})))
    except tomllib.TOMLDecodeError as error:
        place, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1].strip()[:100] if place else ""
        hints = {
            r"\\": "Write / between folders.",
            r"= *-?\d+,\d": "Write a decimal point, not a comma.",
            r"\d[ij]\b": 'Put a complex number in quotes, as "0.3+0.02j".',
            r"= *[^\W\d]": "Put words in quotes.",
        }
        hint = next((hint for sign, hint in hints.items() if re.search(sign, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}. {line!r} {hint}".strip()) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has brackets nested too deeply, or a number that is too long.") from None


def study_of(content: Mapping[str, Any], folder: Path, name: str) -> Study:
    # The format comes first: a newer one may have keys that are unknown here.
    require_format(next((v for k, v in content.items() if canonical(str(k)) == "format"), FORMAT), f"The study {name}")
    if isinstance(given := content.get("body"), Mapping) and is_pyeit_mesh(given.get("mesh")):
        content = {**content, "body": {**given, "mesh": mesh_arrays(given["mesh"])}}
    context = Context(folder)
    top = Section("the study", content, (*_KEYS, *registry.names()), context)
    context.length_unit = top.word("length_unit", list(UNITS), "m")

    def section(key: str, known: tuple[str, ...]) -> Section:
        return Section(f"[{key}]", top.raw(key, {}), known, context)

    settings = {solver: checked_options(solver, top.raw(solver, {}), f"[{solver}]") for solver in registry.names()}
    contacts, driven = section("electrodes", electrodes.KEYS), section("drive", drives.KEYS)
    listed = top.raw("inclusions", [])
    listed = listed if isinstance(listed, list | tuple) else [listed]
    require_within("inclusions", len(listed))
    body = shapes.read_body(Section("[body]", top.raw("body"), shapes.BODY_KEYS, context), contacts)
    inclusions = [
        shapes.read_inclusion(Section(f"inclusion {number}", entry, shapes.INCLUSION_KEYS, context))
        for number, entry in enumerate(listed, 1)
    ]
    has_electrodes = "electrodes" in top or body.contact_impedances is not None
    shape = body.shape
    if isinstance(shape, Cells) and shape.ground is not None and driven.entries:  # only a model's own patterns need it
        shape = replace(shape, ground=None)
    study = Study(
        shape,
        body.conductivity,
        electrodes.read_electrodes(contacts, body.shape, body.contact_impedances) if has_electrodes else None,
        inclusions=(*inclusions, *body.regions),
        probes=_probes(section("probes", ("points",)), body.shape),
        length_unit=context.length_unit,
        name=name,
        settings=settings,
    )
    drive = drives.read_drive(driven, study.electrode_count, study.grounded, body.protocol)
    study = replace(study, drive=drive, notes=tuple(context.notes))
    require_within("probe values (points × patterns)", len(study.probes) * study.pattern_count)
    for warning in warnings_about(study, body.source is not None and "length_unit" not in top):
        warnings.warn(warning, StudyWarning, stacklevel=3)
        study = replace(study, notes=(*study.notes, warning))
    if simpler := as_surfaces(study):
        study = simpler
    else:
        require_solvable(study)
    source = body.source and replace(body.source, alone=_is_model_alone(top))
    object.__setattr__(study, "origin", Origin(content, folder.resolve(), context.files, source))
    return study


def _is_model_alone(top: Section) -> bool:
    """pyEIT's protocol is a part of its model."""
    drive = list(top.raw("drive", {}).values())
    added = [own for own in drive if not (hasattr(own, "ex_mat") or (isinstance(own, Mapping) and "ex_mat" in own))]
    body = set(map(canonical, top.raw("body"))) - {"mesh", "variable"}
    return not (added or body or top.entries.keys() - {"format", "body", "drive", *registry.names()})


def _probes(section: Section, body: Shape) -> Array:
    if "points" not in section or (isinstance(section.raw("points"), list) and not section.raw("points")):
        return np.zeros((0, 3))
    points = electrodes.read_points(section, "points", body)
    require_within("probe points", len(points))
    return points
