"""Standard errors by a jackknife over the groups, carried through the network, and bias from the variants."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array
from ..numerics.dense import product
from ..problem import Problem
from ..schemes.protocol import Variant
from ..schemes.records import GROUPS
from .checkpoint import Checkpoint
from .elimination import Elimination
from .equations import Equations
from .network import Network
from .replicates import Tallies, applied, as_given, jackknife, tallies_of, the_means
from .tally import AWAY, HITS, TOTAL, Sums, columns_of

UNSEEN = 0.5  # paths from each source to each terminal, added to the variance only: rare ends may not have shown yet
TRIALS = 8  # random patterns of signs that carry those through the network
SMALL = 1e-3  # they are carried at this share of their size, to stay linear
SHORTFALL_COPIES = 2  # it is a sum over all the hubs, so that each copy gives it closely
POINTS = {"probes": Kind.PROBE, "current_density": Kind.DENSITY}
Results = dict[str, Array]


class Estimate(NamedTuple):
    """Values, one standard error of each, and a bound on the systematic error of each."""

    value: Array
    error: Array
    bias: Array


class _Moments(NamedTuple):
    values: Results
    variances: Results
    own: Results  # the part of a point's variance that its own paths cause
    inner: Results  # roughly, the part of a variance that the paths from conductors and hubs cause
    bias: Results  # of solving a noisy network
    away: Array  # for each source, the paths that ended elsewhere than they started


@dataclass(frozen=True)
class Analysis:
    estimates: dict[str, Estimate]
    proven_bias: Results  # the part of the bias that stands out of the noise
    own_variance: Results
    inner_variance: Results
    away: Array


def analysed(
    problem: Problem, layout: Layout, variants: list[Variant], checkpoint: Checkpoint, tick: Callable[[], None]
) -> Analysis:
    """``tick`` is called often, so that a long analysis can show that it is alive."""
    network = Network(problem, layout)
    runs = [_moments(problem, layout, network, *own, tick) for own in zip(checkpoint.sums, checkpoint.counts)]
    estimates, proven = {}, {}
    for name, value in runs[0].values.items():
        bias, proven[name] = runs[0].bias[name], 0 * abs(value)
        for (finer, coarser), variant in zip(pairwise(runs), variants[1:]):
            change = abs(finer.values[name] - coarser.values[name])
            noise = np.sqrt(finer.variances[name] + coarser.variances[name])
            bias += (change + 2 * noise) / variant.divisor
            proven[name] += np.maximum(change - 4 * noise, 0) / variant.divisor
        estimates[name] = Estimate(value, np.sqrt(runs[0].variances[name]), bias)
    return Analysis(estimates, proven, runs[0].own, runs[0].inner, runs[0].away)


def _moments(
    problem: Problem, layout: Layout, network: Network, sums: list[Sums], counts: Array, tick: Callable[[], None]
) -> _Moments:
    paths = counts.sum(axis=1)
    tallies = tallies_of(sums, paths, columns_of(problem, layout.terminals))
    weights, away = _weights(problem, layout, tallies, paths)
    equations = Equations(problem, layout, paths / np.maximum(weights, 1e-300))
    dyads, rows = equations.dyads(tallies.sources, tallies.columns), equations.shape[0]
    full = equations.matrix(dyads, tallies.means)
    small, copies = Elimination(layout, full), jackknife(layout, counts)
    tick()
    is_inner = (layout.homes >= problem.count)[tallies.sources[dyads.tallies]]
    inner_dyads, outer_dyads = dyads.chosen(is_inner), dyads.chosen(~is_inner)
    outputs = applied(inner_dyads, tallies, copies, small.inputs, rows)
    tick()
    correction = 0 * small.matrix
    if not small.is_trivial:
        links = inner_dyads.chosen(tallies.columns[inner_dyads.tallies] >= HITS)
        means = applied(links, tallies, the_means(len(paths)), small.inputs, rows)
        shortfall = small.shortfall(outputs[..., :SHORTFALL_COPIES], means) * GROUPS / SHORTFALL_COPIES
        correction = min(shortfall, 1) * small.changes(means)[..., 0]
    matrix, from_inner = small.matrix + correction, small.changes(outputs[..., : GROUPS // 4])
    outputs += applied(outer_dyads, tallies, copies, small.inputs, rows)
    tick()
    unseen = _unseen(layout, equations, small, full, weights / paths)
    shifts = np.concatenate([small.changes(outputs), SMALL * unseen], axis=2)

    values, vector = network.results(matrix)
    variances, inner, bias = ({name: 0 * abs(value) for name, value in values.items()} for _ in range(3))
    own = {name: np.zeros((vector.shape[1], len(network.rows[kind]))) for name, kind in POINTS.items()}
    for number, gain in enumerate([1.0] * GROUPS + [np.sqrt(UNSEEN / TRIALS) / SMALL] * TRIALS):
        tick()
        if is_inner.any() and number < from_inner.shape[2]:
            for name, value in network.results(matrix + from_inner[..., number])[0].items():
                inner[name] += 4 * (value - values[name]) ** 2
        for name, value in network.results(matrix + shifts[..., number])[0].items():
            variances[name] += (gain * (value - values[name])) ** 2
        for name, kind in POINTS.items():
            own[name] += (gain * shifts[network.rows[kind], :, number] @ vector).T ** 2
    if correction.any():  # it treats all hubs alike, so half of it is held to be in doubt
        bias = {name: abs(value - values[name]) / 2 for name, value in network.results(small.matrix)[0].items()}
    return _Moments(values, variances, own, inner, bias, away)


def _weights(problem: Problem, layout: Layout, tallies: Tallies, paths: Array) -> tuple[Array, Array]:
    """For each source, about what one of its paths weighs, and how many of them got away."""

    def summed(which: Array) -> Array:
        return np.bincount(tallies.sources[which], tallies.means[which], len(paths))

    ends = tallies.columns - HITS
    weights = np.where(layout.kinds == Kind.WORK, problem.flux_totals[1], summed(tallies.columns == TOTAL))
    away, own = paths * summed(tallies.columns == AWAY), layout.currents
    if not problem.gap:
        # What counts is the weight of the paths that get away, which importance sampling makes smaller.
        carried = paths * summed((ends >= 0) & (ends < layout.terminals) & (ends != layout.homes[tallies.sources]))
        weights[own] = (carried[own] + weights[own]) / (away[own] + 1)
    return weights, away


def _unseen(layout: Layout, equations: Equations, small: Elimination, full: Array, one_path: Array) -> Array:
    """The changes that one more path, or one less, from each source to each terminal that is kept would make.

    Among many hubs, a path is less likely to get from one electrode to another than to be passed on there by a single
    hub. That caps the paths that may not have shown.
    """
    sources, kept, bits = np.flatnonzero(~layout.eliminated), layout.kept, np.random.PCG64(0)
    sizes = equations.absorbing[:kept] * one_path[sources, None]
    if not small.is_trivial:
        hubs = slice(kept, layout.terminals)
        passed = product(abs(full[equations.rows[sources], hubs]) / full.diagonal()[hubs], abs(full[hubs, :kept]))
        sizes *= np.sqrt(np.minimum(passed / np.maximum(UNSEEN * sizes, 1e-300 + passed), 1))
    signs = np.stack([np.where(bits.random_raw(sizes.shape) & 1, sizes, -sizes).ravel() for _ in range(TRIALS)], axis=1)
    tallies = Tallies(
        np.repeat(sources, kept),
        HITS + np.tile(np.arange(kept), len(sources)),
        np.zeros(sizes.size),
        TRIALS * np.arange(sizes.size + 1),
        np.tile(np.arange(TRIALS), sizes.size),
        signs.ravel(),
    )
    dyads = equations.dyads(tallies.sources, tallies.columns)
    return small.changes(applied(dyads, tallies, as_given(len(one_path), TRIALS), small.inputs, len(full)))
