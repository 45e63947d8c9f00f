"""The file that shows where a mesh is faulty."""

import argparse

from ..files.folder import OutputFolder
from ..files.vtu import write_vtu
from ..model.errors import InputError, MeshError

_NAME = "defects.vtu"


def marked_mesh(error: MeshError, arguments: argparse.Namespace) -> str:
    """Write the marked mesh beside the command's output, and return a sentence that says so."""
    output = arguments.output.parent if arguments.command == "mesh" else arguments.output
    try:
        with OutputFolder(output, [_NAME]) as folder, folder.writing(_NAME) as path:
            write_vtu(path, error.vertices, ("triangle", error.triangles), {}, {"defect": error.marked.astype("int32")})
    except (InputError, OSError) as trouble:
        return f"The marked mesh could not be written: {trouble}"
    return f"The cell array 'defect' in {output / _NAME} marks the place."
