"""The units that a header may state: products of volts, amperes, ohms, siemens and lengths."""

import re
import unicodedata
from typing import NamedTuple

from ...model.errors import InputError


class Unit(NamedTuple):
    """Its size in SI, and its powers of volts, amperes and metres."""

    size: float
    powers: tuple[int, ...]


_PREFIXES = {
    "mega": 1e6, "kilo": 1e3, "deci": 1e-1, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12,
    "k": 1e3, "d": 1e-1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12,
}  # fmt: skip
_OHM = Unit(1, (1, -1, 0))
_BASES = {
    r"ohms?|ω": _OHM,
    r"volts?|v": Unit(1, (1, 0, 0)),
    r"amp[eè]res?|amps?|a": Unit(1, (0, 1, 0)),
    r"siemens|s": Unit(1, (-1, 1, 0)),
    r"microns?": Unit(1e-6, (0, 0, 1)),
    r"met(?:er|re)s?|m": Unit(1, (0, 0, 1)),
    r"inch(?:es)?|in": Unit(0.0254, (0, 0, 1)),
    r"feet|foot|ft": Unit(0.3048, (0, 0, 1)),
}
_FACTOR = re.compile(
    rf"[\s_·⋅*.×-]*(?P<over>/|per[\s_])?\s*(?P<prefix>{'|'.join(_PREFIXES)})?(?P<base>{'|'.join(_BASES)})"
    r"(?:(?:\^|\*\*)?(?P<power>-?[1-3]))?",
    re.I,
)
# These end a column's name as units do, and cannot be converted.
UNCONVERTIBLE = re.compile(r"px|pixels?|vox|voxels?|a\.?u\.?|arb|counts|adc|lsb|db|dbm|[mu]?v(pp|rms)|percent|%", re.I)


def parse(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text[:40]).replace("−", "-").strip()
    size, powers, position = 1.0, (0, 0, 0), 0
    while position < len(text):
        # A length runs on from an ohm (Ωm², Ohmcm2). Any other letters that do so make a word, such as "mass".
        found, joined = _FACTOR.match(text, position), position and text[position].isalpha()
        if not found or (joined and (powers != _OHM.powers or not found["base"].lower().startswith("m"))):
            return None
        base = next(unit for pattern, unit in _BASES.items() if re.fullmatch(pattern, found["base"], re.I))
        prefix = _PREFIXES.get((found["prefix"] or "").lower(), 1.0)
        if prefix in (1e-1, 1e-2) and base.powers != (0, 0, 1):  # dV is a difference, and Ca an electrode
            return None
        if found["prefix"] == "M" and base is _OHM:  # elsewhere a capital M is a header in capitals
            if found["base"].startswith("OH"):
                return None
            prefix = 1e6
        power = int(found["power"] or 1) * (-1 if found["over"] else 1)
        size *= (prefix * base.size) ** power
        powers, position = tuple(a + power * b for a, b in zip(powers, base.powers)), found.end()  # type: ignore
    return Unit(size, powers) if text else None


def fits(stated: str, wanted: str) -> bool:
    """Whether two units measure the same thing."""
    first, second = parse(stated), parse(wanted)
    return bool(first and second and first.powers == second.powers)


def factor(stated: str, wanted: str, where: str) -> float:
    """What turns numbers in the ``stated`` unit into the ``wanted`` one."""
    first, second = parse(stated), parse(wanted)
    if not (first and second and fits(stated, wanted)):
        fault = f"cannot be converted to {wanted}" if first else "is no unit that is known here"
        raise InputError(
            f"{where} is in {stated[:40]!r}, which {fault}. Give it in {wanted}, and say so in the header."
        )
    return float(f"{first.size / second.size:.12g}")
