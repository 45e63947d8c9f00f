"""From text to cells: separators, decimal marks, comments, titles and headers."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.errors import InputError
from ...model.limits import require_within
from .. import numbers
from ..text import read_text
from .columns import are_whole, counts, numbers_in_names
from .headings import KEYS, bare, heading, unit_row
from .table import Array, Labels, Table

_COMMENT = re.compile(r"\"?(?:#(?![A-Z]+(?:/0!|/A|[!?])[,;\t ])|%|//|!|```)+")
_TRAILING_COMMENT = re.compile(r"(?<=[\s,;\d])(?:#(?![A-Z]+[/!?]|\d+[,;\t])|//)|(?<=\s)[%!](?=\s*[^\W\d])")
_SEVERAL_NUMBERS = re.compile(r"(?=.*\d)[-+−–\d.,;\sedED]+")
_WORD = re.compile(r"\"[^\"]*\"|[^ \t]+(?: +[(\[][^\W\d][^ \t]*[)\]])?")
_NAME = re.compile(r"[^\W\d][\w+-]*")
_RULE = re.compile(r"[|+: ]*[-=]{3}[-=|+: ]*")
_GAPS = {"", "n/a", "na", "nan", "null", "none", "#n/a", "<na>", "-", "--"}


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


def parse_table(text: str, source: str = "The table", gaps: bool = False) -> Table:
    """With ``gaps``, a cell that holds no finite number is refused only once its column is asked for."""
    require_within("cells in a table", _cell_count(text), source)
    lines, comments = _lines(text)
    separator = _separator([line for _, line in lines[-40:]])
    split = ((number, _cells(line, separator)) for number, line in lines)
    rows = [_Row(number, cells, [numbers.in_table(cell) for cell in cells]) for number, cells in split if cells]
    data = _under_header(rows, separator) or _alike(rows, separator, source)
    layout = data[-1].layout
    kept = [i for i, numeric in enumerate(layout) if numeric and (i or not _holds_names(data, source))]
    if not kept:
        raise InputError(f"{source} holds no rows of numbers. Separate them by commas, semicolons, tabs or spaces.")
    values, faults = _values(data, kept, separator, source)
    if faults is not None and not gaps:
        raise InputError(next(filter(None, faults.ravel())))
    above = [line for number, line in sorted(lines + comments) if number < data[0].line][:-21:-1]
    indexed = bool(kept[0]) or (are_whole(values[:, 0]) and len(np.unique(values[:, 0])) == len(data))
    if len(layout) == 1 < len(data) - 1 and counts(values[:, 0]) and above and re.search(r"[,;\t]", above[0]):
        raise InputError(f"{source} numbers its rows, and holds no values. Fill them in.")
    found = [_header(line, separator, len(layout), kept, indexed) for line in above]
    headers = [header for header in found if header]
    labels = [
        Labels([header[i] for header in headers], np.array([row.cells[i][:100] for row in data]))
        for i in range(len(layout))
        if i not in kept and any(row.cells[i].lower() not in _GAPS for row in data)
    ]
    titles = [line for line, own in zip(above, found) if not any(heading(w).unit and heading(w).name for w in own)]
    table = Table(source, values, [[header[i] for i in kept] for header in headers], [], labels, titles, faults)
    if kept[0] and (named := numbers_in_names([row.cells[0] for row in data])):
        numbering = named[1]
        if not counts(numbering) and (np.diff(numbering) < 0).any() and len(set(numbering)) == len(numbering):
            table.notes.append(f"{source}: the rows are taken in the file's order, not their names'")
        return table.in_order(numbering)
    return table


def _under_header(rows: list[_Row], separator: str) -> list[_Row]:
    """The rows under a header that fits them all. There a cell may lack its number, for the header says what it is."""
    words = [k for k, row in enumerate(rows) if not any(row.numbers) and not _is_gappy(row)]
    start = words[-1] + 1 if words else int(_is_index_header(rows))
    if not start or not (data := rows[start:]):
        return []
    widths, width = (
        {len(row.cells) for row in data},
        max(len(rows[k].cells) for k in {start - 1, *_names_over_units(rows, start)}),
    )
    width += widths == {width + 1} and not data[0].numbers[0]
    if max(widths) > width or width < 2 or (separator == " " and widths != {width}) or _numbers_the_columns(data[0]):
        return []
    if any(_resembles_data(row, data) for row in rows[: start - 1]) or len(data[0].cells) == 1 < len(data[-1].cells):
        return []
    for row in data:
        row.numbers.extend([None] * (width - len(row.cells)))
        row.cells.extend([""] * (width - len(row.cells)))
    for i in range(width):
        numeric = sum(row.numbers[i] is not None and row.cells[i].lower() not in _GAPS for row in data)
        wordy = sum(row.numbers[i] is None and row.cells[i].lower() not in _GAPS for row in data)
        for row in data if i or not wordy else ():
            row.numbers[i] = (row.numbers[i] or "nan") if numeric >= max(wordy, not i) else None
    return data


def _names_over_units(rows: list[_Row], start: int) -> list[int]:
    return [start - 2] if start > 1 and unit_row(rows[start - 1].cells, True) else []


def _is_gappy(row: _Row) -> bool:
    return len(row.cells) > 1 and all(cell.lower() in _GAPS - {"-", "--"} for cell in row.cells[1:])


def _alike(rows: list[_Row], separator: str, source: str) -> list[_Row]:
    """The rows from the first of the commonest layout on, all of which must have it."""
    if len(rows) > 2 and separator != " " and _numbers_floats(rows):
        rows = rows[1:]
    layouts = Counter(row.layout for row in reversed(rows) if any(row.numbers))
    if not layouts:
        raise InputError(f"{source} holds no rows of numbers. Separate them by commas, semicolons, tabs or spaces.")
    layout = layouts.most_common(1)[0][0]
    start = next(i for i, row in enumerate(rows) if row.layout == layout and any(row.numbers))
    if len(rows) > start + 1 and _numbers_the_columns(rows[start]):
        start += not rows[start].cells[0] or all(row.numbers[0] for row in rows[start + 1 :])
    above, data = rows[:start], rows[start:]
    for row in [row for row in above if _resembles_data(row, data)] + data:
        if row.layout != layout or not any(row.numbers):
            raise InputError(_fault(row, data[0], source))
    return data


def _is_index_header(rows: list[_Row]) -> bool:
    """Whether the first row is what pandas puts above a series: its indices' names or blanks, and 0."""
    if len(rows) < 2 or len(cells := rows[0].cells) < 2 or cells[-1] != "0":
        return False
    return all(heading(cell).among(KEYS) for cell in cells[:-1]) and any(rows[1].cells[:-1])


