"""What a check found, in words and as the result file keeps it."""

from typing import Any

from ..analysis.checking.findings import Findings


def summary(check: Findings) -> list[str]:
    """The findings, a paragraph each."""
    own = check.principal
    relation = {"agree": "within", "disagree": "above", "inconclusive": "too close to call against"}[own.verdict]
    lines = [
        f"The largest error in {own.candidate.name} is {own.error:.2e} of the largest value ({own.place}), "
        f"{relation} the tolerance of {own.tolerance:g}. Any error above {own.resolution:.2e} is detected."
    ]
    if own.verdict == "inconclusive":
        lines[0] += " Raise --max-seconds for a finer reference, or change --tolerance."
    lines += [f"{'Or' if rank else 'Likely cause'}: {found}" for rank, found in enumerate(check.diagnoses)]
    lines += [f"The result breaks {law} by {own.defects[law]:.1e}, whatever the reference." for law in own.broken_laws]
    return [*lines, *([str(check.trend)] if check.trend else []), str(check.reference), *check.notes]


def record(check: Findings) -> dict[str, Any]:
    """What the result file keeps."""
    own, fit = check.principal, check.trend and check.trend.fit
    return {
        "summary": summary(check),
        "quantity": own.candidate.quantity,
        "tolerance": own.tolerance,
        "error": own.error,
        "resolution": own.resolution,
        "reference": check.reference.solution and check.reference.solution.solver,
        "witness": check.reference.witness and check.reference.witness.solver,
        "diagnoses": [vars(found) for found in check.diagnoses],
        "files": [
            {"name": each.candidate.name, "size": each.candidate.size, "verdict": each.verdict, "error": each.error}
            | each.defects
            | ({} if each.candidate.nodes else {"errors": each.errors})
            for each in check.judgements
        ],
        "series": check.trend
        and {
            "order": check.trend.order,
            "tends": check.trend.tends,
            "extrapolated_error": check.trend.limit_error,
            "extrapolated": fit and fit.limit,
            "extrapolation_order": fit and fit.order,
            "asymptotic": fit and fit.asymptotic,
        },
    }
