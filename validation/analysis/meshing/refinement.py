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
_MOST_STEPS = 400
_PACES, _SMALL = (1.0, 0.7, 0.5), 10_000
_LEAST_MARKED = 1e-3  # of the edges, for each tolerance that is still to go: this bounds the number of solves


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
    """The mesh that was needed or allowed, and the cost of each mesh on the way.

    The worst value's error falls unevenly. So while meshes are small, shorter steps are tried too, for fewer cells.
    """
    best = _refined(study, expected, accuracy, most_cells, _PACES[0], progress)
    for pace in _PACES[1:]:
        if len(costs := best[1]) > 1 and costs[-1].within and costs[-1].cells < _SMALL:
            progress("trying shorter steps")
            other = _refined(study, expected, accuracy, costs[-1].cells - 1, pace, lambda _: None)
            best = other if other[1][-1].within else best
    return best


def _refined(
    study: Study, expected: Estimate, accuracy: Accuracy, most_cells: int, pace: float, progress: Callable[[str], None]
) -> tuple[Refined, list[MeshCost]]:
    replay = registry.solve(study, registry.REPLAY, {})
    indicator = Indicator(study, replay, study.asked)
    mesh, conductivity = Refined.of(indicator.system.cells), indicator.system.conductivity
    allowed, costs = accuracy.allowed(expected.value), [cost_of(study, replay, expected, accuracy)]
    # What the reference leaves of the allowed error is the mesh's to use.
    allowed = np.maximum(allowed - expected.error, allowed / 2)
    for _ in range(_MOST_STEPS):
        errors = np.nan_to_num(misses(study, replay, expected) / allowed)
        if (excess := abs(errors).max()) <= 1:
            break
        weights = np.nan_to_num(errors.conj() * abs(errors) / allowed).ravel()
        # Halving an edge whose part has the other sign than the error would only make that larger.
        shares = np.maximum(indicator.of_sum(weights).real, 0)
        shares = shares if shares.any() else indicator.of_edges(abs(weights))
        if (finer := _within(mesh, _marked(indicator.keys, shares, excess, pace), most_cells)) is None:
            break
        mesh, varied = finer, replace(study, body=finer.cells, conductivity=conductivity[finer.origins], inclusions=())
        replay = registry.solve(varied, registry.REPLAY, {})
        indicator = Indicator(varied, replay, study.asked)
        costs.append(cost_of(study, replay, expected, accuracy))
        progress(f"{costs[-1].cells:,} cells: the worst value is {costs[-1].worst:.2%} off")
    return mesh, costs


def _marked(keys: Array, shares: Array, excess: float, pace: float) -> Array:
    """The fewest edges that make a part of the error, the worst first (Dörfler). Near the goal, steps are small."""
    order = np.argsort(-shares, kind="stable")
    part = pace * np.clip(0.6 * (1 - 1 / excess), 0.1, 0.3)
    count = np.searchsorted(np.cumsum(shares[order]), part * shares.sum()) + 1
    return keys[order[: max(count, int(_LEAST_MARKED * min(excess - 1, 3) * len(keys)))]]


def _within(mesh: Refined, marked: Array, most_cells: int) -> Refined | None:
    """The mesh with as many of the marked edges halved as the limit allows, unless that is hardly any."""
    count = len(mesh.cells.simplices)
    while len(marked) and most_cells > 1.02 * count:
        if (added := len((finer := mesh.halved(marked)).cells.simplices) - count) <= most_cells - count:
            return finer
        marked = marked[: int(0.95 * len(marked) * (most_cells - count) / added)]
    return None
