"""Drawing in a process of its own, because VTK crashes outright where it finds no OpenGL."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ..files.folder import OutputFolder
from ..files.outputs import CELL_ERRORS_FILE, PICTURE_FILES

NO_OPENGL = "To draw without a screen, install OSMesa (on Debian or Ubuntu: sudo apt-get install libosmesa6)."


def shows_cells(folder: Path) -> bool:
    """Whether the folder is that of a model's check, and not that of a run."""
    return (folder / CELL_ERRORS_FILE).exists() and not (folder / "surface.vtu").exists()


def scenes_command(folder: Path, *arguments: object) -> list[str]:
    script = "cell_scenes.py" if shows_cells(folder) else "scenes.py"
    # -P keeps the working folder, which may hold anything, off the module path.
    return [sys.executable, "-P", str(Path(__file__).with_name(script)), str(folder), *map(str, arguments)]


def draw_pictures(folder: OutputFolder) -> str | None:
    """Draw the folder's ``.vtu`` files as PNG files. Returns what went wrong, if anything did."""
    with tempfile.TemporaryDirectory(prefix="eit-bempp-") as scratch:
        try:
            drawn = subprocess.run(
                scenes_command(folder.path, scratch), capture_output=True, text=True, errors="replace", timeout=600
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return f"The pictures could not be drawn: {error}"
        for name in PICTURE_FILES:
            if drawn.returncode == 0 and Path(scratch, name).exists():
                with folder.writing(name) as path:
                    shutil.copyfile(Path(scratch, name), path)
    if drawn.returncode == 0:
        return None
    reason = "VTK crashed" if drawn.returncode != 1 else (drawn.stderr.strip().splitlines() or ["no reason"])[-1][:200]
    return f"The pictures could not be drawn ({reason}). The numbers and .vtu files are complete. {NO_OPENGL}"
