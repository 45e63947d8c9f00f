"""Sum the events of a run of paths, in groups whose scatter gives the error bars.

A voltage formula is split into its value at each electrode's middle and a remainder φ. A group's row holds sums
over its paths, each times the path's starting weight:

    TOTAL    1                        HITS[k]      the share of the path that ends on terminal k
    FLUX     what the flux adds       DROPS[k]     that share times φ(start) − φ(end)
    MOMENT   that times φ(start)      SQUARES[k]   that share times the square of the drop, for the power

AWAY has no weight: it counts the paths that end elsewhere than they started.
"""

from typing import NamedTuple

import numpy as np

from ..layout import Kind
from ..numerics.compiled import Array, inlined, kernel
from ..numerics.randomness import hashed, stream_key
from ..problem import Problem, sampled
from ..schemes.protocol import Scheme, Variant
from ..schemes.records import BARE, PATH, TERMINAL, WEIGHT

TOTAL, AWAY, FLUX, MOMENT, HITS = range(5)
ROOM = 32768
RETURNS_KEPT = 8  # a path back to its own electrode adds only to the power, so one in this many is evaluated


class Piece(NamedTuple):
    """The unit of work: a run of paths from one source."""

    variant: int
    source: int
    first: int
    paths: int


class Sums(NamedTuple):
    """The entries of a source's table ``(groups, columns)`` that are not zero, by their flat index."""

    places: Array
    values: Array

    @classmethod
    def of(cls, table: Array) -> "Sums":
        places = np.flatnonzero(table != 0)
        return cls(places.astype(np.int32), table.ravel()[places])

    def plus(self, other: "Sums") -> "Sums":
        if not len(self.places) or not len(other.places):
            return self if len(self.places) else other
        table = np.zeros(max(self.places[-1], other.places[-1]) + 1)
        table[self.places] = self.values
        table[other.places] += other.values
        return Sums.of(table)


def columns_of(problem: Problem, terminals: int) -> int:
    return HITS + terminals * (1 if problem.voltage is None else 3)


