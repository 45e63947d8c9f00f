"""The cells of a table as numbers, and the ways to ask for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import Column, Columns, counts
from .headings import KEYS, TERMINALS, TIMES, Names, heading, unit_row
from .layouts import fitted, matrix_of

Array = NDArray[Any]
_LITTLE_WORDS = ("of", "the", "my", "for", "and", "with", "on", "at", "by")


class Labels(NamedTuple):
    """A column of words, with its own word from each header."""

    headers: list[str]
    cells: Array


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of a file. Columns of names are left out, as ``labels``.

    ``headers`` holds each line above the data that has a word for every column, the nearest first, and ``titles``
    the lines that may state a unit for all. ``notes`` collects what was assumed in picking columns. Where gaps are
    allowed, a cell with no number is NaN, and has its complaint in ``faults``.
    """

    source: str
    values: Array
    headers: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    labels: Sequence[Labels] = ()
    titles: Sequence[str] = ()
    faults: Array | None = None

    def columns(self, names: Names, optional: int = 0, unit: str | None = None) -> Array:
        """The columns ``names`` (each with its other spellings), by the header or else by position, in ``unit``.

        The last ``optional`` ones may be absent.
        """
        return self.headed(dict(list(names.items())[: len(names) - optional])).picked(names, optional, unit)

    def matrix(self, width: int, rows: int | None = None, balanced: bool = False, unit: str | None = None) -> Array:
        """A row per pattern, and ``width`` columns in the order of the numbers in their names (E1, E2, ...).

        A first row that only numbers the columns is told from data by ``rows``, or by ``balanced``,
        which says that every true row sums to zero. A long table, with a row for each value, gives the same.
        """
        return matrix_of(self.headed(), width, rows, unit, balanced=balanced).values

    def vector(self, count: int, unit: str | None = None, names: Sequence[str] = ()) -> Array:
        """``count`` numbers in a row, or in a column that may have one of ``names``. Any other table is flattened."""
        return fitted(self.headed(), [(count, 1), (1, count)], unit, names).values.ravel()

    def headed(self, names: Names = TERMINALS) -> Columns:
        """The columns under the header that has all ``names``, or else under the likeliest."""
        lines = [[*header, *(own.headers[k] for own in self.labels)] for k, header in enumerate(self.headers)]
        stated = [unit_row(own, k + 1 < len(lines)) for k, own in enumerate(lines)]
        candidates = [k for k, own in enumerate(stated) if own is None and not self._is_prose(self.headers[k])]

        def merit(k: int) -> tuple[bool, bool]:
            words = [heading(word) for word in lines[k]]
            known = any(own.among(KEYS) or own.among(names) or own.member or own.unit for own in words)
            return {own.among(names) for own in words} >= set(names), known

        best = max(candidates, key=merit, default=None)
        row = next((own for own in stated if own), [None] * self.values.shape[1])
        columns = [
            Column(
                None if best is None else self.headers[best][k],
                self.values[:, k],
                row[k],
                None if self.faults is None else self.faults[:, k],
            )
            for k in range(self.values.shape[1])
        ]
        labels = [Column.of_names(None if best is None else own.headers[best], own.cells) for own in self.labels]
        return Columns(self.source, columns, labels, self.titles, self.notes).with_complex_pairs()

    def _is_prose(self, header: list[str]) -> bool:
        """Whether a line such as "pattern by electrode voltages" only chances to have a word for each column."""
        words = [heading(word) for word in header]
        fractions = (self.values != np.round(self.values)).any(axis=0) & np.isfinite(self.values).all(axis=0)
        keyed = any(own.name and own.among(KEYS) not in (None, "measurement") for own, f in zip(words, fractions) if f)
        worded = any(own.whole in _LITTLE_WORDS for own in words)
        return (keyed or worded) and not any(own.member or own.name in TIMES for own in words)

    def in_order(self, numbering: Array) -> "Table":
        """With the rows in the order of numbers that count them."""
        if not counts(numbering) or (np.diff(numbering) > 0).all():
            return self
        self.notes.append(f"{self.source}: the rows are taken in the order of their numbers")
        order = np.argsort(numbering)
        labels = [own._replace(cells=own.cells[order]) for own in self.labels]
        faults = None if self.faults is None else self.faults[order]
        return replace(self, values=self.values[order], labels=labels, faults=faults)
