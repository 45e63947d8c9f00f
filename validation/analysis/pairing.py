"""Which two of a run's solutions its verdict rests on."""

from collections.abc import Iterable
from itertools import combinations

from ..model.solution import Solution
from ..model.study import Study
from ..solvers import registry
from .comparison import compare


def are_independent(first: str, second: str) -> bool:
    return first not in registry.named(second).shares_with and second not in registry.named(first).shares_with


def deciding_pair(study: Study, solutions: Iterable[Solution]) -> tuple[Solution, ...]:
    """The first two that are fine enough to agree, or else the first two; none if there are no two that count.

    Independent methods go before those that share a mesh, and bounds before standard errors. An extra opinion can
    dispute a verdict, but cannot make one.
    """
    counted = [own for own in solutions if registry.named(own.solver).role in ("core", "standby")]
    counted.sort(key=lambda own: registry.named(own.solver).rank)
    pairs = sorted(combinations(counted, 2), key=lambda pair: not are_independent(pair[0].solver, pair[1].solver))
    fine = (pair for pair in pairs if (own := compare(study, pair)).detection_limit <= own.required)
    return next(fine, pairs[0] if pairs else ())
