"""Numbers as they are typed: decimal commas, grouped thousands, Fortran's exponent, the typographic minus."""

import re

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e"})
_PLAIN = re.compile(
    r"[-+−–]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[edED][-+−–]?[0-9]+)?|(?i:nan|inf|infinity))", re.A
)
# Grouped thousands that cannot be read in any other way.
_GROUPED = re.compile(
    r"[-+−–]?[1-9][0-9]{0,2}(?:(?P<a>,)[0-9]{3}(?:,[0-9]{3})*\.[0-9]+|(?P<b>\.)[0-9]{3}(?:\.[0-9]{3})*,[0-9]+"
    r"|(?P<c>['’\u00a0\u202f])[0-9]{3}(?:(?P=c)[0-9]{3})*(?:[.,][0-9]+)?)"
)
_MAYBE_THOUSANDS = re.compile(r"[-+−–]?[1-9][0-9]{0,2},[0-9]{3}")


def plain(cell: str) -> str | None:
    """The cell without marks between its thousands, or None if it is no number."""
    if _PLAIN.fullmatch(cell) and not cell.endswith(","):
        return cell
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped["a"] or grouped["b"] or grouped["c"], "") if grouped else None


def value(number: str) -> float:
    """The value of what ``plain`` returned."""
    return float(number.translate(_SPELLINGS).replace(",", "."))


def may_group_thousands(number: str) -> bool:
    """Whether the comma in a number such as 1,234 could be either mark."""
    return bool(_MAYBE_THOUSANDS.fullmatch(number))
