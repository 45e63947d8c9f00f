"""What a check found, in words and as the result file keeps it."""

from typing import Any

import numpy as np

from ..analysis.checking.findings import Findings
from ..analysis.checking.judgement import Judgement
from ..analysis.checking.replay import Replayed
from ..analysis.comparison import percent
from ..model.accuracy import signed
from ..model.quantities import QUANTITIES, infinite

_RELATIONS = {"agree": "within", "disagree": "above", "inconclusive": "too close to call against"}
_FAR_OFF = 1e-2  # of a value's size: an `agree` that hides more than this, and twice its tolerance, says so
_ITERATED = 1e-4  # of the largest value: what an iterative solver may leave


def summary(check: Findings) -> list[str]:
    """The findings, a paragraph each."""
    own, replay = check.principal, check.replay
    causes = [found for found in check.diagnoses if found.kind not in ("mesh", "double counting")]
    lines = [f"{'Or' if rank else 'Likely cause'}: {found}" for rank, found in enumerate(causes)]
    if replay is None:
        lines = [_verdict(own), *_hidden(own), *lines]
    elif replay.mesh is None:
        lines = [_of_the_code(check, replay), *lines, _verdict(own)]
    else:
        answers = f"{_of_the_code(check, replay)} {_of_the_mesh(replay.mesh)}"
        lines = [answers, *lines, _verdict(own), *_hidden(own), *_advice(check, replay)]
    lines += [f"The result breaks {law} by {own.defects[law]:.1e}, whatever the reference." for law in own.broken_laws]
    lines += [*_difference(check), *_left_out(check), *([str(check.trend)] if check.trend else [])]
    confirmed = None if own.verdict == "inconclusive" else check.confirmed
    return [*lines, check.reference.described(confirmed), *check.notes]


def _share(value: float) -> str:
    return percent(value) if value >= 1e-4 else f"{value:.0e}".replace("e-0", "e-") if value else "0"


def _noun(own: Judgement) -> str:
    if own.candidate.baseline:
        return "difference"
    return "measurement" if own.candidate.quantity == "measurements" else "value"


def _verdict(own: Judgement) -> str:
    name, relation = own.candidate.name, _RELATIONS[own.verdict]
    largest = f"{own.error:.2e} of the largest value, in {own.place_of(own.errors)}"
    each = (
        f"In {name}, the median {_noun(own)} is off by {_share(own.median_error)} of its size, and the worst by "
        f"{_share(own.relative_error)}: {own.place_of(own.relative_errors)}."
    )
    if own.relative is None:
        text = f"{each} The largest error" if _noun(own) != "value" else f"The largest error in {name}"
        text += f" is {largest}. That is {relation} the tolerance of {own.tolerance:g}."
        text += f" Any error above {own.resolution:.2e} is detected."
    elif own.tolerance is None:
        text = f"{each} That is {relation} the tolerance of {_share(own.relative)}."
        if own.verdict != "disagree":
            text += f" Any error above {_share(own.relative_resolution)} of a value's size is detected."
    else:
        text = f"{each} The largest error is {largest}. That is {relation} the tolerance of {own.accuracy}."
    if own.verdict == "inconclusive":
        text += " Raise --max-seconds for a finer reference, or change the tolerance."
    return text


def _hidden(own: Judgement) -> list[str]:
    """A share of the largest value can be most of a small one."""
    if own.verdict != "agree" or own.relative or own.candidate.nodes or own.tolerance is None:
        return []
    certain = np.maximum(abs(own.errors) - own.margins, 0) / own.sizes
    if certain.max() <= max(2 * own.tolerance, _FAR_OFF):
        return []
    place, error = own.place_of(certain), percent(abs(own.relative_errors).flat[certain.argmax()])
    return [f"Warning: this tolerance hides that {place} is {error} off. --relative holds each value to its size."]


def _of_the_code(check: Findings, replay: Replayed) -> str:
    own, elements = replay.code, "first-order elements on your mesh"
    if replay.matches and (own.relative or own.tolerance or 0) > 1e-6 and own.relative_error > 1e-6:
        return f"Your result is within the tolerance of {elements}, and differs from them by {_share(own.error)}."
    if replay.matches:
        digits = ", which is all that its digits allow" if own.relative_error > 1e-6 else ""
        return f"Your solver is right: it matches {elements} to {_share(max(own.error, 1e-16))}{digits}."
    distance = f"differs from {elements} by {_share(own.error)} of the largest value, in {own.place_of(own.errors)}"
    if twice := next((found for found in check.diagnoses if found.kind == "double counting"), None):
        return f"Your result {distance}, and that is all EIDORS' doing. {twice.text}."
    if not replay.should_match:
        return f"Your result comes from other elements or another mesh, so its code cannot be replayed: it {distance}."
    if check.diagnoses:
        return f"Your solver has a fault: it {distance}."
    loose = "; an iterative solver that stops early would" if own.error < _ITERATED else ""
    return f"Your solver has a fault, or did not solve this model: it {distance}. No known cause explains that{loose}."


