"""The forward problem, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .contacts import Contacts, contacts_of
from .errors import InputError
from .numerics.compiled import Array
from .shapes import Cells, Cylinder, Shape, contact_slack, cross, depth_in, distance_to, rows_of_three, size_of

Field = Callable[[Array], ArrayLike]
KINDS = ("fixed", "floating", "insulating", "conductive")
SURFACE_SLACK = 1e-4  # a point this far outside, in sizes of the shape, counts as on its surface


@dataclass(frozen=True)
class Inclusion:
    """A ``Ball``, ``Cylinder`` or ``Mesh`` that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or
    ``"conductive"``. Inclusions may lie inside conductive ones, and cylinders may touch the wall and each other."""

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
    """A ``Ball``, ``Cylinder``, ``Mesh`` or ``Cells``, a model of its electrodes, a drive, and what to compute.

    ``contact_impedance`` (Ω·m²) is one number or one per electrode; 0 is the shunt model. ``gap`` spreads each
    electrode's current evenly instead. The drive is a function ``voltage`` of points ``(n, 3)``, or rows of
    ``voltages`` or ``currents`` (positive into the body). ``flux`` is a function for the current density into the
    bare surface. ``measurements`` is a matrix that is applied to all the voltages, pattern after pattern.

    ``point_electrodes`` are numbered after the body's own. Each is a point, on the wall or inside, or several that
    share its current, evenly or by its row of ``point_shares``. The voltage of a point that carries a current is
    infinite, and is given as NaN.

    The potential is computed at ``probes``, and the current density at ``density_points`` on electrodes. Under a
    voltage drive, ``electrodes`` lists the only ones to pay for, counted from 0; the other currents are NaN. Each row
    of ``probe_weights`` makes one of the ``weighted_probes``, whose errors allow for the probes' covariance.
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
    point_electrodes: Sequence[ArrayLike] = ()
    point_shares: Sequence[ArrayLike] | None = None
    probe_weights: ArrayLike | None = None
    contacts: Contacts = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not 0 < self.conductivity < np.inf:
            raise InputError(f"Give the body a positive, finite conductivity, not {self.conductivity}.")
        impedances = np.ravel(np.array(self.contact_impedance, float))
        if impedances.size not in (1, self.count) or not ((impedances >= 0) & (impedances < np.inf)).all():
            raise InputError("Give one contact impedance, or one for each electrode, finite and not negative.")
        self._check_drive()
        self._check_inclusions()
        object.__setattr__(self, "contacts", contacts_of(self))
        self._check_points()
        self._check_balance()

    @cached_property
    def count(self) -> int:
        """The number of electrodes."""
        return len(self.electrode_areas)

    @cached_property
    def electrode_areas(self) -> Array:
        """NaN for a point."""
        return np.r_[self.body.electrode_areas, np.full(len(self.point_electrodes), np.nan)]

    @cached_property
    def absorbing(self) -> Array:
        """Which electrodes end paths. The others are given their current density."""
        return np.isfinite(self.electrode_areas) & (not self.gap)

    @cached_property
    def electrode_points(self) -> list[Array]:
        return [rows_of_three(points, "point electrodes") for points in self.point_electrodes]

    @cached_property
    def electrode_shares(self) -> list[Array]:
        """For each point electrode, in proportion to the current at each of its points."""
        if self.point_shares is None:
            return [np.ones(len(points)) for points in self.electrode_points]
        return [np.array(shares, float).ravel() for shares in self.point_shares]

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
        # Where surfaces touch, only a point that is clear of the other tells.
        touch = any(isinstance(inclusion.shape, Cylinder) for inclusion in self.inclusions)
        samples = [shape.quadrature(200)[0] if touch else shape.quadrature(1)[0][:1] for shape in self.shapes]
        slack = contact_slack(self.body) if touch else 0.0
        inside = np.array([[(depth_in(shape, own) > slack).any() for own in samples] for shape in self.shapes])
        np.fill_diagonal(inside, False)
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
        for index in sorted(range(len(self.shapes)), key=self.depth):
            found[self.shapes[index].contains(points)] = index
        return found

    def depth(self, index: int) -> int:
        """How many shapes a shape lies in, counting itself."""
        return 0 if index < 0 else 1 + self.depth(self.hosts[index])

    def conductivity_at(self, points: Array) -> Array:
        if isinstance(self.body, Cells) and not self.inclusions:
            return self.conductivity * self.body.ratios_at(points)
        return self.conductivities[self.shape_round(points)]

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
        if len(self.point_electrodes) and not self.by_current:
            raise InputError("Point electrodes pass no current at a finite voltage. Give currents.")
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
        if isinstance(self.body, Cells) and self.inclusions and not self.body.is_uniform:
            raise InputError(
                "Cells that differ, or have electrodes inside, take no inclusions. Mesh those as cells too."
            )
        for (i, first), (j, second) in combinations(enumerate(self.shapes), 2):
            if cross(first, second, contact_slack(self.body)):
                other = f"inclusion {i}" if i else "the wall"
                raise InputError(f"Inclusion {j} crosses or touches {other}. Move it, or make it smaller.")
        for index, host in enumerate(self.hosts[1:], 1):
            if host < 0:
                raise InputError(f"Inclusion {index} is not inside the body. Check its position and size.")
            if not self.conductivities[host]:
                raise InputError(f"Inclusion {index} is inside inclusion {host}, where no current flows. Remove it.")

    def _check_points(self) -> None:
        probes = rows_of_three(self.probes, "probes")
        self._check_within(probes, lambda probe: f"Probe {probe + 1}", ("insulating",))
        if self.probe_weights is not None and np.shape(self.probe_weights)[1:] != (len(probes),):
            raise InputError(f"Give each row of probe_weights {len(probes)} numbers, one for each probe.")
        if len(self.point_electrodes):
            sizes, shares = list(map(len, self.electrode_points)), self.electrode_shares
            if not all(sizes) or sizes != list(map(len, shares)) or not all((own > 0).all() for own in shares):
                raise InputError("Give each point electrode one or more points, each with a positive share.")
            numbers = np.repeat(np.arange(self.count - len(sizes), self.count) + 1, sizes)
            self._check_within(np.vstack(self.electrode_points), lambda point: f"Electrode {numbers[point]}", KINDS[:3])
        points = rows_of_three(self.density_points, "density points")
        if len(points) and not (tags := self.body.closest(points)[1]).all():
            raise InputError(f"Density point {tags.argmin() + 1} is not over an electrode. Move it.")

    def _check_within(self, points: Array, name: Callable[[int], str], barred: Sequence[str]) -> None:
        for number, index in enumerate(self.shape_round(points)):
            if index < 0 or (index and self.inclusions[index - 1].kind in barred):
                shape = self.shapes[max(index, 0)]
                if distance_to(shape, points[[number]])[0] > SURFACE_SLACK * size_of(shape):
                    where = (
                        "outside the body"
                        if index < 0
                        else f"inside {self.inclusions[index - 1].kind} inclusion {index}"
                    )
                    raise InputError(f"{name(number)} is {where}. Move it, or check its unit.")

    def _check_balance(self) -> None:
        if self.by_current and not self.grounded:
            net, gross = self.flux_totals
            sums = self.patterns.sum(axis=1) + net
            # The flux's integral is known only roughly.
            wrong = abs(sums) > 1e-6 * abs(self.patterns).sum(axis=1) + 5e-3 * gross
            for pattern in np.flatnonzero(wrong):
                what = "currents" if self.flux is None else "flux and currents"
                raise InputError(f"The {what} of pattern {pattern + 1} sum to {sums[pattern]:.4g} A. Balance them.")


def sampled(function: Field, points: Array, name: str) -> Array:
    values = np.empty(len(points))
    if len(points):
        values[:] = function(points)
    if not np.isfinite(values).all():
        raise InputError(f"The {name} is not finite at every point where it applies. Check its formula.")
    return values
