"""``jacobian.npz``, and values on cells as ``.vtu`` files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..model.jacobian import Jacobian
from ..model.shapes import Array, Cells
from .vtu import write_vtu

JACOBIAN_FILE = "jacobian.npz"
_ARRAYS = ("conductivity", "contact_impedance", "values")


def write_jacobian(path: Path, jacobian: Jacobian) -> None:
    arrays = {name + part: getattr(jacobian, name + part) for name in _ARRAYS for part in ("", "_error")}
    if names := jacobian.parameters.names:
        arrays["regions"] = np.array(names)
    np.savez(path, **arrays)


def write_cells(path: Path, cells: Cells, unit: float, arrays: Mapping[str, Array]) -> None:
    """The imaginary part of an array gets a name of its own."""
    real = {name: own.real for name, own in arrays.items()}
    imaginary = {f"{name}_imag": own.imag for name, own in arrays.items() if np.iscomplexobj(own)}
    kind = "tetra" if cells.dimension == 3 else "triangle"
    write_vtu(path, cells.vertices / unit, (kind, cells.simplices), {}, real | imaginary)
