"""The results that can be judged: their shapes, and the part of each that is only a choice of ground."""

import numpy as np
from scipy import sparse

from .errors import InputError
from .shapes import Array, Cells
from .study import Study

FIELD = "potential"
QUANTITIES = ("voltages", "currents", "measurements", "mean_current_density", "probes", "conductance", "resistance")
MATRICES = ("conductance", "resistance")


def expected_shape(study: Study, quantity: str) -> tuple[int, ...]:
    """The shape of a result. One that the study does not solve for is refused."""
    count, by_current = study.electrode_count, study.drive.by_current
    if quantity not in QUANTITIES:
        raise InputError(f"The quantity is one of {', '.join(QUANTITIES)}, not {quantity!r}.")
    if quantity == "probes":
        if len(study.probes) < 1 + has_free_ground(study):
            raise InputError("The study has too few probes to judge. Add points to [probes].")
        return study.pattern_count, len(study.probes)
    if not count:
        raise InputError(f"The study has no electrodes, so it has no {quantity}. Give probes, or a potential field.")
    if quantity in MATRICES:
        return count, count
    if quantity == "measurements":
        if study.measurement_weights is None:
            raise InputError("The study has no protocol of measurements. Add one to [drive].")
        return (study.measurement_weights.shape[0],)
    if by_current != (quantity == "voltages"):
        raise InputError(f"The study drives the {quantity}, so there is nothing to judge. Give the {study.asked}.")
    return study.pattern_count, count


def default_quantity(study: Study) -> str:
    return study.asked if study.electrode_count else "probes"


def describe_shape(study: Study, quantity: str) -> str:
    shape = expected_shape(study, quantity)
    if len(shape) == 1:
        return f"the protocol's {shape[0]} measurements"
    row, column = "electrode" if quantity in MATRICES else "pattern", "probe" if quantity == "probes" else "electrode"
    return f"{quantity} in {shape[0]} × {shape[1]} (a row per {row}, a column per {column})"


def place(quantity: str, index: tuple[int, ...]) -> str:
    """Where a value stands, in words, counting from 1."""
    if len(index) == 1:
        return f"measurement {index[0] + 1}"
    if quantity in MATRICES:
        return f"row {index[0] + 1}, column {index[1] + 1}"
    return f"pattern {index[0] + 1}, { {'probes': 'probe', FIELD: 'node'}.get(quantity, 'electrode') } {index[1] + 1}"


def has_free_ground(study: Study) -> bool:
    return study.drive.by_current and not study.grounded


def without_ground(study: Study, quantity: str, values: Array) -> Array:
    """The values less the constant in each pattern that the study leaves free."""
    if quantity == "resistance" and not study.grounded:
        centred = values - values.mean(axis=1, keepdims=True)
        return centred - centred.mean(axis=0)
    if quantity in ("voltages", "probes", FIELD) and has_free_ground(study):
        # On a field, the median leaves the error where it is made.
        if quantity == FIELD:
            return values - np.median(values, axis=-1, keepdims=True)
        counts = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True), 1)
        return values - np.nansum(values, axis=-1, keepdims=True) / counts
    return values


def infinite(study: Study, quantity: str) -> Array:
    """Which values have no finite limit, because they take the voltage of a point at which current enters."""
    shape = expected_shape(study, quantity)
    if not (study.point_electrodes.any() or study.ground is not None):
        return np.zeros(shape, bool)
    if quantity not in ("voltages", "measurements") or study.currents is None:
        return np.zeros(shape, bool)
    currents = np.atleast_2d(study.currents)
    driven = study.point_electrodes & (abs(currents) > 1e-12 * abs(currents).max())
    if study.drive.protocol and study.drive.protocol.held is not None:
        # A point that is held at a voltage passes a current that depends on the mesh alone.
        driven |= (study.point_electrodes & np.isfinite(study.drive.protocol.held)).any(axis=1, keepdims=True)
    lost = _without_zero(study)
    if quantity == "voltages":
        return driven | lost[:, None]
    found = abs(study.measurement_weights) @ driven.ravel() > 0
    if lost.any():
        numbers, patterns, rows = measuring_rows(study)
        found[numbers[lost[patterns] & (abs(rows.sum(axis=1)) > 1e-9 * abs(rows).sum(axis=1))]] = True
    return found


def _without_zero(study: Study) -> Array:
    """The patterns in which current passes the ground vertex, so that all else is infinitely far from it."""
    if study.ground is None:
        return np.zeros(study.pattern_count, bool)
    assert isinstance(study.body, Cells) and study.currents is not None
    currents, here = np.atleast_2d(study.currents), study.body.point_tags[study.body.points == study.body.ground] - 1
    return abs(currents.sum(axis=1) - currents[:, here].sum(axis=1)) > 1e-6 * abs(currents).sum(axis=1)


def measuring_rows(study: Study) -> tuple[Array, Array, Array]:
    """The measurements as rows of weights on the electrodes: each row's measurement, its pattern, and the rows."""
    entries, count = sparse.coo_array(study.measurement_weights), study.electrode_count
    keys = entries.row.astype(np.int64) * study.pattern_count + entries.col // count
    blocks, labels = np.unique(keys, return_inverse=True)
    rows = np.zeros((len(blocks), count))
    np.add.at(rows, (labels, entries.col % count), entries.data)
    return *np.divmod(blocks, study.pattern_count), rows


def measurement_name(study: Study, index: int) -> str:
    """A measurement, counted from 0, by its drive pair and its measuring pair where it has them."""
    numbers, patterns, rows = measuring_rows(study)
    own, name = np.flatnonzero(numbers == index), f"measurement {index + 1}"
    if len(own) != 1 or study.currents is None:
        return name
    drive, pair = _pair(np.atleast_2d(study.currents)[patterns[own[0]]]), _pair(rows[own[0]])
    driven = f"drive {drive}" if drive else f"pattern {patterns[own[0]] + 1}"
    return f"{name} ({driven}, measuring {pair})" if pair else f"{name} ({driven})"


def _pair(row: Array) -> str:
    """The positive electrode and the negative one, if the row has no others."""
    return f"{row.argmax() + 1}–{row.argmin() + 1}" if (row > 0).sum() == (row < 0).sum() == 1 else ""


def protocol_matrix(study: Study, values: Array) -> tuple[Array, list[str], list[str]]:
    """Measurements as a table of drive against measuring pair, with NaN in the gaps, and the names of both."""
    numbers, patterns, rows = measuring_rows(study)
    signs = np.sign(rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)])  # a pair and its reverse share a column
    _, first, labels = np.unique(rows * signs[:, None] + 0.0, axis=0, return_index=True, return_inverse=True)
    # The pairs stand in the order of the electrode at which each begins, as the ring runs.
    used, count = rows[first] != 0, study.electrode_count
    low, high = used.argmax(axis=1), count - 1 - used[:, ::-1].argmax(axis=1)
    order = np.lexsort((high, np.where(high - low > count / 2, high, low)))
    table = np.full((study.pattern_count, len(order)), np.nan, values.dtype)
    table[patterns, np.argsort(order)[labels.ravel()]] = values[numbers]
    drives = [_pair(row) or str(number) for number, row in enumerate(np.atleast_2d(np.asarray(study.currents)), 1)]
    return table, drives, [_pair(row) or str(number) for number, row in enumerate(rows[first][order], 1)]
