"""Typed access to one table of a study file, with messages that name the key."""

import difflib
import hashlib
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.study import UNITS, Array
from .. import numbers
from ..tables import Table, parse_table
from ..tables.pygimli import data_file
from ..text import read_text, require_file

_SPELLINGS = {
    "center": "centre",
    "centers": "centres",
    "meter": "m",
    "meters": "m",
    "metre": "m",
    "metres": "m",
    "sphere": "ball",
    "disk": "disc",
    "circle": "disc",
    "trig": "trigonometric",
} | {
    prefix + ending: unit
    for prefix, unit in (("centi", "cm"), ("milli", "mm"))
    for ending in ("meter", "meters", "metre", "metres")
}

_COMPLEX = re.compile(r"[-+\d.eE (]*\d\.? ?[ijJ]\)? *")
_SYMBOLS = {"sigma": "conductivity", "σ": "conductivity", "z": "contact_impedance", "diameter": "radius"}


def canonical(word: str) -> str:
    """A key or a word in lower case and British spelling, joined by underscores."""
    word = "_".join(unicodedata.normalize("NFKC", word).lower().replace("-", " ").split())
    return _SPELLINGS.get(word, word)


def nearest(word: str, known: Sequence[str]) -> str:
    if _SYMBOLS.get(word) in known:
        return _SYMBOLS[word]
    return difflib.get_close_matches(word[:100], known, 1, cutoff=0)[0]


@dataclass
class Context:
    """What the tables of one study share while it is read."""

    folder: Path
    length_unit: str = "m"
    notes: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def unit(self) -> float:
        return UNITS[self.length_unit]


