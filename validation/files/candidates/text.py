"""Electrode results from a table in text, by what its header says."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...model.errors import InputError
from ...model.protocols import REMOTE
from ...model.quantities import MATRICES, expected_shape, infinite
from ...model.shapes import Array
from ...model.solution import UNITS
from ...model.study import Study
from ..tables import Table, parse_table, units
from ..tables.columns import Column, Columns, are_whole, counts
from ..tables.headings import TERMINALS, bare
from ..tables.layouts import Reading, fitted, value_column
from ..tables.pygimli import data_file

_PAIRS = re.compile(r"[(\[]?E?\d{1,4}(?:[-,_ >→]+E?\d{1,4})(?:(?:[-,_ >→]+E?\d{1,4}){2})?[)\]]?", re.I)
_VOLTAGES = ("voltage", "voltages", "volt", "u", "v", "uel", "potential")
_CURRENTS, _RESISTANCES = ("current", "currents", "i", "amplitude"), ("r", "resistance", "transfer_impedance")
USUAL_NAMES = {
    "voltages": _VOLTAGES,
    "currents": _CURRENTS[:3],
    "measurements": ("measurement", "measurements", "meas", *_VOLTAGES),
    "mean_current_density": ("mean_current_density", "current_density", "density", "j"),
    "probes": ("phi", *_VOLTAGES),
    "conductance": ("conductance", "g"),
    "resistance": _RESISTANCES,
}


def read_text_result(text: str, source: str, study: Study, quantity: str, key: str | None) -> tuple[Array, list[str]]:
    """The values in SI, and the notes on them, of which the first says how the file was read."""
    found = data_file(text, source)
    table = found.data if found else parse_table(text, source, gaps=True)
    if found:
        _compare_sensors(found.sensors, study, table.notes)
    columns = replace(table.headed(), gaps=bool(infinite(study, quantity).any()))
    columns = _with_pairs_apart(columns, study)
    columns = _narrowed(columns, key) if key else columns
    terminals = _terminals(columns, study) if quantity == "measurements" else None
    if terminals is not None:
        reading = _by_electrodes(*terminals, study, from_one=bool(found))
    elif found:
        raise InputError(f"{source} is a data file of pyGIMLi, which holds a protocol's measurements, not {quantity}.")
    else:
        reading = _by_position(_with_patterns(columns, study), study, quantity)
    details = [note.removeprefix(f"{source}: ") for note in dict.fromkeys(table.notes)]
    return reading.values, ["; ".join([f"{source} was read as {reading.how}", *details]) + "."]


def _narrowed(table: Columns, key: str) -> Columns:
    """Without the columns of data that ``key`` does not name."""
    chosen = [own for own in table.data if bare(key) in (*own.heading[:2], (own.heading.member or [None])[0])]
    if not chosen:
        words = ", ".join(own.word for own in table.data if own.word)[:200]
        raise InputError(f"{table.source} has no column {key!r}. Its columns are: {words or 'unnamed'}.")
    needed = [*chosen, *table.named(TERMINALS).values(), *table.named({"k": (), "i": _CURRENTS}).values()]
    return table.without(*(own for own in table.data if own not in needed))


def _with_pairs_apart(table: Columns, study: Study) -> Columns:
    """Labels such as 1-2 or (1, 2, 4, 3), as columns a b m n. The driving pair comes first, unless a header differs."""
    found = []
    for column in sorted(table.labels, key=lambda own: own.heading.name.startswith(("meas", "sens", "mn", "v"))):
        assert column.names is not None
        if all(map(_PAIRS.fullmatch, cells := column.names.tolist())):
            rows = [re.findall(r"\d+", cell) for cell in cells]
            if len(set(map(len, rows))) == 1 and (numbers := np.array(rows, float)).max() <= study.electrode_count:
                found.append((column, numbers))
    if not found or table.named(TERMINALS) or (numbers := np.hstack([own for _, own in found])).shape[1] > 4:
        return table
    words = "mn" if numbers.shape[1] == 2 and found[0][0].heading.name.startswith("meas") else "abmn"
    rest = table.without(*(column for column, _ in found))
    return replace(rest, numeric=[*map(Column, words, numbers.T), *rest.numeric])


def _by_position(table: Columns, study: Study, quantity: str) -> Reading:
    shape, patterns = expected_shape(study, quantity), study.pattern_count
    if len(shape) == 1:
        across, shapes = "measurement", [(shape[0], 1), (1, shape[0])]
        if shape[0] % patterns == 0:
            shapes.insert(0, (patterns, shape[0] // patterns))
    else:
        across = "column" if quantity in MATRICES else "probe" if quantity == "probes" else "electrode"
        shapes = [(shape[0], shape[1]), (shape[1], shape[0]), (shape[0] * shape[1], 1), (1, shape[0] * shape[1])]
    unit, scale = _unit_and_scale(table, study, quantity)
    reading = fitted(table, shapes, unit, USUAL_NAMES[quantity], across)
    values = reading.values
    if values.ndim == 2 and min(values.shape) > 1 and not table.keyed("pattern") + table.keyed("index"):
        unnamed = not table.data[0].heading.member and values.shape[1] == len(table.data)
        if unnamed and len(values) > 2 and counts(values[:, 0]) and not are_whole(values[:, 1:]):
            raise InputError(
                f"The first column of {table.source} could hold values, or could number the rows, and then a column "
                "is missing. Add that column, or a header such as E1, E2, … above the values."
            )
    return reading._replace(values=values * scale)


def _unit_and_scale(table: Columns, study: Study, quantity: str) -> tuple[str, float]:
    """Measurements may be given for a current of 1 A, in ohms."""
    names, unit = {own.heading.name for own in table.data}, UNITS[quantity]
    if quantity == "measurements" and table.data and all(_in_ohms(table, own) for own in table.data):
        table.notes.append(f"its resistances were multiplied by the study's current of {_amplitude(study):g} A")
        return "Ω", _amplitude(study)
    others = {*_VOLTAGES, *_CURRENTS[:3], "rhoa"} - set(USUAL_NAMES[quantity])
    if names and names <= others and len(min(names)) > 1:
        raise InputError(f"The header of {table.source} says {min(names)}, and the study's {quantity} were expected.")
    return unit, 1.0


def _in_ohms(table: Columns, column: Column) -> bool:
    stated = table.unit_of(column, "Ω")
    return units.fits(stated, "Ω") if stated else column.heading.name in map(bare, _RESISTANCES)


def _amplitude(study: Study) -> float:
    assert study.currents is not None
    if np.ptp(peaks := abs(study.currents).max(axis=1)) > 1e-9 * peaks.max() and study.drive.protocol:
        raise InputError("The study's patterns have different currents, so resistances do not fit it. Give volts.")
    return float(peaks.max())


def _driven_pairs(study: Study) -> Array | None:
    """Each pattern's source and sink, counting from 1, where every pattern has just those."""
    if study.currents is None or not ((study.currents != 0).sum(axis=1) == 2).all():
        return None
    return np.c_[study.currents.argmax(axis=1), study.currents.argmin(axis=1)] + 1


