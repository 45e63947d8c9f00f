"""From mean tallies to the network's equations, which are linear in them.

The matrix takes the terminals' inputs, then 1, then the mean voltage. It gives the terminals' outputs, then a row for
the power, then one for each source that is no terminal's own. A terminal that ends paths has its voltage as input and
its current as output; any other has the reverse.
"""

from typing import NamedTuple

import numpy as np

from ..layout import Kind, Layout
from ..numerics.compiled import Array, kernel
from ..problem import Problem
from .tally import FLUX, HITS, MOMENT, TOTAL

UNIT, MEAN, NONE = -3, -2, -1  # the last columns; the last row and the last column are for nothing, and are dropped
OWN = (Kind.CURRENT, Kind.ELECTRODE_MEAN)


class Dyads(NamedTuple):
    """Each adds its tally times its ``weight``, times the outer product of two differences of unit vectors.

    A row of ``ends`` holds the two rows, then the two columns.
    """

    tallies: Array
    ends: Array
    weights: Array

    def chosen(self, which: Array) -> "Dyads":
        return Dyads(*(part[which] for part in self))


class Equations:
    """``precision`` holds, for each source, its paths over their mean weight. It weighs the two estimates of each
    conductance, one from either end.
    """

    def __init__(self, problem: Problem, layout: Layout, precision: Array) -> None:
        self._layout, size = layout, layout.terminals
        self.absorbing = np.r_[problem.absorbing, np.ones(size - problem.count, bool), False]  # and for no home
        self._is_own = np.isin(layout.kinds, OWN)
        self.rows = np.where(self._is_own, layout.homes, size + np.cumsum(~self._is_own))
        self.shape = size + 2 + int((~self._is_own).sum()), size + 3
        self._trust = np.zeros(size + 1)
        self._trust[layout.homes[self._is_own]] = precision[self._is_own]

    def dyads(self, sources: Array, columns: Array) -> Dyads:
        """Those of the tallies at some sources and columns."""
        layout, power, parts = self._layout, self._layout.terminals, []
        block, end = np.divmod(columns - HITS, max(layout.terminals, 1))
        hit, drop, square = ((columns >= HITS) & (block == number) for number in range(3))
        row, home, own = self.rows[sources], layout.homes[sources], self._is_own[sources]
        density = (layout.kinds == Kind.DENSITY)[sources]
        potential = ~own & ~density
        starts, stops = self.absorbing[home], self.absorbing[end]
        share = self._trust[home] / np.maximum(self._trust[home] + self._trust[end], 1e-300)

        def add(which: Array, weight: Array | float, *ends: Array | int) -> None:
            at = np.flatnonzero(which)
            table = np.empty((len(at), 4), np.int32)
            for column, own in enumerate(ends):
                table[:, column] = own[at] if isinstance(own, np.ndarray) else own
            parts.append((at, table, weight[at] if isinstance(weight, np.ndarray) else np.full(len(at), weight)))

        link, given = own & starts & stops & (home != end), own & ~starts & hit
        add(link & hit, share, home, end, home, end)
        add(link & drop, share, home, end, UNIT, NONE)
        add(link & drop, share, power, NONE, home, end)
        add(own & square, share, power, NONE, UNIT, NONE)
        add(own & (columns == MOMENT), -1.0, power, NONE, UNIT, NONE)
        # By reciprocity, a given current arrives at the terminals where the electrode's own paths end.
        add(given & stops, 1.0, home, NONE, end, NONE)
        add(given & stops, -1.0, end, NONE, home, NONE)
        add(given & ~stops, share, home, NONE, end, NONE)
        add(given & ~stops, share, end, NONE, home, NONE)
        add(columns == FLUX, np.where(density | (own & starts), -1.0, 1.0), row, NONE, UNIT, NONE)
        # Under roulette a path's shares sum to 1 only in the mean. The miss is given the mean voltage.
        add(potential & (columns == TOTAL), 1.0, row, NONE, MEAN, NONE)
        add(potential & hit, 1.0, row, NONE, end, np.where(stops, MEAN, NONE))
        add(density & hit, 1.0, row, NONE, home, end)
        add(~own & drop, np.where(density, 1.0, -1.0), row, NONE, UNIT, NONE)
        return Dyads(*map(np.concatenate, zip(*parts)))

    def matrix(self, dyads: Dyads, means: Array) -> Array:
        matrix, size = np.zeros(self.shape), self._layout.terminals
        _assemble(dyads, means, matrix)
        # A millionth of a path on every link keeps the network in one piece, however few paths there are.
        both, gap = self._trust[:size, None] + self._trust[:size], ~self.absorbing[:size]
        least = np.divide(1e-6 * (self._layout.kept / max(size, 1)) ** 2, both, out=both, where=both > 0)
        least[gap], least[:, gap] = 0, 0
        matrix[:size, :size] -= least
        matrix[range(size), range(size)] += least.sum(axis=1)
        return matrix


@kernel
def _assemble(dyads: Dyads, means: Array, matrix: Array) -> None:
    for index in range(len(dyads.tallies)):
        amount, ends = dyads.weights[index] * means[dyads.tallies[index]], dyads.ends[index]
        matrix[ends[0], ends[2]] += amount
        matrix[ends[0], ends[3]] -= amount
        matrix[ends[1], ends[2]] -= amount
        matrix[ends[1], ends[3]] += amount