class _Space:
    """Arrays that batches reuse. A Dask worker hands freed memory back at once, and getting it again is slow."""

    def __init__(self) -> None:
        self._blocks: dict[str, Array] = {}

    def array(self, name: str, rows: int, columns: int, kind: type = float) -> Array:
        if len(self._blocks.get(name, ())) < rows * columns:
            self._blocks[name] = np.empty(rows * columns * 5 // 4, kind)
        return self._blocks[name][: rows * columns].reshape(rows, columns)


class Tallier:
    """Walks pieces and sums them. It holds all that a worker needs."""

    def __init__(self, problem: Problem, scheme: Scheme, variants: list[Variant], seed: int) -> None:
        self._scheme, self._variants, self._seed = scheme, variants, seed
        self._voltage, self._flux, self._middles = problem.voltage, problem.flux, problem.patterns[0]
        self._columns = columns_of(problem, scheme.layout.terminals)
        self._room = ROOM  # for events; it grows to what the batches need
        self.halt = np.zeros(1, np.int64)

    def __call__(self, pieces: list[Piece]) -> list[tuple[Sums, int]]:
        """The sums and the count of steps, for each piece."""
        space = _Space()
        return [self._summed(piece, space) for piece in pieces]

    def _summed(self, piece: Piece, space: _Space) -> tuple[Sums, int]:
        key, variant = stream_key(self._seed, piece.variant, piece.source), self._variants[piece.variant]
        sums, steps = np.zeros((self._scheme.layout.groups[piece.source], self._columns)), 0
        first, end = piece.first, piece.first + piece.paths
        while first < end and not self.halt[0]:
            starts, events = (
                space.array("starts", 4, min(self._scheme.batch, end - first)),
                space.array("events", 6, self._room),
            )
            used, made = self._scheme.walk(variant, piece.source, key, first, starts, events, self.halt)
            if used > events.shape[1]:
                self._room = max(self._room, 2 * used)
            elif not self.halt[0]:
                self._add(sums, piece.source, key, first, starts, events, used, space)
                first, steps = first + starts.shape[1], steps + made
        return Sums.of(sums), steps

    def _add(
        self,
        sums: Array,
        source: int,
        key: np.uint64,
        first: int,
        starts: Array,
        events: Array,
        used: int,
        space: _Space,
    ) -> None:
        layout = self._scheme.layout
        kind, home = int(layout.kinds[source]), int(layout.homes[source])
        if self._flux is not None:
            if kind == Kind.WORK:
                bare = starts[WEIGHT] > 0
                starts[WEIGHT, bare] *= sampled(self._flux, starts[:3, bare].T, "flux")
            bare = np.flatnonzero(events[TERMINAL, :used] == BARE)
            events[WEIGHT, bare] *= sampled(self._flux, events[:3, bare].T, "flux")
        _add_hits(sums, first, home, starts, events, used)
        if self._voltage is not None:
            rules = (len(self._middles), home, home if kind == Kind.CURRENT else -2, key + np.uint64(first))
            points, chosen = space.array("points", 3, 2 * used + 1), space.array("chosen", 1, used + 1, np.int64)[0]
            found, wanted = _points_to_evaluate(starts, events, used, rules, chosen, points)
            values = space.array("values", 1, wanted + 1)[0]
            values[:-1], values[-1] = sampled(self._voltage, points[:, :wanted].T, "voltage"), 0.0
            _add_drops(sums, first, starts, events, chosen[:found], rules, values, self._middles)


Rules = tuple[int, int, int, np.uint64]  # the count of electrodes, the home, the home if returns are thinned, a key


@inlined
def _group(sums: Array, first: int, path: int) -> np.uint64:
    return np.uint64(first + path) & np.uint64(len(sums) - 1)  # the groups are a power of two


@kernel
def _add_hits(sums: Array, first: int, home: int, starts: Array, events: Array, used: int) -> None:
    for start in range(starts.shape[1]):
        sums[_group(sums, first, start), TOTAL] += starts[WEIGHT, start]
    for event in range(used):
        path, terminal = np.uint32(events[PATH, event]), int(events[TERMINAL, event])
        column = np.uint32(FLUX if terminal == BARE else HITS + terminal)
        sums[_group(sums, first, path), column] += starts[WEIGHT, path] * events[WEIGHT, event]
        sums[_group(sums, first, path), AWAY] += events[WEIGHT, event] * ((terminal != home) & (terminal != BARE))


@kernel
def _points_to_evaluate(
    starts: Array, events: Array, used: int, rules: Rules, chosen: Array, points: Array
) -> tuple[int, int]:
    """Choose the events that need the formula, and list their starts and ends where those are on electrodes."""
    electrodes, home, thinned, key = rules
    found, wanted = np.uint64(0), np.uint64(0)
    for index in range(used):
        kept = hashed(~(key + np.uint64(events[PATH, index]))) % np.uint64(RETURNS_KEPT) == 0
        chosen[found] = index
        found += np.uint64(kept | (events[TERMINAL, index] != thinned))
    for entry in range(found):
        event = np.uint64(chosen[entry])
        path = np.uint32(events[PATH, event])
        for axis in range(3):
            points[axis, wanted] = starts[axis, path]
        wanted += np.uint64(0 <= home < electrodes)
        for axis in range(3):
            points[axis, wanted] = events[axis, event]
        wanted += np.uint64((events[TERMINAL, event] >= 0) & (events[TERMINAL, event] < electrodes))
    return int(found), int(wanted)


@kernel
def _add_drops(
    sums: Array, first: int, starts: Array, events: Array, chosen: Array, rules: Rules, values: Array, middles: Array
) -> None:
    electrodes, home, thinned, _ = rules
    terminals, place = (sums.shape[1] - HITS) // 3, 0
    for entry in range(len(chosen)):
        event = np.uint64(chosen[entry])
        path, terminal = np.uint32(events[PATH, event]), int(events[TERMINAL, event])
        group, weight, start = _group(sums, first, path), starts[WEIGHT, path] * events[WEIGHT, event], 0.0
        if 0 <= home < electrodes:
            start = values[place] - middles[home]
            place += 1
        if terminal == BARE:
            sums[group, MOMENT] += weight * start
            continue
        on_electrode, returned = terminal < electrodes, terminal == thinned
        drop = start - on_electrode * (values[place] - middles[min(terminal, electrodes - 1)])
        place += on_electrode
        # Returns are reversible, so their drops sum to zero, and their squares to twice start × drop.
        sums[group, HITS + terminals + terminal] += weight * drop * (not returned)
        sums[group, HITS + 2 * terminals + terminal] += weight * drop * (2 * RETURNS_KEPT * start if returned else drop)
