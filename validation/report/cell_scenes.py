"""The PyVista scene of a check's ``cell_errors.vtu``. It runs as a script, as ``scenes.py`` does."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

_GOLD, _INK = "#e3a52b", "#222222"


def _panel(plotter: Any, grid: Any, name: str, title: str, unit: str) -> None:
    flat, values = grid.celltypes[0] == pv.CellType.TRIANGLE, 100 * grid[name]
    # In a solid, the cells that matter would be hidden by the rest.
    order = np.argsort(-abs(values))
    count = len(order) if flat else np.searchsorted(np.cumsum(abs(values[order])), 0.5 * abs(values).sum()) + 1
    chosen = np.sort(order[:count])
    limit = np.quantile(abs(values[chosen]), 0.995) or 1  # so that one cell does not make the others pale
    bar = {"title": unit, "color": _INK, "fmt": "%.2g", "title_font_size": 15, "label_font_size": 14}
    bar |= {"position_x": 0.2, "position_y": 0.015, "width": 0.65, "height": 0.1, "vertical": False}
    colours = {"cmap": "YlOrRd", "clim": (0, limit)} if name == "share" else {"cmap": "RdBu_r", "clim": (-limit, limit)}
    style: dict[str, Any] = {"show_edges": len(chosen) < 20_000, "edge_color": "#6b7480"}
    style |= {"lighting": False} if flat else {"ambient": 0.4, "diffuse": 0.6}
    plotter.add_mesh(grid.extract_cells(chosen), scalars=values[chosen], scalar_bar_args=bar, **colours, **style)
    if not flat:
        plotter.add_mesh(grid.copy(), color="#c9d1db", opacity=0.15)
        title += f":\nthe {count:,} of {grid.n_cells:,} cells that make half"
    numbers = np.unique(tags := grid.point_data["electrode"])[1:]
    centres = np.array([grid.points[tags == number].mean(axis=0) for number in numbers])
    outward = grid.center + 1.09 * (centres - grid.center)
    plotter.add_points(centres, color=_GOLD, point_size=9, render_points_as_spheres=True)
    labels = {"font_size": 13, "text_color": _INK, "shape": None, "show_points": False, "always_visible": True}
    middle = {"justification_horizontal": "center", "justification_vertical": "center"}
    plotter.add_point_labels(outward, list(map(str, numbers)), **labels, **middle)
    plotter.add_text(title, position=(0.02, 0.95 if flat else 0.92), font_size=9, color=_INK, viewport=True)
    plotter.view_vector((0, 0, 1) if flat else (1, 0.6, 1), viewup=(0, 1, 0) if flat else (0, 0, 1))
    plotter.enable_parallel_projection()


def main(folder: str, picture_folder: str | None = None) -> None:
    grid, saving = pv.read(Path(folder, "cell_errors.vtu")), picture_folder is not None
    size = [1280, 640] if saving else [1100, 550]
    plotter = pv.Plotter(shape=(1, 2), off_screen=saving or pv.OFF_SCREEN, window_size=size, border=False)
    plotter.set_background("white")
    _panel(plotter, grid, "share", "Share of the mesh's error", "% of the whole")
    plotter.subplot(0, 1)
    _panel(plotter, grid, "of_worst", "Part in the worst value's error", "% of its size")
    plotter.link_views()
    if picture_folder is None:
        plotter.show(title="eit-bempp")
    else:
        plotter.screenshot(Path(picture_folder, "cell_errors.png"))


if __name__ == "__main__":
    main(*sys.argv[1:])
