"""A matrix of values from a table that is wide, turned on its side, or long."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.errors import InputError
from . import units
from .columns import Array, Column, Columns, are_whole, counts
from .headings import KEYS, bare, complex_part, heading

_ANY_VALUES = ("value", "values", "val", "data", "result")


class Reading(NamedTuple):
    """``how`` says in a phrase how the values lay in the file."""

    values: Array
    how: str


class ShapeError(InputError):
    """The table has another shape than the one asked for."""


def fitted(
    table: Columns,
    shapes: Sequence[tuple[int, int]],
    unit: str | None,
    names: Sequence[str] = (),
    across: str = "electrode",
) -> Reading:
    """The matrix of the first of ``shapes`` that the table has, or else its data as they stand."""
    table = table if across == "measurement" else _with_unnamed_keys(table, *shapes[0])
    if _long_keys(table, across):  # it says itself where each value belongs
        rows, width = shapes[0]
        rows, width = (rows * width, 1) if across == "measurement" else (rows, width)
        return matrix_of(table, width, rows, unit, names, across=across, exact=True)
    for rows, width in shapes:
        with suppress(ShapeError):
            return matrix_of(table, width, rows, unit, names, across=across, exact=True)
    if not table.data:
        raise InputError(f"{table.source} holds no values. Add a column of them.")
    return Reading(table.values_of(table.data, unit), "it stands")


def matrix_of(
    table: Columns,
    width: int,
    rows: int | None,
    unit: str | None,
    names: Sequence[str] = (),
    *,
    balanced: bool = False,
    across: str = "electrode",
    exact: bool = False,
) -> Reading:
    """A row per pattern, and a column per ``across``. ``names`` are those that the values may have."""
    if keys := _long_keys(table, across):
        reading = _from_long(table, *keys, value_column(table.without(*keys), unit, names), unit, across)
    else:
        table = _with_numbers_as_header(table, width, rows, balanced)
        if width > 1 and _is_turned(table):
            turned = _from_wide(table, rows or len(table.data), unit, names, "pattern")
            reading = Reading(turned.values.T, f"a row per {across} and a column per pattern, as its header says")
        elif exact and len(table) != rows:
            raise _other_shape(table, len(table), len(table.data), width)
        else:
            reading = _from_wide(table, width, unit, names, across)
    found = reading.values.shape
    if found[1] != width or (exact and found[0] != rows):
        if keys and rows:
            raise ShapeError(
                f"{table.source} holds {found[0]} × {found[1]} values, and {rows} × {width} were expected."
            )
        raise _other_shape(table, found[0], found[1], width)
    return reading


def value_column(table: Columns, unit: str | None, names: Sequence[str]) -> Column:
    """The only column of data, or the one with the first of ``names``, or with a fitting unit."""
    data = table.data
    if any(own.heading.name.startswith(("phase", "angle")) for own in data):
        raise InputError(f"{table.source} gives phases. Give complex numbers, or columns named real and imag.")
    if len(data) > 1 and data[0] is table.numeric[0] and not table.is_headed:
        data = table.numbered().data
    by_unit = [own for own in data if unit and units.fits(table.unit_of(own, unit) or "", unit)]
    by_name = [[own for own in data if bare(name) in own.heading[:2]] for name in (*names, *_ANY_VALUES)]
    uncounted = [own for own in data if not counts(own.values) or len(table) == 1]
    for found in (data, *by_name, by_unit, uncounted if uncounted == data[1:] else []):
        if len(found) == 1:
            if (complex_part(found[0].word or "") or [""])[0] == "imaginary":
                raise InputError(f"{table.source} has imaginary parts, and no real ones to go with them. Add them.")
            table.note_unused([*found, *(own for own in data if own not in uncounted)])
            return found[0]
    if not table.is_headed or not data or list(_families(data).values()) == [data]:
        raise _other_shape(table, len(table), len(data), 1)
    raise InputError(
        f"Several columns of {table.source} could hold the values: {', '.join(str(own.word) for own in data)[:200]}. "
        "Name the right one 'value', or remove the others. For a check, --key picks it too."
    )


def _other_shape(table: Columns, rows: int, found: int, width: int) -> ShapeError:
    return ShapeError(f"{table.source} has {rows} rows of {found} numbers, and rows of {width} were expected.")


def _long_keys(table: Columns, across: str) -> tuple[Column, Column] | None:
    """The columns that give each value's row and column, where a row holds one value."""

    def repeats(column: Column) -> bool:
        return len(np.unique(column.values)) < len(table)

    down, along = table.keyed("pattern"), table.keyed("measurement" if across == "measurement" else "electrode")
    spare = [own for own in table.keyed("index") if repeats(own)]
    if across == "column":  # of a matrix, whose rows are electrodes too
        keys = [own for own in (*down, *along, *spare) if repeats(own)]
        return (keys[0], keys[1]) if len(keys) == 2 else None
    first = down[0] if down else next(iter(spare), None)
    second = along[0] if along else next((own for own in spare if own is not first), None)
    if first and second:
        return (first, second) if repeats(first) or repeats(second) else None
    if (given := next(iter(down + along), None)) is None or not repeats(given) or len(table.data) != 1:
        return None
    # With one of the two alone, the other is how often that one has come up.
    order, seen = np.argsort(given.values, kind="stable"), np.zeros(len(table))
    seen[order] = 1 + np.arange(len(table)) - np.searchsorted(given.values[order], given.values[order])
    return (given, Column("their order", seen)) if down else (Column("their order", seen), given)


