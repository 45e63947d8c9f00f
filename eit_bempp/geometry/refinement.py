"""Subdivision that keeps a surface: bisection to a size, and thin layers along chosen edges."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..compiled import Array
from ..pacing import tick
from .flipping import delaunay_on_flats
from .sizing import Sizing
from .surface import Surface
from .tubes import snapped_middles

SHARP = np.radians(40)  # milder creases have singularities too weak to need layers
FOLD = np.radians(25)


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


def _longest_edges(surface: Surface) -> Array:
    edges = surface.triangle_edges
    return edges[np.arange(len(edges)), surface.edge_lengths[edges].argmax(axis=1)]


def bisected(surface: Surface, size: Callable[[Array], Array]) -> Surface:
    """Bisect longest edges (Rivara) until the elements have about the given ``size``. Flat faces are kept Delaunay."""
    while True:
        tick("refining")
        surface = delaunay_on_flats(surface)
        chosen = surface.edge_lengths > np.sqrt(2) * size(surface.vertices[surface.edges].mean(axis=1))
        if not chosen.any():
            return surface
        longest = _longest_edges(surface)
        while (behind := chosen[surface.triangle_edges].any(axis=1) & ~chosen[longest]).any():
            chosen[longest[behind]] = True
        surface = split_edges(surface, chosen, snapped_middles(surface, chosen))


def halved(surface: Surface) -> Surface:
    """Cut the longest edge of every triangle."""
    chosen = np.isin(np.arange(len(surface.edges)), _longest_edges(surface))
    return split_edges(surface, chosen, snapped_middles(surface, chosen))


def quartered(surface: Surface) -> Surface:
    chosen = np.ones(len(surface.edges), bool)
    return split_edges(surface, chosen, snapped_middles(surface, chosen))


def electrode_radii(surface: Surface) -> Array:
    """Twice the area over the perimeter, by tag: a disc's radius, or a strip's width."""
    perimeter = np.bincount(surface.tags, (surface.edge_lengths * surface.rims)[surface.triangle_edges].sum(axis=1))
    area = np.bincount(surface.tags, surface.areas)
    return np.minimum(2 * area / np.maximum(perimeter, 1e-300), np.sqrt(area / np.pi))


def _growing_from(surface: Surface, edges: Array, lengths: Array, growth: float) -> Callable[[Array], Array]:
    """A size that is ``growth`` times the distance from some ``edges``, plus a length for each."""
    if not edges.any():
        return lambda points: np.full(len(points), np.inf)
    counts = np.ceil(surface.edge_lengths[edges] / (0.3 * lengths)).astype(int)
    along = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])[:, None]
    start, end = surface.vertices[np.repeat(surface.edges[edges], counts, axis=0).T]
    tree, lengths = cKDTree(start + along * (end - start)), np.repeat(lengths, counts)

    def size(points: Array) -> Array:
        distance, nearest = tree.query(points)
        return growth * (lengths[nearest] + distance)

    return size


def rim_size(surface: Surface, sizing: Sizing) -> Callable[[Array], Array]:
    """The element size that the rims of a tagged surface ask for."""
    rims, radii = surface.rims & sizing.graded, np.r_[np.inf, electrode_radii(surface)[1:]]
    return _growing_from(surface, rims, -surface.largest_at_edges(-radii[surface.tags])[rims], 1.3 * sizing.growth)


def junction_size(surface: Surface) -> Callable[[Array], Array]:
    """The size that lets a face with large elements meet a region with small ones."""
    junctions = surface.edge_uses > 2
    return _growing_from(surface, junctions, 1.5 * surface.edge_lengths[junctions], 1.0)


def _crease_layers(surface: Surface, sizing: Sizing) -> Array:
    """The thickness of the first layer at each sharp edge, and where regions meet. It is infinite where none pays."""
    assert surface.sides is not None
    behind, front = sizing.conductivities[surface.sides.T]
    # The error at an edge goes as the square of the contrast. At a convex edge of the wall the potential is smooth.
    inner = surface.largest_at_edges(np.where(surface.wall, -1, abs((behind - front) / (behind + front)) ** 2))
    strengths = np.maximum(np.where(inner < 0, surface.bends < 0, inner), 1e-9)
    region_sizes = np.sqrt(np.bincount(surface.sides.ravel(), np.repeat(surface.areas, 2)) / (4 * np.pi))
    sizes = -surface.largest_at_edges(-region_sizes[surface.sides].min(axis=1))
    # A cell with a conductivity of its own is no feature of that size.
    thickness = 0.04 * np.maximum(sizes, 0.2 * surface.size) * sizing.scale**2 / strengths
    sharp = (abs(surface.bends) > SHARP) | (surface.edge_uses > 2)
    thickness[~sharp] = np.inf
    # Near an electrode the field is strong and the elements are small, and there a milder fold holds most of the error.
    folds = np.flatnonzero((inner < 0) & (surface.bends < -FOLD))
    if len(folds) and surface.rims.any():
        local = 0.15 * sizing.scale * rim_size(surface, sizing)(surface.vertices[surface.edges[folds]].mean(axis=1))
        thickness[folds] = np.minimum(thickness[folds], surface.size * 2 ** np.round(np.log2(local / surface.size)))
    return np.where(3 * thickness < surface.largest_at_edges(_heights(surface)), thickness, np.inf)


def _heights(surface: Surface) -> Array:
    return 2 * surface.areas / surface.edge_lengths[surface.triangle_edges].max(axis=1)


def layered(surface: Surface, sizing: Sizing) -> Surface:
    """Add thin layers along the rims, the sharp edges and the lines where regions meet."""
    if not sizing.graded:
        return surface
    at_creases, thickness = _crease_layers(surface, sizing), np.full(len(surface.vertices), np.inf)
    np.minimum.at(thickness, surface.edges, at_creases[:, None])
    lines, on_line = surface.rims | np.isfinite(at_creases), np.zeros(len(surface.vertices), bool)
    on_line[surface.edges[lines]] = True
    radii = electrode_radii(surface)
    first = np.array([np.inf] + [sizing.first_layer(index, radius) for index, radius in enumerate(radii[1:])])
    at_rims = -surface.largest_at_edges(-first[surface.tags])[surface.rims]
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
    reach = np.minimum(surface.edge_lengths, 1.5 * surface.largest_at_edges(_heights(surface)))
    edges = np.flatnonzero(leaving)
    feet, tips = np.where(on_line[surface.edges[edges, :1]], surface.edges[edges], surface.edges[edges, ::-1]).T
    spans, steps = np.log(reach[edges] / thickness[feet]), np.empty(len(edges))
    # The ratio gives way so that the first slice is as thick as asked, or the error would fall in fits and starts.
    for own in (thickness[feet] == value for value in np.unique(thickness[feet])):
        usual = np.median(spans[own])
        steps[own] = max(usual / max(round(usual / np.log(ratio)), 1), 0.6 * np.log(ratio))
    counts = np.maximum(np.round(spans / steps).astype(int), 0)
    starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(edges)), counts)
    shares = np.exp(-steps[owner] * (np.arange(len(owner)) - starts[owner] + 1))[:, None]
    along = surface.vertices[tips] - surface.vertices[feet]
    vertices = np.vstack([surface.vertices, surface.vertices[feet[owner]] + shares * along[owner]])
    chains = {
        edge: [tip, *range(start, start + count), foot]
        for edge, foot, tip, start, count in np.c_[edges, feet, tips, len(on_line) + starts, counts].tolist()
    }
    touched = leaving[surface.triangle_edges].any(axis=1)
    triangles, parents = [surface.triangles[~touched]], [np.flatnonzero(~touched)]
    for index in np.flatnonzero(touched):
        edges = surface.triangle_edges[index]
        base = int(np.argmin(leaving[edges]))
        left, right = chains[edges[(base + 2) % 3]], chains[edges[(base + 1) % 3]]
        strips = np.array(_zipped(left, right))
        triangles.append(strips if left[0] != right[0] else strips[:, ::-1])
        parents.append(np.full(len(strips), index))
    return surface.children(vertices, np.vstack(triangles), np.concatenate(parents))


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
