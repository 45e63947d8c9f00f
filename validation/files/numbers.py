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
_UNSIGNED = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf)"
# As NumPy, pandas and MATLAB write them. Older NumPy has "+-" before a negative imaginary part.
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_UNSIGNED} ?(?:\+-|[-+]) ?|[-+]?){_UNSIGNED}[ij]\)?", re.I)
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


def in_table(cell: str) -> str | None:
    """As ``plain``, but a complex number counts too, and so does one in NumPy's repr."""
    if number := plain(cell):
        return number
    if cell.startswith("np.") and (inner := re.fullmatch(r"np\.(?:float|int|complex)\d+\((.*)\)", cell)):
        return in_table(inner[1])
    if len(cell) < 200 and _COMPLEX.fullmatch(cell):
        return cell.strip("()").replace(" ", "").replace("+-", "-")[:-1] + "j"
    return None


def table_value(number: str) -> float | complex:
    """The value of what ``in_table`` returned."""
    return complex(number) if number.endswith("j") else value(number)


def may_group_thousands(number: str) -> bool:
    """Whether the comma in a number such as 1,234 could be either mark."""
    return bool(_MAYBE_THOUSANDS.fullmatch(number))
