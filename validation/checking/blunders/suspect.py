"""A blunder, and what it would have given."""

from typing import NamedTuple

from ...study.model import Array


class Suspect(NamedTuple):
    """``fitted`` counts the parameters that were fitted to the result, and ``slips`` the separate mistakes."""

    kind: str
    text: str
    values: Array
    fitted: int = 0
    slips: int = 1
