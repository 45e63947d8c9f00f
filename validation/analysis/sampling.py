"""Where to look: a slice through the body, and points to walk from on it and on the surface."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..model import geometry
from ..model.shapes import Array, Ball, Mesh
from ..model.study import Study


def conducting(study: Study, points: Array) -> Array:
    """Which points are in the body, and in no insulator."""
    inside = geometry.contains(study.body, points)
    for inclusion in study.inclusions:
        if inclusion.kind == "insulating":
            inside &= ~geometry.contains(inclusion.shape, points)
    return inside


def slice_through(study: Study, wall: Mesh) -> Mesh:
    """A triangulated cross-section: in the plane that fits the electrodes best, or else through the middle."""
    middle = (wall.vertices.min(axis=0) + wall.vertices.max(axis=0)) / 2
    centres, planes = geometry.electrode_discs(study)[0], []
    if len(centres) >= 3:
        planes.append((centres.mean(axis=0), np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2]))
    planes.append((middle, np.linalg.svd(centres - middle)[2] if len(centres) else np.eye(3)[[1, 2, 0]]))
    planes.append((wall.vertices[wall.triangles[0]].mean(axis=0) * 0.01 + 0.99 * middle, np.eye(3)))
    sections = []
    for origin, axes in planes:
        sections.append(_section(study, wall, origin, axes))
        if len(sections[-1].triangles) > 1000:
            break
    return max(sections, key=lambda section: len(section.triangles))


def _section(study: Study, wall: Mesh, origin: Array, axes: Array) -> Mesh:
    local = (wall.vertices - origin) @ axes.T
    spacing = np.ptp(local[:, :2], axis=0).max() / 60
    a, b = local[wall.triangles].reshape(-1, 3), local[np.roll(wall.triangles, 1, axis=1)].reshape(-1, 3)
    cut = (a[:, 2] > 0) & (b[:, 2] <= 0)
    rim = (a[cut] + (a[cut, 2] / (a - b)[cut, 2])[:, None] * (b - a)[cut])[:, :2]
    rim = rim[np.unique(np.round(3 * rim / spacing), axis=0, return_index=True)[1]]
    ticks = (np.arange(low + spacing / 3, high, spacing) for low, high in zip(local.min(axis=0)[:2], local.max(axis=0)))
    grid = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    inner = origin + grid @ axes[:2]
    kept = conducting(study, inner) & (
        np.linalg.norm(geometry.closest(study.body, inner) - inner, axis=1) > spacing / 3
    )
    if kept.sum() < 10 or len(rim) < 3:
        return Mesh(np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0, int))
    points = np.vstack([geometry.closest(study.body, origin + rim @ axes[:2]), inner[kept]])
    triangles = Delaunay(np.vstack([rim, grid[kept]])).simplices
    triangles = triangles[conducting(study, points[triangles].mean(axis=1))]
    return Mesh(points, triangles, np.zeros(len(triangles), int))


def part(mesh: Mesh, keep: Array) -> tuple[Mesh, Array]:
    """Some of a mesh's triangles, and which vertices they use."""
    used, triangles = np.unique(mesh.triangles[keep], return_inverse=True)
    return Mesh(mesh.vertices[used], triangles.reshape(-1, 3), mesh.tags[keep]), used


def quartered(mesh: Mesh) -> Mesh:
    """Each triangle cut into four, through the middles of its edges."""
    edges = np.stack([mesh.triangles, np.roll(mesh.triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    distinct, labels = np.unique(np.sort(edges, axis=1), axis=0, return_inverse=True)
    nodes = np.c_[mesh.triangles, len(mesh.vertices) + labels.reshape(-1, 3)]
    triangles = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
    return Mesh(np.vstack([mesh.vertices, mesh.vertices[distinct].mean(axis=1)]), triangles, np.repeat(mesh.tags, 4))


def _evenly(points: Array, count: int) -> Array:
    """Farthest-point sampling."""
    chosen, distance = [], np.full(len(points), np.inf)
    for _ in range(min(count, len(points))):
        chosen.append(points[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(points - chosen[-1], axis=1))
    return np.array(chosen).reshape(-1, 3)


def walked_points(study: Study, wall: Mesh, section: Mesh, count: int) -> tuple[Array, Array, Array, Array]:
    """About ``count`` points: on electrodes (with each one's number), on bare surface, and in the slice.

    They keep clear of the rims. The field is singular there, and the two solvers' rims differ by a facet's sag.
    """
    centroids = wall.vertices[wall.triangles].mean(axis=1)
    radii = geometry.electrode_discs(study)[1]
    bare = np.zeros(len(wall.vertices), bool)
    bare[wall.triangles[wall.tags == 0]] = True
    covered = wall.triangles[wall.tags > 0]
    clear = np.ones(len(centroids), bool)
    if bare[covered].any():
        owners = np.repeat(wall.tags[wall.tags > 0], 3)[bare[covered].ravel()]
        distance, nearest = KDTree(wall.vertices[covered[bare[covered]]]).query(centroids)
        clear = distance > 0.25 * radii[owners[nearest] - 1]
    each = max(count // (4 * max(len(radii), 1)), 1)
    on_electrodes = [_evenly(centroids[clear & (wall.tags == tag)], each) for tag in range(1, len(radii) + 1)]
    numbers = np.repeat(np.arange(1, len(radii) + 1), [len(own) for own in on_electrodes])
    on_wall = (
        np.vstack([np.zeros((0, 3)), *on_electrodes]),
        _evenly(centroids[clear & (wall.tags == 0)], 2 * count // 5),
    )
    electrodes, surface = (geometry.closest(study.body, own) if len(own) else own for own in on_wall)
    return electrodes, numbers, surface, _evenly(_interior(study, section.vertices), count // 3)


def _interior(study: Study, points: Array) -> Array:
    """The points that are clear of every surface, and inside no conductor."""
    if not len(points):
        return points
    margin = np.ptp(points, axis=0).max() / 100
    for shape in (study.body, *(inclusion.shape for inclusion in study.inclusions)):
        clearance = margin / 2 if isinstance(shape, Ball) else margin
        points = points[np.linalg.norm(geometry.closest(shape, points) - points, axis=1) > clearance]
    for inclusion in study.inclusions:
        if inclusion.kind != "conductive":
            points = points[~geometry.contains(inclusion.shape, points)]
    return points
