"""Whether a refinement series tends to the right answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..convergence.series import Extrapolation, extrapolate, slope
from .judgement import Judgement


@dataclass(frozen=True, eq=False)
class Trend:
    """``order`` is the slope of the errors against the sizes. ``fit`` comes from the results alone, with no reference.

    ``limit_error`` is that of the extrapolated values, and ``tends`` is ``"right"``, ``"wrong"`` or ``"unclear"``.
    """

    order: float
    fit: Extrapolation | None
    limit_error: float
    tends: str

    @classmethod
    def of(cls, judgements: Sequence[Judgement]) -> "Trend":
        """From judgements with sizes, the coarsest first."""
        sizes, finest = [own.candidate.size or np.nan for own in judgements], judgements[-1]
        # Errors that are lost in the reference's own say nothing about the order.
        errors = [own.error if own.error > 2 * own.margins.max() else np.nan for own in judgements]
        order = slope(sizes, errors)
        if any(own.candidate.nodes for own in judgements):
            # Fields on different meshes share no points, so it is their largest errors that are extrapolated.
            fit = extrapolate(sizes, [[own.error] for own in judgements])
            limit_error, kept = max(float(fit.limit[0]), 0.0), None
        else:
            fit = extrapolate(sizes, [own.errors for own in judgements])
            limit_error = float(abs(fit.limit).max())
            values = finest.expected.value + fit.limit * finest.scale
            kept = Extrapolation(fit.order, values, fit.uncertainty * finest.scale, fit.warning)
        limits, tends = abs(fit.limit), "unclear"
        margins, allowed = finest.margins, finest.allowed
        if kept is None:
            limits, margins, allowed = np.array(limit_error), margins.max(), allowed.max()
        if (limits - margins - fit.uncertainty > allowed).any():
            tends = "wrong"
        elif (limits + margins <= allowed).all() and (fit.asymptotic or finest.verdict == "agree"):
            tends = "right"
        return cls(order, kept, limit_error, tends)

    def __str__(self) -> str:
        parts = ["The errors are within the reference's own, so they show no order."]
        if np.isfinite(self.order):
            parts = [f"The observed order of the error, over all meshes, is {self.order:.2f}."]
        if self.fit and np.isfinite(self.fit.order):
            parts.append(f"The finest results alone, with no reference, show {self.fit.order:.2f}.")
        if self.fit and self.fit.warning:
            parts.append(f"The series is not yet in its asymptotic range: {self.fit.warning}.")
        ending = {
            "right": "the series tends to the right answer",
            "wrong": "the series tends to a wrong answer, which no refinement will fix",
            "unclear": "finer meshes are needed to tell whether the series tends to the right answer",
        }[self.tends]
        return " ".join([*parts, f"Its extrapolated error is {self.limit_error:.1e}: {ending}."])
