"""Conservation and reciprocity, which need no reference.

Each defect is the least error, relative to the largest value, that some value must have to explain it.
"""

import numpy as np

from ...model.quantities import MATRICES, without_ground
from ...model.shapes import Array
from ...model.study import Study


def defects(study: Study, quantity: str, values: Array) -> dict[str, float]:
    """The defect of each law that the study lets these values be held to."""
    if np.isnan(values).any() or (study.drive.protocol and study.drive.protocol.held is not None):
        return {}
    values = without_ground(study, quantity, values)
    found = {
        "conservation": _conservation(study, quantity, values),
        "reciprocity": _reciprocity(study, quantity, values),
    }
    return {law: float(defect / (abs(values).max() or 1)) for law, defect in found.items() if defect is not None}


def _conservation(study: Study, quantity: str, values: Array) -> float | None:
    closed = quantity == "conductance" or (quantity == "currents" and study.drive.flux is None)
    return abs(values.mean(axis=1)).max() if closed and not study.grounded else None


def _reciprocity(study: Study, quantity: str, values: Array) -> float | None:
    if quantity in MATRICES:
        return abs(values - values.T).max() / 2
    if not study.is_linear:
        return None
    if quantity == "measurements":
        return _four_electrode_reciprocity(study, values)
    drives = {"voltages": study.currents, "currents": study.drive.voltages}.get(quantity)
    if drives is None or len(drives) < 2:
        return None
    works, sizes = drives @ values.T, abs(np.asarray(drives)).sum(axis=1)
    return (abs(works - works.T) / np.maximum(sizes + sizes[:, None], 1e-300)).max()


def _four_electrode_reciprocity(study: Study, values: Array) -> float | None:
    if study.drive.protocol is None or study.drive.protocol.table is None:
        return None
    found = {
        (frozenset((a, b)), frozenset((m, n))): value if (a < b) == (m < n) else -value
        for (a, b, m, n), value in zip(study.drive.protocol.table.tolist(), values)
    }
    pairs = [(value, found[m, a]) for (a, m), value in found.items() if a != m and (m, a) in found]
    return max((abs(first - second) / 2 for first, second in pairs), default=None)
