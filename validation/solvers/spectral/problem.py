"""The forward problem on a layered ball, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Field = Callable[[Array], ArrayLike]
KINDS = ("fixed", "floating", "insulating", "conductive")
LARGEST_LAYER = 0.999  # of the ball's radius: the Legendre series grows as the outer shell thins
SLACK = 1e-4  # of the ball's radius: a point this near to a surface counts as on it


class InputError(ValueError):
    """A problem that cannot be solved as it is posed."""


@dataclass(frozen=True)
class Layer:
    """A concentric ball: ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or ``"conductive"``."""

    radius: float
    kind: str
    potential: float = 0.0
    conductivity: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"A layer's kind is one of {', '.join(KINDS)}, not {self.kind!r}.")
        if self.kind == "conductive" and not 0 < (self.conductivity or 0) < np.inf:
            raise InputError("A conductive layer needs a positive, finite conductivity.")


@dataclass(frozen=True, eq=False)
class Problem:
    """A ball round the origin, its electrodes and a drive.

    ``radii`` (straight from centre to rim) and ``contact_impedance`` are one number or one per electrode; an
    impedance of 0 is the shunt model. With ``gap``, each electrode's current is spread evenly.

    The drive is ``voltage``, a function of points ``(n, 3)``, or rows of ``voltages``, or rows of ``currents``
    (positive into the body). ``flux`` is a function for the current density into the bare surface.
    ``measurements`` is a matrix that is applied to the flattened voltages.
    """

    radius: float
    conductivity: float
    centres: ArrayLike = ()
    radii: ArrayLike = ()
    contact_impedance: ArrayLike = 0.0
    _: KW_ONLY
    voltage: Field | None = None
    voltages: ArrayLike | None = None
    currents: ArrayLike | None = None
    flux: Field | None = None
    gap: bool = False
    layers: Sequence[Layer] = ()
    probes: ArrayLike = ()
    measurements: Any = None

    def __post_init__(self) -> None:
        if not (0 < self.radius < np.inf and 0 < self.conductivity < np.inf):
            raise InputError("The radius and the conductivity must be positive and finite.")
        self._check_electrodes()
        self._check_layers()
        self._check_drive()
        distances = np.linalg.norm(self.probe_points, axis=1) / self.radius
        if (wrong := ~((distances <= 1 + SLACK) & (distances >= self.void * (1 - SLACK)))).any():
            raise InputError(f"Probe {wrong.argmax() + 1} lies outside the body or in its insulating core. Move it.")

    @cached_property
    def directions(self) -> Array:
        centres = np.array(self.centres, float).reshape(-1, 3)
        lengths = np.linalg.norm(centres, axis=1, keepdims=True)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            raise InputError("An electrode's centre must be a finite point on the surface.")
        return centres / lengths

    @property
    def count(self) -> int:
        return len(self.directions)

    @cached_property
    def chords(self) -> Array:
        """The electrodes' radii on the unit ball."""
        return self._per_electrode(self.radii, "radius") / self.radius

    @cached_property
    def impedances(self) -> Array:
        """The contact impedances on the unit ball of unit conductivity."""
        given = self._per_electrode(self.contact_impedance, "contact impedance")
        return given * self.conductivity / self.radius * (not self.gap)

    @cached_property
    def patterns(self) -> Array:
        rows = self.currents if self.current_driven else self.voltages
        return np.zeros((1, self.count)) if rows is None else np.array(rows, float, ndmin=2)

    @property
    def current_driven(self) -> bool:
        return self.voltage is None and self.voltages is None

    @property
    def probe_points(self) -> Array:
        return np.array(self.probes, float).reshape(-1, 3)

    @property
    def outward_layers(self) -> list[Layer]:
        return sorted(self.layers, key=lambda layer: layer.radius)

    @property
    def ground(self) -> float | None:
        """The potential of the core, if it is fixed."""
        return next((layer.potential for layer in self.layers if layer.kind == "fixed"), None)

    @property
    def void(self) -> float:
        """The radius of the insulating core on the unit ball, or 0."""
        return next((layer.radius / self.radius for layer in self.layers if layer.kind == "insulating"), 0.0)

    def _per_electrode(self, given: ArrayLike, name: str) -> Array:
        values = np.array(given, float).ravel()
        if len(values) not in (1, self.count) or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"The {name} must be one finite number that is not negative, or {self.count} of them.")
        return np.resize(values, self.count)

    def _check_electrodes(self) -> None:
        if not ((self.chords > 0) & (self.chords < 2) & (self.impedances >= 0)).all():
            raise InputError("An electrode's radius must be positive, and less than the ball's diameter.")
        angles = 2 * np.arcsin(self.chords / 2)
        apart = np.arccos(np.clip(self.directions @ self.directions.T, -1, 1))
        if len(clashes := np.argwhere(np.triu(apart <= angles + angles[:, None], 1))):
            first, second = clashes[0] + 1
            raise InputError(f"Electrodes {first} and {second} overlap. Move them apart, or make them smaller.")

    def _check_layers(self) -> None:
        radii = [layer.radius for layer in self.outward_layers]
        if not (np.diff([0, *radii, LARGEST_LAYER * self.radius]) > 0).all():
            raise InputError(f"Layers need different radii, between 0 and {LARGEST_LAYER} of the ball's.")
        if any(layer.kind != "conductive" for layer in self.outward_layers[1:]):
            raise InputError("Only the innermost layer can be fixed, floating or insulating. Remove those inside it.")

    def _check_drive(self) -> None:
        drives = [drive for drive in (self.voltage, self.voltages, self.currents) if drive is not None]
        if len(drives) > 1 or not (drives or self.flux or self.ground is not None):
            raise InputError("Give one of voltage, voltages and currents, or a flux.")
        if drives and not self.count:
            raise InputError("The body has no electrodes to drive. Add some, or give a flux alone.")
        if self.gap and not self.current_driven:
            raise InputError("The gap model is driven by currents. Give currents, or use the complete model.")
        if self.measurements is not None and (self.voltage is not None or not self.count):
            raise InputError("Measurements need electrodes with one voltage each.")
        if self.patterns.shape[1:] != (self.count,) or not np.isfinite(self.patterns).all():
            raise InputError(f"Each pattern must hold {self.count} finite numbers, one for each electrode.")
        sums = self.patterns.sum(axis=1)
        unbalanced = abs(sums) > 1e-6 * abs(self.patterns).sum(axis=1)
        if self.current_driven and self.ground is None and self.flux is None and unbalanced.any():
            raise InputError(
                f"The currents of pattern {unbalanced.argmax() + 1} sum to {sums[unbalanced][0]:.6g} A. "
                "Make them sum to 0."
            )
