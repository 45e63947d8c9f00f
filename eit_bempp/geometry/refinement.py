"""Subdivision that keeps a surface: bisection to a size, and thin layers along chosen edges."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..compiled import Array
from .flipping import delaunay_on_flats
from .sizing import Sizing
from .surface import Surface

SHARP = np.radians(40)  # milder creases have singularities too weak to need layers


def split_edges(surface: Surface, chosen: Array, points: Array) -> Surface:
    """Put one new vertex on each ``chosen`` edge. Within a triangle, the longest edge is cut first."""
    new = np.full(len(surface.edges), -1)
    new[chosen] = len(surface.vertices) + np.arange(len(points))
    triangles, middles = surface.triangles, new[surface.triangle_edges]
    lengths, parents = surface.edge_lengths[surface.triangle_edges], np.arange(len(triangles))
    while (cut := (middles >= 0).any(axis=1)).any():
        order = (np.where(middles[cut] >= 0, lengths[cut], -1).argmax(axis=1)[:, None] + np.arange(3)) % 3
        (a, b, c), (ab, bc, ca), (_, bc_length, ca_length) = (
            np.take_along_axis(table[cut], order, axis=1).T for table in (triangles, middles, lengths)
        )
        none = np.full(len(a), -1)
        triangles = np.vstack([triangles[~cut], np.c_[a, ab, c], np.c_[ab, b, c]])
        middles = np.vstack([middles[~cut], np.c_[none, none, ca], np.c_[none, bc, none]])
        lengths = np.vstack([lengths[~cut], np.c_[none, none, ca_length], np.c_[none, bc_length, none]])
        parents = np.concatenate([parents[~cut], parents[cut], parents[cut]])
    return surface.children(np.vstack([surface.vertices, points]), triangles, parents)


def bisected(
    surface: Surface, size: Callable[[Array], Array], snap: Callable[[Array, Array], Array] | None = None
) -> Surface:
    """Bisect longest edges (Rivara) until the elements have about the given ``size``.

    ``snap(ends, middles)`` moves new vertices onto a curved body. Without it, flat faces are kept Delaunay.
    """
    while True:
        surface = surface if snap else delaunay_on_flats(surface)
        ends = surface.vertices[surface.edges]
        middles = ends.mean(axis=1)
        chosen = surface.edge_lengths > np.sqrt(2) * size(middles)
        if not chosen.any():
            return surface
        edges = surface.triangle_edges
        longest = edges[np.arange(len(edges)), surface.edge_lengths[edges].argmax(axis=1)]
        while (behind := chosen[edges].any(axis=1) & ~chosen[longest]).any():
            chosen[longest[behind]] = True
        surface = split_edges(surface, chosen, snap(ends[chosen], middles[chosen]) if snap else middles[chosen])


def electrode_radii(surface: Surface) -> Array:
    """Twice the area over the perimeter, by tag: a disc's radius, or a strip's width."""
    count = surface.tags.max() + 1
    rims = surface.rims
    perimeter = np.bincount(
        surface.tags[surface.edge_sides[rims]].ravel(), np.repeat(surface.edge_lengths[rims], 2), count
    )
    area = np.bincount(surface.tags, surface.areas, count)
    return np.minimum(2 * area / np.maximum(perimeter, 1e-300), np.sqrt(area / np.pi))


def rim_size(surface: Surface, sizing: Sizing) -> Callable[[Array], Array]:
    """The element size that the rims of a tagged surface ask for."""
    rims = np.flatnonzero(surface.rims)
    if not len(rims) or not sizing.graded:
        return lambda points: np.full(len(points), np.inf)
    radii = electrode_radii(surface)
    radii[0] = np.inf
    radius = radii[surface.tags[surface.edge_sides[rims]]].min(axis=1)
    counts = np.ceil(surface.edge_lengths[rims] / (0.3 * radius)).astype(int)
    along = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])[:, None]
    start, end = surface.vertices[np.repeat(surface.edges[rims], counts, axis=0).T]
    tree, radius = cKDTree(start + along * (end - start)), np.repeat(radius, counts)

    def size(points: Array) -> Array:
        distance, nearest = tree.query(points)
        return 1.3 * sizing.growth * (radius[nearest] + distance)

    return size


def layered(surface: Surface, sizing: Sizing, sharp: Callable[[Array], Array]) -> Surface:
    """Add thin layers along the rims, and along the creases that ``sharp`` picks by their bends."""
    if not sizing.graded:
        return surface
    on_line = np.zeros(len(surface.vertices), bool)
    lines = surface.rims | sharp(surface.bends)
    on_line[surface.edges[lines]] = True
    thickness = np.full(len(on_line), np.inf)
    creases = lines & ~surface.rims
    thickness[surface.edges[creases]] = 0.04 * surface.size * sizing.scale**2
    radii = electrode_radii(surface)
    first = np.array([np.inf] + [sizing.first_layer(index, radius) for index, radius in enumerate(radii[1:])])
    at_rims = first[surface.tags[surface.edge_sides[surface.rims]]].min(axis=1)
    np.minimum.at(thickness, surface.edges[surface.rims], at_rims[:, None])
    chords = on_line[surface.edges].all(axis=1) & ~lines
    surface = split_edges(surface, chords, surface.vertices[surface.edges[chords]].mean(axis=1))
    thickness = np.r_[thickness, np.full(chords.sum(), np.inf)]
    return _sliced(surface, thickness, sizing.layer_ratio + 0.5)


def _sliced(surface: Surface, thickness: Array, ratio: float) -> Surface:
    """Slice each triangle that touches a line (finite ``thickness``) into strips in geometric progression."""
    on_line = np.isfinite(thickness)
    leaving = on_line[surface.edges].sum(axis=1) == 1
    # An edge that runs nearly along the line needs fewer slices than its length suggests.
    heights = 2 * surface.areas / surface.edge_lengths[surface.triangle_edges].max(axis=1)
    reach = np.minimum(surface.edge_lengths, 1.5 * heights[surface.edge_sides].max(axis=1))
    vertices, chains = list(surface.vertices), {}
    for edge in np.flatnonzero(leaving):
        foot, tip = surface.edges[edge] if on_line[surface.edges[edge, 0]] else surface.edges[edge, ::-1]
        count = max(round(np.log(reach[edge] / thickness[foot]) / np.log(ratio)), 0)
        chains[edge] = [tip, *range(len(vertices), len(vertices) + count), foot]
        vertices += [vertices[foot] + (vertices[tip] - vertices[foot]) / ratio**k for k in range(1, count + 1)]
    touched = leaving[surface.triangle_edges].any(axis=1)
    triangles, parents = [surface.triangles[~touched]], [np.flatnonzero(~touched)]
    for index in np.flatnonzero(touched):
        edges = surface.triangle_edges[index]
        base = int(np.argmin(leaving[edges]))
        left, right = chains[edges[(base + 2) % 3]], chains[edges[(base + 1) % 3]]
        strips = np.array(_zipped(left, right))
        triangles.append(strips if left[0] != right[0] else strips[:, ::-1])
        parents.append(np.full(len(strips), index))
    return surface.children(np.array(vertices), np.vstack(triangles), np.concatenate(parents))


def _zipped(left: list[int], right: list[int]) -> list[tuple[int, int, int]]:
    """Triangulate between two chains that meet at one end, pairing the vertices of equal rank."""
    i = j = 0
    strips = []
    if left[0] == right[0]:
        strips.append((left[0], right[1], left[1]))
        i = j = 1
    last_left, last_right = (len(chain) - 1 - (left[-1] == right[-1]) for chain in (left, right))
    while i < last_left or j < last_right:
        if j == last_right or (i < last_left and i <= j):
            strips.append((left[i], right[j], left[i + 1]))
            i += 1
        else:
            strips.append((left[i], right[j], right[j + 1]))
            j += 1
    if left[-1] == right[-1]:
        strips.append((left[i], right[j], left[-1]))
    return strips
