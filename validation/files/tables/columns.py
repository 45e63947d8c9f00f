"""A table's columns under their names: which of them hold data, and those data in the unit that is wanted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.errors import InputError
from . import units
from .headings import KEYS, TIMES, Heading, Names, bare, complex_part, heading, units_in_title, unknown_unit_in_title

Array = NDArray[Any]


def counts(values: Array) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    if not are_whole(values):
        return False
    return bool(values.real.min() >= 0 and (np.sort(values.real) == values.real.min() + np.arange(len(values))).all())


def are_whole(values: Array) -> bool:
    return bool(((values == np.round(values.real)) & (abs(values) < 2**53)).all())


def numbers_in_names(names: Sequence[str]) -> tuple[str, Array] | None:
    """The family and the numbers of names that differ in nothing else, such as E1, E10, E2."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name.lower()) for name in names]
    if len({part and (part[1], part[3]) for part in parts}) > 1 or not parts[0]:
        return None
    return bare(parts[0][1]), np.array([float(part[2]) for part in parts if part])


@dataclass(frozen=True, eq=False)
class Column:
    """``word`` is None without a header. A column of ``names`` has the numbers in them, or else of their order."""

    word: str | None
    values: Array
    stated_unit: str | None = None
    faults: Array | None = None
    names: Array | None = None
    family: str | None = None

    @classmethod
    def of_names(cls, word: str | None, names: Array) -> "Column":
        if numbered := numbers_in_names(names.tolist()):
            return cls(word, numbered[1], names=names, family=numbered[0])
        order: dict[str, int] = {}
        return cls(word, np.array([order.setdefault(own, len(order)) + 1.0 for own in names.tolist()]), names=names)

    @cached_property
    def heading(self) -> Heading:
        return heading(self.word or "")

    @cached_property
    def key(self) -> str | None:
        """What it numbers, if it holds no data."""
        key = None if self.word is None else self.heading.among(KEYS)
        if self.names is not None and key in (None, "index") and self.family:
            return "electrode" if self.family == "e" else heading(self.family).among(KEYS) or key
        if key == "measurement" or (key == "index" and self.heading.unit):  # these may head the values too
            return key if are_whole(self.values) and not self.heading.unit else None
        return key if key != "index" or self.heading.whole or are_whole(self.values) else None

    def at(self, rows: Array | slice) -> "Column":
        faults, names = (None if own is None else own[rows] for own in (self.faults, self.names))
        return replace(self, values=self.values[rows], faults=faults, names=names)


