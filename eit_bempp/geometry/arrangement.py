"""How a body and its inclusions lie in one another, and the surfaces that part their regions.

Shape 0 is the body. Region 0 is outside it, and region i + 1 is what shape i holds and no shape within it does.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..compiled import Array
from ..errors import InputError, MeshError
from .bodies import Ball, Body, Cylinder, MeshBody
from .bodies.faceted import FacetedBody
from .contact import Unglued, glued
from .proximity import crossings
from .sizing import COARSEST, Sizing
from .surface import OUTSIDE, Surface, joined, linked_labels

TOUCHING = 2e-6  # of the body's size: surfaces this near to each other touch


class Arrangement:
    """``nesting[i, j]`` says whether shape i lies inside shape j."""

    def __init__(self, shapes: Sequence[Body]) -> None:
        self.shapes = shapes
        self._slack = TOUCHING * shapes[0].size if len(shapes) > 1 else 0.0
        pairs = list(combinations(range(len(shapes)), 2))
        self._approaches = {pair: _approach(*(shapes[i] for i in pair)) for pair in pairs}
        self.contacts = [pair for pair in pairs if self._touch(*pair)]
        labels = linked_labels(np.array(self.contacts, int).reshape(-1, 2), len(shapes))
        self._groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        self.nesting = np.zeros((len(shapes), len(shapes)), bool)
        if len(shapes) > 1:
            samples = np.vstack([shape.closest(shape.outline.vertices[:1]) for shape in shapes])
            self.nesting = np.column_stack([shape.contains(samples) for shape in shapes]) & (labels[:, None] != labels)
        self._glued = {
            (group[0], root): self._glue(group, root)
            for group in self._groups
            if len(group) > 1
            for root in (COARSEST, 0)
        }
        for index in np.flatnonzero(~self.nesting[1:, 0]) + 1:
            raise InputError(f"Inclusion {index} lies outside the body. Check its position and the length unit.")

    @property
    def hosts(self) -> Array:
        """The region round each shape."""
        return self._region_of(self.nesting)

    def _region_of(self, inside: Array) -> Array:
        """From flags for the shapes that hold a place, in the last axis."""
        depths = np.where(inside, self.nesting.sum(axis=1), -1)
        return np.where(inside.any(axis=-1), depths.argmax(axis=-1) + 1, OUTSIDE)

    def _touch(self, i: int, j: int) -> bool:
        """Whether two shapes may be glued. Those that meet and cannot be are refused."""
        (points, feet), first, second = self._approaches[i, j], self.shapes[i], self.shapes[j]
        apart = np.linalg.norm(points - feet, axis=1) > self._slack
        sides = first.contains(points[apart])
        ways = ((first, second), (second, first))
        if (sides.any() and not sides.all()) or any(
            isinstance(a, Cylinder) and a.grazes(b, self._slack) for a, b in ways
        ):
            raise self._refusal(i, j)
        if isinstance(first, FacetedBody) and isinstance(second, FacetedBody):
            meshes = isinstance(first, MeshBody) and isinstance(second, MeshBody)
            corners = first.outline.vertices
            return bool(
                not apart.all()
                or np.linalg.norm(second.closest(corners) - corners, axis=1).min() <= self._slack
                or (meshes and crossings(joined([first.outline, second.outline])).any())
            )
        swallowed = second.contains(first.outline.vertices[:1])[0]
        if not apart.all() or (isinstance(second, Ball) and not swallowed and second.contains(feet).any()):
            raise self._refusal(i, j)
        return False

    def _refusal(self, i: int, j: int) -> InputError:
        message = (
            f"Inclusion {j} crosses or touches {f'inclusion {i}' if i else 'the wall of the body'}, other than with "
            "a flat face on a flat face. Move it, or make it smaller."
        )
        first, second = self.shapes[i], self.shapes[j]
        if isinstance(first, MeshBody) and isinstance(second, MeshBody):
            both = joined([first.mesh, second.mesh])
            return MeshError(message, both.vertices, both.triangles, crossings(both))
        return InputError(message)

    def _glue(self, group: Array, level: int) -> tuple[Surface, Array]:
        """Join shapes that touch, and complete their part of ``nesting``."""
        pairs = [pair for pair in self._approaches if pair[0] in group and pair[1] in group]
        gap = min(np.linalg.norm(np.subtract(*self._gaps(*pair)), axis=1).min(initial=np.inf) for pair in pairs)
        members = [shape for index in group if isinstance(shape := self.shapes[index], FacetedBody)]
        if isinstance(body := members[0], Cylinder) and any(body.shares_its_side(own) for own in members[1:]):
            members[0] = replace(body, electrodes=None)  # so that both have the same facets there
        try:
            surface, inside = glued([shape.skeleton(level, gap / 3) for shape in members], self._slack)
        except Unglued:
            raise self._refusal(*self._worst_contact(group, gap / 3)) from None
        places = inside.reshape(-1, len(group)).astype(int)
        shared = places.T @ places
        within = (shared == shared.diagonal()[:, None]) & ~np.eye(len(group), dtype=bool)
        for i, j in group[np.argwhere(np.triu((shared > 0) & (within == within.T), 1))]:
            raise self._refusal(i, j)
        self.nesting[np.ix_(group, group)] = within
        return surface, inside

    def _worst_contact(self, group: Array, sag: float) -> tuple[int, int]:
        contacts = [pair for pair in self.contacts if pair[0] in group]
        for pair in contacts:
            try:
                glued(
                    [own.skeleton(COARSEST, sag) for i in pair if isinstance(own := self.shapes[i], FacetedBody)],
                    self._slack,
                )
            except Unglued:
                return pair
        return contacts[0]

    def _gaps(self, i: int, j: int) -> tuple[Array, Array]:
        """Points that face each other across a gap. The wedge beside a contact is none."""
        points, feet = self._approaches[i, j]
        if (i, j) not in self.contacts:
            return points, feet
        gaps, back = (np.linalg.norm(own - feet, axis=1) for own in (points, self.shapes[j].closest(feet)))
        facing = (gaps > self._slack) & (back > 0.9 * gaps)
        return points[facing], feet[facing]

    @cached_property
    def foci(self) -> Array:
        """Where surfaces come close to each other, with the length that has to be resolved there."""
        foci = [np.zeros((0, 4))]
        for i, j in self._approaches:
            points, feet = self._gaps(i, j)
            gap = np.linalg.norm(points - feet, axis=1)
            # The depth of the image charges of two spheres that nearly touch.
            length = np.sqrt(gap * (gap + 2 * min(self.shapes[i].size, self.shapes[j].size)))
            foci.append(_spread(np.c_[(points + feet) / 2, length]))
        return np.vstack(foci)

    def surfaces(self, wall: Sizing, inner: Sizing) -> list[Surface]:
        """The mesh of each group of shapes that touch, with its ``sides``."""
        meshes = []
        for group in self._groups:
            index, shape = group[0], self.shapes[group[0]]
            sizing = inner if index else wall
            if len(group) == 1:
                if index:  # alone, it takes itself for region 2 in region 1
                    sizing = replace(
                        sizing, conductivities=sizing.conductivities[[OUTSIDE, self.hosts[index], index + 1]]
                    )
                mesh = shape.surface(sizing, inclusion=bool(index))
                meshes.append(replace(mesh, sides=np.tile([index + 1, self.hosts[index]], (len(mesh.tags), 1))))
                continue
            skeleton, own = self._glued[index, sizing.root]
            inside = np.tile(self.nesting[group].all(axis=0), (*own.shape[:2], 1))
            inside[..., group] = own
            sides = self._region_of(inside)
            turned = sides[:, :1] < sides[:, 1:]
            skeleton = replace(
                skeleton,
                triangles=np.where(turned, skeleton.triangles[:, ::-1], skeleton.triangles),
                sides=np.where(turned, sides[:, ::-1], sides),
            )
            assert isinstance(shape, FacetedBody)
            meshes.append(shape.refined(skeleton, sizing))
        return meshes


def _approach(first: Body, second: Body) -> tuple[Array, Array]:
    """Points on the second shape, the nearest among them, and their closest points on the first."""
    points = second.closest(second.outline.vertices)
    best = points[[np.linalg.norm(first.closest(points) - points, axis=1).argmin()]]
    if isinstance(second, Ball):
        best = np.array([second.centre], float)
    for _ in range(4):
        best = second.closest(first.closest(best))
    points = np.vstack([best, points])
    return points, first.closest(points)


def _spread(foci: Array) -> Array:
    """The sharpest foci, less those that a sharper one already serves."""
    foci, kept = foci[np.argsort(foci[:, 3], kind="stable")], []
    while len(foci):
        kept.append(foci[0])
        foci = foci[np.hypot(np.linalg.norm(foci[:, :3] - foci[0, :3], axis=1), foci[0, 3]) > 1.5 * foci[:, 3]]
    return np.array(kept).reshape(-1, 4)
