"""Another program's Jacobian, held row by row against the converged one, or against the replay of its own mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.accuracy import Accuracy, largest_of, sizes_of
from ...model.errors import InputError
from ...model.jacobian import Jacobian, lengths, row_name
from ...model.parameters import Parameters
from ...model.shapes import Array
from ...solvers import registry
from ...solvers.interface import Runtime, Settings
from ..causes.diagnosis import Diagnosis
from ..checking.digits import rounding_of
from ..checking.replay import MATCHING
from .causes import TRANSPOSED, diagnose
from .reference import CheckedJacobian, checked_jacobian, cross_checked, volume_solver

REFERENCE_SHARES = (1.0, 0.25)  # of the tolerance: at first, and while the result is too close to call


@dataclass(frozen=True, eq=False)
class GivenJacobian:
    """``values`` have a row for each measurement. ``turned`` says that they were given the other way round."""

    name: str
    values: Array
    parameters: Parameters
    turned: bool = False
    normalised: bool = False

    @property
    def either_sign(self) -> bool:
        """pyEIT's Jacobian is minus the derivative, by its convention."""
        source = self.parameters.study.source
        return source is not None and source.program == "pyEIT"


@dataclass(frozen=True, eq=False)
class Rows:
    """``values`` against those of ``right``, which is normalised if they are. ``slack`` excuses their rounding."""

    values: Array
    right: Jacobian
    accuracy: Accuracy
    negated: bool = False
    slack: Array | float = 0.0

    @classmethod
    def of(cls, given: GivenJacobian, right: Jacobian, accuracy: Accuracy) -> "Rows":
        if given.normalised:
            right = right.normalised()
            if given.either_sign:  # pyEIT divides by the modulus
                phases = np.exp(1j * np.angle(right.values)) if right.study.is_complex else np.sign(right.values)
                right = replace(right, conductivity=right.conductivity * phases[:, None])
        if len(gaps := np.flatnonzero(np.isnan(lengths(given.values)) & np.isfinite(lengths(right.conductivity)))):
            raise InputError(f"{given.name} has gaps in the row of {row_name(right.study, gaps[0])}. Fill them.")
        alike = np.nansum(np.einsum("ij,ij->i", given.values.conj(), right.conductivity)).real
        negated = bool(given.either_sign and alike < 0)
        return cls(-given.values if negated else given.values, right, accuracy, negated)

    @cached_property
    def errors(self) -> Array:
        """The length of each row's. It is NaN for the rows that have no limit."""
        return lengths(self.values - self.right.conductivity)

    @cached_property
    def right_lengths(self) -> Array:
        return lengths(self.right.conductivity)

    @property
    def relative_errors(self) -> Array:
        return self.errors / sizes_of(self.right_lengths)

    @property
    def error(self) -> float:
        return largest_of(self.errors) / (largest_of(self.right_lengths) or 1)

    @property
    def verdict(self) -> str:
        allowed, margins = self.accuracy.allowed(self.right_lengths) + self.slack, self.right.conductivity_error
        if (self.errors - margins > allowed).any():
            return "disagree"
        judged = np.isfinite(self.errors)
        return "agree" if judged.any() and (self.errors + margins <= allowed)[judged].all() else "inconclusive"


@dataclass(frozen=True, eq=False)
class JacobianFindings:
    """``rows`` decide the verdict. ``replay`` holds the result against first-order elements on the study's mesh."""

    given: GivenJacobian
    reference: CheckedJacobian
    rows: Rows
    replay: Rows | None
    diagnoses: tuple[Diagnosis, ...]
    confirmed: bool

    @property
    def verdict(self) -> str:
        if self.given.turned:
            return "disagree"
        return "inconclusive" if self.reference.disputed else self.rows.verdict

    @property
    def error(self) -> float:
        """The longest error of a row, over the longest row."""
        return self.rows.error

    @property
    def relative_error(self) -> float:
        """The largest error of a row, over its size."""
        return largest_of(self.rows.relative_errors)

    @property
    def replay_error(self) -> float | None:
        return self.replay.error if self.replay else None

    @property
    def exit_status(self) -> int:
        return {"agree": 0, "disagree": 1, "inconclusive": 3}[self.verdict]


def judge_jacobian(
    given: GivenJacobian,
    accuracy: Accuracy | None,
    replayed: bool,
    options: Settings,
    runtime: Runtime,
    cross_check: bool,
) -> JacobianFindings:
    """Only a replay can do without an ``accuracy``."""
    parameters, replay, confirmed = given.parameters, None, False
    if replayed or not registry.named(registry.REPLAY).why_no_jacobian(parameters):
        reference = checked_jacobian(parameters, volume_solver(parameters, replay=True), MATCHING.settings, Runtime())
        rows = replay = Rows.of(given, reference.first, (replayed and accuracy) or MATCHING)
        if replay.verdict != "agree" and not (replayed and accuracy):
            rows = replay = replace(replay, slack=lengths(rounding_of(given.values)))
    if not replayed:
        assert accuracy is not None
        solver = volume_solver(parameters)
        for share in REFERENCE_SHARES:
            reference = checked_jacobian(parameters, solver, options | (accuracy * share).settings, runtime, False)
            if (
                rows := Rows.of(given, reference.first, accuracy)
            ).verdict != "inconclusive" or not reference.first.converged:
                break
        if cross_check:
            reference = cross_checked(reference, options, runtime)
        if reference.second and not reference.disputed and rows.verdict != "inconclusive":
            confirmed = Rows.of(given, reference.second, accuracy).verdict == rows.verdict
    return JacobianFindings(given, reference, rows, replay, tuple(_diagnoses(given, rows, replay)), confirmed)


def _diagnoses(given: GivenJacobian, rows: Rows, replay: Rows | None) -> list[Diagnosis]:
    """The replay is exact, so a fault shows best against it."""
    remaining = largest_of((replay or rows).relative_errors)
    found = [Diagnosis("transpose", TRANSPOSED, 1.0, remaining)] if given.turned else []
    if rows.verdict != "disagree":
        return found
    if replay and replay.verdict == "agree":
        text = "The Jacobian is right for first-order elements on your mesh, so the error is the mesh's"
        return [*found, Diagnosis("mesh", text, 1 - remaining / largest_of(rows.relative_errors), remaining)]
    for own in dict.fromkeys((replay or rows, rows)):
        if causes := diagnose(own.values, own.right, given.normalised, given.either_sign):
            return found + causes
    return found
