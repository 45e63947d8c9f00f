"""The usual mistakes in a Jacobian, each as what it would have made of the right one."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...model.accuracy import largest_of, sizes_of
from ...model.jacobian import Jacobian, lengths
from ...model.shapes import Array
from ..causes.cause import Cause
from ..causes.diagnosis import Diagnosis

LEAST_REMOVED = 0.8  # of the difference, for a cause to be named
MOST_MATCHED = 5000  # rows, for a search among their orders
TRANSPOSED = "The Jacobian is transposed. It needs a row for each measurement, and a column for each cell or region"


def diagnose(given: Array, right: Jacobian, normalised: bool, either_sign: bool) -> list[Diagnosis]:
    """The best cause, and any other that the study cannot tell from it, the simplest first."""
    expected, given = np.nan_to_num(right.conductivity), np.nan_to_num(given)
    used = np.isfinite(right.conductivity[:, 0])
    given = given * used[:, None]
    weights = 1 / sizes_of(np.where(used, lengths(given), np.nan))
    before, found = np.linalg.norm(weights * lengths(given - expected)), []
    for cause in _causes(given, expected, right, normalised):
        for sign in (1,) if cause.kind in ("sign", "scale") else (1, -1):
            left = weights * lengths(given - sign * cause.values)
            if (removes := 1 - np.linalg.norm(left) / before) > LEAST_REMOVED:
                also = sign < 0 and not either_sign
                text = f"{cause.text}, and its sign is reversed" if also else cause.text
                # Where the mistake scales the rows, the share of the difference says little, so the rest must be small.
                if np.median(left[used]) < 1 - LEAST_REMOVED:
                    found.append(
                        (
                            np.linalg.norm(left),
                            also + cause.fitted,
                            Diagnosis(cause.kind, text, float(removes), largest_of(left)),
                        )
                    )
    best = min((own[0] for own in found), default=0)
    near = sorted((own for own in found if own[0] <= 1.5 * best + 1e-9), key=lambda own: own[1])
    return [own[2] for own in near if own[1] == near[0][1]][:2]


def _causes(given: Array, expected: Array, right: Jacobian, normalised: bool) -> Iterator[Cause]:
    sigma, cells = right.parameters.values, right.parameters.cells
    yield Cause("sign", "The sign is reversed: the derivative is −∫ ∇u·∇v, with the minus", -expected)
    if cells is not None and len(cells.simplices) == len(sigma):
        yield Cause("volume", "The cells' volumes are missing from the integrals", expected / cells.volumes)
        yield Cause("volume", "The cells' volumes are counted twice", expected * cells.volumes)
    yield Cause(
        "resistivity", "It is the derivative by the resistivity, and not by the conductivity", -expected * sigma**2
    )
    for text, factor in (("conductivity", 1), ("resistivity", -1), ("conductivity, to the base 10", np.log(10))):
        yield Cause("logarithm", f"It is the derivative by the logarithm of the {text}", expected * (factor * sigma))
    values = np.nan_to_num(right.values)[:, None]
    if normalised:
        yield Cause(
            "normalisation", "It is not normalised, and the model or --normalise says that it is", expected * values
        )
    for text, unit in () if normalised else (("measurement", values), ("measurement's modulus", abs(values))):
        text = f"It is normalised: each row is divided by its {text}. If that is meant, give --normalise"
        yield Cause("normalisation", text, expected / np.where(unit == 0, np.inf, unit))
    if min(expected.shape) > 1:
        text = "The Jacobian is transposed in the memory: it was stored by rows and read by columns, or the reverse"
        yield Cause("transpose", text, expected.T.reshape(expected.shape))
        yield Cause("transpose", text, expected.reshape(expected.shape[::-1]).T)
    if 1 < len(expected) <= MOST_MATCHED and expected.shape[1] > 2:
        order = linear_sum_assignment((given.conj() @ expected.T).real, maximize=True)[1]
        row = int(lengths(expected[order] - expected).argmax())
        text = (
            f"The rows are in another order than the protocol's: row {row + 1} is that of measurement {order[row] + 1}"
        )
        yield Cause("order", text, expected[order], fitted=1)
    factor = np.vdot(expected, given) / (np.vdot(expected, expected) or 1)
    yield Cause(
        "scale",
        f"It is {factor:.4g} times the derivative. Check the current and the units",
        factor * expected,
        fitted=1,
    )
