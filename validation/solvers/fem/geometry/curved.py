"""Built-in bodies with built-in inclusions, on their exact surfaces, through Open CASCADE."""

from collections.abc import Iterator
from itertools import islice, permutations
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import meshing, occ
from scipy.spatial.transform import Rotation

from ....model import geometry
from ....model.errors import InputError
from ....model.shapes import Array, Ball, Cells, Cylinder, Disc, measures, row_labels
from ....model.study import Study
from .domain import INNER, Domain, cells_of, faces_of
from .outlines import Outline, electrode_outlines, normals_of, piece_at, rectangle_frame, tag_electrode

BuiltIn = Ball | Cylinder | Disc
ATTEMPTS = 4  # each with the seams of the surfaces in another place
UNFOLDINGS, FOLD = 6, 0.02  # a cell at the pole of a sphere has up to half that share of its volume inside out


def curved_domain(study: Study, body: BuiltIn, inclusions: list[BuiltIn], rims: float = 0.4) -> Domain:
    """``rims`` is the length of the edges along an electrode's rim, over its radius or lesser half-side."""
    scale, outlines = geometry.span_of(body) / 2, electrode_outlines(study, None)
    for turn in islice(_turns(body, outlines), ATTEMPTS):
        try:
            parts = [solid := _solid(body, scale, turn, outlines), *(_solid(own, scale, turn) for own in inclusions)]
            for index, outline in enumerate(outlines):
                for patch in _patches(study, solid, index, outline, scale):
                    patch.edges.maxh = rims * outline.size / scale
                    parts.append(patch)
            glued = occ.OCCGeometry(occ.Glue(parts), dim=study.dimension)
            mesh = _unfolded_mesh(glued, _sizes([body, *inclusions], outlines, scale))
            cells = cells_of(mesh, scale)
            tags = _tags(mesh, cells, body, outlines)
        except (RuntimeError, ValueError, meshing.NgException):
            continue
        labels = (mesh.Elements3D() if mesh.dim == 3 else mesh.Elements2D()).NumPy()["index"]
        centroids = cells.vertices[cells.simplices].mean(axis=1)
        inside: dict[Any, Array] = {
            own: _by_most(labels, own.beyond(centroids) < 0, cells.volumes) for own in inclusions
        }
        filled = [(body, cells.volumes), *((own, cells.volumes[inside[own]]) for own in inclusions)]
        if all(0.8 < volumes.sum() / _volume(own) < 1.001 for own, volumes in filled):
            domain = Domain(ng.Mesh(mesh), scale, tags, inside, curved=True)
            if outlines and study.dimension == 3:
                domain.remeshed = lambda share: curved_domain(study, body, inclusions, share * rims)
            return domain
    raise InputError("Netgen could not mesh this body. Part the electrodes or inclusions that nearly touch.")


def _unfolded_mesh(shape: Any, sizes: meshing.MeshingParameters) -> meshing.Mesh:
    """A mesh none of whose cells turns inside out as it is curved, which they do where a rim runs close to an edge."""
    for _ in range(UNFOLDINGS):
        (curved := ng.Mesh(mesh := shape.GenerateMesh(sizes))).Curve(3)
        lattice = np.indices([5] * mesh.dim).reshape(mesh.dim, -1).T / 4
        places = [tuple(own) for own in lattice[lattice.sum(axis=1) <= 1]]
        points = curved.MapToAllElements(ng.IntegrationRule(places, [0] * len(places)), ng.VOL)
        stretches = ng.Det(ng.specialcf.JacobianMatrix(mesh.dim))(points).reshape(curved.ne, -1)
        folded = np.minimum(stretches * np.sign(stretches.sum()), 0).mean(axis=1) < -FOLD * abs(stretches).mean(axis=1)
        if not folded.any():
            return mesh
        cells = cells_of(mesh)
        for corners in cells.vertices[cells.simplices[folded]]:
            sizes.RestrictH(*corners.mean(axis=0), 0.4 * np.linalg.norm(np.ptp(corners, axis=0)))
    raise ValueError("the curved cells fold over")


