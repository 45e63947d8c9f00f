"""From candidates and a reference to the findings."""

from collections.abc import Sequence

from ...model.errors import InputError
from ...model.quantities import describe_shape
from ..causes.diagnosis import diagnose
from .candidate import Candidate
from .findings import Findings
from .judgement import Judgement
from .reference import Answer
from .trend import Trend

# The reference's error, as a share of the tolerance: at first, and while a result is too close to call.
REFERENCE_SHARES = (0.25, 0.08)


def judge(reference: Answer, candidates: Sequence[Candidate], tolerance: float) -> Findings:
    """Judge candidates that are in the order of their series."""
    study, series = reference.study, len(candidates) > 1 and all(own.size for own in candidates)

    def judged(candidate: Candidate, share: float) -> Judgement:
        expected = reference.estimate(candidate, share * tolerance)
        return Judgement(study, candidate, expected, reference.scale(candidate, expected), tolerance)

    judgements = [judged(own, REFERENCE_SHARES[0]) for own in candidates]
    if any(own.verdict == "inconclusive" for own in (judgements[-1:] if series else judgements)):
        judgements = [judged(own, REFERENCE_SHARES[1]) for own in candidates]
    for own in judgements:
        if own.candidate.turned and own.verdict == "disagree" and not _is_transposed(own):
            raise InputError(
                f"{own.candidate.name} has its rows and columns swapped, and is not the right answer transposed. "
                f"Expected {describe_shape(study, own.candidate.quantity)}."
            )
    principal = judgements[-1] if series else max(judgements, key=lambda own: (own.verdict != "agree", own.error))
    trusted, diagnoses = not reference.disputed, []
    notes = [note for own in candidates for note in own.notes]
    trend = Trend.of(judgements) if series else None
    # A series that tends to the right answer is only too coarse.
    if trusted and principal.verdict == "disagree" and not (trend and trend.tends == "right"):
        diagnoses = diagnose(reference, principal.candidate, principal.expected, tolerance)
        notes += ["No known cause explains the difference."] * (not diagnoses)
    if len(candidates) > 1 and not series:
        notes.append("The results have no mesh sizes, so each was judged alone. Give --sizes for their order.")
    return Findings(
        reference, tuple(judgements), principal, trusted, tuple(diagnoses), trend, (*notes, *reference.notes)
    )


def _is_transposed(judgement: Judgement) -> bool:
    """Whether a table of the transposed shape is at least near the answer, and so a mistake and not a wrong file."""
    values = judgement.candidate.values
    rows = len(values) if values.ndim == 2 else judgement.study.pattern_count
    return bool(abs(judgement.errors_of(values.reshape(-1, rows).T.reshape(values.shape))).max() < 0.2)
