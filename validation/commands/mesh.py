"""Write the body's tagged, graded surface. With --relative, write a finite element model again, refined.

A model is refined until first-order elements on it are that near to the converged answer. It keeps its format.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from . import console, options

_TAGGED = (".vtu", ".vtk", ".msh", ".xdmf", ".xmf", ".vol")
_REFINING = ("relative", "tolerance", "max_cells", "max_seconds")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    text = "its ending chooses the format; .vtu, .vtk, .msh, .xdmf and .vol keep the electrode tags"
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help=text)
    parser.add_argument("--uniform", action="store_true", help="no grading toward the rims")
    group = parser.add_argument_group("refining a model")
    group.add_argument("--relative", type=options.number, metavar="R", help="the error of each value, over its size")
    group.add_argument("--tolerance", type=options.number, help="the error, over the largest value")
    group.add_argument("--max-cells", type=options.count, metavar="N", help="stop there, with status 3 (300,000)")
    group.add_argument("--max-seconds", type=options.number, help="the time limit of the converged answer (300)")
    options.add_solver_options(parser, "--level", "--preset", "--resolution")


def main(arguments: argparse.Namespace) -> int:
    given = {key: own for key in _REFINING if (own := getattr(arguments, key)) is not None}
    if given or arguments.output.suffix.lower() in (".mat", ".npz"):
        return _refine(arguments, given)
    return _write_surface(arguments)


def _refine(arguments: argparse.Namespace, given: dict[str, Any]) -> int:
    from ..model.errors import InputError
    from ..workflows.refine import refine_model

    if arguments.uniform or options.solver_options(arguments):
        raise InputError("--uniform, --level, --preset and --resolution shape a surface, and cannot refine a model.")
    progress = console.Progress()
    outcome = refine_model(console.read_study(arguments.study), arguments.output, progress=progress, **given)
    progress.close()
    print(outcome)
    return 0 if outcome.reached else 3


def _write_surface(arguments: argparse.Namespace) -> int:
    from ..files.folder import atomic, require_writable
    from ..files.meshes import export_mesh, import_mesh
    from ..files.study.settings import checked_options
    from ..model.errors import InputError
    from ..solvers import registry

    study, path = console.read_study(arguments.study), arguments.output
    named = study.origin.files if study.origin else ()
    if study.origin and any((study.origin.folder / name).resolve() == path.resolve() for name in named):
        raise InputError(f"{path} is one of the study's own files. Choose another name with -o.")
    require_writable(path.parent)
    solver = registry.surface_solver()
    if reason := solver.why_unsupported(study):
        raise InputError(f"No graded surface can be made: {reason}. To refine a model, give --relative.")
    given = options.solver_options(arguments) | ({"graded": False} if arguments.uniform else {})
    settings = registry.settings_for(study, solver.name, checked_options(solver.name, given, "the options"))
    mesh = solver.meshes(study, settings, settings.get("level", 2))[0]
    with atomic(path) as scratch:
        export_mesh(scratch, mesh, study.unit)
        # Reading it back, as a study would, shows what the format has kept.
        tagged = study.electrode_count > 0 and path.suffix.lower() in _TAGGED
        tags = {".msh": "gmsh:physical", ".vol": "netgen:index"}.get(path.suffix.lower(), "electrode")
        kept = import_mesh(scratch, path.name, study.unit, tags=tags if tagged else None).mesh
    if study.electrode_count and not tagged:
        print(f"warning: a {path.suffix} file does not keep the electrode tags; .vtu does", file=sys.stderr)
    electrodes = f', {kept.tags.max()} electrodes (tags = "{tags}")' * tagged
    print(f"{path}: {len(kept.triangles):,} triangles{electrodes}, in {study.length_unit}")
    return 0