def _numbers_floats(rows: list[_Row]) -> bool:
    """Whether the first row is pandas' 0, 1, 2, … It writes every float with a point or an exponent."""
    first, rest = rows[0].cells, rows[1:]
    if len(first) < 3 or first != list(map(str, range(len(first)))) or any(len(r.cells) != len(first) for r in rest):
        return False
    return any(all(re.search("[.,e]", row.cells[i]) for row in rest) for i in range(len(first)))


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
        elif (line := _TRAILING_COMMENT.split(line, 1)[0].rstrip(",; \t\u00a0")).strip() and not _RULE.fullmatch(line):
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
            if any(map(numbers.in_table, cells))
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
    rest = np.array([numbers.table_value(number or "") for number in row.numbers[1:]])
    return not row.numbers[0] and counts(rest) and rest.real.min() <= 1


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
    if words and words[-1] is data[-1] and bare(data[-1].cells[0]).rstrip(":") in ("total", "sum", "mean", "average"):
        raise InputError(f"{source}, line {data[-1].line}, looks like a summary of the rows above it. Remove it.")
    # Names may stand among numbers (1, 2, REF), as long as those could be the rows' own.
    counted = [row.cells[0] for row in data if row.numbers[0]]
    numbering = all(cell.isdigit() for cell in counted) and len(set(counted)) == len(counted) > 1
    if words and counted and not (numbering and all(_NAME.fullmatch(row.cells[0]) for row in words)):
        raise InputError(_not_a_number(words[0].cells[0], f"{source}, line {words[0].line}, column 1"))
    return bool(words)


def _header(line: str, separator: str, width: int, kept: list[int], indexed: bool) -> list[str]:
    """A word for each column, or nothing. A header may leave out an index or the last column, or those of names."""
    for text in filter(None, [re.sub(r"^[\w ]*(?<!Unnamed): |^.*", "", line, count=1), line]):
        for mark in dict.fromkeys(own for own in (separator, *";\t,", " ") if own in text or own == " "):
            if len(cells := _cells(text, mark)) == width:
                return cells
            if len(cells) == len(kept):
                return [cells[kept.index(i)] if i in kept else "" for i in range(width)]
            if len(cells) == width - 1 > 0 and ": " not in text:
                return ["", *cells] if indexed else [*cells, ""]
            if mark != " ":
                break
    return []


def _values(data: list[_Row], kept: list[int], separator: str, source: str) -> tuple[Array, Array | None]:
    """The numbers, and where some are not finite, the complaint about each."""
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
    values = np.array([numbers.table_value(cell) for _, cell in cells]).reshape(len(data), len(kept))
    if np.isfinite(values).all():
        return values, None
    faults = np.full(values.shape, "", object)
    for k, i in np.argwhere(~np.isfinite(values)).tolist():
        cell, where = data[k].cells[kept[i]], f"{source}, line {data[k].line}"
        if numbers.in_table(cell):
            faults[k, i] = f"{where}: {cell[:40]} is not a finite number. Correct it."
        else:
            faults[k, i] = _not_a_number(cell, f"{where}, column {kept[i] + 1}")
    return np.where(np.isfinite(values), values, np.nan), faults
