"""A judgement's errors as tables, charts and maps show them."""

import numpy as np

from ..analysis.checking.judgement import Judgement
from ..model.accuracy import signed
from ..model.shapes import Array


def by_size(judgement: Judgement) -> bool:
    """Measurements differ too much for any other scale."""
    return judgement.relative is not None or judgement.candidate.quantity == "measurements"


def measure(judgement: Judgement) -> str:
    return "its size" if by_size(judgement) else "the largest value"


def displayed(judgement: Judgement) -> Array:
    """Each error over its ``measure``, and NaN where nothing is judged."""
    errors = judgement.relative_errors if by_size(judgement) else judgement.errors
    return np.where(judgement.judged, signed(errors), np.nan)
