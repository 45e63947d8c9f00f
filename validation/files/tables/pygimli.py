"""pyGIMLi's data and scheme files: a counted list of sensors, then a counted list of measurements."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.errors import InputError
from .headings import heading
from .parsing import parse_table
from .table import Table

_COUNT = re.compile(r"\s*(\d{1,9})\s*(#.*)?")


class DataFile(NamedTuple):
    """``data`` counts electrodes from 1, and lacks the rows that are marked as not valid."""

    sensors: Table
    data: Table


def data_file(text: str, source: str) -> DataFile | None:
    """The two tables, or None for a text of another kind."""
    if not re.search(r"(?mi)^\s*\d+\s*(#.*)?\n\s*#\s*(?=.*\b(a|c1)\b)(?=.*\b(m|p1)\b)", text):
        return None
    lines = text.split("\n")
    filled = [k for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")]
    starts = [k for k in filled if _COUNT.fullmatch(lines[k])]
    if len(starts) < 2 or starts[0] != filled[0]:
        return None
    tables = []
    for start, end in zip(starts[:2], [*starts[1:], len(lines)]):
        table = parse_table("\n" * (start + 1) + "\n".join(lines[start + 1 : end]), source, gaps=True)
        if len(table.values) != (count := int(lines[start].partition("#")[0])):
            raise InputError(f"{source}, line {start + 1}, announces {count} rows, and {len(table.values)} follow.")
        tables.append(table)
    return DataFile(_with_all_axes(tables[0]), _valid(tables[1]))


def _with_all_axes(sensors: Table) -> Table:
    """A profile has only x and z, or x and y."""
    header = next(iter(sensors.headers), list("xyz")[: sensors.values.shape[1]])
    absent = [axis for axis in "xyz" if axis not in (heading(word).name for word in header)]
    if not absent or not np.isfinite(sensors.values).all():
        return sensors
    values = np.pad(sensors.values, [(0, 0), (0, len(absent))])
    return replace(sensors, values=values, headers=[header + absent], faults=None)


def _valid(data: Table) -> Table:
    """pyGIMLi writes every column that it knows, with zeros for those that it was not given."""
    words = [word.lower() for word in next(iter(data.headers), [])]
    if not words:
        raise InputError(f"The header of the measurements in {data.source} does not fit their columns. Correct it.")
    rows = data.values[:, words.index("valid")] != 0 if "valid" in words else np.ones(len(data.values), bool)
    if not rows.any():
        raise InputError(f"No measurement in {data.source} is marked as valid. Mark them, and save it again.")
    if not rows.all():
        data.notes.append(f"{data.source}: left out {(~rows).sum()} rows that are marked as not valid")
    kept = [k for k, word in enumerate(words) if word != "valid" and (word in "abmn" or data.values[rows, k].any())]
    faults = None if data.faults is None else data.faults[rows][:, kept]
    return replace(data, values=data.values[rows][:, kept], headers=[[data.headers[0][k] for k in kept]], faults=faults)
