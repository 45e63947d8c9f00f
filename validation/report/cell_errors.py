"""Which of the user's cells cause the error of their mesh: as a mesh file, and as a map in the report."""

import meshio
import numpy as np

from ..analysis.meshing.shares import Shares
from ..model import geometry
from ..model.study import Study
from .maps import FROM_ABOVE, Layer, Map

_MOST_TRIANGLES = 60_000


def cell_errors(study: Study, shares: Shares) -> meshio.Mesh:
    """The user's cells in their own order and unit. The point array ``electrode`` marks the electrodes' vertices."""
    cells = shares.cells
    electrodes = np.zeros(len(cells.vertices), int)
    electrodes[cells.faces], electrodes[cells.points] = cells.tags[:, None], cells.point_tags
    main = np.isin(np.arange(len(cells.simplices)), shares.main).astype(np.int32)
    arrays = {"share": [shares.of_all], "of_worst": [shares.of_worst], "main": [main]}
    block = "tetra" if cells.dimension == 3 else "triangle", cells.simplices
    return meshio.Mesh(cells.vertices / study.unit, [block], {"electrode": electrodes}, arrays)


def cell_view(study: Study, shares: Shares) -> Map:
    """A flat body whole. Of a solid, the wall, cut open above the cell that causes the most."""
    cells, caption = shares.cells, "Each cell's part in the error of your mesh."
    triangles, owners, facing = cells.simplices, np.arange(len(cells.simplices)), FROM_ABOVE
    labels = geometry.electrode_discs(study)[0] / study.unit
    if cells.dimension == 3:
        heights, (faces, sides) = cells.vertices[cells.simplices, 2].mean(axis=1), cells.facets
        kept = np.r_[heights <= heights[shares.of_all.argmax()], False][sides]
        shown = kept[:, 0] != kept[:, 1]
        triangles, owners, facing = faces[shown], sides[shown][kept[shown]], np.array([0.5, 0.35, 1])
        caption += " The cells above the one with the largest part are left out."
    chosen = np.argsort(-shares.of_all[owners], kind="stable")[:_MOST_TRIANGLES]
    triangles, owners = triangles[chosen], np.repeat(owners[chosen], 3)
    layers = [
        Layer("Share of the error", "% of the whole", 100 * shares.of_all[owners]),
        Layer(f"Part in value {shares.worst + 1}, the worst", "% of its size", 100 * shares.of_worst[owners]),
    ]
    # Each triangle has vertices of its own, so that it has one colour.
    vertices = cells.vertices[triangles.ravel()] / study.unit
    return Map(caption, vertices, np.arange(len(vertices)).reshape(-1, 3), layers, labels, facing)
