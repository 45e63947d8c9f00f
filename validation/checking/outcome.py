"""All that a check found."""

from dataclasses import dataclass
from typing import Any

from .blunders.diagnosis import Diagnosis
from .judgement import Judgement
from .reference import Reference
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of ``check``. ``print`` shows its tables.

    ``judgements`` has one entry for each result, the coarsest first. In a series, the ``verdict``, the ``error`` and
    the ``diagnoses`` are the finest result's; among results with no sizes, they are the worst one's. ``trend`` is
    None unless the results form a series.
    """

    reference: Reference
    judgements: tuple[Judgement, ...]
    principal: Judgement
    trusted: bool
    diagnoses: tuple[Diagnosis, ...] = ()
    trend: Trend | None = None
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        if self.principal.broken_laws:
            return "disagree"
        return self.principal.verdict if self.trusted else "inconclusive"

    @property
    def error(self) -> float:
        """The largest error, relative to the largest value."""
        return self.principal.error

    @property
    def resolution(self) -> float:
        """Any error above this gets ``disagree``."""
        return self.principal.resolution

    @property
    def exit_status(self) -> int:
        return {"agree": 0, "disagree": 1, "inconclusive": 3}[self.verdict]

    def summary(self) -> list[str]:
        """The findings, a paragraph each."""
        own = self.principal
        relation = {"agree": "within", "disagree": "above", "inconclusive": "too close to call against"}[own.verdict]
        lines = [
            f"The largest error in {own.candidate.name} is {own.error:.2e} of the largest value ({own.place}), "
            f"{relation} the tolerance of {own.tolerance:g}. Any error above {own.resolution:.2e} is detected."
        ]
        if own.verdict == "inconclusive":
            lines[0] += " Raise --max-seconds for a finer reference, or change --tolerance."
        lines += [f"{'Or' if rank else 'Likely blunder'}: {found}" for rank, found in enumerate(self.diagnoses)]
        lines += [
            f"The result breaks {law} by {own.defects[law]:.1e}, whatever the reference." for law in own.broken_laws
        ]
        return [*lines, *([str(self.trend)] if self.trend else []), str(self.reference), *self.notes]

    def record(self) -> dict[str, Any]:
        """What the result file keeps."""
        own, fit = self.principal, self.trend and self.trend.fit
        return {
            "summary": self.summary(),
            "quantity": own.candidate.quantity,
            "tolerance": own.tolerance,
            "error": own.error,
            "resolution": own.resolution,
            "reference": self.reference.solution and self.reference.solution.solver,
            "witness": self.reference.witness and self.reference.witness.solver,
            "diagnoses": [vars(found) for found in self.diagnoses],
            "files": [
                {"name": each.candidate.name, "size": each.candidate.size, "verdict": each.verdict, "error": each.error}
                | each.defects
                | ({} if each.candidate.nodes else {"errors": each.errors})
                for each in self.judgements
            ],
            "series": self.trend
            and {
                "order": self.trend.order,
                "tends": self.trend.tends,
                "extrapolated_error": self.trend.limit_error,
                "extrapolated": fit and fit.limit,
                "extrapolation_order": fit and fit.order,
                "asymptotic": fit and fit.asymptotic,
            },
        }

    def __str__(self) -> str:
        from .presentation import page_of

        return page_of(self).text()
