"""How far numbers may have been moved by being written down."""

import numpy as np

from ...model.accuracy import sizes_of
from ...model.shapes import Array

_MOST_DIGITS = 12
_COMPUTED = 1e-11  # of the largest value: what rounding leaves in a direct solver, which a difference magnifies
# Of a value's size. A few numbers may be round by chance, and no rounding excuses more than the second.
_MOST_OF_A_FEW, _MOST = 5e-5, 1e-2


def rounding_of(values: Array) -> Array:
    """Half a unit in the last place that all the values end at: as single precision, decimals or significant digits."""
    parts = np.stack([values.real, values.imag]) if np.iscomplexobj(values) else values[None]
    if not (parts := np.nan_to_num(parts)).any():
        return np.zeros(values.shape)
    leading = np.floor(np.log10(np.where(parts == 0, abs(parts[parts != 0]).min(), abs(parts))))
    units = np.zeros(parts.shape)
    for start in (leading, leading.max()):
        for digits in range(_MOST_DIGITS):
            steps = parts / (unit := 10.0 ** (start - digits))
            if (abs(steps - np.round(steps)) <= 1e-15 * abs(steps)).all():
                units = np.maximum(units, unit)
                break
    with np.errstate(over="ignore"):
        if (parts.astype(np.float32) == parts).all():
            units = np.maximum(units, abs(parts) * 2.0**-23)
    most = _MOST if len(np.unique(abs(parts))) >= 8 else _MOST_OF_A_FEW
    return np.minimum(np.linalg.norm(units, axis=0) / 2, most * sizes_of(values)) + _COMPUTED * abs(parts).max()