def plain_cells(body: BuiltIn, angle: float) -> Cells:
    """Flat cells of the body's own volume, whose faces each span about ``angle``."""
    scale = geometry.span_of(body) / 2
    solid = _solid(body, scale, Rotation.identity())
    solid.faces.maxh = angle * body.radius / scale
    cells = cells_of(occ.OCCGeometry(solid).GenerateMesh(), scale)
    ratio, origin = _volume(body) / cells.volumes.sum(), body.base if isinstance(body, Cylinder) else body.centre
    stretch = np.sqrt([ratio, ratio, 1]) if isinstance(body, Cylinder) else np.cbrt(ratio)
    return Cells(origin + stretch * (cells.vertices - origin), cells.simplices)


def _volume(shape: BuiltIn) -> float:
    depth = shape.height if isinstance(shape, Cylinder) else 4 / 3 * shape.radius if isinstance(shape, Ball) else 1
    return np.pi * shape.radius**2 * depth


def _turns(body: BuiltIn, outlines: list[Outline]) -> Iterator[Rotation]:
    """Rotations of the solids, first those that keep the seam and its poles from grazing a rim."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (32, 3)) * (
        [1, 1, 1] if isinstance(body, Ball) else [1, 0, 0]
    )
    along = np.linspace(0, 1, 200)
    if isinstance(body, Cylinder):
        seam, origin = np.c_[np.full(200, body.radius), 0 * along, body.height * along], body.base
    else:
        seam, origin = body.radius * np.c_[np.sin(np.pi * along), 0 * along, np.cos(np.pi * along)], body.centre

    def clearance(turn: Rotation) -> float:
        gaps = [own.beyond(turn.apply(seam) + origin) / own.size for own in outlines]
        return min((min(abs(gap.min()), abs(gap[[0, -1]]).min()) for gap in gaps), default=0)

    return iter(sorted((Rotation.from_euler("zyx", own) for own in angles), key=clearance, reverse=True))


def _solid(shape: BuiltIn, scale: float, turn: Rotation, outlines: list[Outline] | None = None) -> Any:
    radius = shape.radius / scale
    if isinstance(shape, Disc):
        return _disc(shape, scale, outlines or [])
    if isinstance(shape, Ball):
        solid, origin, vector = occ.Sphere((0, 0, 0), radius), shape.centre, turn.as_rotvec(degrees=True)
    else:
        solid, origin = occ.Cylinder((0, 0, 0), occ.Z, radius, shape.height / scale), shape.base
        vector = np.array([0, 0, turn.as_euler("zyx", degrees=True)[0]])
    if angle := float(np.linalg.norm(vector)):
        solid = solid.Rotate(occ.Axis((0, 0, 0), occ.Dir(*vector)), angle)
    return solid.Move(occ.Vec(*np.array(origin) / scale))


def _disc(disc: Disc, scale: float, outlines: list[Outline]) -> Any:
    """Its rim is a chain of arcs that end where the electrodes do."""
    ends = [
        np.angle((own.centre - disc.centre) @ [1, 1j, 0]) + sign * 2 * np.arcsin(own.size / (2 * disc.radius))
        for own in outlines
        for sign in (1, -1)
    ]
    starts = np.sort(np.mod(ends or [0, np.pi], 2 * np.pi))

    def point(angle: float) -> Any:
        return occ.Pnt(*(disc.centre + disc.radius * np.array([np.cos(angle), np.sin(angle), 0])) / scale)

    arcs = zip(starts, [*starts[1:], starts[0] + 2 * np.pi])
    return occ.Face(occ.Wire([occ.ArcOfCircle(point(a), point((a + b) / 2), point(b)) for a, b in arcs]))


def _patches(study: Study, solid: Any, index: int, outline: Outline, scale: float) -> list[Any]:
    """The parts of the wall that draw an electrode's rim on it."""
    own, body, centre = study.electrodes, study.body, outline.centre / scale
    assert own is not None
    if study.dimension == 2:
        return []
    if own.radius is not None:
        tool, faces = occ.Sphere(tuple(centre), outline.size / scale), list(solid.faces)
        # The tool's poles and seam stay off the wall as far as they can.
        outward = outline.centre - (body.centre if isinstance(body, Ball) else outline.centre * [0, 0, 1])
        if np.linalg.norm(axis := np.cross([0, 0, 1], outward)) > 1e-9 * scale:
            tool = tool.Rotate(
                occ.Axis(tuple(centre), occ.Dir(*axis)), np.degrees(np.arctan2(np.linalg.norm(axis), outward[2]))
            )
    else:
        assert isinstance(body, Cylinder)
        halves = (
            np.array([np.resize(size, index + 1)[index] for size in (own.width, own.height) if size is not None]) / 2
        )
        frame, reaches = rectangle_frame(body, outline.centre, halves)
        half = abs(np.r_[reaches, body.radius] @ (frame if frame[2, 2] else np.eye(3)[[1, 2, 0]])) / scale
        angle = 0 if frame[2, 2] else np.degrees(np.arctan2(frame[2, 1], frame[2, 0]))
        tool = occ.Box(tuple(-half), tuple(half)).Rotate(occ.Axis((0, 0, 0), occ.Z), angle).Move(occ.Vec(*centre))
        level = (body.base[2] + body.height * (1 + frame[2, 2]) / 2) / scale
        faces = [min(solid.faces, key=lambda face: abs(face.center.z - level))]
    return [patch for face in faces if (patch := face * tool).faces]


