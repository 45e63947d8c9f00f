"""The loads that are solved for: a unit voltage or a unit current on each terminal, and the formulas.

The potential x of a load minimises ½ xᵀA x − bᵀx + ½ d, with the values that it holds.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.sparse.linalg import spsolve

from ...model.errors import InputError
from ...model.shapes import Array
from ...model.study import Study
from .points import GROUND, sources_of
from .spaces import Space

SHUNT_BELOW = 1e-9  # z times the largest σ, over the body's size: such a contact is perfect, but for rounding


class Kind(Enum):
    ELECTRODE = auto()
    FIXED = auto()
    FLOATING = auto()
    GROUND = auto()  # a model's ground vertex
    WALL = auto()  # its mean potential is the zero of a body without electrodes
    VOLTAGE = auto()  # the formula
    FLUX = auto()


@dataclass(frozen=True, eq=False)
class Load:
    """``right`` is b. A load ``by_voltage`` may hold the unknowns ``held`` at ``lift``; the others drive a current."""

    kind: Kind
    by_voltage: bool
    right: Array | None = None
    held: Array | None = None
    lift: Array | None = None
    potential: float = 0.0  # of a fixed inclusion
    name: str = ""


class Loads:
    """The electrodes come first. ``admittances`` holds 1/z for each boundary, and ``constants`` the matrix of d.

    ``formula_error`` is the relative error that is left in the integrals of the formulas.
    """

    def __init__(self, study: Study, space: Space, conductivities: Array, spread: bool = False) -> None:
        self._study, self._space, self._conductivities = study, space, conductivities
        domain, impedances = space.domain, study.contact_impedances
        self._tags, self._ones = domain.tags, space.linear @ np.ones(space.mesh.nv)
        self._area = domain.scale ** (study.dimension - 1)  # of a unit area of the mesh
        self._even = study.gap | study.point_electrodes
        self._shunt = ~self._even & (abs(impedances) * abs(conductivities).max() < SHUNT_BELOW * domain.scale)
        self._contacts = np.where(self._even | self._shunt, 0, self._area / np.where(impedances == 0, 1, impedances))
        self.admittances = np.r_[0, self._contacts][np.maximum(self._tags, 0)]
        self.sources = sources_of(study, domain.centres, spread)
        self._points = self._point_rows()
        self.areas, self.formula_error = np.zeros(study.electrode_count), 0.0
        self.loads = [*map(self._electrode, range(study.electrode_count)), *self._conductors(), *self._others()]
        self.constants = np.zeros((len(self.loads),) * 2, conductivities.dtype)
        self.constants[np.diag_indices(len(self.areas))] = self._contacts * self.areas / self._area
        if study.drive.voltage is not None:
            self._add_voltage_formula()
        self._require_conducting()

    def held(self) -> Array:
        """The unknowns that some load holds. Where nothing else fixes the potential, one is held at 0."""
        holders = [own for own in self.loads if own.held is not None and own.kind != Kind.VOLTAGE]
        owners, held = np.full(self._space.mesh.nv, -1), np.zeros(len(self._ones), bool)
        for index, own in enumerate(holders):
            vertices = abs(self._space.linear).T @ own.held > 0
            if (other := owners[vertices].max(initial=-1)) >= 0:
                raise InputError(
                    f"{holders[other].name.capitalize()} and {own.name} are perfect conductors, and touch. Part them."
                )
            owners[vertices], held[own.held] = index, True
        if not any(own.by_voltage for own in self.loads):
            held[np.argmax((self._ones > 0.5) & self._conducting)] = True
        return held | ~self._space.of_cells(np.ones(self._space.mesh.ne))

    @property
    def net_flux(self) -> float:
        """The current that the flux brings in."""
        return sum(own.right @ self._ones for own in self.loads if own.kind == Kind.FLUX and own.right is not None)

    def columns(self, part: str) -> Array:
        """The ``right`` sides or the ``lift``s, a column for each load."""
        found = np.zeros((len(self._ones), len(self.loads)), self.constants.dtype)
        for column, own in enumerate(self.loads):
            if (values := getattr(own, part)) is not None:
                found[:, column] = values
        return found

    @property
    def _conducting(self) -> Array:
        return self._space.of_cells(~self._space.domain.of_kind(self._study, "insulating"))

    def _point_rows(self) -> dict[int, Array]:
        """The functional that gives the potential of each point electrode, and of the ground."""
        if not self.sources:
            return {}
        rows = self._space.at_points(np.vstack([own.places for own in self.sources]), self._conductivities)[0]
        weights = np.concatenate([own.share * own.weights for own in self.sources])
        owners = np.concatenate([np.full(len(own.weights), own.owner) for own in self.sources])
        return {int(own): rows.T @ (weights * (owners == own)) for own in np.unique(owners)}

    def _electrode(self, index: int) -> Load:
        if index in self._points:
            return Load(Kind.ELECTRODE, False, self._points[index])
        integrals = self._space.integrals(own := self._tags == index + 1)
        self.areas[index] = self._area * (area := integrals @ self._ones)
        if self._even[index]:
            return Load(Kind.ELECTRODE, False, integrals / area)
        if not self._shunt[index]:
            return Load(Kind.ELECTRODE, True, self._contacts[index] * integrals)
        held = self._space.of_boundary(own)
        return Load(Kind.ELECTRODE, True, held=held, lift=held * self._ones, name=f"electrode {index + 1}")

    def _conductors(self) -> list[Load]:
        regions, found = self._space.domain.regions(self._study), []
        for number, own in enumerate(self._study.inclusions, 1):
            if own.kind in ("fixed", "floating"):
                held = self._space.of_cells(regions == number)
                found.append(
                    Load(
                        Kind[own.kind.upper()],
                        True,
                        None,
                        held,
                        held * self._ones,
                        own.potential,
                        f"inclusion {number}",
                    )
                )
        return found

    def _others(self) -> list[Load]:
        study, bare = self._study, self._tags == 0
        found = [Load(Kind.GROUND, False, self._points[GROUND])] if GROUND in self._points else []
        if not (study.drive.flux and bare.any()):
            return found
        integrals = self._space.integrals(bare)
        flux, _, self.formula_error = self._space.moments(study.drive.flux, bare)
        mean, flux = integrals / (integrals @ self._ones), self._area * flux
        if study.drive.by_current and not study.grounded:
            # The study's balance has been checked, so what is left is the error of this mesh's integral.
            driven = 0 if study.currents is None else np.atleast_2d(study.currents).sum(axis=1).mean()
            flux -= (flux @ self._ones + driven) * mean
            found += [] if study.electrode_count else [Load(Kind.WALL, False, mean)]
        return [*found, Load(Kind.FLUX, False, flux)]

    def _add_voltage_formula(self) -> None:
        formula, size = self._study.drive.voltage, len(self.loads)
        assert formula is not None
        self.constants = np.pad(self.constants, (0, 1))
        right, lift = np.zeros(len(self._ones), self.constants.dtype), np.zeros(len(self._ones))
        for index, contact in enumerate(self._contacts):
            moments, square, error = self._space.moments(formula, self._tags == index + 1)
            self.formula_error = max(self.formula_error, error)
            right += contact * moments
            lift += moments if self._shunt[index] else 0
            self.constants[size, index] = self.constants[index, size] = contact * (moments @ self._ones)
            self.constants[size, size] += contact * square
        if self._shunt.any():
            held = np.flatnonzero(
                self._space.of_boundary(chosen := np.isin(self._tags, np.flatnonzero(self._shunt) + 1))
            )
            lift[held] = spsolve(self._space.boundary_mass(chosen)[held][:, held].tocsc(), lift[held])
        self.loads.append(Load(Kind.VOLTAGE, True, right, lift=lift))

    def _require_conducting(self) -> None:
        dead = ~self._conducting
        for number, own in enumerate(self.loads, 1):
            if (
                not own.by_voltage
                and own.right is not None
                and abs(own.right[dead]).sum() > 1e-3 * abs(own.right).sum()
            ):
                what = f"Electrode {number}" if own.kind == Kind.ELECTRODE else "The flux"
                raise InputError(
                    f"{what} drives a current into an insulating inclusion that touches the wall. Move it."
                )
