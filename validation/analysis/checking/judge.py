"""From candidates and a reference to the findings."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...model.accuracy import Accuracy
from ...model.errors import InputError
from ...model.quantities import QUANTITIES, describe_shape, infinite, place
from ..causes.diagnosis import Diagnosis, diagnose
from .baseline import varies
from .candidate import Candidate
from .findings import Findings
from .judgement import Judgement
from .reference import Answer
from .replay import Replayed
from .trend import Trend

# The reference's error, as a share of the tolerance: at first, and while a result is too close to call.
REFERENCE_SHARES = (0.25, 0.08)
# Before those, where each value of a solid body counts and digits are dear. Only a difference is often far enough off
# for the first.
ROUGH_SHARES = (4.0, 0.6)
# Where the mesh's error is far above the tolerance, the reference's need only be this share of it, up to a limit.
MESH_SHARE, COARSEST_REFERENCE = 0.1, 0.05
FAINT = 10.0  # an effect of fewer tolerances than this can be a tenth wrong, and pass
_EFFECT_SECONDS = 20.0


def judge(reference: Answer, candidates: Sequence[Candidate], accuracy: Accuracy | None) -> Findings:
    """Judge candidates that are in the order of their series. Only a replay can do without an ``accuracy``."""
    series, study = len(candidates) > 1 and all(own.size for own in candidates), reference.study
    replay = None
    if reference.replayed:
        replays = [Replayed.of(reference, own, accuracy) for own in candidates]
        judgements = [own.code for own in replays]
    else:
        assert accuracy is not None
        _require_finite_limits(reference, candidates[0])
        replay = Replayed.beside(reference, candidates[-1]) if len(candidates) == 1 or series else None
        judgements = _judgements(reference, candidates, accuracy, series, replay)
    for own in judgements:
        _require_whole(own)
    principal = (
        judgements[-1] if series else max(judgements, key=lambda own: (own.verdict != "agree", own.excess.max()))
    )
    replay = replays[judgements.index(principal)] if reference.replayed else replay and replay.against(principal)
    confirmed = reference.confirm(principal)
    trusted, trend = not reference.disputed, Trend.of(judgements) if series else None
    notes = [note for own in candidates for note in own.notes]
    # Only a model's data are known to come from its mesh, and of a series at most one result does.
    if replay and not (reference.replayed or replay.matches or (study.source and not series)):
        replay = None
    diagnoses = _diagnoses(reference, principal, replay, trusted and not (trend and trend.tends == "right"))
    if principal.verdict == "disagree" and trusted and not (diagnoses or replay or (trend and trend.tends == "right")):
        notes.append("No known cause explains the difference.")
    if len(candidates) > 1 and not series:
        notes.append("The results have no mesh sizes, so each was judged alone. Give --sizes for their order.")
    if principal.verdict == "agree" and not reference.replayed:
        notes += _faint_inclusions(reference, principal, replay)
    notes += [*reference.notes, *(replay.answer.notes if replay and not reference.replayed else ())]
    return Findings(
        reference, tuple(judgements), principal, trusted, tuple(diagnoses), trend, tuple(notes), confirmed, replay
    )


def _judgements(
    reference: Answer, candidates: Sequence[Candidate], accuracy: Accuracy, series: bool, replay: Replayed | None
) -> list[Judgement]:
    """Against a reference that is only as fine as it must be to decide, and to say how large the error is."""

    def judged(share: float) -> list[Judgement]:
        found = [(own, reference.estimate(own, accuracy * share)) for own in candidates]
        return [
            Judgement(reference.study, own, expected, reference.scale(own, expected), *vars(accuracy).values())
            for own, expected in found
        ]

    if replay and not (series or reference.baseline) and accuracy.relative and not accuracy.tolerance:
        wanted = min(MESH_SHARE * replay.rough_cost(), COARSEST_REFERENCE)
        # On a flat body digits are cheap, and tell the cost of a good mesh too.
        if reference.study.dimension == 2 and wanted:
            judged(np.clip(wanted / accuracy.relative, REFERENCE_SHARES[0] / 2, REFERENCE_SHARES[0]))
        elif wanted > REFERENCE_SHARES[0] * accuracy.relative:
            (first,) = judged(wanted / accuracy.relative)
            cost = replay.against(first).mesh
            assert cost is not None
            if first.verdict == "disagree" and _is_measured(cost):
                return [first]
    elif accuracy.relative and reference.study.dimension == 3 and not series:
        for share in ROUGH_SHARES[not reference.baseline :]:
            rough = judged(share)
            if all(own.verdict == "agree" or (own.verdict == "disagree" and _is_measured(own)) for own in rough):
                return rough
    judgements = judged(REFERENCE_SHARES[0])
    if any(own.verdict == "inconclusive" for own in (judgements[-1:] if series else judgements)):
        return judged(REFERENCE_SHARES[1])
    return judgements


def _is_measured(judgement: Judgement) -> bool:
    """Whether the reference is fine enough to say how large the worst error is."""
    return bool((judgement.margins / judgement.sizes).max() < 2 * MESH_SHARE * judgement.relative_error)


def _diagnoses(reference: Answer, principal: Judgement, replay: Replayed | None, wanted: bool) -> list[Diagnosis]:
    """The replay is exact, so a fault shows against it however small it is beside the mesh's error."""
    if replay is None:
        own, answer = principal, reference
    elif (found := replay.diagnoses()) or replay.matches or not replay.should_match:
        return found
    else:
        own, answer, wanted = replay.code, replay.answer, True
    if not wanted or own.verdict != "disagree":
        return []
    tolerance = own.tolerance if own.relative is None else None
    return diagnose(answer, own.candidate, own.expected, tolerance or float(np.median(own.allowed[own.judged])))