def _with_patterns(table: Columns, study: Study) -> Columns:
    """With the numbers of the study's patterns in place of columns for the source and the sink."""
    named = table.named(TERMINALS)
    if named.keys() != {"a", "b"} or not are_whole(given := table.values_of([named["a"], named["b"]], None)):
        return table
    if (pairs := _driven_pairs(study)) is None or (given < 0).any():
        return table
    numbers = {pair: k for k, pair in enumerate(map(tuple, pairs.tolist()), 1)}
    rows = list(map(tuple, (given.astype(int) + (given.min() == 0)).tolist()))
    if strange := [row for row in rows if row not in numbers]:
        raise InputError(f"{table.source} drives from {strange[0][0]} to {strange[0][1]}, and the study does not.")
    table = table.without(named["a"], named["b"], *table.keyed("pattern"))
    return replace(table, numeric=[Column("pattern", np.array([numbers[row] for row in rows], float)), *table.numeric])


def _terminals(table: Columns, study: Study) -> tuple[Columns, Array] | None:
    """The other columns and the rows ``a b m n``, if the table has such."""
    named, pairs = table.named(TERMINALS), _driven_pairs(study)
    if named.keys() >= {"m", "n"} and are_whole(measuring := table.values_of([named["m"], named["n"]], None)):
        rest = table.without(*named.values())
        if len(named) == 4:
            return rest, table.values_of([named[key] for key in "abmn"], None)
        if len(named) == 2 and pairs is not None and (patterns := table.keyed("pattern")):
            which = np.unique(patterns[0].values, return_inverse=True)[1]
            if which.max() + 1 == len(pairs):
                return rest, np.c_[pairs[which] - (measuring.min() == 0), measuring]
        raise InputError(f"{table.source} does not say which electrodes drive each row. Give the columns a b m n.")
    table = table.numbered() if len(table.data) == 6 else table
    columns = [own for own in table.labels if own.family is not None and len(table.data) == 1] + table.data
    first = columns[:4]
    if len(columns) != 5 or any(not are_whole(own.values) for own in first) or are_whole(columns[4].values):
        return None
    if any(own.word not in (None, "value") and not own.heading.member for own in first):
        words = ", ".join(str(own.word) for own in first)
        raise InputError(f"The header of {table.source} names only some columns, if any: {words}. Name them a b m n.")
    table.notes.append("with no header to name them, its columns were taken in that order")
    return table.without(*first), table.values_of(first, None)


