"""What the word above a column says: its name, its unit, and whether it holds data at all."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from . import units

Names = Mapping[str, Sequence[str]]


def _numbered(*words: str) -> tuple[str, ...]:
    endings = ("", "s", "no", "nr", "num", "number", "id", "idx", "index", "name", "label")
    return tuple(word + ending for word in words for ending in endings)


def _terminal(letter: str, sign: str, stems: Sequence[str], *others: str) -> tuple[str, ...]:
    signs = ("+", "plus", "pos", "p", "hi", "high") if sign == "+" else ("-", "minus", "neg", "n", "lo", "low")
    words = [stem for stem in stems if len(stem) > 2]
    named = [stem + letter for stem in ("e", "el", "elec", "electrode", *words)]
    counted = [stem + ("1" if sign == "+" else "2") for stem in words if stem not in ("current", "voltage")]
    return (*others, *named, *counted, *(stem + own for stem in stems for own in signs if stem + own != "ip"))


_DRIVING = ("i", "c", "cs", "inj", "drive", "stim", "exc", "current")
_MEASURING = ("v", "u", "p", "meas", "measure", "sense", "voltage")
TERMINALS: Names = {
    "a": _terminal("a", "+", _DRIVING, "source", "src", "c1", "ca"),
    "b": _terminal("b", "-", _DRIVING, "sink", "snk", "c2", "cb"),
    "m": _terminal("m", "+", _MEASURING, "p1"),
    "n": _terminal("n", "-", _MEASURING, "p2"),
}
# The columns that say where a value belongs. An "index" numbers the rows and says no more.
KEYS: Names = {
    "pattern": _numbered("pattern", "pat", "drive", "injection", "inj", "stim", "stimulation", "excitation", "exc"),
    "electrode": _numbered("electrode", "elec", "el", "channel", "chan", "ch", "sensor", "point", "probe"),
    "measurement": _numbered("measurement", "meas"),
    "index": _numbered("", "row", "col", "column", "variable", "level0", "level1"),
}
TIMES = {"t", "time", "timestamp", "date", "datetime", "seconds", "elapsed", "frame", "step", "sample", "iteration"}
TIMES |= {"freq", "frequency", "run", "trial"}
_BRACKETED = re.compile(r"(.*?)[\s_/,]*[(\[{]\s*([^][(){}]*[^][(){}\d\s,;:][^][(){}]*?)\s*[)\]}]([\s_]*\d*)")
# A unit that runs on from a number or an axis, as in U1mV and xmm, or stands between other parts of a name.
_WITHIN = re.compile(r"(?<=\d)[^\W\d_]{2,}$|(?<=^[xyzXYZ])[cmu]m$|(?<![^\s_])[^\W\d_]{2,}(?=[\s_]*\d+$)")
_ASIDE = r"(?![)\]]?\s*[:=]?\s*[-+]?\d)"  # before a number, a unit is that number's
_IN_TITLE = re.compile(
    rf"(?i)(?<![\d\s])\s*[(\[]([^()\[\]]+)[)\]]{_ASIDE}"
    rf"|(?:(?<![\d\s])\s+in|^\s*in|\bunits?\s*[:=]?)\s+([^\s,;:=()]+(?: [cm]?m\S*)?)(?!\S){_ASIDE}"
    rf"|(?:^\s*|(?<![\d\s])\s+|/)(?!in\b)([^\W\d_]{{2,}})(?=\.?\s*$|\s+,)"
)


class Heading(NamedTuple):
    """``whole`` is the bare word, and ``name`` is that without its ``unit``. A ``weak`` unit may be a mere letter."""

    whole: str
    name: str
    unit: str | None = None
    weak: bool = False

    def among(self, names: Names) -> str | None:
        """The key of ``names`` that this is a spelling of."""
        found = (key for own in (self.whole, self.name) for key in names if own == key or own in names[key])
        return next(found, None)

    @property
    def member(self) -> tuple[str, int] | None:
        """The family and the number of a name such as E3."""
        found = re.fullmatch(r"(\D*)(\d{1,9})(\D*)", self.name)
        return (re.sub(r"\W", "", found[1] + found[3]), int(found[2])) if found else None


def bare(word: str) -> str:
    word = unicodedata.normalize("NFKC", word[:100]).lower().replace("−", "-").replace("–", "-")
    return re.sub(r"^unnamed:.*|[\s_.#°]|-(?=\w)", "", word)


@lru_cache(maxsize=4096)
def heading(word: str) -> Heading:
    word = unicodedata.normalize("NFKC", word[:100]).strip()
    if (found := _BRACKETED.fullmatch(word)) and (units.parse(found[2]) or not re.fullmatch(r"[a-zA-Z]+\d+", found[2])):
        return Heading(bare(word), bare(found[1] + found[3]), found[2])
    for gap in re.finditer(r"(?<=\S)(?:[\s_]+in)?[\s_]+|(?<=\S)\s*/\s*", word):
        tail = word[gap.end() :]
        if "/" in gap[0] or units.parse(tail) or units.UNCONVERTIBLE.fullmatch(tail):
            weak = "/" not in gap[0] and (len(tail) == 1 or tail.lower() == "in")
            return Heading(bare(word), bare(word[: gap.start()]), tail, weak)
    if (found := _WITHIN.search(word)) and units.parse(found[0]) and found[0].lower() != "in":
        return Heading(bare(word), bare(word[: found.start()] + word[found.end() :]), found[0], True)
    return Heading(bare(word), bare(word))


def unit_row(words: Sequence[str], under_names: bool) -> list[str | None] | None:
    """The units in a line that holds nothing else. Under a line of names, one word repeated is a unit too."""
    inner = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", word) for word in words]
    stated = [None if own in ("", "-") else own for own in inner]
    given = [own for own in stated if own]
    if given and (all(map(units.parse, given)) or (under_names and len(given) > 1 and len(set(given)) == 1)):
        return stated
    return stated if under_names and all(a != b or not own for a, b, own in zip(words, inner, stated)) else None


def units_in_title(title: str) -> list[str]:
    """As in "Voltages (mV)", "positions in mm" or "unit: mA", but not "radius (mm): 5"."""
    return [
        (found[1] or found[2] or found[3]).rstrip(".")
        for found in _IN_TITLE.finditer(re.sub(r"[,;]", " ,", unicodedata.normalize("NFKC", title[:300])))
    ]


def unknown_unit_in_title(title: str) -> str | None:
    """As in "units: counts"."""
    found = re.match(r"(?i)\s*units?\s*[:=]\s*(.+)", title)
    known = found and any(units.parse(own) or own.lower() == "si" for own in re.findall(r"[^\W_]+", found[1]))
    return found[1].strip(" ,;") if found and not known else None


def complex_part(word: str) -> tuple[str, str] | None:
    """Which part a word such as Re(U1), U1_imag or "real (mV)" names, and the word without it."""
    found = re.search(r"(?i)(?<![a-z])(?:(re|real)|im|imag|imaginary)(?:[ _]part)?(?![a-z])", word)
    if not found:
        return None
    before, after = word[: found.start()].rstrip(" _.-("), word[found.end() :].lstrip("_.-)")
    rest = before + (after.lstrip() if not before and not after.lstrip().startswith(("(", "[")) else after)
    rest = re.sub(r"^\(([^()]*)\)", r"\1", rest) if after.startswith("(") and not before else rest
    return "real" if found[1] else "imaginary", rest if heading(rest).name else f"value {rest}".strip()
