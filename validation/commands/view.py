"""Open a result in PyVista. Without a screen, draw its pictures as PNG files."""

import argparse
import os
import subprocess
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "output", metavar="DIR", type=Path, help="the output folder of run, solve, paper or a model's check"
    )
    parser.add_argument("--save", action="store_true", help="draw the PNG files into DIR, and open no window")


def main(arguments: argparse.Namespace) -> int:
    from ..files.documents import read_result_document
    from ..files.folder import OutputFolder
    from ..files.outputs import PICTURE_FILES
    from ..model.errors import InputError
    from ..report.drawing import draw_pictures, scenes_command, shows_cells

    folder = arguments.output.parent if arguments.output.is_file() else arguments.output
    if folder != arguments.output and not (folder / "result.json").exists():
        raise InputError(f"view shows the folder of a run. Open {arguments.output} in ParaView, or with pyvista.read.")
    read_result_document(folder / "result.json")
    if not ((folder / "surface.vtu").exists() or shows_cells(folder)):
        raise InputError(f"{folder} holds no surface.vtu to show. Give the folder of a run, or of a model's check.")
    has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if has_screen and not arguments.save:
        if subprocess.run(scenes_command(folder)).returncode == 0:
            return 0
        print("warning: no window could be opened, so the pictures are saved", file=sys.stderr)
    elif not arguments.save:
        print("warning: there is no screen, so the pictures are saved", file=sys.stderr)
    with OutputFolder(folder, PICTURE_FILES) as held:
        trouble = draw_pictures(held)
    if trouble:
        print(f"warning: {trouble}", file=sys.stderr)
        return 3
    print(*(folder / name for name in PICTURE_FILES if (folder / name).exists()), sep="\n")
    return 0
