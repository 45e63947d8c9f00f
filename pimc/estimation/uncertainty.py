"""Standard errors by a jackknife over the groups, carried through the network, and bias from the variants."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array
from ..problem import Problem
from ..schemes.records import Variant
from .checkpoint import Checkpoint
from .network import Network
from .tally import AWAY, GROUPS, HITS, TOTAL

UNSEEN = 0.5  # paths from each source to each terminal, added to the variance only: rare ends may not have shown yet
TRIALS = 8  # random patterns of signs that carry those through the network


class Estimate(NamedTuple):
    """Values, one standard error of each, and a bound on the systematic error of each."""

    value: Array
    error: Array
    bias: Array


class _Moments(NamedTuple):
    values: dict[str, Array]
    variances: dict[str, Array]
    own: dict[str, Array]  # the part of a point's variance that its own paths cause
    inner: dict[str, Array]  # roughly, the part of a variance that the paths from conductors and hubs cause


@dataclass(frozen=True)
class Analysis:
    estimates: dict[str, Estimate]
    proven_bias: dict[str, Array]  # the part of the bias that stands out of the noise
    own_variance: dict[str, Array]
    inner_variance: dict[str, Array]


def analysed(problem: Problem, layout: Layout, variants: list[Variant], checkpoint: Checkpoint) -> Analysis:
    runs = [_moments(problem, layout, sums, counts) for sums, counts in zip(checkpoint.sums, checkpoint.counts)]
    estimates, proven = {}, {}
    for name, value in runs[0].values.items():
        bias, proven[name] = 0 * abs(value), 0 * abs(value)
        for (finer, coarser), variant in zip(pairwise(runs), variants[1:]):
            change = abs(finer.values[name] - coarser.values[name])
            noise = np.sqrt(finer.variances[name] + coarser.variances[name])
            bias += (change + 2 * noise) / variant.divisor
            proven[name] += np.maximum(change - 4 * noise, 0) / variant.divisor
        estimates[name] = Estimate(value, np.sqrt(runs[0].variances[name]), bias)
    return Analysis(estimates, proven, runs[0].own, runs[0].inner)


def _moments(problem: Problem, layout: Layout, sums: Array, counts: Array) -> _Moments:
    paths = counts.sum(axis=1)
    means = sums.sum(axis=1) / paths[:, None]
    weights = np.where(layout.kinds == Kind.WORK, problem.flux_totals[1], means[:, TOTAL])
    for source in layout.currents if not problem.gap else ():
        # What counts is the weight of the paths that get away, which importance sampling makes smaller.
        away = np.delete(means[source, HITS : HITS + layout.terminals], layout.homes[source]).sum()
        weights[source] = (paths[source] * away + weights[source]) / (paths[source] * means[source, AWAY] + 1)
    network = Network(problem, layout, paths / np.maximum(weights, 1e-300))
    values, inputs = network.results(means)
    variances = {name: 0 * abs(value) for name, value in values.items()}
    probes, densities = layout.sources(Kind.PROBE), layout.sources(Kind.DENSITY)
    own = {"probes": np.zeros((inputs.shape[1], len(probes)))}
    own["current_density"] = np.zeros((inputs.shape[1], len(densities)))
    inner, is_inner = {name: 0 * abs(value) for name, value in values.items()}, layout.homes >= problem.count
    for number, (shift, gain) in enumerate(
        _shifts(sums, counts, means, network.absorbing * (weights / paths)[:, None])
    ):
        if is_inner.any() and number < GROUPS // 4:
            for name, value in network.results(means + shift * is_inner[:, None])[0].items():
                inner[name] += 4 * (value - values[name]) ** 2
        for name, value in network.results(means + shift)[0].items():
            variances[name] += (gain * (value - values[name])) ** 2
        own["probes"] += (gain * network.potentials(shift[probes], inputs).T) ** 2
        own["current_density"] += (gain * network.densities(shift, densities, inputs).T) ** 2
    return _Moments(values, variances, own, inner)


def _shifts(sums: Array, counts: Array, means: Array, one_path: Array) -> Iterator[tuple[Array, float]]:
    """Changes to the means, with gains, such that the squares of their effects sum to the variance."""
    paths, filled = counts.sum(axis=1), (counts > 0).sum(axis=1)
    factor = (np.sqrt(filled / (filled - 1)) / paths)[:, None]
    for group in range(GROUPS):
        yield (counts[:, group, None] * means - sums[:, group]) * factor, 1.0
    small, bits = 1e-3, np.random.PCG64(0)
    for _ in range(TRIALS):
        shift, signs = np.zeros_like(means), np.where(bits.random_raw(one_path.shape) & 1, 1, -1)
        shift[:, HITS : HITS + one_path.shape[1]] = small * signs * one_path
        yield shift, np.sqrt(UNSEEN / TRIALS) / small
