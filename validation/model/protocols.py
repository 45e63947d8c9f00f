"""Patterns of driven currents, and the voltage differences that are measured under them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .errors import InputError
from .limits import require_within

REMOTE = (
    "Remote electrodes, which pole arrays write as 0 or -1, are not modelled: place one on the body in their stead."
)


def looks_remote(rows: NDArray[Any]) -> bool:
    """Whether 0 stands only where pole arrays have it: as the sink, or as the second of the measuring pair."""
    return bool((rows == 0).any() and rows[:, [0, 2]].all())


@dataclass(frozen=True, eq=False)
class Protocol:
    """``currents`` is ``[pattern][electrode]``, and the measurements are ``weights @ voltages.ravel()``.

    Where every measurement uses four electrodes, ``table`` has its row ``a b m n``, counting from 1:
    the current enters at a and leaves at b, and U[m] − U[n] is measured.

    ``held`` gives the voltage of the electrodes that are held at one, and is NaN for the others. The currents of
    those only stand in for the true ones, which a solution has.
    """

    currents: NDArray[np.float64]
    weights: Any = None
    table: NDArray[np.int64] | None = None
    held: NDArray[np.float64] | None = None

    @property
    def needs_ground(self) -> bool:
        """Whether a net current must leave somewhere, or a measurement depends on the zero of the potential."""
        patterns, count = self.currents.shape
        free = np.ones(patterns, bool) if self.held is None else np.isnan(self.held).all(axis=1)
        if (abs(self.currents.sum(axis=1)) > 1e-6 * abs(self.currents).sum(axis=1)).any():
            return True
        if self.weights is None:
            return False
        constants = sparse.kron(sparse.diags_array(free * 1.0), np.ones((count, 1)), format="csr")
        return bool((abs(self.weights @ constants).sum(axis=1) > 1e-9 * abs(self.weights).sum(axis=1)).any())

    @classmethod
    def holding(cls, currents: NDArray[np.float64], held: NDArray[np.float64], weights: Any) -> "Protocol":
        """Patterns that hold some electrodes at a voltage, and drive the others by ``currents``."""
        fixed = np.isfinite(held)
        rough = np.where(fixed, held, currents)
        return cls(rough - fixed * (rough.sum(axis=1) / np.maximum(fixed.sum(axis=1), 1))[:, None], weights, held=held)

    @classmethod
    def from_table(cls, count: int, rows: ArrayLike, amplitude: float = 1.0) -> "Protocol":
        """Rows ``a b m n`` on ``count`` electrodes. Patterns are numbered as their pairs first appear."""
        given = np.array(rows, float, ndmin=2)
        if given.ndim != 2 or given.shape[1] != 4 or not len(given):
            raise InputError("A protocol needs rows of four electrode numbers: source, sink, and the measuring pair.")
        require_within("measurements", len(given))
        if (wrong := (given != np.round(given)) | (given < 1) | (given > count)).any():
            hint = f" {REMOTE}" if given.min() in (0, -1) else ""
            if given.min() == 0 and given.max() < count and not looks_remote(given):
                hint = f" If the table counts from 0, set count_from = 0.{hint}"
            raise InputError(
                f"Row {wrong.any(axis=1).argmax() + 1} of the protocol names electrode {given[wrong][0]:g}, "
                f"and the electrodes are 1 to {count}.{hint}"
            )
        table = given.astype(np.int64)
        if (same := (table[:, 0] == table[:, 1]) | (table[:, 2] == table[:, 3])).any():
            raise InputError(f"Row {same.argmax() + 1} of the protocol pairs an electrode with itself. Correct it.")
        patterns: dict[tuple[int, int], int] = {}
        pattern = np.array([patterns.setdefault((a, b), len(patterns)) for a, b in table[:, :2].tolist()])
        require_within("patterns", len(patterns))
        source, sink = np.array(list(patterns)).T - 1
        currents = amplitude * (np.eye(count)[source] - np.eye(count)[sink])
        return cls(currents, _differences(currents.shape, pattern, table[:, 2:] - 1), table)

    @classmethod
    def pairs(
        cls,
        count: int,
        drive: int = 1,
        measure: int = 1,
        *,
        amplitude: float = 1.0,
        order: str = "pyeit",
        rotate: bool = False,
        measure_driven: bool = False,
        rings: int = 1,
    ) -> "Protocol":
        """Drive each electrode against the one ``drive`` places on, and measure between those ``measure`` apart.

        In pyEIT's ``order`` the current enters at the first of a pair, and the first is subtracted from the
        second; in EIDORS' both are the other way round. With ``rotate``, each pattern's measurements start at its
        driven electrode. With several ``rings``, pairs stay within their ring.
        """
        size = _ring_size(count, rings, drive, measure)
        require_within("measurements", count * count)
        first = np.arange(count)
        a, m = (grid.ravel() for grid in np.meshgrid(first, first, indexing="ij"))
        m = _further(m, a * rotate, size)
        b, n = _further(a, drive, size), _further(m, measure, size)
        rows = np.c_[a, b, n, m] if order == "pyeit" else np.c_[b, a, m, n]
        kept = measure_driven | ((m != a) & (m != b) & (n != a) & (n != b))
        if not kept.any():
            raise InputError(f"With {count} electrodes every pair touches a driven one. Set measure_driven = true.")
        return cls.from_table(count, rows[kept] + 1, amplitude)

    @classmethod
    def trigonometric(
        cls, count: int, measure: int | None = None, *, amplitude: float = 1.0, order: str = "pyeit"
    ) -> "Protocol":
        """L − 1 patterns cos θ, sin θ, cos 2θ, ..., with θ = 0 on electrode 1.

        The results are the electrode voltages, or the differences between all electrodes ``measure`` apart.
        """
        _ring_size(count, 1, measure or 1)
        pattern, electrode = np.indices((count - 1, count))
        angles = (pattern // 2 + 1) * 2 * np.pi * electrode / count
        currents = amplitude * np.where(pattern % 2, np.sin(angles), np.cos(angles))
        if measure is None:
            return cls(currents)
        pairs = np.c_[(electrode.ravel() + measure) % count, electrode.ravel()]
        return cls(currents, _differences(currents.shape, pattern.ravel(), pairs[:, :: 1 if order == "pyeit" else -1]))

    @classmethod
    def from_pyeit(cls, count: int, protocol: Any, amplitude: float = 1.0) -> "Protocol":
        """A ``PyEITProtocol``, with ``meas_mat`` as in release 1.2.4 or as rows ``[n, m, excitation]``."""
        excitations, pairs = np.asarray(protocol.ex_mat), np.asarray(protocol.meas_mat)
        if pairs.ndim == 3:
            which, pairs = np.repeat(np.arange(len(pairs)), pairs.shape[1]), pairs.reshape(-1, 2)
        else:
            which, pairs = pairs[:, 2].astype(int), pairs[:, :2]
        return cls.from_table(count, np.c_[excitations[which], pairs] + 1, amplitude)


def _ring_size(count: int, rings: int, *distances: int) -> int:
    if count % rings:
        raise InputError(f"{count} electrodes do not make {rings} equal rings. Correct the protocol's rings.")
    if not all(0 < distance < count // rings for distance in distances):
        raise InputError(f"The protocol pairs electrodes {max(distances)} apart, on a ring of only {count // rings}.")
    return count // rings


def _further(electrode: NDArray[np.int64], places: Any, size: int) -> NDArray[np.int64]:
    return electrode - electrode % size + (electrode + places) % size


def _differences(shape: tuple[int, ...], pattern: NDArray[np.int64], pairs: NDArray[np.int64]) -> Any:
    columns = (pattern[:, None] * shape[1] + pairs).ravel()
    entries = np.tile([1.0, -1.0], len(pairs)), (np.repeat(np.arange(len(pairs)), 2), columns)
    return sparse.csr_array(entries, shape=(len(pairs), shape[0] * shape[1]))
