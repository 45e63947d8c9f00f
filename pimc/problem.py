"""The forward problem, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .numerics.compiled import Array
from .shapes import Shape, cross, distance_to, rows_of_three, size_of

Field = Callable[[Array], ArrayLike]
KINDS = ("fixed", "floating", "insulating", "conductive")
SURFACE_SLACK = 1e-4  # a point this far outside, in sizes of the shape, counts as on its surface


@dataclass(frozen=True)
class Inclusion:
    """A ``Ball`` or ``Mesh`` that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or
    ``"conductive"``. Inclusions may lie inside conductive ones."""

    shape: Shape
    kind: str
    _: KW_ONLY
    potential: float = 0.0
    conductivity: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"The kind {self.kind!r} is none of {', '.join(KINDS)}. Choose one of those.")
        if self.kind == "conductive" and not (self.conductivity and 0 < self.conductivity < np.inf):
            raise InputError("Give the conductive inclusion a positive, finite conductivity.")
        if not np.isfinite(self.potential):
            raise InputError("Give the fixed inclusion a finite potential.")


@dataclass(frozen=True, eq=False)
class Problem:
    """A ``Ball`` or ``Mesh``, a model of its electrodes, a drive, and what to compute.

    ``contact_impedance`` (Ω·m²) is one number or one per electrode; 0 is the shunt model. ``gap`` spreads each
    electrode's current evenly instead. The drive is a function ``voltage`` of points ``(n, 3)``, or rows of
    ``voltages`` or ``currents`` (positive into the body). ``flux`` is a function for the current density into the
    bare surface. ``measurements`` is a matrix that is applied to all the voltages, pattern after pattern.

    The potential is computed at ``probes``, and the current density at ``density_points`` on electrodes. Under a
    voltage drive, ``electrodes`` lists the only ones to pay for, counted from 0; the other currents are NaN.
    """

    body: Shape
    conductivity: float
    contact_impedance: ArrayLike = 0.0
    _: KW_ONLY
    voltage: Field | None = None
    voltages: ArrayLike | None = None
    currents: ArrayLike | None = None
    flux: Field | None = None
    gap: bool = False
    inclusions: Sequence[Inclusion] = ()
    probes: ArrayLike = ()
    measurements: Any = None
    density_points: ArrayLike = ()
    electrodes: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.conductivity < np.inf:
            raise InputError(f"Give the body a positive, finite conductivity, not {self.conductivity}.")
        impedances = np.ravel(np.array(self.contact_impedance, float))
        if impedances.size not in (1, self.count) or not ((impedances >= 0) & (impedances < np.inf)).all():
            raise InputError("Give one contact impedance, or one for each electrode, finite and not negative.")
        self._check_drive()
        self._check_inclusions()
        self._check_points()
        self._check_balance()

    @cached_property
    def count(self) -> int:
        """The number of electrodes."""
        return len(self.body.electrode_areas)

    @cached_property
    def impedances(self) -> Array:
        return np.resize(np.array(self.contact_impedance, float), self.count)

    @property
    def by_current(self) -> bool:
        return self.voltage is None and self.voltages is None

    @property
    def grounded(self) -> bool:
        return "fixed" in [inclusion.kind for inclusion in self.inclusions]

    @cached_property
    def patterns(self) -> Array:
        """The driven currents or voltages. A formula gives its value at the middle of each electrode."""
        if self.voltage is not None:
            return sampled(self.voltage, self.body.electrode_middles, "voltage")[None]
        rows = self.voltages if self.currents is None else self.currents
        return np.array(np.zeros(self.count) if rows is None else rows, float, ndmin=2)

    @cached_property
    def largest_voltage(self) -> float:
        """Roughly the most that a formula gives on any electrode."""
        if self.voltage is None:
            return 0.0
        points = self.body.quadrature(20_000)[0]
        points = np.r_[self.body.electrode_middles, points[self.body.closest(points)[1] > 0]]
        return float(abs(sampled(self.voltage, points, "voltage")).max())

    @property
    def shapes(self) -> list[Shape]:
        """The body, then the inclusions."""
        return [self.body] + [inclusion.shape for inclusion in self.inclusions]

    @cached_property
    def hosts(self) -> list[int]:
        """The innermost shape round each shape, or −1."""
        if not self.inclusions:
            return [-1]
        samples = np.vstack([shape.quadrature(1)[0][0] for shape in self.shapes])
        inside = np.array([shape.contains(samples) for shape in self.shapes]) & ~np.eye(len(samples), dtype=bool)
        depths = inside.sum(axis=0)
        return [max(np.flatnonzero(column).tolist(), key=lambda host: depths[host], default=-1) for column in inside.T]

    @cached_property
    def conductivities(self) -> Array:
        """The conductivity within each shape, then that beyond the wall. It is 0 where no path goes."""
        within = [inclusion.conductivity if inclusion.kind == "conductive" else 0 for inclusion in self.inclusions]
        return np.array([self.conductivity, *within, 0], float)

    def shape_round(self, points: Array) -> Array:
        """The innermost shape that holds each point, or −1."""
        found = np.full(len(points), -1)
        for index in sorted(range(len(self.shapes)), key=self._depth):
            found[self.shapes[index].contains(points)] = index
        return found

    def _depth(self, index: int) -> int:
        return 0 if index < 0 else 1 + self._depth(self.hosts[index])

    @cached_property
    def flux_totals(self) -> tuple[float, float]:
        """The integrals of the flux and of its magnitude, by a rough rule."""
        if self.flux is None:
            return 0.0, 0.0
        points, weights = self.body.quadrature(100_000)
        bare = self.body.closest(points)[1] == 0
        values = sampled(self.flux, points[bare], "flux")
        return float(weights[bare] @ values), float(weights[bare] @ abs(values))

    def _check_drive(self) -> None:
        drives = sum(drive is not None for drive in (self.voltage, self.voltages, self.currents))
        if drives > 1 or not (drives or self.flux is not None or self.grounded):
            raise InputError("Drive the body with one of voltage, voltages and currents, or with a flux.")
        if drives and not self.count:
            raise InputError("There are no electrodes to drive. Add some, or give only a flux.")
        if self.patterns.shape[1:] != (self.count,) or not np.isfinite(self.patterns).all():
            raise InputError(f"Give each pattern {self.count} finite numbers, one for each electrode.")
        if self.gap and not self.by_current:
            raise InputError("Voltages cannot drive the gap model. Give currents, or use the complete model.")
        if self.measurements is not None and (
            self.voltage is not None or np.shape(self.measurements)[1:] != (self.patterns.size,)
        ):
            raise InputError("Measurements need rows of voltages or currents, and a weight for each entry of those.")
        if self.electrodes is not None:
            if self.by_current:
                raise InputError("Under driven currents each result depends on all electrodes. Ask for all of them.")
            if not set(self.electrodes) <= set(range(self.count)):
                raise InputError(f"The body has {self.count} electrodes. Ask only for those.")
            if not (len(self.electrodes) or np.size(self.probes) or np.size(self.density_points)):
                raise InputError("Nothing is asked for. Name an electrode or a point.")

    def _check_inclusions(self) -> None:
        for (i, first), (j, second) in combinations(enumerate(self.shapes), 2):
            if cross(first, second):
                other = f"inclusion {i}" if i else "the wall"
                raise InputError(f"Inclusion {j} crosses or touches {other}. Move it, or make it smaller.")
        for index, host in enumerate(self.hosts[1:], 1):
            if host < 0:
                raise InputError(f"Inclusion {index} is not inside the body. Check its position and size.")
            if not self.conductivities[host]:
                raise InputError(f"Inclusion {index} is inside inclusion {host}, where no current flows. Remove it.")

    def _check_points(self) -> None:
        probes = rows_of_three(self.probes, "probes")
        for probe, index in enumerate(self.shape_round(probes)):
            if index < 0 or (index and self.inclusions[index - 1].kind == "insulating"):
                shape = self.shapes[max(index, 0)]
                if distance_to(shape, probes[[probe]])[0] > SURFACE_SLACK * size_of(shape):
                    where = "outside the body" if index < 0 else f"inside insulating inclusion {index}"
                    raise InputError(f"Probe {probe + 1} is {where}. Move it, or check its unit.")
        points = rows_of_three(self.density_points, "density points")
        if len(points) and not (tags := self.body.closest(points)[1]).all():
            raise InputError(f"Density point {tags.argmin() + 1} is not over an electrode. Move it.")

    def _check_balance(self) -> None:
        if self.by_current and not self.grounded:
            net, gross = self.flux_totals
            sums = self.patterns.sum(axis=1) + net
            # The flux's integral is known only roughly.
            wrong = abs(sums) > 1e-6 * abs(self.patterns).sum(axis=1) + 5e-3 * gross
            for pattern in np.flatnonzero(wrong):
                what = "currents" if self.flux is None else "flux and currents"
                raise InputError(f"The {what} of pattern {pattern + 1} sum to {sums[pattern]:.4g} A. Balance them.")


def sampled(field: Field, points: Array, name: str) -> Array:
    values = np.empty(len(points))
    if len(points):
        values[:] = field(points)
    if not np.isfinite(values).all():
        raise InputError(f"The {name} is not finite at every point where it applies. Check its formula.")
    return values