def _sizes(shapes: list[BuiltIn], outlines: list[Outline], scale: float) -> meshing.MeshingParameters:
    """Faces that are small enough to be curved without crossing a surface nearby."""
    flat = isinstance(shapes[0], Disc)
    sizes = meshing.MeshingParameters(maxh=0.25 if flat else 0.4, curvaturesafety=3 if flat else 2, grading=0.5)
    for shape, other in permutations(shapes, 2):
        points = geometry.surface_samples(shape)
        nearest = points[[abs(other.beyond(points)).argmin()]]
        for _ in range(5):
            nearest = shape.closest(other.closest(nearest))
        points = np.vstack([points, nearest])
        gaps = abs(other.beyond(points))
        close = (gaps > 1e-6 * scale) & (gaps < shape.radius / 4)
        for point, gap in zip(points[close] / scale, gaps[close]):
            sizes.RestrictH(*point, np.sqrt(shape.radius * gap) / scale)
    for own in outlines if flat else ():
        sizes.RestrictH(*own.centre / scale, own.size / scale)
    return sizes


def _by_most(labels: Array, flags: Array, weights: Array) -> Array:
    """The flag that most of each label has. A flat cell's centroid can lie across the curved face that bounds it."""
    return (np.bincount(labels, weights * np.where(flags, 1, -1)) > 0)[labels]


def _tags(mesh: meshing.Mesh, cells: Cells, body: BuiltIn, outlines: list[Outline]) -> Array:
    """The electrode of each of the mesh's boundaries."""
    (facets, sides), (given, labels) = cells.facets, faces_of(mesh)
    numbers = row_labels(np.vstack([facets, given]))[len(facets) :]
    if numbers.max() >= len(facets):
        raise ValueError("the cells do not meet the faces")
    faces, outer = facets[numbers], sides[numbers, 1] < 0
    corners, tags = cells.vertices[faces], np.where(outer, 0, INNER)
    feet, normals = body.closest(corners.mean(axis=1)), normals_of(corners)
    for number, own in enumerate(outlines, 1):
        covered = outer & _by_most(labels, (own.beyond(feet) < 0) & own.faces(normals), measures(corners))
        # A narrow face beside the rim has its centroids inside it, and only its vertices tell.
        covered &= ~np.isin(labels, labels[own.beyond(cells.vertices)[faces].max(axis=1) > 1e-3 * own.size])
        tag_electrode(tags, piece_at(cells.vertices, faces, covered, own.centre), number)
    found = np.full(labels.max() + 1, INNER)
    found[labels] = tags
    return found
