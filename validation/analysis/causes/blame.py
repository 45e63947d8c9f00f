"""Which electrodes and patterns a difference points to, so that only a few of them need be tried."""

import numpy as np

from ...model.quantities import MATRICES, without_ground
from ...model.shapes import Array
from ...model.study import Study


def free(study: Study, quantity: str, values: Array) -> Array:
    """The values less their free ground, and 0 where they have no finite limit."""
    missing = np.isnan(values)
    if missing.any() and values.ndim == 2:  # a pattern's mean stands in, and so leaves its ground as it is
        means = np.nansum(values, axis=1, keepdims=True) / np.maximum((~missing).sum(axis=1, keepdims=True), 1)
        values = np.where(missing, means, values)
    return np.where(missing, 0, without_ground(study, quantity, values))


def measured(study: Study, quantity: str, per_electrode: Array) -> Array:
    return study.measurement_weights @ per_electrode.ravel() if quantity == "measurements" else per_electrode


def patterns_of(study: Study, quantity: str, shape: tuple[int, ...]) -> Array:
    """The row that each value belongs to. A measurement that spans several patterns counts for its last."""
    if quantity != "measurements":
        return np.indices(shape)[0]
    entries, patterns = study.measurement_weights.tocoo(), np.zeros(shape, int)
    patterns[entries.row] = entries.col // study.electrode_count
    return patterns


def likeliest_electrodes(study: Study, quantity: str, difference: Array, count: int) -> list[int]:
    """Up to ``count`` electrodes on which the difference is measured, and as many that drive where it is."""
    squares = abs(difference) ** 2
    if quantity == "measurements":
        squares = (abs(study.measurement_weights).T @ squares).reshape(-1, study.electrode_count)
    drives = study.currents if study.drive.by_current else study.drive.voltages
    scores = [squares.sum(axis=0)]
    if drives is not None and quantity not in MATRICES:
        scores.append(squares.sum(axis=1) @ abs(np.nan_to_num(np.atleast_2d(drives))) ** 2)
    return list(dict.fromkeys(np.argsort(-np.array(scores), axis=1)[:, :count].T.ravel().tolist()))
