"""The study file's [drive] table."""

import re
from collections.abc import Mapping
from numbers import Real
from types import SimpleNamespace

import numpy as np

from ...model.errors import InputError
from ...model.formulas import Formula
from ...model.limits import require_within
from ...model.protocols import REMOTE, Protocol, looks_remote
from ...model.study import Array, Drive
from ..tables.headings import TERMINALS
from .sections import Section, canonical

_PAIR_KEYS = ("rotate", "measure_driven", "rings")
_PROTOCOL_KEYS = ("amplitude", "order", "measure", "count_from", *_PAIR_KEYS)
KEYS = ("voltage", "voltages", "currents", "protocol", "flux", *_PROTOCOL_KEYS)
_NAMES = "'adjacent', 'opposite', 'skip-2' (or any other skip), 'trigonometric'"


def read_drive(section: Section, count: int, grounded: bool, model_protocol: Protocol | None) -> Drive:
    """The drive of ``count`` electrodes. ``model_protocol`` is the one that came with an EIDORS model."""
    kind = section.one_of("voltage", "voltages", "currents", "protocol", required=False)
    flux = _formula(section, "flux") if "flux" in section else None
    if kind != "protocol":
        section.refuse(_PROTOCOL_KEYS, "belongs to a protocol")
    if kind and not count:
        raise InputError(f"[drive] gives {kind}, and the study has no electrodes. Add [electrodes], or use a flux.")
    match kind:
        case "voltage":
            return Drive(voltage=_formula(section, kind), flux=flux)
        case "voltages":
            return Drive(voltages=_patterns(section, kind, count, balanced=False), flux=flux)
        case "currents":
            return Drive(currents=_patterns(section, kind, count, balanced=not (grounded or flux)), flux=flux)
        case "protocol":
            return Drive(protocol=_protocol(section, count), flux=flux)
    if not (flux or model_protocol or grounded):
        raise InputError("The study needs a [drive] with one of voltage, voltages, currents, protocol and flux.")
    return Drive(protocol=model_protocol, flux=flux)


def _formula(section: Section, key: str) -> Formula:
    text = repr(section.number(key)) if isinstance(section.raw(key), Real) else section.raw(key)
    if not isinstance(text, str):
        raise section.wrong(key, "a formula in quotes" + " (rows of numbers are voltages)" * (key == "voltage"))
    return Formula(text, section.context.unit)


def _patterns(section: Section, key: str, count: int, balanced: bool) -> Array:
    if section.names_file(key):
        rows = section.table(key).matrix(count, balanced=balanced, unit="A" if key == "currents" else "V")
        if np.iscomplexobj(rows):
            raise section.wrong(key, "a file of real numbers")
    else:
        rows = section.rows(key, (count,), f"rows of {count} finite numbers, one for each electrode")
    require_within("patterns", len(rows))
    return rows


def _distance(name: object, count: int) -> int | None:
    """How many places apart the electrodes of a named kind of pair are."""
    word = canonical(name) if isinstance(name, str) else ""
    if word == "opposite" and count % 2:
        raise InputError(f"Opposite pairs need an even number of electrodes, and there are {count}. Use a skip.")
    skip = re.fullmatch(r"skip_?([0-9]{1,6})", word)
    return int(skip[1]) + 1 if skip else {"adjacent": 1, "opposite": count // 2}.get(word)


def _protocol(section: Section, count: int) -> Protocol:
    given, amplitude = section.raw("protocol"), section.number("amplitude", 1.0, positive=True)
    order, rings = section.word("order", ("pyeit", "eidors"), "pyeit"), section.integer("rings", 1)
    name = canonical(given) if isinstance(given, str) else ""
    drive, measure = _distance(given, count // rings), None
    if drive is None and name != "trigonometric":
        section.refuse(("order", "measure", *_PAIR_KEYS), "has no use, because the protocol lists its measurements")
        return _listed(section, count, amplitude)
    section.refuse(("count_from",), "belongs to a table of measurements")
    if "measure" in section and (measure := _distance(section.raw("measure"), count // rings)) is None:
        raise section.wrong("measure", "'adjacent', 'opposite' or a skip such as 'skip-2'")
    if drive is None:
        section.refuse(_PAIR_KEYS, "belongs to a protocol of pairs")
        return Protocol.trigonometric(count, measure, amplitude=amplitude, order=order)
    return Protocol.pairs(
        count,
        drive,
        measure or (1 if name == "opposite" else drive),
        amplitude=amplitude,
        order=order,
        rotate=section.flag("rotate"),
        measure_driven=section.flag("measure_driven"),
        rings=rings,
    )


def _listed(section: Section, count: int, amplitude: float) -> Protocol:
    given = section.raw("protocol")
    if isinstance(given, Mapping) and given.keys() == {"ex_mat", "meas_mat"}:  # as a result file records it
        given = SimpleNamespace(**given)
    if hasattr(given, "ex_mat"):
        return Protocol.from_pyeit(count, given, amplitude)
    expected = f"{_NAMES}, rows of four electrode numbers, or the name of a file that exists"
    if (first := section.integer("count_from", 1, least=0)) > 1:
        raise section.wrong("count_from", "0 or 1")
    if not section.names_file("protocol"):
        rows = section.rows("protocol", (4,), expected)
    elif (
        isinstance(given, str)
        and re.fullmatch(r"[\w -]{0,40}", given)
        and not (section.context.folder / given).is_file()
    ):
        raise section.wrong("protocol", expected)
    else:
        table, from_one = section.scheme("protocol")
        rows = table.columns(TERMINALS)
        if first and len(rows) > 1 and rows[0].tolist() == [0, 1, 2, 3] and rows[1:].all() and not table.headers:
            section.context.notes.append(f"{table.source}: its first row 0 1 2 3 is taken for a header")
            rows = rows[1:]
        if from_one and not first:
            section.context.notes.append(
                f"{table.source} counts from 1, as pyGIMLi's files do, whatever count_from says"
            )
            first = 1
    if not first and looks_remote(rows):
        section.context.notes.append(f"the protocol's 0 is taken for the first electrode. {REMOTE}")
    return Protocol.from_table(count, rows + 1 - first, amplitude)
