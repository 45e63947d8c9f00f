"""The one reader of tables of numbers: positions, patterns, protocols, and results to be checked."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.errors import InputError
from ..model.limits import require_within
from . import numbers
from .text import read_text

Array = NDArray[np.float64]
_COMMENT = re.compile(r"\"?(?:#(?![A-Z]+(?:/0!|/A|[!?])[,;\t ])|%|//|!|```)+")
_TRAILING_COMMENT = re.compile(r"(?<=[\s,;\d])(?:#(?![A-Z]+[/!?]|\d+[,;\t])|//)|(?<=\s)[%!](?=\s*[^\W\d])")
_SEVERAL_NUMBERS = re.compile(r"(?=.*\d)[-+−–\d.,;\sedED]+")
_WORD = re.compile(r"\"[^\"]*\"|[^ \t]+(?: +[(\[][^\W\d][^ \t]*[)\]])?")
_NAME = re.compile(r"[^\W\d][\w+-]*")
_UNIT = re.compile(r"[\s_/]*[(\[]\s*(\w+)\s*[)\]]$|[\s_/]+(?:in )?(m|cm|mm|um|µm)$")


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of a file. Columns of names are left out.

    ``headers`` holds each line above the data that has a word for every column, the nearest first.
    ``notes`` collects what was assumed in picking columns.
    """

    source: str
    values: Array
    headers: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def columns(self, names: Mapping[str, Sequence[str]], optional: int = 0, unit: str | None = None) -> Array:
        """The columns ``names`` (each with its other spellings), by the header or else by position.

        The last ``optional`` ones may be absent. A header that states a length unit must state ``unit``.
        """
        least, listed = len(names) - optional, " ".join(list(names)[: len(names) - optional])
        spellings = {_bare(word): key for key, others in names.items() for word in (key, *others)}
        for header in self.headers if unit else ():
            stated = {_unit_of(word) for word in header} & {"m", "cm", "mm", "um", "µm"}
            if stated - {unit}:
                raise InputError(
                    f"The header of {self.source} says {', '.join(sorted(stated))}, and the study's length_unit "
                    f"is {unit}. Make them the same."
                )
        for header in self.headers:
            found = [spellings.get(_bare(word)) for word in header]
            if all(found.count(key) == 1 for key in list(names)[:least]):
                spare = [i for i, word in enumerate(header) if not found[i] and _bare(word) in _NUMBERINGS]
                rows = self._in_order(self.values[:, spare[0]]) if spare else self.values
                if unused := [word for i, word in enumerate(header) if not found[i] and i not in spare]:
                    self.notes.append(f"{self.source}: no use is made of the columns {', '.join(unused)[:200]}")
                return rows[:, [found.index(key) for key in names if key in found]]
        width = self.values.shape[1]
        numbered = width > least and self._is_numbered()
        for header in self.headers:
            found = [spellings.get(_bare(word)) for word in header[numbered:]]
            if any(key and key != expected for key, expected in zip(found, [*names, *[None] * width])):
                raise InputError(f"The header of {self.source} names only some columns. Name them {listed}.")
        if not least <= width - numbered <= len(names):
            raise InputError(
                f"{self.source} has {width} columns of numbers, and {least} were expected: {listed}. "
                "Remove the others, or name the columns in a header."
            )
        if numbered and width <= len(names):
            self.notes.append(f"{self.source}: the first column numbers the rows; if it does not, add a header")
        return self._in_order(self.values[:, 0])[:, 1:] if numbered else self.values

    def matrix(self, width: int, rows: int | None = None, balanced: bool = False) -> Array:
        """A row per pattern, and ``width`` columns in the order of the numbers in their names (E1, E2, ...).

        A first row that only numbers the columns is told from data by ``rows``, or by ``balanced``,
        which says that every true row sums to zero.
        """
        table, first = self, self.values[0, -width:]
        if len(self.values) > 1 and not self.headers and width > 2 and _counts(first) and first.min() in (0, 1):
            if balanced or rows == len(self.values) - 1:
                table = Table(self.source, self.values[1:], [[f"{n:g}" for n in self.values[0]]], self.notes)
            elif rows is None:
                raise InputError(
                    f"The first row of {self.source} could be a pattern, or could number the columns. "
                    "Put a header such as E1, E2, ... above the patterns."
                )
        values = table.values
        if values.shape[1] == width + 1 and table._is_numbered():
            values = table._in_order(values[:, 0])[:, 1:]
        if values.shape[1] != width:
            raise InputError(
                f"{self.source} has {len(values)} rows of {values.shape[1]} numbers, and rows of {width} were expected."
            )
        for header in table.headers:
            found = [re.findall(r"\d{1,9}", word) for word in header[-width:]]
            if all(len(digits) == 1 for digits in found) and _counts(order := np.array(found, float)[:, 0]):
                return values[:, np.argsort(order)]
        return values

    def vector(self, count: int) -> Array:
        """``count`` numbers in a column or a row, which may be numbered or named. Any other table is flattened."""
        if self.values.shape == (count, 2) and self._is_numbered():
            return self.matrix(1)[:, 0]
        return self.matrix(count)[0] if self.values.shape == (1, count) else self.values.ravel()

    def _is_numbered(self) -> bool:
        named = any(_bare(header[0]) in _NUMBERINGS for header in self.headers)
        first = self.values[:, 0]
        return named or (_counts(first) and (len(first) > 1 or bool(first[0] == 1)))

    def _ordered_by(self, names: list[str]) -> "Table":
        if (numbering := _numbers_in_names(names)) is None:
            return self
        if not _counts(numbering) and (np.diff(numbering) < 0).any():
            self.notes.append(f"{self.source}: the rows are taken in the file's order, not their names'")
        return replace(self, values=self._in_order(numbering))

    def _in_order(self, numbering: Array) -> Array:
        if not _counts(numbering) or (np.diff(numbering) > 0).all():
            return self.values
        self.notes.append(f"{self.source}: the rows are taken in the order of their numbers")
        return self.values[np.argsort(numbering)]


