"""Mistakes in writing down a right answer: signs, units, numbering and layout. None needs another solve."""

from collections.abc import Iterator

import numpy as np

from ...model import geometry
from ...model.quantities import MATRICES, without_ground
from ...model.solution import Solution
from ...model.study import UNITS, Array, Study
from ..checking.candidate import Candidate
from .cause import Cause

_PER_ELECTRODE = ("voltages", "currents", "mean_current_density")


def causes(study: Study, candidate: Candidate, solution: Solution, expected: Array) -> Iterator[Cause]:
    """Each rearrangement of the ``expected`` values, alone and with the sign and power of ten that suit it best."""
    given = without_ground(study, candidate.quantity, candidate.values)
    for own in _rearrangements(study, candidate, solution, expected):
        if own.kind:
            yield own
        values = without_ground(study, candidate.quantity, own.values)
        if not (overlap := np.vdot(values, given)):
            continue
        power = round(np.log10(abs(overlap) / np.vdot(values, values)))
        mistakes = [(own.kind, own.text)] * bool(own.kind)
        mistakes += [("unit", f"the values are 1e{power} times the right ones: a power of ten, or a unit")] * bool(
            power
        )
        mistakes += [("sign", f"the sign is reversed ({_convention(candidate.quantity)})")] * int(overlap < 0)
        if power or overlap < 0:
            text = ", and ".join(text for _, text in mistakes)
            yield Cause(mistakes[0][0], text, own.values * np.sign(overlap) * 10.0**power, mistakes=len(mistakes))


def _convention(quantity: str) -> str:
    return "a current is positive into the body" + ", and U[m] − U[n] is measured" * (quantity == "measurements")


def _rearrangements(study: Study, candidate: Candidate, solution: Solution, expected: Array) -> Iterator[Cause]:
    """The likelier first, because on a symmetric layout several give the same numbers."""
    yield Cause("", "", expected)
    if candidate.nodes is None:
        yield from _transpositions(study, expected)
    if study.electrode_count:
        yield from _densities(study, candidate.quantity, solution, expected)
    if candidate.quantity == "measurements":
        yield from _measurement_orders(study, expected)
    if candidate.quantity in (*_PER_ELECTRODE, *MATRICES, "measurements"):
        yield from _renumberings(study, candidate.quantity, solution, expected)


def _transpositions(study: Study, expected: Array) -> Iterator[Cause]:
    rows = len(expected) if expected.ndim == 2 else study.pattern_count
    if 1 < rows < expected.size and expected.size % rows == 0:
        text = "the table is transposed (a row per pattern was expected)"
        yield Cause("transposed", text, expected.reshape(rows, -1).T.reshape(expected.shape))


def _measured(study: Study, quantity: str, per_electrode: Array) -> Array:
    return study.measurement_weights @ per_electrode.ravel() if quantity == "measurements" else per_electrode


def _densities(study: Study, quantity: str, solution: Solution, expected: Array) -> Iterator[Cause]:
    with geometry.own_errors():
        areas = geometry.body(study.body, study.electrodes).electrode_areas
    for unit in dict.fromkeys(["m", study.length_unit]):
        own = areas / UNITS[unit] ** 2
        if quantity == "currents":
            yield Cause("density", f"these are current densities (A/{unit}²), not currents", expected / own)
        elif quantity == "mean_current_density":
            yield Cause("density", "these are currents, not current densities", expected * areas)
        elif study.currents is not None and quantity not in MATRICES and study.is_linear:
            for factor, text in (
                (own, f"the driven currents were applied as current densities (A/{unit}²)"),
                (1 / own, f"the driven current densities (A/{unit}²) were applied as currents"),
            ):
                if quantity in ("voltages", "measurements") and "resistance" in solution:
                    voltages = study.currents * factor @ solution["resistance"].value
                    yield Cause("density", text, _measured(study, quantity, voltages))
                else:
                    yield Cause("density", text, expected * factor.mean())


def _measurement_orders(study: Study, expected: Array) -> Iterator[Cause]:
    """The tools differ in the electrode at which a pattern's measurements start, and in which of a pair is first."""
    if study.drive.protocol is None or study.drive.protocol.table is None:
        return
    count, (a, b, m, n) = study.electrode_count, study.drive.protocol.table.T - 1
    pattern = np.cumsum(np.r_[0, (np.diff(a) != 0) | (np.diff(b) != 0)])
    rotated = "each pattern's starts at its driven electrode (pyEIT's 'rotate_meas' and 'fmmu', EIDORS' 'rotate_meas')"
    fixed = "each pattern's starts at electrode 1 (pyEIT's 'std', EIDORS' 'no_rotate_meas')"
    for first in (np.where((n - m) % count <= count / 2, m, n), m, n):
        for start, text in ((0, fixed), (a, rotated), (b, rotated)):
            order = np.lexsort(((first - start) % count, pattern))
            if (np.diff(order) != 1).any():
                yield Cause("order", f"the measurements are in another tool's order: {text}", expected[order])


def _numberings(count: int) -> Iterator[tuple[str, str, Array]]:
    """For each wrong numbering, the electrode of the study that stands in each place."""
    index = np.arange(count)
    sizes = [count // rings for rings in range(1, 5) if count % rings == 0 and (rings == 1 or count // rings > 3)]
    for size in sizes:
        start, within = index - index % size, f" in each ring of {size}" * (size < count)
        for shift in sorted(range(1, size), key=lambda shift: min(shift, size - shift)):
            text = f"the electrodes are shifted by {min(shift, size - shift)}{within}"
            yield "shifted", f"{text}: your 1 is the study's {shift + 1}", start + (index + shift) % size
        for pivot in dict.fromkeys([0, size - 1, *range(size)]) if size > 2 else ():
            text = (
                f"the electrodes are mirrored{within}: your 1, 2 are the study's {pivot + 1}, {(pivot - 1) % size + 1}"
            )
            yield "mirrored", text, start + (pivot - index) % size


def _renumberings(study: Study, quantity: str, solution: Solution, expected: Array) -> Iterator[Cause]:
    table = solution["voltages"].value if quantity == "measurements" else expected
    drives = study.currents if study.drive.by_current else study.drive.voltages
    matrix = solution.estimates.get("resistance" if study.drive.by_current else "conductance")
    for kind, text, order in _numberings(study.electrode_count):
        if quantity in MATRICES:
            yield Cause(kind, text, expected[order][:, order])
            continue
        yield Cause(kind, f"{text}, in the results alone", _measured(study, quantity, table[:, order]))
        if drives is not None and matrix is not None and quantity != "mean_current_density":
            moved = table + (np.asarray(drives)[:, np.argsort(order)] - drives) @ matrix.value
            yield Cause(kind, text, _measured(study, quantity, moved[:, order]))
    if quantity == "measurements" and study.pattern_count > 2 and len(expected) % study.pattern_count == 0:
        rows = expected.reshape(study.pattern_count, -1)
        yield Cause("mirrored", "the measurements run backwards, as if the electrodes were mirrored", expected[::-1])
        for shift in range(1, len(rows)):
            text = f"the patterns are shifted: your first is the study's {shift + 1}"
            yield Cause("shifted", text, np.roll(rows, -shift, axis=0).ravel())
