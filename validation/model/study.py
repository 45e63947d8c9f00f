"""A study as plain, frozen data in SI units. Vary one with ``dataclasses.replace``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocols import Protocol

Array = NDArray[Any]
Field = Callable[[Array], Array]
UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


@dataclass(frozen=True)
class Ball:
    radius: float
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", tuple(map(float, self.centre)))


@dataclass(frozen=True)
class Cylinder:
    """It stands on z = 0, round the z axis."""

    radius: float
    height: float


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed surface with outward normals. ``tags`` is 0 on bare triangles and l on those of electrode l."""

    vertices: Array
    triangles: Array
    tags: Array


Shape = Ball | Cylinder | Mesh


@dataclass(frozen=True, eq=False)
class Electrodes:
    """Round electrodes (``radius``), rectangular ones (``width``, ``height``), or without ``centres`` the body's tags.

    Sizes and ``contact_impedance`` (Ω·m²; 0 is the shunt model) are one number or one per electrode.
    With ``gap``, each electrode's current is spread evenly over it.
    """

    centres: Array | None = None
    radius: Array | float | None = None
    contact_impedance: Array | float = 0.0
    width: Array | float | None = None
    height: Array | float | None = None
    gap: bool = False


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A region that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or ``"conductive"``."""

    shape: Shape
    kind: str
    potential: float = 0.0
    conductivity: float | None = None


@dataclass(frozen=True, eq=False)
class Drive:
    """One of ``voltage``, ``voltages``, ``currents`` and ``protocol``, and beside it or alone ``flux``.

    ``voltage`` and ``flux`` are functions of points ``(n, 3)``. The others have a row per pattern.
    """

    voltage: Field | None = None
    voltages: Array | None = None
    currents: Array | None = None
    protocol: Protocol | None = None
    flux: Field | None = None

    @property
    def by_current(self) -> bool:
        return self.voltage is None and self.voltages is None


@dataclass(frozen=True)
class Origin:
    """What a study was read from: its tables, the folder that its paths start at, and each named file's SHA-256."""

    content: Mapping[str, Any]
    folder: Path
    files: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Study:
    """A forward problem. ``length_unit`` is kept only for what is read from and written for the user.

    ``settings`` holds each solver's options, and ``notes`` what was repaired or assumed in reading.
    ``origin`` is None once the study has been varied.
    """

    body: Shape
    conductivity: float
    electrodes: Electrodes | None = None
    drive: Drive = field(default_factory=Drive)
    inclusions: tuple[Inclusion, ...] = ()
    probes: Array = field(default_factory=lambda: np.zeros((0, 3)))
    length_unit: str = "m"
    name: str = "study"
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origin: Origin | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "probes", np.array(self.probes, float).reshape(-1, 3))

    @property
    def unit(self) -> float:
        """The length unit, in metres."""
        return UNITS[self.length_unit]

    @property
    def electrode_count(self) -> int:
        if self.electrodes is None:
            return 0
        if self.electrodes.centres is not None:
            return len(self.electrodes.centres)
        return int(self.body.tags.max()) if isinstance(self.body, Mesh) else 0

    @property
    def contact_impedances(self) -> Array:
        """One for each electrode."""
        given = self.electrodes.contact_impedance if self.electrodes else 0.0
        return np.resize(np.asarray(given, float), self.electrode_count)

    @property
    def gap(self) -> bool:
        return self.electrodes is not None and self.electrodes.gap

    @property
    def grounded(self) -> bool:
        """Whether a fixed inclusion sets the zero of the potential."""
        return any(inclusion.kind == "fixed" for inclusion in self.inclusions)

    @property
    def currents(self) -> Array | None:
        """The driven currents, given as rows or by a protocol."""
        return self.drive.protocol.currents if self.drive.protocol else self.drive.currents

    @property
    def measurement_weights(self) -> Any:
        """The sparse matrix that takes the flattened voltages to the measurements, or None."""
        return self.drive.protocol.weights if self.drive.protocol else None

    @property
    def pattern_count(self) -> int:
        rows = self.currents if self.drive.by_current else self.drive.voltages
        return 1 if rows is None else len(np.atleast_2d(rows))

    @property
    def asked(self) -> str:
        """The name of the result that a tolerance is relative to."""
        if self.measurement_weights is not None:
            return "measurements"
        if self.electrode_count:
            return "voltages" if self.drive.by_current else "currents"
        return "probes" if len(self.probes) else "power"