class Section:
    """One table, whose keys must be among ``known``. Getters without a default require their key."""

    def __init__(self, title: str, given: Any, known: Sequence[str], context: Context) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"{title} must be a table of keys, not {_shown(given)}.")
        self.title, self.context = title, context
        self.entries: dict[str, Any] = {}
        for written, value in given.items():
            key = canonical(str(written))
            if key not in known:
                raise InputError(
                    f"Unknown key {_shown(written)} in {title}. The nearest known key is {nearest(key, known)!r}."
                )
            if key in self.entries:
                raise InputError(f"{title} gives {key} twice. Remove one.")
            if value is not None:
                self.entries[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def raw(self, key: str, default: Any = None) -> Any:
        if key not in self and default is None:
            raise InputError(f"{self.title} needs the key {key!r}. Add it.")
        return self.entries.get(key, default)

    def wrong(self, key: str, expected: str) -> InputError:
        return InputError(f"{key} in {self.title} must be {expected}, not {_shown(self.entries.get(key))}.")

    def one_of(self, *keys: str, required: bool = True) -> str | None:
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise InputError(f"{self.title} gives both {given[0]} and {given[1]}. Keep one.")
        if required and not given:
            raise InputError(f"{self.title} needs one of the keys {', '.join(keys)}. Add it.")
        return given[0] if given else None

    def refuse(self, keys: Sequence[str], reason: str) -> None:
        for key in keys:
            if key in self:
                raise InputError(f"{key} in {self.title} {reason}. Remove it.")

    def text(self, key: str) -> str:
        if not isinstance(self.raw(key), str):
            raise self.wrong(key, "text in quotes")
        return self.raw(key)

    def word(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        given = self.raw(key, default)
        if not isinstance(given, str) or canonical(given) not in choices:
            raise self.wrong(key, "one of " + ", ".join(map(repr, choices)))
        return canonical(given)

    def flag(self, key: str, default: bool = False) -> bool:
        if not isinstance(given := self.raw(key, default), bool | np.bool_):
            raise self.wrong(key, "true or false")
        return bool(given)

    def array(self, key: str, expected: str = "finite numbers", default: Any = None) -> Array:
        given = self.raw(key, default)
        try:
            values = np.array(_numeric(given), float)
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise self.wrong(key, expected) from None
        if not (abs(values) < 1e100).all():
            raise self.wrong(key, expected)
        return np.where(abs(values) < 1e-100, 0.0, values)  # their squares would underflow

    def number(self, key: str, default: float | None = None, *, positive: bool = False) -> float:
        expected = "a positive, finite number" if positive else "a finite number"
        value = self.array(key, expected, default)
        if value.ndim or (positive and value <= 0):
            raise self.wrong(key, expected)
        return float(value)

    def passive(self, key: str, count: int = 1, *, zero: bool = False) -> Array:
        """Conductivities or contact impedances, as ``each`` reads them. They may be complex, such as "0.3+0.02j"."""
        given = self.raw(key)
        entries = given if isinstance(given, list | tuple | np.ndarray) and getattr(given, "ndim", 1) > 0 else [given]
        if not any(isinstance(own, complex) or (isinstance(own, str) and _COMPLEX.fullmatch(own)) for own in entries):
            return (
                np.array([self.number(key, positive=True)])
                if count == 1 and not zero
                else self.each(key, count, zero=zero)
            )
        try:
            values = np.array([complex(str(own).lower().replace(" ", "").replace("i", "j")) for own in entries])
        except ValueError:
            values = np.zeros(0)
        if (
            len(values) not in (1, count)
            or not ((abs(values) < 1e100) & ((values.real > 0) | (zero & (values == 0)))).all()
        ):
            raise self.wrong(key, 'a finite number with a positive real part, such as "0.3+0.02j"')
        return np.resize(values if values.imag.any() else values.real, count)

    def integer(self, key: str, default: int | None = None, *, least: int = 1) -> int:
        expected = f"a whole number from {least} up"
        value, given = self.array(key, expected, default), self.raw(key, default)
        if value.ndim or value != np.round(value) or not least <= value <= 2**63:
            raise self.wrong(key, expected)
        return int(given) if isinstance(given, int | np.integer) else int(value)

    def length(self, key: str) -> float:
        if not 1e-9 <= (metres := self.number(key, positive=True) * self.context.unit) <= 1e9:
            raise self.wrong(key, "a length between 1e-9 m and 1e9 m")
        return metres

    def each(self, key: str, count: int, *, zero: bool = False) -> Array:
        """One number for all ``count`` electrodes or one each, which is positive or, if allowed, ``zero``."""
        expected = f"one finite number that is {'not negative' if zero else 'positive'}, or {count} of them"
        values = self._listed(key, count) if self.names_file(key) else self.array(key, expected)
        allowed = (values.real > 0) & (np.isreal(values) | (key == "contact_impedance")) | (zero & (values == 0))
        if values.ndim > 1 or values.size not in (1, count) or not allowed.all():
            raise self.wrong(key, expected)
        return np.resize(values, count)

    def rows(self, key: str, widths: Sequence[int], expected: str) -> Array:
        values = np.atleast_2d(self.array(key, expected))
        if values.ndim != 2 or values.shape[1] not in widths or not len(values):
            raise self.wrong(key, expected)
        return values

    def names_file(self, key: str) -> bool:
        given = self.raw(key)
        return isinstance(given, os.PathLike) or (isinstance(given, str) and not numbers.plain(given.strip()))

    def path(self, key: str, limit: str) -> Path:
        """The file that a key names, also where the name was typed on Windows or macOS."""
        given = self.raw(key)
        if not isinstance(given, str | os.PathLike) or "\0" in (name := os.fspath(given)):
            raise self.wrong(key, "a file's name in quotes")
        if any(character < " " for character in name):
            raise self.wrong(key, "a file's name with / between folders, since a backslash starts an escape")
        forms = [name, *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))]
        paths = [self.context.folder / os.path.expanduser(form) for form in forms]
        path = next((path for path in paths if os.path.exists(path)), paths[0])
        if not os.path.exists(path) and re.fullmatch(r"[\d.,]+(e-?\d+)? *[^\d.]+2?", name):
            raise self.wrong(key, "a file's name, or a number with no unit: lengths are in length_unit, the rest in SI")
        try:
            require_file(path, limit)
            with path.open("rb") as file:
                self.context.files[name] = hashlib.file_digest(file, "sha256").hexdigest()
        except InputError as error:
            raise InputError(f"{key} in {self.title}: {error}") from None
        except OSError as error:
            raise InputError(f"{key} in {self.title}: {path} cannot be read: {error.strerror}.") from None
        return path

    def table(self, key: str) -> Table:
        """The table that a key names. Of one of pyGIMLi's files, that is the sensors."""
        return self._tables(key)[0]

    def scheme(self, key: str) -> tuple[Table, bool]:
        """A table of measurements, and whether it is one of pyGIMLi's, which count electrodes from 1."""
        return (tables := self._tables(key))[-1], len(tables) > 1

    def _tables(self, key: str) -> list[Table]:
        text = read_text(path := self.path(key, "bytes in a text file"))
        tables = data_file(text, path.name) or [parse_table(text, path.name, gaps=True)]
        self.context.notes += [note for own in tables for note in own.notes if note not in self.context.notes]
        return [replace(own, notes=self.context.notes) for own in tables]

    def _listed(self, key: str, count: int) -> Array:
        """One value for each electrode from a file: an impedance in Ω·m², or else a length in the study's unit."""
        table = self.table(key)
        if key != "contact_impedance":
            return table.vector(count, self.context.length_unit, (key, key[0]))
        named = table.headed().named(dict.fromkeys(("x", "y", "impedance"), ()))
        if len(named) == 3 and not named["impedance"].heading.unit:
            raise InputError(
                f"The impedance in {table.source} has no unit, and BIDS gives it in kΩ. A contact impedance is in "
                "Ω·m²: multiply by the electrode's area, and state the unit in the header."
            )
        return table.vector(count, "Ω·m²", (key, "impedance", "zc", "zl", "z_contact", *(() if "x" in named else "z")))


def _numeric(given: Any) -> Any:
    """Nested lists of numbers, where a number may stand in quotes. Anything else is a ValueError."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "iuf":
        return given
    if isinstance(given, list | tuple):
        return [_numeric(entry) for entry in given]
    if isinstance(given, str) and (number := numbers.plain(given.strip())) and not numbers.may_group_thousands(number):
        return numbers.value(number)
    if isinstance(given, bool) or not isinstance(given, Real):
        raise ValueError
    return given


def _shown(value: Any) -> str:
    try:
        text = " ".join(repr(value).split())
    except (ValueError, RecursionError):
        return "something that large"
    return text if len(text) <= 70 else text[:67] + "..."
