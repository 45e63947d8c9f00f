"""A problem on one mesh: the space, and what each of its degrees of freedom is."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .assembly.grids import LazyGrid, broken_p1_space
from .compiled import Array
from .geometry.proximity import closest_points
from .geometry.surface import OUTSIDE, Surface, joined, scattered
from .problem import Problem


def tagged_surface(problem: Problem, surfaces: list[Surface]) -> Surface:
    """All surfaces in one. Inclusion i has the tag L + i, after the L electrodes; a conductor keeps all its faces."""
    surface = joined(surfaces)
    assert surface.sides is not None
    if not problem.inclusions:
        return surface
    behind, front = surface.sides.T
    inclusion = np.where(problem.conductors[front], front, behind) - 1
    return replace(surface, tags=np.where(surface.wall, surface.tags, problem.body.electrode_count + inclusion))


def conducting_tags(problem: Problem) -> Array:
    """For each tag, whether the current density is the unknown there."""
    electrodes = np.full(problem.body.electrode_count, not problem.gap)
    return np.r_[False, electrodes, problem.conductors[2 : 2 + len(problem.inclusions)]]


class Discretisation:
    """The functions are linear on each triangle, and continuous where the tag and the two regions stay the same."""

    def __init__(self, problem: Problem, surfaces: list[Surface]) -> None:
        self.problem, self.surface = problem, tagged_surface(problem, surfaces)
        surface, count = self.surface, problem.body.electrode_count
        assert surface.sides is not None
        self.space = broken_p1_space(LazyGrid(surface), patches=surface.patches)
        self.dofs, self.size = self.space.local2global.astype(int), int(self.space.global_dof_count)
        triangle = np.empty(self.size, int)
        triangle[self.dofs] = np.arange(len(self.dofs))[:, None]
        self.tags, self.sides = surface.tags[triangle], surface.sides[triangle]
        self.places = np.empty((self.size, 3))
        self.places[self.dofs] = surface.corners
        self.mass = scattered(surface.areas[:, None, None] * (1 + np.eye(3)) / 12, self.dofs)
        self.weights = self.mass @ np.ones(self.size)
        self.stretch = np.bincount(self.dofs.ravel(), np.repeat(surface.true_areas / 3, 3)) / self.weights
        behind, front = problem.region_conductivities[self.sides.T]
        self.mean_sigma, self.jump = (behind + front) / 2, behind - front
        self.wall, self.on_electrode = self.sides[:, 1] == OUTSIDE, (self.tags > 0) & (self.tags <= count)
        self.bare = self.wall & ~self.on_electrode
        self.conducting = conducting_tags(problem)[self.tags]
        self.impedance = np.r_[0, problem.impedances, np.zeros(len(problem.inclusions))][self.tags] / self.stretch
        self.carrying = self.conducting | self.on_electrode | (self.bare & (problem.flux is not None))

    @cached_property
    def poles(self) -> Array:
        """Where the point electrodes lie on this mesh, which may only approach a curved wall."""
        body, surface = self.problem.body, self.surface
        if body.electrodes is None or not len(body.poles.tags):
            return body.poles.places
        return closest_points(surface.subset(surface.wall), body.poles.places)[0]
