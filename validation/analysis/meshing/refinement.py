"""Refine a user's cells until first-order elements on them are near enough to the converged answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...model.accuracy import Accuracy, sizes_of
from ...model.quantities import without_ground
from ...model.shapes import Array
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ...solvers import registry
from .bisection import Refined
from .indicator import Indicator

MOST_CELLS = 300_000
_MOST_STEPS = 60


@dataclass(frozen=True)
class MeshCost:
    """The first-order values' errors over their sizes, and the most that the reference may add to the ``worst``."""

    cells: int
    median: float
    worst: float
    bound: float
    within: bool


def misses(study: Study, replay: Solution, expected: Estimate) -> Array:
    """Each first-order value less the converged one, and NaN where that is infinite."""
    return without_ground(study, study.asked, replay[study.asked].value - expected.value)


def cost_of(study: Study, replay: Solution, expected: Estimate, accuracy: Accuracy) -> MeshCost:
    errors, sizes = abs(misses(study, replay, expected)), sizes_of(expected.value)
    worst, bound = (float(np.nanmax(own / sizes)) for own in (errors, errors + expected.error))
    within = not (errors + expected.error > accuracy.allowed(expected.value)).any()
    return MeshCost(replay.details["cells"], float(np.nanmedian(errors / sizes)), worst, bound, within)


def refine(
    study: Study, expected: Estimate, accuracy: Accuracy, most_cells: int, progress: Callable[[str], None]
) -> tuple[Refined, list[MeshCost]]:
    """The finest mesh that was needed or allowed, and the cost of each mesh on the way."""
    replay = registry.solve(study, registry.REPLAY, {})
    indicator = Indicator(study, replay, study.asked)
    mesh, conductivity = Refined.of(indicator.system.cells), indicator.system.conductivity
    allowed, costs = accuracy.allowed(expected.value), [cost_of(study, replay, expected, accuracy)]
    # What the reference leaves of the allowed error is the mesh's to use.
    allowed = np.maximum(allowed - expected.error, allowed / 2)
    for _ in range(_MOST_STEPS):
        excess = np.nan_to_num(abs(misses(study, replay, expected)) / allowed)
        if excess.max() <= 1:
            break
        shares = indicator.of_edges(np.nan_to_num((excess / excess.max()) ** 2 / allowed).ravel())
        if (finer := _within(mesh, _marked(indicator.keys, shares, excess.max()), most_cells)) is None:
            break
        mesh, varied = finer, replace(study, body=finer.cells, conductivity=conductivity[finer.origins], inclusions=())
        replay = registry.solve(varied, registry.REPLAY, {})
        indicator = Indicator(varied, replay, study.asked)
        costs.append(cost_of(study, replay, expected, accuracy))
        progress(f"{costs[-1].cells:,} cells: the worst value is {costs[-1].worst:.2%} off")
    return mesh, costs


def _marked(keys: Array, shares: Array, excess: float) -> Array:
    """The fewest edges that make a part of the error, the worst first (Dörfler). Near the goal, steps are small."""
    order = np.argsort(-shares, kind="stable")
    part = np.clip(0.6 * (1 - 1 / excess), 0.1, 0.3)
    return keys[order[: np.searchsorted(np.cumsum(shares[order]), part * shares.sum()) + 1]]


def _within(mesh: Refined, marked: Array, most_cells: int) -> Refined | None:
    """The mesh with as many of the marked edges halved as the limit allows, unless that is hardly any."""
    count = len(mesh.cells.simplices)
    while len(marked) and most_cells > 1.02 * count:
        if (added := len((finer := mesh.halved(marked)).cells.simplices) - count) <= most_cells - count:
            return finer
        marked = marked[: int(0.95 * len(marked) * (most_cells - count) / added)]
    return None
