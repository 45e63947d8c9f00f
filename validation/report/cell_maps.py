"""A value in each cell, drawn flat: a flat body whole, and a solid one in a slice that PyVista cuts."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..model import geometry
from ..model.shapes import Array, Cells
from ..model.study import Study
from .maps import Layer, Map


def cell_map(caption: str, study: Study, cells: Cells, layers: Sequence[Layer], through: Array | None = None) -> Map:
    """``layers`` have a value for each cell. A slice passes the electrodes' middle, or ``through`` a point.

    It is parallel to the electrodes if they lie in a plane, and otherwise level.
    """
    labels, owners = geometry.electrode_discs(study)[0], np.arange(len(cells.simplices))
    corners, normal = cells.vertices[cells.simplices], np.array([0.0, 0, 1])
    if cells.dimension == 3:
        middle = np.average(corners.mean(axis=1), axis=0, weights=cells.volumes)
        _, extents, axes = np.linalg.svd(np.vstack([labels, middle]) - labels.mean(axis=0))
        if len(extents) == 3 and extents[2] < 0.3 * extents[1]:
            normal = axes[2] * np.sign(axes[2, abs(axes[2]).argmax()])
        # No plane of the mesh's own faces, where the cut would be ambiguous.
        origin = (labels.mean(axis=0) if through is None else through) + 1e-4 * (middle - corners[0, 0])
        corners, owners = _slice(cells, normal, origin)
        far = abs((labels - origin) @ normal)
        labels = np.where((far > far.min() + 0.08 * geometry.span_of(cells))[:, None], np.nan, labels)
    vertices = corners.reshape(-1, 3)
    spread = [replace(own, values=np.repeat(own.values[owners], 3)) for own in layers]
    facing = np.array([0, -1e-6, 1]) if normal[2] > 0.99 else normal
    return Map(caption, vertices, np.arange(len(vertices)).reshape(-1, 3), spread, labels, facing)


def _slice(cells: Cells, normal: Array, origin: Array) -> tuple[Array, Array]:
    """The corners of its triangles, and the cell that each lies in."""
    import pyvista as pv

    heights = ((cells.vertices - origin) @ normal)[cells.simplices]
    cut = np.flatnonzero((heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0))
    grid = pv.UnstructuredGrid({pv.CellType.TETRA: cells.simplices[cut]}, cells.vertices)
    grid.cell_data["owner"] = cut
    section = grid.slice(normal, origin=origin, generate_triangles=True)
    return np.asarray(section.points)[section.regular_faces], np.asarray(section.cell_data["owner"])


def clipped(values: Array, volumes: Array, share: float = 0.97) -> Array:
    """Without the peaks at the electrodes, which would leave all else one colour."""
    order = np.argsort(abs(values))
    limit = abs(values[order[np.searchsorted(np.cumsum(volumes[order]), share * volumes.sum())]])
    return np.clip(values, -limit, limit) if limit else values


def side_by_side(*maps: Map) -> bytes:
    """Every layer of some flat maps in a row. Layers with the same unit and limits share a colour bar."""
    shown = [(own, layer) for own in maps for layer in own.layers]
    shared = len({(layer.unit, layer.limits[1]) for _, layer in shown}) == 1
    figure = Figure(figsize=(4.6 * len(shown) + 0.8, 4.2), dpi=100)
    figure.subplots_adjust(0.02, 0.03, 0.93, 0.92, wspace=0.12)
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    for axes, (own, layer) in zip(panels, shown):
        azimuth, elevation = own.view
        eye = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
        frame = np.c_[right := [-np.sin(azimuth), np.cos(azimuth), 0], np.cross(eye, right)]
        low, high = min(each.limits[0] for _, each in shown) if shared else layer.limits[0], layer.limits[1]
        colours = {"cmap": "RdBu_r" if low else "YlGnBu", "vmin": low, "vmax": high}
        drawn = axes.tripcolor(*(own.vertices @ frame).T, own.triangles, facecolors=layer.values[::3], **colours)
        for number, place in enumerate(own.labels @ frame, 1):
            if np.isfinite(place).all():
                halo = [withStroke(linewidth=2, foreground="white")]
                axes.text(*place, number, ha="center", va="center", fontsize=8, path_effects=halo)
        axes.set(aspect="equal", title=layer.name)
        axes.axis("off")
        if not shared or axes is panels[-1]:
            figure.colorbar(drawn, ax=panels if shared else axes, label=layer.unit, shrink=0.85)
    figure.savefig(data := io.BytesIO(), format="png")
    return data.getvalue()
