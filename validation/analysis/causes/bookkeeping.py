"""Mistakes in writing down a right answer: signs, units, numbering and layout. None needs another solve."""

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from ...model import geometry
from ...model.quantities import MATRICES
from ...model.shapes import Cells
from ...model.solution import Solution
from ...model.study import UNITS, Array, Study
from ..checking.candidate import Candidate
from .blame import free, likeliest_electrodes, measured, patterns_of
from .cause import Cause

_PER_ELECTRODE = ("voltages", "currents", "mean_current_density")
MOST_REVERSED, SWAPPED_AMONG = 3, 10  # patterns; electrodes that measure the difference, and as many that drive it


def causes(study: Study, candidate: Candidate, solution: Solution, expected: Array) -> Iterator[Cause]:
    """Each rearrangement of the ``expected`` values, alone and with the sign and power of ten that suit it best."""
    given = free(study, candidate.quantity, candidate.values)
    for own in _rearrangements(study, candidate, solution, expected):
        if own.kind:
            yield own
        values = free(study, candidate.quantity, own.values)
        if not (overlap := np.vdot(values, given).real):
            continue
        power = round(np.log10(abs(overlap) / np.vdot(values, values).real))
        mistakes = [(own.kind, own.text)] if own.kind else []
        if power:
            mistakes.append(("unit", f"the values are 1e{power} times the right ones: a power of ten, or a unit"))
        if overlap < 0:
            mistakes.append(("sign", f"the sign is reversed ({_convention(candidate.quantity)})"))
        if power or overlap < 0:
            text = ", and ".join(text for _, text in mistakes)
            yield Cause(
                mistakes[0][0],
                text,
                own.values * np.sign(overlap) * 10.0**power,
                mistakes=own.mistakes - 1 + len(mistakes),
            )


def _convention(quantity: str) -> str:
    return "a current is positive into the body" + (
        ", and U[m] − U[n] is measured" if quantity == "measurements" else ""
    )


def _rearrangements(study: Study, candidate: Candidate, solution: Solution, expected: Array) -> Iterator[Cause]:
    """The likelier first, because on a symmetric layout several give the same numbers."""
    yield Cause("", "", expected)
    if np.iscomplexobj(expected):
        yield Cause(
            "conjugate", "the imaginary parts have the other sign: the other convention of time", expected.conj()
        )
    if candidate.nodes is None:
        yield from _transpositions(study, expected)
    if study.electrode_count:
        yield from _densities(study, candidate.quantity, solution, expected)
    if candidate.quantity == "measurements":
        yield from _measurement_orders(study, expected)
    if candidate.quantity in (*_PER_ELECTRODE, *MATRICES, "measurements"):
        yield from _renumberings(study, candidate, solution, expected)
    if candidate.quantity not in MATRICES:
        yield from _reversed_patterns(study, candidate, expected)


def _transpositions(study: Study, expected: Array) -> Iterator[Cause]:
    rows = len(expected) if expected.ndim == 2 else study.pattern_count
    if 1 < rows < expected.size and expected.size % rows == 0:
        text = "the table is transposed (a row per pattern was expected)"
        yield Cause("transposed", text, expected.reshape(rows, -1).T.reshape(expected.shape))


def _reversed_patterns(study: Study, candidate: Candidate, expected: Array) -> Iterator[Cause]:
    """The few patterns whose values run against those of all the others."""
    rows = patterns_of(study, candidate.quantity, expected.shape)
    right, given = (free(study, candidate.quantity, own) for own in (expected, candidate.values))
    signs = np.sign(np.bincount(rows.ravel(), (right.conj() * given).real.ravel()))
    odd = np.flatnonzero(signs == (-1 if signs.sum() >= 0 else 1))
    if 0 < len(odd) <= MOST_REVERSED and len(odd) < np.count_nonzero(signs):
        numbers = " and ".join(map(str, 1 + (candidate.nodes.patterns[odd] if candidate.nodes else odd)))
        text = f"the sign of pattern {numbers} is reversed: its source and sink are exchanged"
        yield Cause("pattern sign", text, np.where(np.isin(rows, odd), -expected, expected), mistakes=len(odd))


def _densities(study: Study, quantity: str, solution: Solution, expected: Array) -> Iterator[Cause]:
    if study.point_electrodes.any():
        return
    if isinstance(study.body, Cells) or study.dimension == 2:
        radii = geometry.electrode_discs(study)[1]
        areas = np.pi * radii**2 if study.dimension == 3 else 2 * radii
    else:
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
                    yield Cause("density", text, measured(study, quantity, voltages))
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
        start, within = index - index % size, f" in each ring of {size}" if size < count else ""
        for shift in sorted(range(1, size), key=lambda shift: min(shift, size - shift)):
            text = f"the electrodes are shifted by {min(shift, size - shift)}{within}"
            yield "shifted", f"{text}: your 1 is the study's {shift + 1}", start + (index + shift) % size
        for pivot in dict.fromkeys([0, size - 1, *range(size)]) if size > 2 else ():
            text = (
                f"the electrodes are mirrored{within}: your 1, 2 are the study's {pivot + 1}, {(pivot - 1) % size + 1}"
            )
            yield "mirrored", text, start + (pivot - index) % size


def _swaps(study: Study, candidate: Candidate, expected: Array) -> Iterator[tuple[str, str, Array]]:
    if study.electrode_count < 4:  # any swap is then a mirror image
        return
    right, given = (free(study, candidate.quantity, own) for own in (expected, candidate.values))
    # A wrong sign or unit beside the swap must not hide it.
    difference = given - right * np.vdot(right, given).real / (np.vdot(right, right).real or 1)
    for pair in combinations(sorted(likeliest_electrodes(study, candidate.quantity, difference, SWAPPED_AMONG)), 2):
        order = np.arange(study.electrode_count)
        order[list(pair)] = pair[::-1]
        yield "swapped", f"electrodes {pair[0] + 1} and {pair[1] + 1} are swapped", order


def _renumberings(study: Study, candidate: Candidate, solution: Solution, expected: Array) -> Iterator[Cause]:
    if (quantity := candidate.quantity) == "measurements" and "voltages" not in solution:
        return
    table = solution["voltages"].value if quantity == "measurements" else expected
    drives = study.currents if study.drive.by_current else study.drive.voltages
    matrix = solution.estimates.get("resistance" if study.drive.by_current else "conductance")
    for kind, text, order in chain(_numberings(study.electrode_count), _swaps(study, candidate, expected)):
        if quantity in MATRICES:
            yield Cause(kind, text, expected[order][:, order])
            continue
        yield Cause(kind, f"{text}, in the results alone", measured(study, quantity, table[:, order]))
        if drives is not None and matrix is not None and quantity != "mean_current_density":
            moved = table + (np.asarray(drives)[:, np.argsort(order)] - drives) @ matrix.value
            yield Cause(kind, text, measured(study, quantity, moved[:, order]))
            if kind == "swapped":
                yield Cause(kind, f"{text}, in the drive alone", measured(study, quantity, moved))
    if quantity == "measurements" and study.pattern_count > 2 and len(expected) % study.pattern_count == 0:
        rows = expected.reshape(study.pattern_count, -1)
        yield Cause("mirrored", "the measurements run backwards, as if the electrodes were mirrored", expected[::-1])
        for shift in range(1, len(rows)):
            text = f"the patterns are shifted: your first is the study's {shift + 1}"
            yield Cause("shifted", text, np.roll(rows, -shift, axis=0).ravel())