@dataclass(frozen=True, eq=False)
class Columns:
    """With ``gaps``, cells that hold no number come out as NaN. Otherwise they are refused once they are asked for."""

    source: str
    numeric: list[Column]
    labels: list[Column] = field(default_factory=list)
    titles: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    gaps: bool = False

    def __len__(self) -> int:
        return len(self.numeric[0].values)

    @property
    def is_headed(self) -> bool:
        return self.numeric[0].word is not None

    @property
    def data(self) -> list[Column]:
        return [own for own in self.numeric if not own.key and own.heading.name not in TIMES]

    def keyed(self, key: str) -> list[Column]:
        return [own for own in (*self.numeric, *self.labels) if own.key == key]

    def at(self, rows: Array | slice) -> "Columns":
        numeric, labels = ([own.at(rows) for own in part] for part in (self.numeric, self.labels))
        return replace(self, numeric=numeric, labels=labels)

    def without(self, *dropped: Column) -> "Columns":
        numeric, labels = ([own for own in part if own not in dropped] for part in (self.numeric, self.labels))
        if not numeric:
            raise InputError(f"{self.source} holds no values. Add a column of them.")
        return replace(self, numeric=numeric, labels=labels)

    def named(self, names: Names) -> dict[str, Column]:
        """Those of ``names`` that the header has. Names such as E3 stand for their numbers."""
        found: dict[str, Column] = {}
        columns = [*self.numeric, *(own for own in self.labels if own.family is not None)]
        for column in sorted(columns, key=lambda own: own.heading.name not in names):
            if not (key := column.heading.among(names)) or found.setdefault(key, column) is column:
                continue
            if column.heading.name == key or found[key].heading.name != key:  # beside m, Vp is something else
                raise InputError(f"In {self.source} both {found[key].word!r} and {column.word!r} mean {key}. Keep one.")
        return found

    def with_complex_pairs(self) -> "Columns":
        """Join each real part with its imaginary one."""
        parts = {found: own for own in self.numeric if (found := complex_part(own.word or ""))}
        numeric = list(self.numeric)
        for (part, word), real in parts.items():
            if part == "real" and (imaginary := parts.get(("imaginary", word))):
                faults = None if real.faults is None else np.where(real.faults, real.faults, np.array(imaginary.faults))
                values = real.values + 1j * imaginary.values
                numeric[numeric.index(real)] = replace(real, word=word, values=values, faults=faults)
                numeric.remove(imaginary)
        return replace(self, numeric=numeric)

    def ordered(self) -> "Columns":
        """With the rows in the order of the column that numbers them, where one does."""
        keys = sorted((own for own in self.numeric if own.key), key=lambda own: own.key == "index")
        keys += [own for own in self.labels if own.key and own.family is not None]
        for own in (own for own in keys if len(np.unique(own.values)) == len(self)):
            if (np.diff(own.values.real) > 0).all():
                if own.key != "index":
                    break
            elif counts(own.values):
                self.notes.append(f"{self.source}: the rows are taken in the order of their numbers")
                return self.at(np.argsort(own.values.real))
        return self

    def numbered(self) -> "Columns":
        """With the first column taken for the rows' numbers, if it has no other meaning and could be that."""
        first = self.numeric[0]
        if first.key or not counts(first.values) or (len(self) == 1 and first.values[0] > 1):
            return self
        numeric = [own if own.word is not None else replace(own, word="value") for own in self.numeric[1:]]
        return replace(self, numeric=[replace(first, word="index"), *numeric])

    def values_of(self, chosen: Sequence[Column], unit: str | None) -> Array:
        """These columns side by side, converted to ``unit`` from any that the file states."""
        for own in () if self.gaps else chosen:
            if own.faults is not None and (fault := next(filter(None, own.faults), None)):
                raise InputError(fault)
        values = np.column_stack([own.values for own in chosen])
        values = values if np.iscomplexobj(values) and np.nan_to_num(values.imag).any() else values.real
        return values if unit is None else values * self._factors(chosen, unit)

    def unit_of(self, column: Column, wanted: str) -> str | None:
        own = column.heading
        stated = column.stated_unit or own.unit
        weak = own.weak if stated == own.unit else column.word is None and len(stated or "") == 1
        return None if stated and weak and not units.fits(stated, wanted) else stated

    def _factors(self, chosen: Sequence[Column], unit: str) -> Array:
        stated = [self.unit_of(own, unit) for own in chosen]
        by_row = [own.names for own in self.labels if own.heading.name in ("unit", "units") and own.names is not None]
        general = {own for own in stated if own} or {
            own for title in self.titles for own in units_in_title(title) if units.fits(own, unit)
        }
        general = general or set(filter(None, map(unknown_unit_in_title, self.titles)))
        if by_row and not any(stated):
            given = by_row[0][:, None]
        elif all(stated) or len({units.parse(own) for own in general}) < 2:
            given = np.array([[own or min(general, default=unit) for own in stated]])
        else:
            raise InputError(f"{self.source} speaks of {' and '.join(sorted(general))}. State each column's unit.")
        factors = {own: units.factor(own, unit, f"A column of {self.source}") for own in np.unique(given).tolist()}
        if converted := [own for own, factor in factors.items() if factor != 1]:
            self.notes.append(f"{self.source}: converted from {' and '.join(converted)} to {unit}")
        return np.vectorize(factors.get, otypes=[float])(given)

    def note_unused(self, used: Sequence[Column]) -> None:
        if unused := [own.word for own in self.data if own not in used and own.word]:
            self.notes.append(f"{self.source}: no use is made of the columns {', '.join(unused)[:200]}")

    def picked(self, names: Names, optional: int, unit: str | None) -> Array:
        """The columns ``names``, by the header or else by position. The last ``optional`` ones may be absent."""
        least, table, keys = len(names) - optional, self, list(names)
        listed = " ".join(keys[:least])
        if not self.named(names).keys() >= set(keys[:least]):
            if len(self.data) == len(self.numeric) > least:
                table = self.numbered()
            found = [own.heading.among(names) for own in table.data]
            if any(key and key != expected for key, expected in zip(found, [*keys, *[None] * len(found)])):
                raise InputError(f"The header of {self.source} names only some columns. Name them {listed}.")
            if not least <= len(found) <= len(names):
                raise InputError(
                    f"{self.source} has {len(self.data)} columns of numbers, and {least} were expected: {listed}. "
                    "Remove the others, or name the columns in a header."
                )
            if self.is_headed and not any(found) and not table.data[0].heading.member:
                self.notes.append(
                    f"{self.source}: the header's names are not known, so the columns are taken as {listed}"
                )
            if table is not self and len(self.numeric) <= len(names):
                self.notes.append(f"{self.source}: the first column numbers the rows; if it does not, add a header")
            chosen = (table := table.ordered()).data
        else:
            table = self.ordered()._without_empty_rows(dict(list(names.items())[:least]))
            chosen = [own for key in keys if (own := table.named(names).get(key))]
            table.note_unused(chosen)
        if np.iscomplexobj(values := table.values_of(chosen, unit)):
            raise InputError(f"{self.source} holds complex numbers, and {listed} are real. Correct it.")
        return values

    def _without_empty_rows(self, names: Names) -> "Columns":
        """BIDS lists an electrode with no position as n/a."""
        empty = np.all([np.isnan(own.values) for own in self.named(names).values()], axis=0)
        if not empty.any() or empty.all() or not self.labels or (known := self.labels[0].names) is None:
            return self
        lacking = ", ".join(known[empty].tolist())[:200]
        if not empty[empty.argmax() :].all():
            raise InputError(
                f"{self.source} has no {' '.join(names)} for {lacking}, and leaving that out would renumber the rows "
                "below. Fill it in, or remove it."
            )
        self.notes.append(f"{self.source}: left out {lacking}, for lack of {' '.join(names)}")
        return self.at(~empty)
