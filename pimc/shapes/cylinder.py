"""The upright cylinder: a tank, or a rod in one."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.compiled import Array
from .rows import rows_of_three

SIDE, FLOOR, LID = range(3)
_ROUNDING = 1e-7


class Cylinder:
    """An exact cylinder, whose axis runs along z from ``base``. The electrodes' ``centres`` are moved onto it.

    They are round, with ``radii`` in a straight line from centre to rim, or rectangles of ``widths`` and ``heights``.
    On the side a width is an arc, and on the floor and the lid it runs along x. No electrode may cross an edge.
    """

    def __init__(
        self,
        radius: float,
        height: float,
        centres: ArrayLike = (),
        radii: ArrayLike | None = None,
        *,
        widths: ArrayLike | None = None,
        heights: ArrayLike | None = None,
        base: ArrayLike = (0.0, 0.0, 0.0),
    ) -> None:
        if not (0 < radius < np.inf and 0 < height < np.inf):
            raise InputError(
                f"The cylinder's radius and height must be positive and finite, not {radius} and {height}."
            )
        self.radius, self.height, self.round = float(radius), float(height), radii is not None
        self.centre = rows_of_three(base, "cylinder's base")[0] + [0, 0, self.height / 2]
        self.electrode_middles, self.faces = self._nearest(rows_of_three(centres, "electrode centres"))
        sizes = [np.array(own, float).ravel() for own in ((radii, radii) if self.round else (widths, heights))]
        if len(self.faces) and not all(len(own) in (1, len(self.faces)) and (own > 0).all() for own in sizes):
            raise InputError("Give the electrodes positive radii, or widths and heights: one, or one for each.")
        self.half_sides = np.array([np.resize(own, len(self.faces)) for own in sizes]).T / (1 if self.round else 2)
        self._check_electrodes()

    def _check_electrodes(self) -> None:
        for index, (face, rim) in enumerate(zip(self.faces, self._rims)):
            wraps = face == SIDE and self.half_sides[index, 0] > self.radius * (1 if self.round else np.pi + _ROUNDING)
            if wraps or self.beyond(rim).max() > _ROUNDING * self.radius:
                raise InputError(f"Electrode {index + 1} does not fit on one face of the cylinder. Give it as a mesh.")
        for first, second in np.argwhere(self._gaps < -_ROUNDING * self.radius) + 1:
            raise InputError(f"Electrodes {first} and {second} overlap. Move them apart, or make them smaller.")

    @property
    def face_areas(self) -> Array:
        return np.pi * self.radius * np.array([2 * self.height, self.radius, self.radius])

    @property
    def area(self) -> float:
        return float(self.face_areas.sum())

    @property
    def bounds(self) -> Array:
        return self.centre + np.c_[[-1, 1]] * [self.radius, self.radius, self.height / 2]

    @cached_property
    def electrode_areas(self) -> Array:
        if not self.round:
            return 4 * self.half_sides.prod(axis=1)
        # On the side, each strip of the flat disc stretches from a chord to an arc.
        angles, radii = (np.arange(32) + 0.5) * np.pi / 32, self.half_sides[:, :1]
        sines = np.where(self.faces[:, None] == SIDE, radii * np.cos(angles) / (2 * self.radius), 0)
        return 2 * np.pi * (radii**2 * np.sin(angles) ** 2 / np.sqrt(1 - sines**2)).mean(axis=1)

    @cached_property
    def _rims(self) -> Array:
        """Points round each electrode, among them a rectangle's corners."""
        turns = np.exp(2j * np.pi * np.arange(128) / 128)
        turns = turns if self.round else turns / np.maximum(abs(turns.real), abs(turns.imag))
        rims = np.zeros((len(self.faces), len(turns), 3))
        for rim, face, middle, (wide, high) in zip(
            rims, self.faces, self.electrode_middles - self.centre, self.half_sides
        ):
            across, up = wide * turns.real, high * turns.imag
            if face == SIDE:
                angles = (
                    2 * np.arcsin(np.clip(across / (2 * self.radius), -1, 1)) if self.round else across / self.radius
                )
                flat = complex(*middle[:2]) * np.exp(1j * angles)
                rim[:] = np.c_[flat.real, flat.imag, middle[2] + up]
            else:
                rim[:] = middle + np.c_[across, up, 0 * up]
        return rims + self.centre

    def _outside(self, index: int, points: Array) -> Array:
        """How far points of its face lie outside an electrode; negative within it."""
        middle = self.electrode_middles[index]
        if self.round:
            return np.linalg.norm(points - middle, axis=-1) - self.half_sides[index, 0]
        across, up = np.moveaxis(points - middle, -1, 0)[:2]
        if self.faces[index] == SIDE:
            turned = ((points - self.centre) @ [1, 1j, 0]) / ((middle - self.centre) @ [1, 1j, 0])
            across, up = self.radius * np.angle(turned), points[..., 2] - middle[2]
        return np.maximum(abs(across) - self.half_sides[index, 0], abs(up) - self.half_sides[index, 1])

    @cached_property
    def _gaps(self) -> Array:
        gaps = np.full((len(self.faces),) * 2, np.inf)
        samples = np.concatenate([self._rims, self.electrode_middles[:, None]], axis=1)
        for index, face in enumerate(self.faces):
            same = self.faces == face
            gaps[index, same] = self._outside(index, samples[same]).min(axis=1)
            apart = samples[~same, ::8, None] - samples[index, ::8]
            gaps[index, ~same], gaps[index, index] = np.linalg.norm(apart, axis=3).min(axis=(1, 2)), np.inf
        return np.minimum(gaps, gaps.T)

    @property
    def electrode_gaps(self) -> Array:
        return np.maximum(self._gaps.min(axis=1, initial=np.inf), 0)

    def beyond(self, points: Array) -> Array:
        """How far each point lies past the side or an end, whichever is more; negative inside."""
        x, y, z = (points - self.centre).T
        return np.maximum(np.hypot(x, y) - self.radius, abs(z) - self.height / 2)

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and its face."""
        x, y, z = (points - self.centre).T
        reach, angles, half = np.minimum(np.hypot(x, y), self.radius), np.arctan2(y, x), self.height / 2
        on_side = self.radius - reach <= np.maximum(half - abs(z), 0)
        reach, z = (
            np.where(on_side, self.radius, reach),
            np.where(on_side, np.clip(z, -half, half), np.copysign(half, z)),
        )
        faces = np.where(on_side, SIDE, np.where(z < 0, FLOOR, LID))
        return self.centre + np.c_[reach * np.cos(angles), reach * np.sin(angles), z], faces

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The closest point on the surface to each point, and the tag there (0 is bare)."""
        (feet, faces), tags = self._nearest(points), np.zeros(len(points), np.int64)
        for index, face in enumerate(self.faces):
            tags[(faces == face) & (self._outside(index, feet) <= 0)] = index + 1
        return feet, tags

    def contains(self, points: Array) -> Array:
        return self.beyond(points) < 0

    def face_points(self, face: int, count: int) -> Array:
        """A Fibonacci spiral."""
        shares, angles = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
        reach, z = (np.ones(count), shares - 0.5) if face == SIDE else (np.sqrt(shares), np.full(count, face - 1.5))
        return self.centre + np.c_[reach * np.cos(angles), reach * np.sin(angles), z] * [
            self.radius,
            self.radius,
            self.height,
        ]

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights: at least ``count`` of them."""
        counts = (count * self.face_areas / self.area).astype(int) + 1
        points = np.vstack([self.face_points(face, own) for face, own in enumerate(counts)])
        return points, np.repeat(self.face_areas / counts, counts)