def _with_unnamed_keys(table: Columns, rows: int, width: int) -> Columns:
    """A long table may call its two columns of numbers anything, where their counts or their order tell them apart."""
    keys = [own for own in table.data if are_whole(own.values) and len(np.unique(own.values)) in (rows, width)]
    if len(table) != rows * width or min(rows, width) < 2 or len(keys) != 2 or len(table.data) < 3:
        return table
    if table.keyed("pattern") or table.keyed("electrode"):
        return table
    if rows == width and (np.diff(keys[0].values.real) < 0).any():
        raise InputError(
            f"Either column of numbers in {table.source} could be the pattern. Name them pattern, electrode."
        )
    keys.sort(key=lambda own: len(np.unique(own.values)) != rows)
    named = [replace(own, word=word) for own, word in zip(keys, ("pattern", "electrode"))]
    return replace(table, numeric=[*named, *table.without(*keys).numeric])


def _from_long(table: Columns, down: Column, along: Column, column: Column, unit: str | None, across: str) -> Reading:
    places, numbers = [], []
    for key in (down, along):
        if not are_whole(table.values_of([key], None)):
            raise InputError(f"The column {key.word!r} of {table.source} must hold whole numbers or names. Correct it.")
        distinct, place = np.unique(key.values.real.astype(int), return_inverse=True)
        if not counts(distinct):
            lacking = distinct[:-1][np.diff(distinct) > 1].min(initial=distinct[-1]) + 1
            raise InputError(f"{table.source} has no row with {key.word or 'the number'} {lacking}. Add it.")
        places.append(place)
        numbers.append(distinct)
    flat, shape = places[0] * len(numbers[1]) + places[1], (len(numbers[0]), len(numbers[1]))
    order = np.argsort(flat, kind="stable")
    if across == "measurement" and len(np.unique(flat)) == len(table):  # patterns may differ in their counts
        order, shape = np.argsort(places[1]) if len(numbers[1]) == len(table) else order, (len(table), 1)
    elif len(wrong := np.flatnonzero(np.r_[flat[order], shape[0] * shape[1]] != np.arange(len(flat) + 1))):
        twice = bool(wrong[0] < len(flat) and flat[order][wrong[0]] < wrong[0])
        row, place = divmod(wrong[0] - twice, shape[1])
        raise InputError(
            f"{table.source} has {'several rows' if twice else 'no row'} for pattern {numbers[0][row]}, "
            f"{across} {numbers[1][place]}. Give each value once."
        )
    how = f"a row for each value, placed by {down.word or 'an index'} and {along.word or 'an index'}"
    return Reading(table.values_of([column], unit)[order].reshape(shape), f"{how}, from the column {column.word!r}")


