"""Bodies that are meshed by subdividing a coarse set of facets, alone or together with those that they touch."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...compiled import Array
from ...errors import InputError
from ..cutting import with_electrodes
from ..flipping import delaunay_on_flats
from ..refinement import bisected, junction_size, layered, quartered, rim_size
from ..sizing import COARSEST, Sizing
from ..surface import OUTSIDE, Surface
from ..tubes import matched_in_the_mean
from .body import Body


class FacetedBody(Body):
    @abstractmethod
    def skeleton(self, level: int, sag: float = np.inf) -> Surface:
        """The facets at level −1 or 0, with no grading, that stay within ``sag`` of the true surface."""

    @property
    @abstractmethod
    def _largest(self) -> float:
        """The size of the elements at level 0, where nothing asks for smaller ones."""

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        skeleton = self.skeleton(sizing.root)
        sides = np.tile([2, 1] if inclusion else [1, OUTSIDE], (len(skeleton.tags), 1))
        return self.refined(replace(skeleton, sides=sides), sizing)

    def refined(self, skeleton: Surface, sizing: Sizing) -> Surface:
        """The graded mesh of a ``skeleton`` that holds this body's facets, without the faces that no current reaches.

        Each level halves every edge of the one two before it, however short it was given. An error estimate sees only
        the triangles that change, and a polyhedron has some error at each of its creases, wherever they lie.
        """
        assert skeleton.sides is not None
        steps = max(int(sizing.level - COARSEST) // 2, 0)
        surface = bisected(skeleton, self._element_size(skeleton, replace(sizing, level=sizing.level - 2 * steps)))
        for _ in range(steps):
            surface = quartered(surface)
        if len(sizing.poles):
            surface = bisected(surface, sizing.at_poles)
        if (skeleton.sides == OUTSIDE).any() and not skeleton.tags.any():
            surface = self._tagged(surface)
        surface = matched_in_the_mean(delaunay_on_flats(surface))
        live = abs(sizing.conductivities[surface.sides]).max(axis=1) > 0
        for tag in surface.tags[~live & (surface.tags > 0)]:
            raise InputError(f"Electrode {tag} is covered by an inclusion that is not conductive. Move one of them.")
        surface = surface.subset(live)
        # Every slice along a rim costs as much as a row of the mesh, so here they start farther out than on a ball.
        return layered(surface, replace(sizing, widths=3 * sizing.widths))

    def _element_size(self, skeleton: Surface, sizing: Sizing) -> Callable[[Array], Array]:
        rules = self._size_for_electrodes(skeleton, sizing), junction_size(skeleton), sizing.at
        return lambda points: np.min([rule(points) for rule in rules], axis=0, initial=sizing.scale * self._largest)

    def _size_for_electrodes(self, skeleton: Surface, sizing: Sizing) -> Callable[[Array], Array]:
        at_rims, rules = rim_size(skeleton, sizing), (self._electrode_size, self._size_between_electrodes)
        return lambda points: np.min([at_rims(points), *(rule(points, sizing) for rule in rules)], axis=0)

    def _tagged(self, surface: Surface) -> Surface:
        """The surface with the electrodes cut in, if they are given by position."""
        if self._patches is None:
            return surface
        # A vertex may leave the facets of a tube, which are fitted again afterwards, but not a polyhedron.
        slack = 1e-7 if surface.tubes is None or not surface.tubes[surface.wall].any() else 0.15
        return with_electrodes(surface, self._patches, self._rectangles, slack, self._flats)

    @property
    def _flats(self) -> Array:
        return np.zeros((self.electrode_count, 3))
