"""The derivatives of a study's results by its conductivities and contact impedances."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import eit_bempp

from .accuracy import Accuracy, largest_of, sizes_of
from .errors import InputError
from .parameters import Parameters
from .quantities import expected_shape, measurement_name, place
from .shapes import Array
from .study import Study

COPIES = 4  # of a Jacobian that are in the memory at once: two orders, the last mesh's, and a second method's


@dataclass(frozen=True, eq=False)
class Jacobian:
    """A row for each of the ``values``: the measurements, or without a protocol the voltages or currents, flattened.

    ``conductivity`` has a column for each of the ``parameters``, and ``contact_impedance`` one for each electrode.
    Each error is meant to bound the Euclidean length of a row's. NaN marks the row of an infinite value, and the
    column of a perfect contact.
    """

    solver: str
    parameters: Parameters
    values: Array
    conductivity: Array
    contact_impedance: Array
    values_error: Array
    conductivity_error: Array
    contact_impedance_error: Array
    converged: bool = True
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return self.parameters.study

    @property
    def relative_error(self) -> float:
        """The largest error of a row of ``conductivity``, over its size."""
        return float(np.nanmax(self.conductivity_error / sizes_of(lengths(self.conductivity)), initial=0))

    @property
    def sum_rule(self) -> float:
        """By how much Σ σ ∂v/∂σ − Σ z ∂v/∂z misses −v, or +v for currents, over the largest value."""
        contacts, sign = self.parameters.contacts, 1 if self.study.drive.by_current else -1
        by_contacts = self.contact_impedance[:, contacts] @ self.study.contact_impedances[contacts]
        missed = self.conductivity @ self.parameters.values - by_contacts + sign * self.values
        return largest_of(missed) / (largest_of(self.values) or 1)

    @property
    def contact_rows(self) -> Array:
        """``contact_impedance`` without the columns that are 0 or infinite."""
        return self.contact_impedance[:, self.parameters.contacts]

    def allowed(self, accuracy: Accuracy) -> tuple[Array, Array]:
        """The error that each row of ``conductivity`` and of ``contact_impedance`` may have.

        Where the contacts hardly matter, their row counts as the value's size over the length of the impedances.
        """
        impedance = np.linalg.norm(self.study.contact_impedances[self.parameters.contacts]) or 1.0
        by_contacts = np.maximum(lengths(self.contact_rows), sizes_of(self.values) / impedance)
        return accuracy.allowed(lengths(self.conductivity)), accuracy.allowed(by_contacts)

    def meets(self, accuracy: Accuracy) -> bool:
        errors = self.conductivity_error, self.contact_impedance_error
        return not any((error > allowed).any() for error, allowed in zip(errors, self.allowed(accuracy)))

    def normalised(self) -> "Jacobian":
        """Each row over its value. That of a value of 0 has no meaning, and is NaN."""
        unit = np.where(abs(self.values) > 1e-12 * largest_of(self.values), self.values, np.nan)
        with np.errstate(invalid="ignore"):
            share, by_cells, by_contacts = self.values_error / abs(unit), self.conductivity, self.contact_impedance
            return replace(
                self,
                conductivity=by_cells / unit[:, None],
                contact_impedance=by_contacts / unit[:, None],
                conductivity_error=(self.conductivity_error + share * lengths(by_cells)) / abs(unit),
                contact_impedance_error=(self.contact_impedance_error + share * lengths(self.contact_rows)) / abs(unit),
            )


def lengths(rows: Array) -> Array:
    """The Euclidean length of each row, with no copy of them."""
    parts = (rows.real, rows.imag) if np.iscomplexobj(rows) else (rows,)
    return np.sqrt(sum(np.einsum("ij,ij->i", own, own) for own in parts))


def row_count(study: Study) -> int:
    return int(np.prod(expected_shape(study, study.asked)))


def row_name(study: Study, row: int) -> str:
    """Of a row that is counted from 0."""
    if study.asked == "measurements":
        return measurement_name(study, row)
    return place(study.asked, tuple(map(int, np.unravel_index(row, expected_shape(study, study.asked)))))


def require_differentiable(study: Study) -> None:
    if not study.electrode_count or study.drive.voltage is not None or not study.is_linear:
        raise InputError(
            "A Jacobian needs a body that is driven through its electrodes alone, with no formula and no inclusion at "
            "a potential other than 0. Give currents, voltages or a protocol in [drive]."
        )
    if study.drive.protocol and study.drive.protocol.held is not None:
        raise InputError("The model holds electrodes at a voltage, and no Jacobian is made for that. Give a [drive].")


def require_room(study: Study, columns: int) -> None:
    """Refuse a Jacobian that would not fit in the memory."""
    needed = COPIES * row_count(study) * columns * (16 if study.is_complex else 8)
    if needed > (free := eit_bempp.available_bytes()):
        raise InputError(
            f"A Jacobian of {row_count(study):,} × {columns:,} needs about {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use fewer measurements, a coarser mesh, or whole regions (--regions)."
        )
