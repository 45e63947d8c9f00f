"""How far a run is from its tolerance, and which sources need more paths.

Every decision rests on the tallies alone, never on the clock, so a seed fixes the whole run.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array
from ..problem import Problem
from ..schemes.records import GROUPS
from .checkpoint import Checkpoint
from .tally import Piece
from .uncertainty import POINTS, Analysis

PILOT = GROUPS  # paths from each source before anything is known
HUB_PILOT = 16  # and from each eliminated hub
ENOUGH = 100  # paths that must get away from each source before its error bar is trusted
ALONG_WITH_OTHERS = 3  # an eliminated hub is one of very many, and needs this many times fewer
GROWTH = 4.0  # the most by which one round multiplies the paths
ROUND = 20_000  # the most tasks in one round
GOLDEN = (np.sqrt(5) - 1) / 2  # sources take their turns in steps of this, so that neighbours do not wait together
PASSES = 6  # over the sources in a long round


class Goal(NamedTuple):
    """Errors must be within ``tolerance`` of the largest value, and within ``relative`` of each value's own size."""

    tolerance: float | None = None
    relative: float | None = None

    @property
    def level(self) -> float | None:
        """The one number that scaled errors are held to."""
        return self.tolerance or self.relative

    def scales(self, values: Array, largest: float, rounding: float) -> Array:
        """What each value's error is divided by, so that ``level`` stands for both demands."""
        if self.relative is None:
            return np.full(values.shape, largest)
        sizes = np.maximum(_sizes(values), rounding)
        return sizes if self.tolerance is None else np.minimum(largest, sizes * self.relative / self.tolerance)


def _sizes(values: Array) -> Array:
    """A value near zero takes its size from the others."""
    known = abs(values[np.isfinite(values)])
    least = max(np.median(known) / 10, 1e-6 * known.max()) if known.size else 0.0
    return np.fmax(abs(values), least)


@dataclass(frozen=True)
class Status:
    """Errors on the scale of the goal: by name, two standard errors plus bias."""

    errors: dict[str, Array]
    proven_bias: float
    noise: float  # two standard errors alone
    escapes: Array  # by source: the paths that ended elsewhere than they started, as they count toward ENOUGH

    @property
    def relative_error(self) -> float:
        return max(float(errors.max(initial=0)) for errors in self.errors.values())

    @property
    def trusted(self) -> bool:
        return bool(self.escapes.min() >= ENOUGH)


def status_of(problem: Problem, layout: Layout, checkpoint: Checkpoint, analysis: Analysis, goal: Goal) -> Status:
    errors, proven, noise = {}, 0.0, 0.0
    for name, scale in _scales(problem, analysis, goal).items():
        _, error, bias = map(np.nan_to_num, analysis.estimates[name])
        errors[name] = np.minimum(2 * error + bias, 1e9 * scale) / scale
        proven = max(proven, (np.nan_to_num(analysis.proven_bias[name]) / scale).max(initial=0))
        noise = max(noise, (2 * error / scale).max(initial=0))
    escapes = checkpoint.paths[0].astype(float)
    if layout.terminals > 1 and not problem.gap:
        escapes[layout.currents] = analysis.away[layout.currents]
    escapes[layout.eliminated] *= ALONG_WITH_OTHERS
    return Status(errors, proven, noise, escapes)


def _scales(problem: Problem, analysis: Analysis, goal: Goal) -> dict[str, Array]:
    """The results that the goal covers, each with the sizes that its errors are relative to."""
    largest = {name: np.nan_to_num(abs(found.value)).max(initial=0) for name, found in analysis.estimates.items()}
    potential = max(largest.get("voltages", problem.largest_voltage), largest["probes"])
    if problem.flux_totals[1] and not problem.count:  # the power bounds the largest potential from below
        potential = max(potential, largest["power"] / problem.flux_totals[1])
    # A drive that moves no current leaves only rounding, which more paths do not reduce.
    level = max([potential] + [abs(inclusion.potential) for inclusion in problem.inclusions])
    current = 1e-9 * level * problem.conductivity * np.sqrt(problem.body.area)
    floors = {"currents": current, "current_density": current / problem.body.area, "power": current * level}
    floors |= {"probes": 1e-9 * level, "voltages": 1e-9 * level, "measurements": 1e-9 * level}
    names = [name for name in POINTS if name in largest]
    if problem.count:
        names.append(
            "currents" if not problem.by_current else "measurements" if "measurements" in largest else "voltages"
        )
    elif not np.size(problem.probes):
        names.append("power")
    largest["probes"], scales = potential, {}
    for name in names:
        rounding = max(floors[name], 1e-300)
        scales[name] = goal.scales(analysis.estimates[name].value, max(largest[name], rounding), rounding)
    return scales


def most_paths(layout: Layout, paths: int) -> Array:
    """What each source walks when a run is asked for ``paths``."""
    return np.maximum(np.ceil(paths * layout.shares).astype(np.int64), min(paths, PILOT))


