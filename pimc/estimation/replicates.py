"""Copies of the noise in the mean tallies, such that the squares of their effects on a result sum to its variance.

For most sources, copy g is the jackknife's shift on leaving out group g. An eliminated hub has few groups, and each
goes into every copy with a random sign. The hubs are many and independent, so their cross terms cancel.
"""

from typing import NamedTuple

import numpy as np

from ..layout import HUB_GROUPS, Layout
from ..numerics.compiled import Array, kernel
from ..schemes.records import GROUPS
from .equations import Dyads
from .tally import Sums


class Tallies(NamedTuple):
    """Those of one variant that are not zero. Each has a source, a column, a mean, and a run of its groups' sums."""

    sources: Array
    columns: Array
    means: Array
    starts: Array
    groups: Array
    sums: Array


class Copies(NamedTuple):
    """A copy of a tally is its mean times its source's ``of_mean``, plus each group's sum times ``gains`` times a row
    of ``of_group``. The source's rows start at its entry in ``firsts``."""

    of_mean: Array
    gains: Array
    firsts: Array
    of_group: Array


def tallies_of(sums: list[Sums], paths: Array, width: int) -> Tallies:
    sources = np.repeat(np.arange(len(sums)), [len(own.places) for own in sums])
    places, values = map(np.concatenate, zip(*sums))
    groups, columns = np.divmod(places, width)
    keys = sources * width + columns
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    sources, columns = np.divmod(keys[starts], width)
    means = np.add.reduceat(values, starts) / paths[sources] if len(starts) else values
    return Tallies(sources, columns, means, np.r_[starts, len(keys)], groups[order].astype(np.int64), values)


def jackknife(layout: Layout, counts: Array) -> Copies:
    filled, hubs = (counts > 0).sum(axis=1), layout.eliminated
    factors = np.sqrt(filled / (filled - 1)) / counts.sum(axis=1)
    signs = np.where(np.random.PCG64(1).random_raw((hubs.sum(), HUB_GROUPS, GROUPS)) & 1, 1, -1) / np.sqrt(GROUPS)
    of_mean = counts.astype(float)
    of_mean[hubs] = (counts[hubs, :HUB_GROUPS, None] * signs).sum(axis=1)
    firsts = np.where(hubs, GROUPS + HUB_GROUPS * (np.cumsum(hubs) - 1), 0)
    return Copies(of_mean * factors[:, None], -factors, firsts, np.r_[np.eye(GROUPS), signs.reshape(-1, GROUPS)])


def as_given(sources: int, copies: int) -> Copies:
    """Copy g is the sum of group g."""
    return Copies(np.zeros((sources, copies)), np.ones(sources), np.zeros(sources, np.int64), np.eye(copies))


def the_means(sources: int) -> Copies:
    return Copies(np.ones((sources, 1)), np.zeros(sources), np.zeros(sources, np.int64), np.zeros((GROUPS, 1)))


def applied(dyads: Dyads, tallies: Tallies, copies: Copies, inputs: Array, rows: int) -> Array:
    """The matrix of each copy, times ``inputs``: ``(rows, inputs' columns, copies)``."""
    outputs = np.zeros((rows, inputs.shape[1], copies.of_mean.shape[1]))
    _apply(dyads, tallies, copies, inputs, outputs, np.empty(outputs.shape[2]))
    return outputs


@kernel
def _apply(dyads: Dyads, tallies: Tallies, copies: Copies, inputs: Array, outputs: Array, noise: Array) -> None:
    for index in range(len(dyads.tallies)):
        tally, ends = dyads.tallies[index], dyads.ends[index]
        source = tallies.sources[tally]
        row, mean = copies.of_mean[source], tallies.means[tally]
        for copy in range(len(noise)):
            noise[copy] = mean * row[copy]
        for entry in range(tallies.starts[tally], tallies.starts[tally + 1]):
            row, amount = (
                copies.of_group[copies.firsts[source] + tallies.groups[entry]],
                copies.gains[source] * tallies.sums[entry],
            )
            for copy in range(len(noise)):
                noise[copy] += amount * row[copy]
        for column in range(inputs.shape[1]):
            across = dyads.weights[index] * (inputs[ends[2], column] - inputs[ends[3], column])
            if across:
                into, out_of = outputs[ends[0], column], outputs[ends[1], column]
                for copy in range(len(noise)):
                    into[copy] += across * noise[copy]
                for copy in range(len(noise)):
                    out_of[copy] -= across * noise[copy]
