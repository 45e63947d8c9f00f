"""Refine where the asked values need it, until their errors are small enough or a limit is near."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.shapes import Array
from .clock import Clock, OutOfTime
from .geometry.domain import Domain

# The error over the spread: with no other mesh to go by, and at least. What two meshes show of it gets a margin.
UNTESTED, LEAST_FACTOR, MARGIN = 1.5, 0.6, 2.0
AT_RIMS = 3.0  # how much more of its error a cell keeps at the top order, if it touches a rim
CHILDREN = {2: 5.0, 3: 14.0}  # about how many cells a marked one adds, with its neighbours' share
MOST_LEVELS = 60


@dataclass(frozen=True, eq=False)
class Stage:
    """The asked ``values`` on one mesh. Each one's error is a factor times its ``spread``, plus its ``floor``.

    ``indicator`` takes a weight for each value, and gives each cell's share in their errors. ``bound`` is a proved
    error, which is what refinement aims at where there is one.
    """

    values: Array
    spread: Array
    floor: Array
    allowed: Array
    indicator: Callable[[Array], Array]
    state: Any = None
    bound: Array | None = None


@dataclass(frozen=True)
class Limits:
    """``levels`` fixes the number of refinements. ``bytes_per_cell`` is what a solve takes."""

    clock: Clock
    bytes_per_cell: float
    free_bytes: float
    levels: int | None = None
    most_cells: float = np.inf


@dataclass(eq=False)
class Outcome:
    stage: Stage
    factor: float
    level: int
    cells: int
    notes: list[str] = field(default_factory=list)

    @property
    def errors(self) -> Array:
        return self.factor * self.stage.spread + self.stage.floor

    def meets(self, errors: Array | None) -> bool:
        return errors is not None and not (errors > self.stage.allowed).any()


def refine(domain: Domain, solve: Callable[[Domain], Stage], limits: Limits) -> Outcome:
    """The last stage that was finished. After the first, Ctrl-C and the time limit keep it."""
    clock, history, outcome = limits.clock, list[tuple[Array, Array]](), None
    if (needed := domain.mesh.ne * limits.bytes_per_cell) > limits.free_bytes:
        raise InputError(
            f"A mesh of {domain.mesh.ne:,} cells needs about {needed / 1e9:.1f} GB, "
            f"and {limits.free_bytes / 1e9:.1f} GB are free. Use a coarser mesh, or order = 2."
        )
    for level in range(MOST_LEVELS):
        started = clock.seconds
        try:
            stage = solve(domain)
            outcome = Outcome(stage, _factor(stage, history), level, domain.mesh.ne)
            clock.grace = 0.0
            history.append((stage.values, stage.spread))
            errors = outcome.errors if stage.bound is None else stage.bound
            excess, seconds = np.nan_to_num(errors / stage.allowed), clock.seconds - started
            worst = excess.max(initial=0)
            clock.say(f"level {level}: {outcome.cells:,} cells, {seconds:.1f} s, error {worst:.2g} times the aim")
            if level == limits.levels or (limits.levels is None and outcome.meets(errors)):
                return outcome
            if (
                limits.levels is None
                and (stage.floor > stage.allowed).any()
                and not (outcome.errors > 1.5 * stage.floor.max()).any()
            ):
                outcome.notes.append("rounding, or the flat faces that stand for a curve, allow no finer result")
                return outcome
            room, reason = _room(limits, outcome.cells, seconds)
            if room < 0.2 * outcome.cells:
                outcome.notes.append(reason)
                return outcome
            weights = np.where(np.isfinite(stage.values), (excess / (worst or 1)) ** 2 / stage.allowed, 0)
            clock.report("refining")
            domain = _finer(domain, stage.indicator(weights), worst, room)
            if domain.mesh.ne - outcome.cells > 1.3 * room:
                outcome.notes.append(reason)
                return outcome
        except (KeyboardInterrupt, OutOfTime) as stop:
            if outcome is None:
                raise
            outcome.notes.append("interrupted" if isinstance(stop, KeyboardInterrupt) else "max_seconds has passed")
            return outcome
    assert outcome is not None
    outcome.notes.append(f"{MOST_LEVELS} refinements did not reach the tolerance")
    return outcome


def _room(limits: Limits, cells: int, seconds: float) -> tuple[float, str]:
    """How many cells the next mesh may add, and what limits that."""
    most = {
        "the next mesh would pass max_seconds": cells * (max(limits.clock.left, 0) / (1.25 * seconds)) ** 0.85,
        "the next mesh would not fit in the memory": limits.free_bytes / limits.bytes_per_cell / 1.3,
        f"the next mesh would have more than max_cells = {limits.most_cells:,.0f}": limits.most_cells,
    }
    reason = min(most, key=most.__getitem__)
    return most[reason] - cells, reason


def _finer(domain: Domain, shares: Array, excess: float, room: float) -> Domain:
    """The next mesh, with about ``room`` more cells at most."""
    at_rims = domain.at_rims
    shares = np.where(at_rims, AT_RIMS * shares, shares)
    if domain.remeshed and shares[at_rims].sum() > shares.sum() / 3:
        with suppress(InputError):  # bisection cannot fail
            return domain.remeshed(max(min((1.3 * excess) ** -0.6, 0.6), 0.3, 1 / (1 + room / len(shares))))
    return domain.refined(_marked(shares, max(excess, 1), room / CHILDREN[domain.mesh.dim]))


def _marked(shares: Array, excess: float, most: float) -> Array:
    """The fewest cells that make most of the error (Dörfler); more of it, the farther the goal."""
    order = np.argsort(-shares, kind="stable")
    count = np.searchsorted(np.cumsum(shares[order]), max(0.8 - 0.6 / excess, 0.25) * shares.sum()) + 1
    marked = np.zeros(len(shares), bool)
    marked[order[: int(max(min(max(count, len(shares) / 100), most), 1))]] = True
    return marked


def _factor(stage: Stage, history: list[tuple[Array, Array]]) -> float:
    """The error over the spread. What an earlier mesh lost in spread, set against how its values moved, measures it.

    It is small for a smooth potential, near 1 at the rim of a perfect contact, and more where high contrasts meet.
    """

    def norm(own: Array) -> float:
        return float(np.linalg.norm(np.nan_to_num(abs(own) / stage.allowed)))

    for values, spread in reversed(history):
        if norm(spread) > 1.5 * norm(stage.spread):
            moved = np.maximum(abs(values - stage.values) - stage.floor, 0)
            return max(MARGIN * norm(moved) / (norm(spread) - norm(stage.spread)), LEAST_FACTOR)
    return UNTESTED
