"""The forward problem, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .assembly.near import gauss_rule
from .compiled import Array
from .errors import InputError, finite_rows, point_rows
from .geometry.arrangement import Arrangement
from .geometry.bodies import Body, CellBody, MeshBody
from .geometry.refinement import bisected, halved
from .geometry.sizing import COARSEST, Sizing
from .geometry.surface import Surface

Field = Callable[[Array], ArrayLike]
KINDS = ("fixed", "floating", "insulating", "conductive")
MOST_TRIANGLES = 2_000_000
MOST_REGIONS = 1000  # of a body of cells; with more, their faces fill the volume


@dataclass(frozen=True)
class Inclusion:
    """A region that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or ``"conductive"``.

    Inclusions may lie inside conductive ones. Cylinders and polyhedra may touch the wall and each other, where flat
    faces meet, or the sides of cylinders with one axis and radius.
    """

    shape: Body
    kind: str
    _: KW_ONLY
    potential: float = 0.0
    conductivity: complex | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"An inclusion's kind is one of {', '.join(KINDS)}, not {self.kind!r}.")
        if self.kind == "conductive" and not _conducts(self.conductivity or 0):
            raise InputError("A conductive inclusion needs a positive, finite conductivity.")
        if not np.isfinite(self.potential):
            raise InputError("An inclusion's potential must be finite.")


@dataclass(frozen=True, eq=False)
class Problem:
    """A body, its electrodes' model, and a drive.

    ``body`` is a ``Ball``, ``Cylinder``, ``MeshBody`` or ``CellBody``, or a Bempp ``Grid`` whose domain indices tag
    the electrodes. ``conductivity`` is a number, or one for each cell of a ``CellBody``. ``contact_impedance`` (Ω·m²)
    is one number or one per electrode, and 0 is the shunt model. Both may be complex.
    With ``gap``, each electrode's current is spread evenly and its voltage is the mean potential under it.

    The drive is ``voltage``, a function of points ``(n, 3)``, or rows of ``voltages``, or rows of ``currents``
    (positive into the body). ``flux`` is a function for the current density into the bare surface.
    ``measurements`` holds a weight for each (measurement, pattern, electrode), as a matrix, dense or sparse, with
    a row per measurement; it is applied to the voltages. Under driven currents the voltages have the mean 0, unless
    an inclusion is fixed, or the potential is 0 at the point ``ground``.
    """

    body: Any
    conductivity: Any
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
    ground: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.body, Body):
            object.__setattr__(self, "body", MeshBody.from_grid(self.body))
        count = self.body.electrode_count
        self._check_conductivity()
        given = np.ravel(self.contact_impedance) * 1.0
        if len(given) not in (1, count) or not (np.isfinite(given) & (given.real >= 0)).all():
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
        if len(self._poles) and not self.current_driven:
            raise InputError("A point electrode passes no current at a finite voltage. Drive currents.")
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
        self._check_inclusions()
        self.require_inside(self.probe_points, "Probe")
        if self.ground is not None:
            self._check_ground(point_rows(self.ground, "The ground"))

    @property
    def impedances(self) -> Array:
        return np.resize(0.0 if self.gap else np.ravel(self.contact_impedance) * 1.0, self.body.electrode_count)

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

    @cached_property
    def driven_poles(self) -> Array:
        """For each pattern and electrode, whether current enters at a point, which makes its voltage infinite."""
        points = np.isin(np.arange(1, self.body.electrode_count + 1), self.body.poles.tags)
        return points & (abs(self.patterns) > 1e-12 * abs(self.patterns).max(initial=0))

    @property
    def probe_points(self) -> Array:
        return point_rows(self.probes, "Probes")

    @property
    def shapes(self) -> list[Body]:
        return [self.body, *(inclusion.shape for inclusion in self.inclusions)]

    @cached_property
    def _arrangement(self) -> Arrangement:
        return Arrangement(self.shapes)

    @property
    def nesting(self) -> Array:
        """Entry (i, j) says whether shape i lies inside shape j. Shape 0 is the body."""
        return self._arrangement.nesting

    @property
    def contacts(self) -> list[tuple[int, int]]:
        """The pairs of shapes that touch."""
        return self._arrangement.contacts

    @cached_property
    def _partition(self) -> tuple[Surface, Array]:
        return self.body.partition(np.resize(self.conductivity, self.body.cell_count) * 1.0)

    @cached_property
    def region_conductivities(self) -> Array:
        """For the regions that the surfaces name as their ``sides``. It is 0 where no potential is solved for."""
        if isinstance(self.body, CellBody) and not self.inclusions:
            return self._partition[1]
        inside = [own.conductivity if own.kind == "conductive" else 0.0 for own in self.inclusions]
        return np.array([0.0, np.ravel(self.conductivity)[0], *inside])

    @property
    def conductors(self) -> Array:
        """Which regions are perfect conductors."""
        flags = np.zeros(len(self.region_conductivities), bool)
        flags[2 : 2 + len(self.inclusions)] = [own.kind in ("fixed", "floating") for own in self.inclusions]
        return flags

    @property
    def conductivities(self) -> tuple[Array, Array]:
        """The conductivity inside and outside each shape, which is 0 where no potential is solved for."""
        return self.region_conductivities[1 : 1 + len(self.shapes)], self.region_conductivities[self._arrangement.hosts]

    def _check_conductivity(self) -> None:
        given, cells = np.asarray(self.conductivity), isinstance(self.body, CellBody)
        if given.shape not in ((), (self.body.cell_count,) if cells else ()):
            raise InputError("The conductivity must be one number, or one for each cell of a CellBody.")
        if not (fine := _conducts(given)).all():
            raise InputError(f"The conductivity must be positive and finite, not {given[~fine].flat[0]}.")
        if not cells:
            return
        surface, regions = self._partition
        if len(regions) - 1 > MOST_REGIONS:
            raise InputError(
                f"The cells form {len(regions) - 1:,} regions of constant conductivity, with {len(surface.tags):,} "
                f"faces, and at most {MOST_REGIONS:,} suit boundary elements. Use finite elements."
            )
        if self.inclusions and (len(regions) > 2 or not surface.wall.all() or self.body.mesh.pieces().any()):
            raise InputError(
                "A body of cells takes inclusions only if it has no regions, cavities or inner electrodes. "
                "Give them as cells too."
            )

    def _check_ground(self, point: Array) -> None:
        if len(point) != 1 or self.grounded or not self.current_driven:
            raise InputError("The ground is one point, for driven currents with no fixed inclusion. Remove it.")
        self.require_inside(point, "Ground point")
        places, tags, _ = self.body.poles
        if self.driven_poles[:, tags[np.linalg.norm(places - point, axis=1) < 1e-6 * self.body.size] - 1].any():
            raise InputError("The ground is a point at which current enters, so its potential is infinite. Move it.")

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

    def _check_inclusions(self) -> None:
        for inner, host in np.argwhere(self.nesting[1:, 1:]):
            if self.inclusions[host].kind != "conductive":
                raise InputError(
                    f"Inclusion {inner + 1} lies inside inclusion {host + 1}, which is not conductive. Remove it."
                )
        voids = self.region_conductivities == 0
        contacts = [pair for pair in self.contacts if voids[pair[0] + 1] or voids[pair[1] + 1]]
        for i, j in contacts:
            if self.conductors[i + 1] and self.conductors[j + 1]:
                raise InputError(f"Inclusions {i} and {j} are conductors that touch. Make them one, or part them.")
            if i == 0 and self.flux is not None:
                raise InputError(f"Inclusion {j} covers part of the wall that the flux enters. Move it off the wall.")
            if i == 0 and len(places := self.body.poles.places):
                gaps = np.linalg.norm(self.shapes[j].closest(places) - places, axis=1)
                for tag in self.body.poles.tags[gaps < 1e-6 * self.body.size]:
                    raise InputError(f"Electrode {tag} is covered by inclusion {j}. Move one of them.")
        for surface in self.surfaces(COARSEST, graded=False) if contacts else ():
            self._check_paths(surface, voids & ~self.conductors)

    def _check_paths(self, surface: Surface, insulators: Array) -> None:
        """Insulators must leave the medium in one piece, and no conductor may short a shunt electrode."""
        assert surface.sides is not None
        signs = np.diff(1 * insulators[surface.sides], axis=1)[:, 0]
        if signs.any():
            shell = surface.subset(signs != 0)
            cones = signs[signs != 0] * (shell.centroids * shell.area_vectors).sum(axis=1)
            if (np.bincount(shell.pieces(), cones) > 0).sum() > surface.wall.any():
                raise InputError("Insulating inclusions cut off a part of the body. Make them smaller, or remove it.")
        metal = np.isin(surface.triangles, surface.triangles[self.conductors[surface.sides].any(axis=1)]).any(axis=1)
        for tag in np.unique(surface.tags[metal & surface.wall & (surface.tags > 0)]):
            if self.impedances[tag - 1] == 0 and not self.gap:
                raise InputError(f"A conductor touches electrode {tag}, which has no contact impedance. Part them.")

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
        probes, electrodes = self.probe_points, self.body.electrode_foci
        # A few probes get finer elements nearby. Under a whole field of them, that would be the next level.
        if not 0 < len(probes) <= 32:
            return self._arrangement.foci
        radii = np.where(electrodes[:, 3] > 0, electrodes[:, 3], 0.01 * self.body.size)
        reach = np.linalg.norm(probes[:, None] - electrodes[:, :3], axis=2) + radii
        return np.vstack([self._arrangement.foci, np.c_[probes, 0.15 * reach.min(axis=1, initial=self.body.size)]])

    @cached_property
    def _poles(self) -> Array:
        """Each point of a point electrode, and its distance from the next."""
        places = self.body.poles.places
        if not len(places):
            return np.zeros((0, 4))
        spacings = cKDTree(places).query(places, 2)[0][:, 1]
        if spacings.min() < 1e-6 * self.body.size:
            raise InputError("Two point electrodes lie at one place. Move them apart.")
        return np.c_[places, np.minimum(spacings, self.body.size)]

    def surfaces(self, level: float, graded: bool = True) -> list[Surface]:
        """The mesh of the body and of each inclusion; those that touch share one.

        Each level has elements 1/√2 the size of the last.
        """
        if (
            level > 4
            and 1.9 ** min(level, 99) * sum(len(own.tags) for own in self.surfaces(0, graded)) > MOST_TRIANGLES
        ):
            raise InputError(f"Level {level} would have more than {MOST_TRIANGLES:,} triangles. Choose a lower one.")
        widths = abs(self.impedances) * abs(np.asarray(self.conductivity)).min()
        widths = np.full(1, np.inf) if self.gap or not len(widths) else widths
        wall = Sizing(level, graded, widths, self._foci, self._poles, self.region_conductivities)
        if isinstance(self.body, CellBody) and not self.inclusions:
            faces = self._partition[0]
            return [self.body.refined(faces if wall.root == COARSEST else halved(faces), wall)]
        patches = self.body.electrode_foci[self.body.electrode_foci[:, 3] > 0]
        inner = replace(
            wall, foci=np.vstack([self._foci, patches, self._poles * [1, 1, 1, 0.1]]), poles=self._poles[:0]
        )
        return self._arrangement.surfaces(wall, inner)


def _conducts(conductivity: Any) -> Array:
    return np.isfinite(conductivity) & (np.real(conductivity) > 0)


def sampled(function: Field, corners: Array, rule: Array, name: str) -> Array:
    """The values of a drive ``(triangles, points)`` at a rule's points."""
    points = rule[:, :3] @ corners
    samples = np.broadcast_to(np.asarray(function(points.reshape(-1, 3)), float), points.size // 3)
    if not np.isfinite(samples).all():
        raise InputError(f"The {name} is not finite everywhere that it applies. Check its formula.")
    return samples.reshape(points.shape[:2])