def _with_numbers_as_header(table: Columns, width: int, rows: int | None, balanced: bool) -> Columns:
    """pandas writes 0, 1, 2, … above columns that have no names."""
    first = np.array([own.values[0] for own in table.numeric[-width:]]).real
    named = any(own.key or own.heading.member for own in table.numeric)
    if named or len(table) < 2 or len(first) < width or not counts(first):
        return table
    if first.min() not in ((0, 1) if width > 1 else (0, rows)):
        return table
    if rows == len(table) - 1 or (balanced and width > 1):
        words = ["index"] * (len(table.numeric) - width) + [f"{number:.0f}" for number in first]
        numeric = [replace(own, word=word) for own, word in zip(table.numeric, words)]
        return replace(table, numeric=numeric).at(np.s_[1:]) if len(words) <= width + 1 else table
    if rows is None and width > 2:
        raise InputError(
            f"The first row of {table.source} could be a pattern, or could number the columns. "
            "Put a header such as E1, E2, ... above the patterns."
        )
    return table


def _families(data: Sequence[Column]) -> dict[str, list[Column]]:
    families = defaultdict(list)
    for column in data:
        if member := column.heading.member:
            families[member[0]].append(column)
    return families


def _is_turned(table: Columns) -> bool:
    """Whether the header says that the columns are patterns."""
    families = set(_families(table.data))
    if any(heading(family).among(KEYS) == "pattern" for family in families):
        return True
    return (
        bool(table.keyed("electrode")) and not table.keyed("pattern") and len(table) > 1 and families in ({""}, {"p"})
    )


def _from_wide(table: Columns, width: int, unit: str | None, names: Sequence[str], across: str) -> Reading:
    if len(table.data) == len(table.numeric) == width + 1:
        table = table.numbered()
    table = table.ordered()
    if width == 1:
        column = value_column(table, unit, names)
        where = "" if column.word in (None, "value", "0") else f", from the column {column.word!r}"
        return Reading(table.values_of([column], unit), f"one list{where}")
    chosen = _by_number(table, width, unit, names)
    if len(chosen) != width:
        raise _other_shape(table, len(table), len(chosen), width)
    table.note_unused(chosen)
    order = f" ({chosen[0].word} to {chosen[-1].word})" if chosen[0].heading.member else ""
    return Reading(table.values_of(chosen, unit), f"a row per pattern and a column per {across}{order}")


def _by_number(table: Columns, width: int, unit: str | None, names: Sequence[str]) -> list[Column]:
    """The columns of data, in the order of the numbers in their names. None of those numbers may be missing."""
    data = table.data
    families = {name: own for name, own in _families(data).items() if len(own) > 1 or len(data) < width}
    if sum(len(own) == width for own in families.values()) > 1:
        wanted = [
            name
            for name, own in families.items()
            if name in map(bare, names) or (unit and units.fits(table.unit_of(own[0], unit) or "", unit))
        ]
        if len(wanted) != 1:
            firsts = " and ".join(f"{own[0].word}, …" for own in families.values())
            raise InputError(f"{table.source} has the columns {firsts}, and either could be meant. Keep one set.")
        families = {wanted[0]: families[wanted[0]]}
    family = max(families.values(), key=lambda own: (len(own) == width, len(own)), default=[])
    numbers = [own.heading.member[1] for own in family if own.heading.member]
    if len(family) == width and counts(np.array(numbers)):
        return [family[k] for k in np.argsort(numbers)]
    if not family or len(family) > width or (len(families) > 1 and len(data) == width):
        return data
    start = min(*numbers, 1)
    if len(family) == width and max(numbers) >= start + width and (np.diff(numbers) > 0).all():
        table.notes.append(f"{table.source}: the columns' numbers have gaps, so they are taken in the file's order")
        return family
    leading = data[0].values if data[0] not in family else np.zeros(1)
    numbers_rows = (
        are_whole(leading) and leading.real.min() >= 0 and leading.any() and len(set(leading)) == len(leading)
    )
    if (
        len(data) == width
        and not numbers_rows
        and all(data[k - start :][:1] == [own] for k, own in zip(numbers, family))
    ):
        return data  # a column such as REF stands in its place among the numbered ones
    lacking = next(k for k in range(start, start + width + 1) if k not in numbers)
    name = str(family[0].word).replace(str(numbers[0]), str(lacking), 1)
    raise InputError(f"{table.source} needs {width} columns of values, and {name} is missing. Add it, also if it is 0.")
