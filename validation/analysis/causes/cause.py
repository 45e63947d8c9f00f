"""A likely cause, and what it would have given."""

from typing import NamedTuple

from ...model.shapes import Array


class Cause(NamedTuple):
    """``fitted`` counts the parameters that were fitted to the result, and ``mistakes`` the separate mistakes."""

    kind: str
    text: str
    values: Array
    fitted: int = 0
    mistakes: int = 1