def _of_the_mesh(own: Judgement) -> str:
    doubt = float((own.margins / own.sizes).max())
    if not (abs(own.errors) > own.margins + 1e-11).any():
        bound = float(((abs(own.errors) + own.margins) / own.sizes).max())
        return f"Your mesh costs at most {_share(max(bound, 1e-12))} in any {_noun(own)}."
    median, worst = _share(own.median_error), _share(own.relative_error)
    text = f"Your mesh costs {median} in the median {_noun(own)} and {worst} in the worst"
    return f"{text}, give or take {_share(doubt)}." if doubt > 0.25 * own.relative_error else f"{text}."


def _advice(check: Findings, replay: Replayed) -> list[str]:
    if replay.mesh is None or replay.mesh.verdict != "disagree" or (shares := replay.shares) is None:
        return []
    text = (
        f"{len(shares.main):,} of its {len(shares.of_all):,} cells cause half of the mesh's error: see cell_errors.vtu."
    )
    source, own = check.reference.study.source, check.principal
    if source and source.alone and source.path and not own.candidate.baseline:
        flags = " ".join(f"--{key} {share:g}" for key, share in own.accuracy.settings.items())
        text += f" For a finer one: eit-bempp mesh {source.path.name} {flags} -o finer{source.path.suffix}"
    return [text]


def _difference(check: Findings) -> list[str]:
    if (base := check.reference.baseline) is None:
        return []
    own = check.principal.candidate
    kind = f"{own.name} over {own.baseline}, less 1" if base.normalised else f"{own.name} less {own.baseline}"
    return [f"What is judged is {kind}. The baseline's study is {base.description}."]


def _left_out(check: Findings) -> list[str]:
    own = check.principal
    if not (count := int((~own.judged).sum())):
        return []
    points = infinite(own.study, own.candidate.quantity) if own.candidate.quantity in QUANTITIES else ~own.judged
    lines = []
    if at_points := int((points & ~own.judged).sum()):
        lines.append(
            f"{at_points:,} of the {own.judged.size:,} values are left out of the verdict. They take the voltage of a "
            "point at which current enters, which is infinite in the limit: they measure the mesh alone."
        )
    if count > at_points:
        lines.append(f"{count - at_points:,} values are left out: meas_select drops them, or their baseline is 0.")
    return lines


def record(check: Findings) -> dict[str, Any]:
    """What the result file keeps."""
    own, fit, base = check.principal, check.trend and check.trend.fit, check.reference.baseline
    mesh = check.replay and check.replay.mesh
    return {
        "summary": summary(check),
        "quantity": own.candidate.quantity,
        "tolerance": own.tolerance,
        "relative": own.relative,
        "error": own.error,
        "relative_error": own.relative_error,
        "median_relative_error": own.median_error,
        "resolution": own.resolution,
        "left_out": int((~own.judged).sum()),
        "reference": check.reference.solution and check.reference.solution.solver,
        "witness": check.reference.witness and check.reference.witness.solver,
        "confirmed": check.confirmed,
        "replay_error": check.replay_error,
        "mesh_error": mesh and {"median": mesh.median_error, "worst": mesh.relative_error},
        "baseline": base and {"data": own.candidate.baseline, "study": base.description, "normalised": base.normalised},
        "diagnoses": [vars(found) for found in check.diagnoses],
        "files": [
            {"name": each.candidate.name, "size": each.candidate.size, "verdict": each.verdict, "error": each.error}
            | {"relative_error": each.relative_error}
            | each.defects
            | ({} if each.candidate.nodes else {"errors": np.where(each.judged, signed(each.errors), np.nan)})
            for each in check.judgements
        ],
        "series": check.trend
        and {
            "order": check.trend.order,
            "tends": check.trend.tends,
            "extrapolated_error": check.trend.limit_error,
            "extrapolated": fit and fit.limit.real,
            **({"extrapolated_imag": fit.limit.imag} if fit and np.iscomplexobj(fit.limit) else {}),
            "extrapolation_order": fit and fit.order,
            "asymptotic": fit and fit.asymptotic,
        },
    }