def pilot_paths(layout: Layout) -> Array:
    """Among many hubs, the electrodes start with their share of the paths, and a few points with a third of that."""
    least, points = np.where(layout.eliminated, HUB_PILOT, PILOT), np.isin(layout.kinds, list(POINTS.values()))
    ample = least.min() / layout.shares.min() * np.where(points, min(layout.kept / max(points.sum(), 1), 1) / 3, 1)
    return np.where(layout.eliminated, least, np.maximum(GROUPS * (ample // GROUPS).astype(int), least))


def wanted_paths(
    problem: Problem, layout: Layout, checkpoint: Checkpoint, analysis: Analysis, status: Status, tolerance: float
) -> Array:
    """The paths that each source should have after the next round."""
    paths, growth, shared = checkpoint.paths[0], np.ones(len(layout.kinds)), 0.0
    parts = np.full(2, 1e-9)  # of the excess that the network causes: all of it, and that of its inner terminals
    proven = min(status.proven_bias, tolerance / 2)
    for name, errors in status.errors.items():
        excess = (np.maximum(errors - proven, 0) / (tolerance - proven)) ** 2 * (errors > tolerance)
        per_variance = excess / np.maximum(np.nan_to_num(analysis.estimates[name].error) ** 2, 1e-300 + 1e-200 * excess)
        parts[1] += np.nansum(per_variance * analysis.inner_variance[name])
        if name not in POINTS:
            shared, parts[0] = max(shared, excess.max(initial=0)), parts[0] + excess.sum()
        elif len(sources := layout.sources(POINTS[name])):
            # A point's variance comes from its own paths and from the network's. Each may take half of the room.
            own = np.minimum(analysis.own_variance[name] * per_variance, excess)
            rest = excess - own
            growth[sources] = (own / np.maximum(1 - rest, 0.5)).max(axis=0)
            shared, parts[0] = max(shared, (rest / np.maximum(1 - own, 0.5)).max()), parts[0] + rest.sum()
    if shared > 1:
        growth *= _network_growth(problem, layout, checkpoint, status, shared, parts[1] / parts[0])
    growth = np.maximum(growth, 1.5 * ENOUGH / (status.escapes + 1) * (status.escapes < ENOUGH))
    if growth.max() <= 1:
        growth[:] = 1.1
    growth = np.where(growth > 1, np.clip(1.05 * growth, 1.1, GROWTH), 1)
    wanted = paths * growth
    # The tolerance may not cover the power, which should still keep up.
    wanted[layout.sources(Kind.WORK)] = np.maximum(wanted, np.median(wanted))[layout.sources(Kind.WORK)]
    return np.ceil(wanted / layout.groups).astype(np.int64) * layout.groups


def _network_growth(
    problem: Problem, layout: Layout, checkpoint: Checkpoint, status: Status, excess: float, inner_share: float
) -> Array:
    """Cut the network's variance by ``excess`` at least cost (Neyman), between electrodes and inner terminals."""
    growth, inner = np.ones(len(layout.kinds)), layout.homes >= problem.count
    outer = ~inner & ~np.isin(layout.kinds, list(POINTS.values()))
    classes = [members for members in (inner, outer) if members.any()]
    inner_share = float(np.clip(inner_share, 0.01, 0.99))
    variances = np.array([inner_share, 1 - inner_share] if len(classes) == 2 else [1.0] * len(classes))
    costs = np.array([checkpoint.steps[:, members].sum() + 1.0 for members in classes])
    factors = excess * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()
    for members, factor in zip(classes, factors / max(factors.max(initial=0) / GROWTH, 1)):
        # Within a class, terminals are known equally well when as many paths get away from each.
        escapes = status.escapes[members] + 10
        growth[members] = factor * np.clip(np.median(escapes) / escapes, 0.7, 2)
    return growth


def next_round(layout: Layout, checkpoint: Checkpoint, wanted: Array, steps_per_task: float) -> list[Piece]:
    """Pieces that bring each source toward its ``wanted`` paths. They take turns, so a cut round is balanced."""
    paths = checkpoint.paths
    each = np.where(paths > 0, checkpoint.steps / np.maximum(paths, 1) + 4, steps_per_task / 8 * layout.shares**2)
    more = np.maximum(wanted - paths, 0)
    share = min(ROUND * steps_per_task / max((more * each).sum(), 1), 1)
    queues = []
    for variant, source in np.argwhere(more).tolist():
        first, count = int(paths[variant, source]), int(np.ceil(share * more[variant, source]))
        tasks = count * each[variant, source] / steps_per_task
        pieces = min(
            int(max(tasks, min(2 * PASSES * tasks, PASSES - 1) if layout.kept < layout.terminals else 0)) + 1, count
        )
        cuts = [first + count * k // pieces for k in range(pieces + 1)]
        queues.append([Piece(variant, source, start, end - start) for start, end in pairwise(cuts)])
    turns = [((place + 0.5) / len(queue), piece) for queue in queues for place, piece in enumerate(queue)]
    return [piece for _, piece in sorted(turns, key=lambda turn: (turn[0], turn[1].source * GOLDEN % 1))]