_NUMBERINGS = {"", "no", "nr", "num", "number", "id", "index", "row", "electrode", "pattern", "point", "probe", "name"}


def _counts(values: Array) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    return bool(values.min() >= 0 and (np.sort(values) == np.floor(values.min()) + np.arange(len(values))).all())


def _bare(word: str) -> str:
    return re.sub(r"[\s_.#]", "", _UNIT.sub("", word[:100].lower()))


def _unit_of(word: str) -> str:
    match = _UNIT.search(word[:100].lower())
    return (match[1] or match[2]) if match else word.lower() * (word != "M")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    numbers: list[str | None]

    @property
    def layout(self) -> tuple[bool, ...]:
        """Which cells are numbers. The first may be a name in one row and a number in the next."""
        return (True, *(number is not None for number in self.numbers[1:]))


def read_table(path: str | Path) -> Table:
    """Read a table of finite numbers, whatever its encoding, separator, decimal mark, title, header and comments."""
    return parse_table(read_text(path), Path(path).name)


def parse_table(text: str, source: str = "The table") -> Table:
    require_within("cells in a table", _cell_count(text), source)
    lines, comments = _lines(text)
    separator = _separator([line for _, line in lines[-40:]])
    split = ((number, _cells(line, separator)) for number, line in lines)
    rows = [_Row(number, cells, [numbers.plain(cell) for cell in cells]) for number, cells in split if cells]
    layouts = Counter(row.layout for row in reversed(rows) if any(row.numbers))
    if not layouts:
        raise InputError(f"{source} holds no rows of numbers. Separate them by commas, semicolons, tabs or spaces.")
    layout = layouts.most_common(1)[0][0]
    start = next(i for i, row in enumerate(rows) if row.layout == layout and any(row.numbers))
    if len(rows) > start + 1 and _numbers_the_columns(rows[start]) and all(row.numbers[0] for row in rows[start + 1 :]):
        start += 1
    above, data = rows[:start], rows[start:]
    for row in [row for row in above if _resembles_data(row, data)] + data:
        if row.layout != layout or not any(row.numbers):
            raise InputError(_fault(row, data[0], source))
    kept = [i for i, numeric in enumerate(layout) if numeric and (i or not _holds_names(data, source))]
    titles = [(row.line, row.cells) for row in above]
    titles += [(n, _cells(line, separator if separator in line else " ")) for n, line in comments if n < data[0].line]
    headers = [_aligned(cells, len(layout), kept) for _, cells in sorted(titles, reverse=True)[:20]]
    table = Table(source, _values(data, kept, separator, source), [header for header in headers if header])
    return table._ordered_by([row.cells[0] for row in data]) if kept[0] else table


