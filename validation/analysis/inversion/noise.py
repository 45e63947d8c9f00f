"""What the residuals of a fit say about the noise, and about the model."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ...model.quantities import measuring_rows
from ...model.shapes import Array
from ...model.study import Study

ASSUMED = 0.01  # of the largest value, where there are too few values to tell
LEAST_FREEDOM = 3
LEVEL, CLEARLY = 1e-3, 2.0  # a lack of fit is this unlikely by chance, and this many times the noise's variance
_MOST_NUMBERS = 3e7


def deviations(values: Array, rows: Array, residuals: Array) -> Array:
    """The noise of each value, as a constant part and a proportional one, of the greatest restricted likelihood.

    ``rows`` are the derivatives by the fitted parameters, which take up some of the noise.
    """
    largest, best = abs(values).max(), (np.inf, np.full(len(values), ASSUMED * abs(values).max()))
    for knee in largest * np.geomspace(1e-4, 10, 21):
        shape = np.hypot(abs(values), knee)
        left, singular, _ = np.linalg.svd(rows / shape[:, None], full_matrices=False)
        left, singular = left[:, (kept := singular > 1e-9 * singular[0])], singular[kept]
        if (freedom := len(values) - len(singular)) < LEAST_FREEDOM:
            break
        rest = residuals / shape - left @ (left.conj().T @ (residuals / shape))
        variance = np.vdot(rest, rest).real / freedom + 1e-30
        cost = freedom * np.log(variance) + 2 * np.log(shape).sum() + 2 * np.log(singular).sum()
        if cost < best[0]:
            best = cost, np.sqrt(variance) * shape
    return best[1]


class Misfit(NamedTuple):
    """Weighted residuals have a part that no body could explain, which is ``noise`` in the mean square. The rest has
    the length ``length``, and is ``significant`` if noise cannot explain it."""

    noise: float
    length: float
    significant: bool


def lack_of_fit(study: Study, used: Array, weights: Array, residuals: Array, fitted: int) -> Misfit | None:
    """Every body has a symmetric resistance matrix. So data that repeat it show their noise, whatever the body.

    It is None where the data do not repeat enough of it.
    """
    count = study.electrode_count
    if len(used) * count**2 > _MOST_NUMBERS:
        return None
    drives = np.atleast_2d(np.asarray(study.currents if study.drive.by_current else study.drive.voltages))
    owners = np.arange(drives.size)
    patterns, rows = owners // count, np.eye(count)[owners % count]
    if study.asked == "measurements":
        owners, patterns, rows = measuring_rows(study)
    if not study.grounded:
        drives, rows = (own - own.mean(axis=1, keepdims=True) for own in (drives, rows))
    first, second = np.triu_indices(count)
    design = np.zeros((len(used), len(first)))
    np.add.at(
        design, owners, drives[patterns][:, first] * rows[:, second] + drives[patterns][:, second] * rows[:, first]
    )
    weighted = weights * residuals
    solution, _, rank, _ = np.linalg.lstsq(design := weights[:, None] * design[used], weighted, rcond=1e-9)
    if min(freedoms := (rank - fitted, len(weighted) - rank)) < LEAST_FREEDOM:
        return None
    lack, pure = (float(np.linalg.norm(own)) ** 2 for own in (design @ solution, weighted - design @ solution))
    ratio = lack / freedoms[0] / (pure / freedoms[1] + 1e-300)
    return Misfit(pure / freedoms[1], np.sqrt(lack), ratio > CLEARLY and stats.f.sf(ratio, *freedoms) < LEVEL)