def _by_electrodes(table: Columns, terminals: Array, study: Study, from_one: bool) -> Reading:
    """Rows in any order, counting from 0 or 1, and with either pair the other way round."""
    if study.drive.protocol is None or (wanted := study.drive.protocol.table) is None:
        raise InputError(f"The study's measurements are no rows a b m n, as in {table.source}. Give them as one list.")
    if not are_whole(terminals):
        raise InputError(f"The columns a b m n of {table.source} must hold electrode numbers. Correct them.")
    values, what = _voltages(table, study)
    first = 1 if from_one or terminals.min() > 0 or terminals.max() >= study.electrode_count else 0
    rows = defaultdict(list)
    for k, row in enumerate((terminals.astype(int) + 1 - first).tolist()):
        rows[tuple(row)].append(k)
    found, used = [], set()
    for a, b, m, n in wanted.tolist():
        forms = (((a, b, m, n), 1), ((b, a, m, n), -1), ((a, b, n, m), -1), ((b, a, n, m), 1))
        if not (own := next(((rows[form], sign) for form, sign in forms if form in rows), None)):
            remote = f" {REMOTE}" if terminals.min() < first else ""
            raise InputError(
                f"{table.source} has no row for the protocol's measurement {a} {b} {m} {n}. Add it.{remote}"
            )
        used.add(k := next((k for k in own[0] if k not in used), own[0][-1]))
        found.append(own[1] * values[k])
    for row, places in rows.items():
        if used.intersection(places) and any(values[k] != values[places[0]] for k in places if k not in used):
            raise InputError(f"{table.source} has several values for {' '.join(map(str, row))}. Keep one frame.")
    if spare := len(values) - len(used):
        table.notes.append(f"{spare} rows beyond the protocol's are not judged")
    return Reading(np.array(found), f"rows a b m n, counting electrodes from {first}, with U[m] − U[n] from {what}")


def _voltages(table: Columns, study: Study) -> tuple[Array, str]:
    """Each row's voltage at the study's current, and the columns that it comes from."""
    named = table.named({"i": _CURRENTS[:2], "k": (), "rhoa": ()})
    rest = [own for own in table.data if own not in named.values()]
    ohms = [own for own in rest if _in_ohms(table, own)]
    volts = [own for own in rest if own.heading.name in USUAL_NAMES["measurements"] and own not in ohms]
    if len(ohms) == 1 and ("i" in named or not volts):
        return table.values_of(ohms, "Ω")[:, 0] * _amplitude(study), f"{ohms[0].word!r} times {_amplitude(study):g} A"
    if "rhoa" in named and not volts:
        if "k" not in named or not named["k"].values.all():
            raise InputError(f"{table.source} has apparent resistivities without their factors k. Add k, r or u.")
        ratio = table.values_of([named["rhoa"]], "Ω·m") / table.values_of([named["k"]], "m")
        return ratio[:, 0] * _amplitude(study), f"rhoa/k times {_amplitude(study):g} A"
    if not rest or all(own.heading.name in ("err", "ip", "iperr") for own in rest):
        raise InputError(f"{table.source} lists electrodes, and no values. Give a file with a column u or r.")
    column = value_column(table.without(*named.values()), "V", USUAL_NAMES["measurements"])
    values, what = table.values_of([column], "V")[:, 0], repr(column.word) if column.word else "the last column"
    if "i" in named and not counts(named["i"].values):
        currents = table.values_of([named["i"]], "A")[:, 0]
        if not currents.all():
            raise InputError(f"A row of {table.source} has no current. Correct it.")
        if not np.allclose(currents, _amplitude(study), rtol=1e-9, atol=0):
            return values / currents * _amplitude(
                study
            ), f"{what} over {named['i'].word!r}, times {_amplitude(study):g} A"
    return values, what


def _compare_sensors(sensors: Table, study: Study, notes: list[str]) -> None:
    points = sensors.columns(dict.fromkeys("xyz", ()), unit=study.length_unit) * study.unit
    if len(points) != study.electrode_count:
        raise InputError(
            f"{sensors.source} has {len(points)} sensors, and the study {study.electrode_count} electrodes. "
            "Name the file as the study's centres."
        )
    if study.electrodes is not None and study.electrodes.centres is not None:
        distances = np.linalg.norm(points - study.electrodes.centres, axis=1)
        if distances.max() > 0.02 * np.ptp(study.electrodes.centres, axis=0).max():
            notes.append(
                f"its sensor {distances.argmax() + 1} lies {distances.max() / study.unit:.3g} {study.length_unit} "
                "from the study's electrode, whose position is the one used"
            )
