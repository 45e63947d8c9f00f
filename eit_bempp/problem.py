"""The forward problem, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .assembly.near import gauss_rule
from .compiled import Array
from .errors import InputError, MeshError, finite_rows, point_rows
from .geometry.bodies import Ball, Body, MeshBody
from .geometry.proximity import crossings
from .geometry.refinement import bisected
from .geometry.sizing import Sizing
from .geometry.surface import Surface, joined

Field = Callable[[Array], ArrayLike]
KINDS = ("fixed", "floating", "insulating", "conductive")


@dataclass(frozen=True)
class Inclusion:
    """A region that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or ``"conductive"``.

    Inclusions may lie inside conductive ones.
    """

    shape: Body
    kind: str
    _: KW_ONLY
    potential: float = 0.0
    conductivity: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"An inclusion's kind is one of {', '.join(KINDS)}, not {self.kind!r}.")
        if self.kind == "conductive" and not 0 < (self.conductivity or 0) < np.inf:
            raise InputError("A conductive inclusion needs a positive, finite conductivity.")
        if not np.isfinite(self.potential):
            raise InputError("An inclusion's potential must be finite.")


@dataclass(frozen=True, eq=False)
class Problem:
    """A body, its electrodes' model, and a drive.

    ``body`` is a ``Ball``, ``Cylinder`` or ``MeshBody``, or a Bempp ``Grid`` whose domain indices tag the
    electrodes. ``contact_impedance`` (Ω·m²) is one number or one per electrode, and 0 is the shunt model. With
    ``gap``, each electrode's current is spread evenly and its voltage is the mean potential under it.

    The drive is ``voltage``, a function of points ``(n, 3)``, or rows of ``voltages``, or rows of ``currents``
    (positive into the body). ``flux`` is a function for the current density into the bare surface.
    ``measurements`` holds a weight for each (measurement, pattern, electrode), as a matrix, dense or sparse, with
    a row per measurement; it is applied to the voltages.
    """

    body: Any
    conductivity: float
    contact_impedance: ArrayLike = 0.0
    _: KW_ONLY
    voltage: Field | None = None
    voltages: ArrayLike | None = None
    currents: ArrayLike | None = None
    flux: Field | None = None
    gap: bool = False
    inclusions: Sequence[Inclusion] = ()
    probes: ArrayLike = field(default_factory=lambda: np.zeros((0, 3)))
    measurements: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.body, Body):
            object.__setattr__(self, "body", MeshBody.from_grid(self.body))
        count = self.body.electrode_count
        if not 0 < self.conductivity < np.inf:
            raise InputError(f"The conductivity must be positive and finite, not {self.conductivity}.")
        given = np.array(self.contact_impedance, float).ravel()
        if len(given) not in (1, count) or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(
                f"The contact impedance must be one finite number that is not negative, or {count} of them."
            )
        drives = [drive for drive in (self.voltage, self.voltages, self.currents) if drive is not None]
        if len(drives) > 1 or not (drives or self.flux or self.grounded):
            raise InputError("Give one of voltage, voltages and currents, or a flux.")
        if drives and not count:
            raise InputError("The body has no electrodes to drive. Add some, or give a flux alone.")
        if self.gap and not self.current_driven:
            raise InputError("The gap model is driven by currents. Give currents, or use the complete model.")
        if self.measurements is not None and np.shape(self.measurements)[1:] != (self.patterns.size,):
            raise InputError(f"The measurements need {self.patterns.size} columns, one for each pattern and electrode.")
        if self.measurements is not None and self.voltage is not None:
            raise InputError("Measurements need electrode voltages, and a voltage formula has none. Drive currents.")
        sums = self.patterns.sum(axis=1)
        unbalanced = abs(sums) > 1e-6 * abs(self.patterns).sum(axis=1)
        if self.current_driven and not self.grounded and self.flux is None and unbalanced.any():
            raise InputError(
                f"The currents of pattern {unbalanced.argmax() + 1} sum to {sums[unbalanced][0]:.6g} A. "
                "Make them sum to 0."
            )
        if self.current_driven and not self.grounded and self.flux is not None:
            self._check_balance(self.flux)
        self._check_nesting()
        self.require_inside(self.probe_points, "Probe")

    @property
    def impedances(self) -> Array:
        return np.resize(np.array(self.contact_impedance, float), self.body.electrode_count) * (not self.gap)

    @property
    def current_driven(self) -> bool:
        return self.voltage is None and self.voltages is None

    @property
    def grounded(self) -> bool:
        return any(inclusion.kind == "fixed" for inclusion in self.inclusions)

    @cached_property
    def patterns(self) -> Array:
        rows = self.currents if self.current_driven else self.voltages
        count = self.body.electrode_count
        if rows is None:
            return np.zeros((1, count))
        return finite_rows(rows, count, f"Each pattern must hold {count} finite numbers, one for each electrode.")

    @property
    def probe_points(self) -> Array:
        return point_rows(self.probes, "Probes")

    @property
    def shapes(self) -> list[Body]:
        return [self.body, *(inclusion.shape for inclusion in self.inclusions)]

    @cached_property
    def nesting(self) -> Array:
        """Entry (i, j) says whether shape i lies inside shape j. Shape 0 is the body."""
        if not self.inclusions:
            return np.zeros((1, 1), bool)
        samples = np.vstack([shape.closest(shape.outline.vertices[:1]) for shape in self.shapes])
        return np.column_stack([shape.contains(samples) for shape in self.shapes]) & ~np.eye(len(samples), dtype=bool)

    @property
    def conductivities(self) -> tuple[Array, Array]:
        """The conductivity inside and outside each shape, which is 0 where no potential is solved for."""
        inside = np.array(
            [self.conductivity] + [i.conductivity if i.kind == "conductive" else 0 for i in self.inclusions], float
        )
        hosts = np.where(self.nesting, self.nesting.sum(axis=1), -1).argmax(axis=1)
        return inside, np.r_[0.0, inside[hosts[1:]]]

    @cached_property
    def _approaches(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each pair of shapes, points on the second and their closest points on the first."""
        found = {}
        for i, j in combinations(range(len(self.shapes)), 2):
            first, second = self.shapes[i], self.shapes[j]
            points = second.closest(second.outline.vertices)
            best = points[[np.linalg.norm(first.closest(points) - points, axis=1).argmin()]]
            if isinstance(second, Ball):
                best = np.array([second.centre], float)
            for _ in range(4):
                best = second.closest(first.closest(best))
            points = np.vstack([best, points])
            found[i, j] = points, first.closest(points)
        return found

    def _check_balance(self, flux: Field) -> None:
        """Two rules on a fine mesh tell an imbalance from the error of integrating the flux."""
        facets = self.body.facets
        surface = bisected(facets, lambda points: np.full(len(points), facets.size / 12))
        bare = surface.subset(surface.tags == 0)
        rough, fine = (sampled(flux, bare.corners, rule, "flux") @ rule[:, 3] for rule in map(gauss_rule, (6, 10)))
        excess = bare.true_areas @ fine + self.patterns.sum(axis=1)
        total = bare.true_areas @ abs(fine) + abs(self.patterns).sum(axis=1)
        if (wrong := abs(excess) > bare.true_areas @ abs(fine - rough) + 2e-4 * total).any():
            raise InputError(f"The flux and the currents sum to {excess[wrong][0]:.4g} A. Make them sum to 0.")

    def _check_nesting(self) -> None:
        for (i, j), (points, feet) in self._approaches.items():
            first, second = self.shapes[i], self.shapes[j]
            names = f"Inclusion {j} crosses or touches " + (f"inclusion {i}" if i else "the wall of the body")
            sides = first.contains(points)
            pierced = isinstance(second, Ball) and not self.nesting[i, j] and second.contains(feet).any()
            touching = np.linalg.norm(points - feet, axis=1).min() < 1e-7 * self.shapes[j].size
            if touching or pierced or sides.any() != sides.all():
                raise InputError(f"{names}. Move it, or make it smaller.")
            if isinstance(first, MeshBody) and isinstance(second, MeshBody):
                both = joined([first.mesh, second.mesh])
                if (marked := crossings(both)).any():
                    raise MeshError(f"{names}. Move it, or make it smaller.", both.vertices, both.triangles, marked)
        for index in range(1, len(self.shapes)):
            if not self.nesting[index, 0]:
                raise InputError(f"Inclusion {index} lies outside the body. Check its position and the length unit.")
            for host in np.flatnonzero(self.nesting[index, 1:]).tolist():
                if self.inclusions[host].kind != "conductive":
                    raise InputError(
                        f"Inclusion {index} lies inside inclusion {host + 1}, which is not conductive. Remove it."
                    )

    def require_inside(self, points: Array, name: str = "Point") -> None:
        """Refuse points outside the body, or in an insulating inclusion. The surface counts, to 1e-4 of the size."""
        if not len(points):
            return
        for index, shape in enumerate(self.shapes):
            if index and self.inclusions[index - 1].kind != "insulating":
                continue
            wrong = shape.contains(points) == bool(index)
            slack = 1e-4 * shape.size
            wrong[wrong] = np.linalg.norm(shape.closest(points[wrong]) - points[wrong], axis=1) > slack
            if wrong.any():
                where = f"inside insulating inclusion {index}" if index else "outside the body"
                raise InputError(f"{name} {wrong.argmax() + 1} lies {where}. Move it, or check the length unit.")

    @cached_property
    def _foci(self) -> Array:
        """Where surfaces come close to each other, and to probes, with the length that has to be resolved there."""
        foci = [np.zeros((0, 4))]
        for (i, j), (points, feet) in self._approaches.items():
            gap = np.linalg.norm(points - feet, axis=1)
            # The depth of the image charges of two spheres that nearly touch.
            length = np.sqrt(gap * (gap + 2 * min(self.shapes[i].size, self.shapes[j].size)))
            foci.append(_spread(np.c_[(points + feet) / 2, length]))
        probes, electrodes = self.probe_points, self.body.electrode_foci
        # A few probes get finer elements nearby. Under a whole field of them, that would be the next level.
        if 0 < len(probes) <= 32:
            reach = np.linalg.norm(probes[:, None] - electrodes[:, :3], axis=2) + electrodes[:, 3]
            foci.append(np.c_[probes, 0.15 * reach.min(axis=1, initial=self.body.size)])
        return np.vstack(foci)

    def surfaces(self, level: float, graded: bool = True) -> list[Surface]:
        """The mesh of the body and of each inclusion. Each level has elements 1/√2 the size of the last."""
        widths = self.impedances * self.conductivity if self.body.electrode_count else np.zeros(1)
        widths = np.full(1, np.inf) if self.gap else widths
        inner = Sizing(level, graded, widths, np.vstack([self._foci, self.body.electrode_foci]))
        wall = self.body.surface(Sizing(level, graded, widths, self._foci))
        return [wall, *(inclusion.shape.surface(inner, inclusion=True) for inclusion in self.inclusions)]


def sampled(function: Field, corners: Array, rule: Array, name: str) -> Array:
    """The values of a drive ``(triangles, points)`` at a rule's points."""
    points = rule[:, :3] @ corners
    samples = np.broadcast_to(np.asarray(function(points.reshape(-1, 3)), float), points.size // 3)
    if not np.isfinite(samples).all():
        raise InputError(f"The {name} is not finite everywhere that it applies. Check its formula.")
    return samples.reshape(points.shape[:2])


def _spread(foci: Array) -> Array:
    """The sharpest foci, less those that a sharper one already serves."""
    foci, kept = foci[np.argsort(foci[:, 3], kind="stable")], []
    while len(foci):
        kept.append(foci[0])
        foci = foci[np.hypot(np.linalg.norm(foci[:, :3] - foci[0, :3], axis=1), foci[0, 3]) > 1.5 * foci[:, 3]]
    return np.array(kept)
