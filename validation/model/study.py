"""A study as plain, frozen data in SI units. Vary one with ``dataclasses.replace``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .protocols import Protocol
from .shapes import Array, Cells, Disc, Mesh, Shape

Field = Callable[[Array], Array]
UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


@dataclass(frozen=True, eq=False)
class Electrodes:
    """Round electrodes (``radius``), rectangular ones (``width``, ``height``), or without ``centres`` the body's tags.

    Sizes and ``contact_impedance`` (Ω·m²; 0 is the shunt model) are one number or one per electrode.
    With ``gap``, each electrode's current is spread evenly over it, and with ``point`` it enters at the centre.
    On a flat body an electrode has only a ``width``, along the rim.
    """

    centres: Array | None = None
    radius: Array | float | None = None
    contact_impedance: Array | complex = 0.0
    width: Array | float | None = None
    height: Array | float | None = None
    gap: bool = False
    point: bool = False


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A region that is ``"fixed"`` at ``potential``, ``"floating"``, ``"insulating"`` or ``"conductive"``."""

    shape: Shape
    kind: str
    potential: float = 0.0
    conductivity: Any = None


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


@dataclass(frozen=True, eq=False)
class Source:
    """The other program's model that a study's body is, and how that program treats it.

    ``selection`` marks the measurements that it keeps of a longer list. ``counted_twice`` has the cells, and how often
    it counts each of their electrodes' faces again, if it does. It takes the volume of ``backward`` cells as negative.
    ``overridden`` says how the study contradicts the model's conductivity, and ``regrouped`` that it has other
    electrodes. With ``alone``, the model is the whole study.
    """

    program: str
    path: Path | None
    variable: str | None = None
    normalised: bool = False
    first_order: bool = True
    selection: Array | None = None
    counted_twice: tuple[Cells, Array] | None = None
    backward: Array | None = None
    overridden: str | None = None
    regrouped: bool = False
    alone: bool = False


@dataclass(frozen=True)
class Origin:
    """What a study was read from: its tables, the folder that its paths start at, and each named file's SHA-256."""

    content: Mapping[str, Any]
    folder: Path
    files: Mapping[str, str]
    source: Source | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """A forward problem. ``length_unit`` is kept only for what is read from and written for the user.

    ``conductivity`` is one number, real or complex. A body of ``Cells`` may have one for each cell, or a tensor.
    ``settings`` holds each solver's options, and ``notes`` what was repaired or assumed in reading.
    ``origin`` is None once the study has been varied.
    """

    body: Shape
    conductivity: Any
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
    def source(self) -> Source | None:
        return self.origin.source if self.origin else None

    @property
    def electrode_count(self) -> int:
        if self.electrodes is None:
            return 0
        if self.electrodes.centres is not None:
            return len(self.electrodes.centres)
        if isinstance(self.body, Cells):
            return self.body.electrode_count
        return int(self.body.tags.max()) if isinstance(self.body, Mesh) else 0

    @property
    def contact_impedances(self) -> Array:
        """One for each electrode."""
        given = self.electrodes.contact_impedance if self.electrodes else 0.0
        return np.resize(np.asarray(given) * 1.0, self.electrode_count)

    @property
    def point_electrodes(self) -> Array:
        """Which electrodes are points."""
        if self.electrodes and self.electrodes.centres is None and isinstance(self.body, Cells):
            return np.isin(np.arange(1, self.electrode_count + 1), self.body.point_tags)
        return np.full(self.electrode_count, bool(self.electrodes and self.electrodes.point))

    @property
    def dimension(self) -> int:
        return self.body.dimension if isinstance(self.body, Cells) else 2 if isinstance(self.body, Disc) else 3

    @property
    def is_complex(self) -> bool:
        values = self.conductivity, self.contact_impedances, *(own.conductivity for own in self.inclusions)
        return any(map(np.iscomplexobj, values))

    @property
    def background(self) -> Any:
        """The conductivity of the body, or the one that fills most of its cells. Of a tensor, its mean eigenvalue."""
        if not np.ndim(self.conductivity):
            return self.conductivity
        assert isinstance(self.body, Cells)
        given = np.asarray(self.conductivity)
        values = given if given.ndim == 1 else np.trace(given, axis1=1, axis2=2) / self.dimension
        distinct, labels = np.unique(values, return_inverse=True)
        return distinct[np.bincount(labels, self.body.volumes).argmax()].item()

    @property
    def gap(self) -> bool:
        return self.electrodes is not None and self.electrodes.gap

    @property
    def grounded(self) -> bool:
        """Whether a fixed inclusion, or a model's ground vertex, sets the zero of the potential."""
        return self.ground is not None or any(inclusion.kind == "fixed" for inclusion in self.inclusions)

    @property
    def ground(self) -> Array | None:
        """The point that is held at 0, if any."""
        if isinstance(self.body, Cells) and self.body.ground is not None and self.drive.by_current:
            return self.body.vertices[self.body.ground]
        return None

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
    def is_linear(self) -> bool:
        """Whether the electrodes' drive is the only source."""
        return self.drive.flux is None and not any(own.kind == "fixed" and own.potential for own in self.inclusions)

    @property
    def asked(self) -> str:
        """The name of the result that a tolerance is relative to."""
        if self.measurement_weights is not None:
            return "measurements"
        if self.electrode_count:
            return "voltages" if self.drive.by_current else "currents"
        return "probes" if len(self.probes) else "power"
