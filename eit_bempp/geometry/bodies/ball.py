"""The ball, on our graded mesh or on the paper's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...compiled import Array
from ...errors import InputError, finite_rows
from ..cutting import Electrodes
from ..sizing import Sizing
from ..sphere import angle_between, graded_sphere, ringed_sphere
from ..surface import Surface
from .body import Body, require_positive


@dataclass(frozen=True, eq=False)
class Ball(Body):
    """A ball with round electrodes. Their centres are moved onto its surface."""

    radius: float
    electrodes: Electrodes | None = None
    centre: ArrayLike = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        require_positive(radius=self.radius)
        finite_rows(self.centre, 3, "A ball's centre must be three finite numbers.")
        if self.electrodes is not None:
            if self.electrodes.radius is None:
                raise InputError("A ball takes round electrodes only. Give them a radius, or give the ball as a mesh.")
            if (self.electrodes.radius >= 2 * self.radius).any():
                raise InputError("An electrode's radius must be less than the ball's diameter.")
            if (self.electrodes.centres == np.asarray(self.centre)).all(axis=1).any():
                raise InputError("An electrode's centre is the centre of the ball. Put it on the surface.")
        self._snap_electrodes()
        directions, angles = self._caps
        for index in range(len(angles)):
            clashes = np.flatnonzero(
                angle_between(directions[:index], directions[index]) <= angles[:index] + angles[index]
            )
            if len(clashes):
                raise InputError(
                    f"Electrodes {clashes[0] + 1} and {index + 1} overlap. Move them apart, or make them smaller."
                )

    @property
    def _caps(self) -> tuple[Array, Array]:
        foci = self.electrode_foci[self.electrode_foci[:, 3] > 0]
        return (foci[:, :3] - np.asarray(self.centre)) / self.radius, 2 * np.arcsin(foci[:, 3] / (2 * self.radius))

    @property
    def electrode_areas(self) -> Array:
        return np.pi * self.electrode_foci[:, 3] ** 2

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        foci = (np.vstack([sizing.foci, sizing.pole_foci]) - np.r_[np.asarray(self.centre), 0]) / self.radius
        return self._placed(graded_sphere(*self._caps, replace(sizing, widths=sizing.widths / self.radius, foci=foci)))

    @cached_property
    def outline(self) -> Surface:
        return Ball(self.radius, centre=self.centre).surface(Sizing(1, graded=False))

    @property
    def size(self) -> float:
        return self.radius

    def _placed(self, unit: Surface) -> Surface:
        return replace(unit, vertices=unit.vertices * self.radius + np.asarray(self.centre))

    def closest(self, points: Array) -> Array:
        offsets = points - np.asarray(self.centre)
        offsets[~offsets.any(axis=1), 2] = 1
        return np.asarray(self.centre) + self.radius * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    def contains(self, points: Array) -> Array:
        return np.linalg.norm(points - np.asarray(self.centre), axis=1) < self.radius


@dataclass(frozen=True, eq=False)
class PaperBall(Ball):
    """A ball with the four-layer mesh of Zhou and Cai. Level 2 is that mesh, times ``resolution`` in every count.

    ``layers`` holds the outer radii of the layers, in electrode radii, and ``size`` is in ball radii.
    """

    resolution: float = 1.0
    layers: tuple[float, ...] = (0.75, 1.0, 1.25, 1.5)
    rings: tuple[int, ...] = (20, 16, 16, 9)
    ratios: tuple[float, ...] = (0.95, 0.75, 1 / 0.75, 1.0)
    divisions: int = 120
    size: float = 0.012

    def surface(self, sizing: Sizing, inclusion: bool = False) -> Surface:
        fineness = self.resolution / (2 * sizing.scale)
        radii = np.zeros(1)
        for outer, rings, ratio in zip(self.layers, self.rings, self.ratios):
            count = max(round(rings * fineness), 1)
            steps = np.cumsum(ratio ** (np.arange(count) * rings / count))
            radii = np.r_[radii, radii[-1] + (outer - radii[-1]) * steps[:-1] / steps[-1], outer]
        directions, angles = self._caps
        offsets = [2 * np.arcsin(np.minimum(radii[1:] * np.sin(angle / 2), 1)) - angle for angle in angles]
        offsets = [np.where(radii[1:] == 1, 0.0, own) for own in offsets]
        divisions = max(round(self.divisions * fineness), 6)
        return self._placed(ringed_sphere(directions, angles, offsets, divisions, min(self.size / fineness, 0.6)))
