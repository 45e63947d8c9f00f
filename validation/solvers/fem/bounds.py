"""Proved errors, from both discretisations of one real problem.

Conforming elements restrict the potentials, and mixed ones the currents. So as quadratic forms, the true resistance
matrix lies between theirs, R⁻ ≤ R ≤ R⁺, and so does the conductance matrix. With D their difference, bᵀR a is within
½ √(aᵀD a · bᵀD b) of their mean.
"""

import numpy as np

from ...model.quantities import measuring_rows
from ...model.shapes import Array
from ...model.study import Study
from .level import Level


def can_be_proved(study: Study) -> bool:
    """Whether every result is a finite entry of those matrices."""
    plain = study.is_linear and study.drive.voltage is None and study.ground is None and not len(study.probes)
    return plain and study.electrode_count > 1 and not (study.is_complex or study.point_electrodes.any())


def proved_errors(own: Level, other: Level) -> dict[str, Array]:
    """A bound on the error of each of the results of ``own``."""
    study, unit = own.study, np.eye(own.study.electrode_count)
    rows = np.atleast_2d(np.asarray(study.currents if study.drive.by_current else study.drive.voltages, float))
    driven = "resistance" if study.drive.by_current else "conductance"

    def widths(matrix: str, vectors: Array) -> Array:
        """√(aᵀD a) for each row a."""
        return np.sqrt(abs(np.einsum("ij,jk,ik->i", vectors, own.values[matrix] - other.values[matrix], vectors)))

    gaps = {name: np.outer(*[widths(name, unit)] * 2) for name in ("resistance", "conductance")}
    gaps["power"] = widths(driven, rows) ** 2
    gaps["voltages" if study.drive.by_current else "currents"] = table = np.outer(
        widths(driven, rows), widths(driven, unit)
    )
    if not study.drive.by_current:
        gaps["mean_current_density"] = table / own.loads.areas
    elif study.measurement_weights is not None:
        owners, patterns, pairs = measuring_rows(study)
        products = widths(driven, rows)[patterns] * widths(driven, pairs)
        gaps["measurements"] = np.bincount(owners, products, len(own.values["measurements"]))
    return {
        name: (gaps[name] + abs(values - other.values[name])) / 2 + own.floor(name) + other.floor(name)
        if name in gaps
        else own.floor(name)
        for name, values in own.values.items()
    }
