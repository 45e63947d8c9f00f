"""List for each part of the body the hubs, patches and pieces of surface that a star there can reach."""

import numpy as np

from ...numerics.compiled import Array, kernel
from ...numerics.hierarchy import DEPTH, from_triangle, squared_gap
from ...numerics.octree import octree_of
from ...numerics.vectors import norm, vector
from .hubs import CORE, FEW_HUBS, REACH
from .patches import distance_to_patch
from .surfaces import distance_within
from .tables import LEAF, PIECE, TRIANGLES, Nearby, Scene

DIAGONAL = np.sqrt(3)
FINEST_LEAF = 0.3  # its half-width, in radii of the nearest hub, or in distances to that


def nearby_of(scene: Scene, hubs: Array, first_hub: int) -> Nearby:
    # A flux has to be gathered over the whole star, so then stars are kept small.
    longest = scene.surfaces[0]["size"] * (0.4 if scene.has_flux else 2.0)

    def measured(centres: Array, halves: Array, cells: Array, items: Array) -> tuple[Array, Array]:
        """Each pair's distance, and each cell's reach: from anywhere in it, some core is that near."""
        offsets = centres[cells] - hubs[items, :3]
        distances, reach = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)), np.full(len(centres), longest)
        np.minimum.at(reach, cells, np.maximum(distances - CORE * hubs[items, 3], 0) + DIAGONAL * halves[cells])
        return distances, reach

    def sieve(centres: Array, half: float, cells: Array, items: Array) -> tuple[Array, Array]:
        (distances, reach), radii = measured(centres, np.full(len(centres), half), cells, items), hubs[items, 3]
        corners = np.maximum(abs(centres[cells] - hubs[items, :3]) - half, 0)
        least = np.sqrt(np.einsum("ij,ij->i", corners, corners))
        kept = (least - CORE * radii < reach[cells]) | (least < REACH * radii)
        finest = np.full(len(centres), np.inf)
        np.minimum.at(finest, cells, FINEST_LEAF * np.maximum(distances, radii))
        outside = (abs(centres - scene.middle) > np.array(scene.extent) + half).any(axis=1)
        kept &= ~outside[cells]
        return kept, (np.bincount(cells[kept], minlength=len(centres)) > FEW_HUBS) & (half > finest)

    tree, found = octree_of(scene.middle + np.c_[[-1, 1]] * scene.extent, len(hubs), sieve)
    leaves = np.zeros(len(found.centres), LEAF)
    leaves["hubs"], leaves["hubs_end"] = found.starts[:-1], found.starts[1:]
    owners = np.repeat(np.arange(len(leaves)), np.diff(found.starts))
    leaves["reach"] = measured(found.centres, found.halves, owners, found.items)[1]
    sizes = 8 * len(leaves), 8 * len(leaves)
    while True:
        patches, pieces = np.zeros(sizes[0], np.uint32), np.zeros(sizes[1], PIECE)
        sizes = _list(scene, found.centres, DIAGONAL * found.halves, leaves, patches, pieces, np.empty(DEPTH, np.int64))
        if sizes[0] <= len(patches) and sizes[1] <= len(pieces):
            lists = found.items.astype(np.uint32), patches[: sizes[0]].copy(), pieces[: sizes[1]].copy()
            return Nearby(np.c_[hubs, hubs[:, 3] ** -2.0], first_hub, tree, leaves, *lists)


def nearest_surfaces(scene: Scene, points: Array) -> tuple[Array, Array]:
    """The surface nearest to each point, and its distance."""
    gaps = np.empty((len(points), len(scene.surfaces)))
    _fill_gaps(scene, np.ascontiguousarray(points), gaps, np.empty(DEPTH, np.int64))
    return gaps.argmin(axis=1), gaps.min(axis=1)


@kernel
def _fill_gaps(scene: Scene, points: Array, gaps: Array, stack: Array) -> None:
    for point in range(len(points)):
        for index in range(len(scene.surfaces)):
            gaps[point, index] = distance_within(
                scene.surfaces[index], scene.forest, vector(points[point]), np.inf, stack
            )


@kernel
def _list(
    scene: Scene, centres: Array, spans: Array, leaves: Array, patches: Array, pieces: Array, stack: Array
) -> tuple[int, int]:
    """Returns the lengths of the lists, which may pass their room. A leaf lies within its span of its centre."""
    (nodes, triangles), listed, cut = scene.forest, 0, 0
    for number in range(len(leaves)):
        leaf, centre, span = leaves[number], vector(centres[number]), spans[number]
        limit, leaf["scale"], leaf["patches"], leaf["pieces"] = leaf["reach"] + span, np.inf, listed, cut
        for index in range(scene.bare):
            patch = scene.patches[index]
            distance = distance_to_patch(scene, patch, centre, limit, stack)
            if distance < limit:
                patches[min(listed, len(patches) - 1)] = index
                listed += 1
            elif patch["terminal"] < scene.electrodes:
                leaf["scale"] = min(leaf["scale"], patch["size"] + distance - span)
        for index in range(len(scene.surfaces)):
            surface = scene.surfaces[index]
            stack[0], top = surface["root"], int(surface["kind"] == TRIANGLES)
            if not top and distance_within(surface, scene.forest, centre, limit, stack) < limit:
                piece = pieces[min(cut, len(pieces) - 1)]
                piece["surface"], piece["node"], piece["triangle"], cut = index, -1, -1, cut + 1
            while top:
                top -= 1
                at = stack[top]
                node = nodes[at]
                if squared_gap(node, centre) >= limit * limit:
                    continue
                if max(node["half"][0], node["half"][1], node["half"][2]) < 0.6 * limit:
                    piece = pieces[min(cut, len(pieces) - 1)]
                    piece["surface"], piece["node"], piece["triangle"], cut = index, at, -1, cut + 1
                elif node["child"]:
                    stack[top], stack[top + 1] = node["child"], node["child"] + 1
                    top += 2
                else:
                    for face in range(node["start"], node["end"]):
                        if norm(from_triangle(triangles[face], centre)) < limit:
                            piece = pieces[min(cut, len(pieces) - 1)]
                            piece["surface"], piece["node"], piece["triangle"], cut = index, -1, face, cut + 1
        leaf["patches_end"], leaf["pieces_end"] = listed, cut
    return listed, cut
