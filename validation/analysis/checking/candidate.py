"""Another program's result, ready to be judged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.shapes import Array


@dataclass(frozen=True, eq=False)
class Nodes:
    """Where a field is given. ``mesh`` is meshio's, as the user wrote it, and ``used`` picks its nodes or cells.

    ``points`` are those in metres, moved into the body where they lay just outside it.
    """

    mesh: Any
    on_cells: bool
    used: Array
    points: Array
    patterns: Array


@dataclass(frozen=True, eq=False)
class Candidate:
    """``values`` have the shape of the reference's. ``turned`` says that the file had rows and columns swapped.

    Writing them down may have moved them by ``rounding``. If they are a difference, ``baseline`` names the other data.
    """

    name: str
    quantity: str
    values: Array
    size: float | None = None
    turned: bool = False
    nodes: Nodes | None = None
    notes: tuple[str, ...] = ()
    rounding: Array | float = 0.0
    baseline: str | None = None


def as_numbers(values: Any, name: str, real: bool = True, gaps: bool = False) -> Array:
    """Finite numbers, which unless ``real`` may be complex, and with ``gaps`` NaN."""
    try:
        array = np.asarray(values)
        is_complex = array.dtype.kind == "c" and np.nan_to_num(array.imag).any()
        if is_complex and real:
            raise InputError(f"{name} holds complex numbers. Expected real ones: the model has no capacitance.")
        array = np.array(array, complex) if is_complex else np.array(array.real, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Expected rows of equal length.") from None
    if not (usable := (abs(array) < 1e100) | (np.isnan(array) & gaps)).all():
        where = ", ".join(str(index + 1) for index in np.argwhere(np.atleast_1d(~usable))[0])
        raise InputError(
            f"{name} holds {array[~usable][0]} at position {where}. Expected finite numbers, with no gaps."
        )
    return array
