"""A result against first-order elements on its own mesh, and those against the converged answer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.accuracy import Accuracy, largest_of
from ...model.errors import InputError
from ...model.quantities import infinite
from ...model.shapes import Array
from ...model.solution import Estimate, Solution
from ...model.study import Study
from ...solvers import registry
from ...solvers.replay.elements import FirstOrder
from ..causes.diagnosis import Diagnosis
from ..meshing.indicator import TRACED, Indicator
from ..meshing.shares import Shares
from .candidate import Candidate
from .judgement import Judgement
from .reference import Answer

MATCHING = Accuracy(relative=1e-6)
_SECONDS = 20.0  # at most, for a mesh that the result may not have come from


@dataclass(frozen=True, eq=False)
class Replayed:
    """``code`` holds the result against the replay, and ``mesh`` the replay against the converged answer."""

    answer: Answer
    code: Judgement
    mesh: Judgement | None = None

    @classmethod
    def of(cls, answer: Answer, candidate: Candidate, accuracy: Accuracy | None = None) -> "Replayed":
        """Without an ``accuracy``, the result must match to 1e-6, or to the digits that it has."""
        expected = answer.estimate(candidate, MATCHING)
        # A file may leave out what has no limit.
        expected = expected._replace(value=np.where(np.isnan(candidate.values), np.nan, expected.value))
        slack = 0.0 if accuracy else np.nan_to_num(candidate.rounding)
        wanted, scale = accuracy or MATCHING, answer.scale(candidate, expected)
        return cls(
            answer, Judgement(answer.study, candidate, expected, scale, wanted.tolerance, wanted.relative, slack)
        )

    @classmethod
    def beside(cls, reference: Answer, candidate: Candidate) -> "Replayed | None":
        """The replay that goes with a check against the converged answer, if the study has one."""
        solver, base = registry.named(registry.REPLAY), reference.baseline
        if any(map(solver.why_unsupported, [reference.study, *([base.study] if base else [])])):
            return None
        if reference.study.source is None and solver.cost(reference.study, {}) > _SECONDS:
            return None
        try:
            return cls.of(reference.varied(replayed=True), candidate)
        except InputError as error:
            reference.notes.append(f"The result could not be replayed: {error}")
            return None

    def against(self, converged: Judgement) -> "Replayed":
        own = replace(converged.candidate, name="the replay", values=self.code.expected.value, turned=False)
        return replace(self, mesh=replace(converged, candidate=own))

    @property
    def matches(self) -> bool:
        return self.code.verdict == "agree"

    @property
    def should_match(self) -> bool:
        """Whether a mismatch is a fault. Other elements, or a finer mesh, would come nearer to the converged answer."""
        source, own = self.answer.study.source, self.mesh
        if own is None:
            return True
        nearer = np.linalg.norm(own.errors_of(self.code.candidate.values) / own.sizes) < 0.5 * np.linalg.norm(
            np.maximum(abs(own.errors) - own.margins, 0) / own.sizes
        )
        return not nearer and (source is None or source.first_order)

    @property
    def _solution(self) -> Solution:
        assert self.answer.solution is not None
        return self.answer.solution

    def rough_cost(self) -> float:
        """About the mesh's worst error over a value's size, with no reference. It is 0 where that cannot be told."""
        quantity, study = self.code.candidate.quantity, self.answer.study
        if quantity not in TRACED or self.answer.baseline:
            return 0.0
        errors = Indicator(study, self._solution, quantity).of_values().reshape(self.code.errors.shape)
        return largest_of(np.where(infinite(study, quantity), 0, errors) / (self.code.sizes * self.code.scale))

    @cached_property
    def shares(self) -> Shares | None:
        """Which cells cause the mesh's error."""
        own, study = self.mesh, self.answer.study
        if own is None or own.candidate.quantity not in TRACED or not (abs(own.errors) > own.margins + 1e-9).any():
            return None
        quantity, errors, sizes = own.candidate.quantity, own.errors * own.scale, own.sizes * own.scale
        if (base := self.answer.baseline) is None:
            return Shares.of(Indicator(study, self._solution, quantity), errors, sizes)
        after, before = (registry.solve(each, registry.REPLAY, {}) for each in (study, base.study))
        indicator = Indicator(study, after, quantity)
        if not indicator.subtract(Indicator(base.study, before, quantity)):
            return None
        unit = before[quantity].value if base.normalised else np.ones(errors.shape)
        return Shares.of(indicator, errors * unit, sizes * abs(unit), unit)

    def diagnoses(self) -> list[Diagnosis]:
        """What explains the whole distance from the converged answer: the mesh, and a known habit of the program."""
        found = [] if self.matches else self._double_counting() or self._orientation() or self._quadrature()
        if self.mesh is None or not (self.matches or found):
            return found
        left, whole = (
            np.linalg.norm(self.code.errors) * self.code.scale,
            np.linalg.norm(self.mesh.errors) * self.mesh.scale,
        )
        text = "the mesh is too coarse for first-order elements" if self.mesh.excess.max() > 1 else "the mesh"
        return [*found, Diagnosis("mesh", text, float(1 - min(left / (whole or 1), 1)), self.code.error)]

    def _double_counting(self) -> list[Diagnosis]:
        study, base = self.answer.study, self.answer.baseline
        if study.source is None or (counted := study.source.counted_twice) is None:
            return []
        cells, repeats = counted
        rows = np.repeat(np.arange(len(repeats)), repeats + 1)
        doubled = replace(cells, faces=cells.faces[rows], tags=cells.tags[rows])

        def counted_twice(own: Study) -> Study:
            return replace(own, body=doubled, inclusions=())

        changes = {"baseline": replace(base, study=counted_twice(base.study))} if base else {}
        theirs = Replayed.of(self.answer.varied(study=counted_twice(study), **changes), self.code.candidate)
        if not theirs.matches:
            return []
        numbers = np.unique(cells.tags[repeats > 0])
        text = (
            f"EIDORS counts {(repeats > 0).sum()} of the {np.isin(cells.tags, numbers).sum()} faces of electrode "
            f"{', '.join(map(str, numbers))} twice, because they stand twice in boundary and CEM_boundary, with their "
            "corners in different orders. That double counting halves their contact impedance: list each face once"
        )
        share = np.linalg.norm(theirs.code.errors) / np.linalg.norm(self.code.errors)
        return [Diagnosis("double counting", text, float(1 - share), theirs.code.error)]

    def _orientation(self) -> list[Diagnosis]:
        source, right = self.answer.study.source, self._solution.native
        if source is None or (backward := source.backward) is None:
            return []
        text = (
            f"pyEIT gives a negative stiffness to the {backward.sum():,} elements whose nodes are listed backward: "
            "turn them with pyeit.mesh.utils.check_order"
        )
        return self._explained("orientation", text, np.where(backward, -1, 1) * right.conductivity)

    def _quadrature(self) -> list[Diagnosis]:
        right = self._solution.native
        if self.answer.study.gap or not right.impedances.any():
            return []
        corners = right.cells.dimension
        rules = {
            "lumped at its corners": np.eye(corners) / corners,
            "taken at its middle alone": np.ones((corners, corners)) / corners**2,
        }
        for rule, mass in rules.items():
            text = f"the contact integral over each face of an electrode is {rule}: integrate it exactly"
            if found := self._explained("contact integral", text, right.conductivity, mass):
                return found
        return []

    def _explained(self, kind: str, text: str, conductivity: Array, mass: Array | None = None) -> list[Diagnosis]:
        """The diagnosis, if first-order elements that are assembled in this way give the result."""
        study, own, right = self.answer.study, self.code, self._solution.native
        quantity = own.candidate.quantity
        if quantity not in ("measurements", "voltages") or study.currents is None or self.answer.baseline:
            return []
        values = study.currents @ FirstOrder(right.cells, conductivity, right.impedances, study.gap, mass).resistance
        values = study.measurement_weights @ values.ravel() if quantity == "measurements" else values
        left = replace(own, expected=Estimate.of(np.where(own.judged, values, np.nan)))
        if left.verdict != "agree":
            return []
        share = np.linalg.norm(left.errors) / np.linalg.norm(own.errors)
        return [Diagnosis(kind, text, float(1 - share), left.error)]
