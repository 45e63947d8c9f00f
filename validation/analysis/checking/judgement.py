"""The verdict on one result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.accuracy import Accuracy, sizes_of
from ...model.quantities import FIELD, has_free_ground, measurement_name, place, without_ground
from ...model.shapes import Array
from ...model.solution import Estimate
from ...model.study import Study
from . import laws
from .candidate import Candidate


@dataclass(frozen=True, eq=False)
class Judgement:
    """A candidate held against the ``expected`` values. Errors are relative to ``scale``, the largest of them.

    ``tolerance`` is a share of that, and ``relative`` one of each value's size; both may apply. Each value may be off
    by its ``slack`` as well. Where nothing is expected, because the value is infinite in the limit, the error is 0.
    """

    study: Study
    candidate: Candidate
    expected: Estimate
    scale: float
    tolerance: float | None
    relative: float | None = None
    slack: Array | float = 0.0

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance, self.relative)

    @cached_property
    def judged(self) -> Array:
        return np.isfinite(self.expected.value)

    @cached_property
    def errors(self) -> Array:
        """Each value less the reference's, apart from the choice of ground."""
        return self.errors_of(self.candidate.values)

    def errors_of(self, values: Array) -> Array:
        differences = np.where(self.judged, values - self.expected.value, np.nan)
        return np.where(self.judged, without_ground(self.study, self.candidate.quantity, differences), 0) / self.scale

    @cached_property
    def margins(self) -> Array:
        """How far each of ``errors`` may be off, through the reference's own error."""
        own = np.where(self.judged, self.expected.error / self.scale, 0)
        if self.candidate.quantity in ("probes", FIELD) and has_free_ground(self.study):
            own = own + own.mean(axis=1, keepdims=True)
        return np.nan_to_num(own, nan=np.inf, posinf=np.inf)

    @cached_property
    def sizes(self) -> Array:
        return sizes_of(self.expected.value) / self.scale

    @cached_property
    def allowed(self) -> Array:
        return (self.accuracy.allowed(self.expected.value, self.scale) + self.slack) / self.scale

    @cached_property
    def excess(self) -> Array:
        """Each error over what is allowed."""
        return abs(self.errors) / self.allowed

    @property
    def error(self) -> float:
        return float(abs(self.errors).max())

    @cached_property
    def relative_errors(self) -> Array:
        """Each error over its value's size."""
        return self.errors / self.sizes

    @property
    def relative_error(self) -> float:
        return float(abs(self.relative_errors).max())

    @property
    def median_error(self) -> float:
        """Over each value's size."""
        return float(np.median(abs(self.relative_errors[self.judged])))

    @property
    def resolution(self) -> float:
        """Any error above this gets ``disagree``."""
        return float((self.allowed + 2 * self.margins)[self.judged].max())

    @property
    def relative_resolution(self) -> float:
        """Any error above this share of its value's size gets ``disagree``."""
        return float(((self.allowed + 2 * self.margins) / self.sizes)[self.judged].max())

    @cached_property
    def defects(self) -> dict[str, float]:
        own = self.candidate
        return {} if own.turned or own.baseline else laws.defects(self.study, own.quantity, own.values)

    @property
    def verdict(self) -> str:
        if (abs(self.errors) - self.margins > self.allowed).any():
            return "disagree"
        return "agree" if (abs(self.errors) + self.margins <= self.allowed).all() else "inconclusive"

    @property
    def broken_laws(self) -> list[str]:
        # A defect is relative to the candidate's largest value, which the tolerance lets be a little small.
        allowed = float(self.allowed[self.judged].max())
        return [law for law, defect in self.defects.items() if defect * (1 - 2 * allowed) > allowed]

    @property
    def worst(self) -> tuple[int, ...]:
        """The value that is farthest beyond what is allowed."""
        return _index_of_largest(self.excess)

    @property
    def place(self) -> str:
        return self.place_of(self.excess)

    def place_of(self, errors: Array) -> str:
        """Where the largest of some errors is, in words."""
        index = _index_of_largest(errors)
        if self.candidate.quantity == "measurements":
            return measurement_name(self.study, index[0])
        if (nodes := self.candidate.nodes) is None:
            return place(self.candidate.quantity, index)
        reach = abs(nodes.points).max()
        point = np.round(nodes.points[index[1], : self.study.dimension] / reach, 6) * reach / self.study.unit
        coordinates = ", ".join(f"{x + 0:.3g}" for x in point)
        return f"pattern {nodes.patterns[index[0]] + 1}, at ({coordinates}) {self.study.length_unit}"


def _index_of_largest(values: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(abs(values).argmax(), values.shape)))
