"""The verdict on one result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.quantities import FIELD, has_free_ground, place, without_ground
from ...model.shapes import Array
from ...model.solution import Estimate
from ...model.study import Study
from . import laws
from .candidate import Candidate


@dataclass(frozen=True, eq=False)
class Judgement:
    """A candidate held against the ``expected`` values. Errors are relative to ``scale``, the largest of them."""

    study: Study
    candidate: Candidate
    expected: Estimate
    scale: float
    tolerance: float

    @cached_property
    def errors(self) -> Array:
        """Each value less the reference's, apart from the choice of ground."""
        return self.errors_of(self.candidate.values)

    def errors_of(self, values: Array) -> Array:
        return without_ground(self.study, self.candidate.quantity, values - self.expected.value) / self.scale

    @cached_property
    def margins(self) -> Array:
        """How far each of ``errors`` may be off, through the reference's own error."""
        own = self.expected.error / self.scale
        if self.candidate.quantity in ("probes", FIELD) and has_free_ground(self.study):
            own = own + own.mean(axis=1, keepdims=True)
        return np.nan_to_num(own, nan=np.inf, posinf=np.inf)

    @property
    def error(self) -> float:
        return float(abs(self.errors).max())

    @property
    def resolution(self) -> float:
        """Any error above this gets ``disagree``."""
        return float(self.tolerance + 2 * self.margins.max())

    @cached_property
    def defects(self) -> dict[str, float]:
        return {} if self.candidate.turned else laws.defects(self.study, self.candidate.quantity, self.candidate.values)

    @property
    def verdict(self) -> str:
        if (abs(self.errors) - self.margins > self.tolerance).any():
            return "disagree"
        return "agree" if (abs(self.errors) + self.margins <= self.tolerance).all() else "inconclusive"

    @property
    def broken_laws(self) -> list[str]:
        # A defect is relative to the candidate's largest value, which the tolerance lets be a little small.
        return [law for law, defect in self.defects.items() if defect * (1 - 2 * self.tolerance) > self.tolerance]

    @property
    def worst(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(abs(self.errors).argmax(), self.errors.shape)))

    @property
    def place(self) -> str:
        if (nodes := self.candidate.nodes) is None:
            return place(self.candidate.quantity, self.worst)
        row, node = self.worst
        x, y, z = np.round(nodes.points[node] / abs(nodes.points).max(), 6) * abs(nodes.points).max() / self.study.unit
        return f"pattern {nodes.patterns[row] + 1}, at ({x + 0:.3g}, {y + 0:.3g}, {z + 0:.3g}) {self.study.length_unit}"