def _require_finite_limits(reference: Answer, candidate: Candidate) -> None:
    if candidate.quantity in QUANTITIES and infinite(reference.study, candidate.quantity).all():
        raise InputError(
            "Every value takes the voltage of a point at which current enters, which is infinite in the limit. "
            "Give the electrodes a size, or judge against first-order elements with --replay."
        )


def _require_whole(judgement: Judgement) -> None:
    own = judgement.candidate
    if not judgement.judged.any():
        raise InputError(f"{own.name} holds no value that can be judged.")
    if own.turned and judgement.verdict == "disagree" and not _is_transposed(judgement):
        raise InputError(
            f"{own.name} has its rows and columns swapped, and is not the right answer transposed. "
            f"Expected {describe_shape(judgement.study, own.quantity)}."
        )
    if (gaps := np.isnan(own.values) & judgement.judged).any():
        raise InputError(f"{own.name} has no number for {place(own.quantity, tuple(np.argwhere(gaps)[0]))}. Add it.")


def _is_transposed(judgement: Judgement) -> bool:
    """Whether a table of the transposed shape is at least near the answer, and so a mistake and not a wrong file."""
    values = judgement.candidate.values
    rows = len(values) if values.ndim == 2 else judgement.study.pattern_count
    return bool(abs(judgement.errors_of(values.reshape(-1, rows).T.reshape(values.shape))).max() < 0.2)


def _faint_inclusions(reference: Answer, principal: Judgement, replay: Replayed | None) -> list[str]:
    """A warning where the result would agree even if it had the inclusions' effect badly wrong."""
    study, own = reference.study, principal.candidate
    if reference.baseline or own.quantity != study.asked or not study.electrode_count or not varies(study):
        return []
    with suppress(InputError):
        after = replay.code.expected if replay else principal.expected
        plain = reference.without_inclusions(bool(replay), _EFFECT_SECONDS)
        before = plain.estimate(own, principal.accuracy * 2)
        changes = np.nan_to_num(principal.errors_of(principal.expected.value + after.value - before.value))
        effect = (abs(changes) / principal.allowed).max()
        if effect < FAINT:
            return [
                f"Warning: the inclusions' whole effect is near the tolerance, at about {effect:.2g} times it, so a "
                "large error in that effect would pass. Judge the difference itself, with --baseline."
            ]
    return []