def _numbers_in_names(names: list[str]) -> Array | None:
    """The numbers in names that differ in nothing else, such as E1, E10, E2, which is how a spreadsheet sorts them."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name.lower()) for name in names]
    if len({part and (part[1], part[3]) for part in parts}) > 1 or not parts[0]:
        return None
    return np.array([float(part[2]) for part in parts if part])


def _cell_count(text: str) -> int:
    """About how many cells there are, without splitting the text."""
    blank = np.frombuffer(text.encode(errors="replace"), np.uint8) <= ord(" ")
    words = int(np.count_nonzero(blank[1:] > blank[:-1]))
    return max(words, text.count("\n") + max(map(text.count, ",;|")))


def _lines(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The numbered lines that hold something, and those that are comments."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _COMMENT.match(line.lstrip()):
            comments.append((number, line.lstrip()[mark.end() :]))
        elif (line := _TRAILING_COMMENT.split(line, 1)[0].rstrip(",; \t\u00a0")).strip():
            lines.append((number, line))
    return lines, comments


def _separator(sample: list[str]) -> str:
    """The first separator that most lines hold, and that leaves no cell with several numbers in it."""
    sample = [line for line in sample if re.search(r"\d", line)]
    for mark in ";\t|,":
        rows = [_cells(line, mark) for line in sample if mark in line.strip()]
        clean = [
            cells
            for cells in rows
            if any(map(numbers.plain, cells))
            and not any(
                _SEVERAL_NUMBERS.fullmatch(c[:200]) and re.search(r"[\d.][\s,;]", c) and not numbers.plain(c)
                for c in cells
            )
        ]
        if clean and (2 * len(clean) > len(rows) or mark in sample[-1]) and _cells(sample[-1], mark) in clean:
            return mark
        if 2 * len(clean) > len(sample):
            return mark
    return " "


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = _WORD.findall(line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers_the_columns(row: _Row) -> bool:
    """Whether a row is a header such as ``pattern, 1, 2, 3``."""
    if len(row.cells) < 3 or not all(row.numbers[1:]) or not re.fullmatch(r"|[^\W\d][^\d]*", row.cells[0]):
        return False
    rest = np.array([numbers.value(number or "") for number in row.numbers[1:]])
    return not row.numbers[0] and _counts(rest) and rest.min() <= 1


def _resembles_data(row: _Row, data: list[_Row]) -> bool:
    """Whether a line above the data is a faulty row, which must not pass for a title."""
    found, usual = (sum(map(bool, own.numbers)) for own in (row, data[0]))
    if row.cells == [str(len(data))] or _numbers_the_columns(row):
        return False
    words, usual_words = (sum(map(bool, own.cells)) - count for own, count in ((row, found), (data[0], usual)))
    return found > 0 and (words == 0 or (2 * found >= usual and words <= usual_words + 1))


def _fault(row: _Row, model: _Row, source: str) -> str:
    where = f"{source}, line {row.line}"
    if len(row.cells) != len(model.cells):
        return (
            f"{where}, has {len(row.cells)} cells where line {model.line} has {len(model.cells)}. "
            "Complete it, or start it with # if it is a comment."
        )
    column = next((i for i, (a, b) in enumerate(zip(row.layout, model.layout)) if a != b), 0)
    if row.numbers[column]:
        row, where = model, f"{source}, line {model.line}"
    return _not_a_number(row.cells[column], f"{where}, column {column + 1}")


def _not_a_number(cell: str, where: str) -> str:
    return f"{where}: {cell[:40]!r} is not a number. Correct it." if cell else f"{where} is empty. Fill the gap."


def _holds_names(data: list[_Row], source: str) -> bool:
    words = [row for row in data if not row.numbers[0]]
    if words and words[-1] is data[-1] and _bare(data[-1].cells[0]).rstrip(":") in ("total", "sum", "mean", "average"):
        raise InputError(f"{source}, line {data[-1].line}, looks like a summary of the rows above it. Remove it.")
    # Names may stand among numbers (1, 2, REF), as long as those could be the rows' own.
    counted = [row.cells[0] for row in data if row.numbers[0]]
    numbering = all(cell.isdigit() for cell in counted) and len(set(counted)) == len(counted) > 1
    if words and counted and not (numbering and all(_NAME.fullmatch(row.cells[0]) for row in words)):
        raise InputError(_not_a_number(words[0].cells[0], f"{source}, line {words[0].line}, column 1"))
    return bool(words)


def _aligned(cells: list[str], width: int, kept: list[int]) -> list[str]:
    """The words above the numeric columns. A header may leave out the first column, or all columns of names."""
    if len(cells) == len(kept):
        return cells
    cells = [""] * (len(cells) == width - 1) + cells
    return [cells[i] for i in kept] if len(cells) == width else []


def _values(data: list[_Row], kept: list[int], separator: str, source: str) -> Array:
    cells = [(row.line, row.numbers[i] or "") for row in data for i in kept]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = [(line, cell) for line, cell in cells if "." in cell] if commas else []
    if points:
        raise InputError(
            f"{source} has {commas[0][1]} in line {commas[0][0]} and {points[0][1]} in line {points[0][0]}. "
            "Use one decimal mark, and no mark between thousands."
        )
    if commas and separator != ";" and all(numbers.may_group_thousands(cell) for _, cell in commas):
        raise InputError(
            f"{source}, line {commas[0][0]}: the comma in {commas[0][1]} could mark decimals or thousands. "
            "Use decimal points, or separate the columns by semicolons."
        )
    values = np.array([numbers.value(cell) for _, cell in cells])
    if not np.isfinite(values).all():
        line, cell = cells[np.isfinite(values).argmin()]
        raise InputError(f"{source}, line {line}: {cell[:40]} is not a finite number. Correct it.")
    return values.reshape(len(data), len(kept))
