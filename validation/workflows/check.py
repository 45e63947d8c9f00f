"""The whole of a check: read, solve, judge, diagnose, write."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..analysis.checking.baseline import Baseline
from ..analysis.checking.candidate import Candidate
from ..analysis.checking.findings import Findings
from ..analysis.checking.judge import judge
from ..analysis.checking.reference import Answer
from ..files.candidates.series import in_series, read_candidates
from ..files.candidates.stored import baseline_key, is_model_file, model_file
from ..files.study.loading import StudyLike, load_study
from ..model.accuracy import Accuracy
from ..model.errors import InputError
from ..model.fingerprint import fingerprint
from ..model.study import Study
from ..report.check import output_folder, page_of, write_check
from ..report.summary import record, summary
from ..solvers import registry
from .check_jacobian import JacobianCheck, check_jacobian
from .reference import Reference

DEFAULT_TOLERANCE, DEFAULT_RELATIVE, DIFFERENCE_RELATIVE = 1e-3, 1e-2, 5e-2


class Check(Findings):
    """The outcome of ``check``. ``print`` shows its tables."""

    def summary(self) -> list[str]:
        """The findings, a paragraph each."""
        return summary(self)

    def record(self) -> dict[str, Any]:
        """What the result file keeps."""
        return record(self)

    def __str__(self) -> str:
        return page_of(self).text()


def check(
    study: StudyLike,
    *results: Any,
    tolerance: float | None = None,
    relative: float | None = None,
    quantity: str | None = None,
    sizes: Sequence[float] | str | None = None,
    key: str | None = None,
    pattern: int | None = None,
    baseline: Any = None,
    baseline_study: StudyLike | None = None,
    normalise: bool | None = None,
    replay: bool = False,
    reference: Reference | str | Path | None = None,
    output: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
) -> Check | JacobianCheck:
    """Judge another program's ``results``: files, arrays in SI units, or ``Solution``s. Several form a series.

    With none, the data in a model's own file are judged. ``tolerance`` is the error that is allowed, relative to the
    largest value, and ``relative`` that over each value's size. ``quantity`` says what the results are, if not those
    that the study solves for; it may be ``"jacobian"``.
    ``sizes`` are the meshes' sizes, or the name of their array in the file. ``key`` picks an
    array in a file, and ``pattern`` (from 1) says which one a field belongs to.

    With ``baseline``, which is a result or the name of one in the file, the difference from it is judged. Its study is
    ``baseline_study``, or the uniform body. It is normalised if ``normalise`` or else the model says so. With
    ``replay``, the results are held against first-order elements on the study's own mesh.

    ``reference`` is a ``Reference``, or a stored result. With ``output``, the report and its files are written there.
    """
    start, study, asked = time.perf_counter(), load_study(study), Accuracy(tolerance, relative)
    for name, share in vars(asked).items():
        if share is not None and not 0 < share < 1:
            what = "tolerance" if name == "tolerance" else "relative error"
            raise InputError(f"The {what} must lie between 0 and 1, and is {share:g}.")
    if baseline is None and (baseline_study is not None or (normalise and quantity != "jacobian")):
        raise InputError("--baseline-study and --normalise belong to a difference. Name its data with --baseline.")
    if replay and (reason := registry.named(registry.REPLAY).why_unsupported(study)):
        raise InputError(f"The study cannot be replayed: {reason}. Leave out --replay.")
    named, results = results, results or _stored(study)
    _require_one_conductivity(study, [*results, baseline])
    if quantity == "jacobian":
        if any(own is not None for own in (baseline, sizes, pattern)) or isinstance(reference, str | Path):
            raise InputError(
                "--baseline, --sizes, --pattern and --reference do not apply to a Jacobian. Leave them out."
            )
        return check_jacobian(_reference(study, reference, progress), results, asked, key, normalise, replay, output)
    place = baseline_key(study, baseline, results)
    candidates = read_candidates(study, results, quantity, key, pattern, place and place[1])
    candidates, base = in_series(candidates, sizes, results), None
    if baseline is not None:
        base = Baseline.of(study, None if baseline_study is None else load_study(baseline_study), normalise)
        candidates = _differences(study, base, candidates, *(place or (baseline, None)))
    accuracy = asked or (None if replay else default_accuracy(study, candidates[0]))
    files = [Path(own) for own in (*results, None if place else baseline) if isinstance(own, str | os.PathLike)]
    with nullcontext() if output is None else output_folder(output, files) as folder:
        answer: Answer = _reference(study, reference, progress)
        answer = answer.varied(baseline=base, replayed=replay) if base or replay else answer
        outcome = Check(**vars(judge(answer, candidates, accuracy)))
        if folder:
            options = {**vars(asked), "quantity": quantity, "sizes": sizes, "key": key, "pattern": pattern}
            options |= {"baseline": baseline, "baseline_study": baseline_study, "replay": replay}
            options |= {"normalise": normalise, "no_normalise": normalise is False}
            write_check(folder, outcome, named, options, time.perf_counter() - start)
    return outcome


def default_accuracy(study: Study, candidate: Candidate) -> Accuracy:
    if candidate.baseline:
        return Accuracy(relative=DIFFERENCE_RELATIVE)
    if study.source and study.source.alone and candidate.nodes is None:
        return Accuracy(relative=DEFAULT_RELATIVE)
    return Accuracy(DEFAULT_TOLERANCE, DEFAULT_RELATIVE if candidate.quantity == "measurements" else None)


def _stored(study: Study) -> tuple[Path]:
    if (path := model_file(study)) is None:
        raise InputError("Give one or more results to judge. Only an EIDORS or pyEIT file can hold its own.")
    return (path,)


def _require_one_conductivity(study: Study, results: Sequence[Any]) -> None:
    if study.source and study.source.overridden and any(is_model_file(study, own) for own in results):
        raise InputError(
            f"{study.source.overridden} The data in that file cannot be judged on both: "
            "remove conductivity from the study, or save the data apart from the image."
        )


def _differences(
    study: Study, base: Baseline, candidates: list[Candidate], data: Any, key: str | None
) -> list[Candidate]:
    if candidates[0].quantity != study.asked:
        raise InputError(f"A difference is judged in the {study.asked}, and not in the {candidates[0].quantity}.")
    befores = read_candidates(study, [data], study.asked, key, None, name="the baseline")
    if len(befores) not in (1, len(candidates)):
        raise InputError(f"The baseline holds {len(befores)} results. Name one, such as {befores[0].name}.")
    if len(candidates) > 1 and any(own.size for own in candidates):
        raise InputError("Each mesh of a series has a baseline of its own. Judge their differences one by one.")
    return [base.difference(own, befores[index % len(befores)]) for index, own in enumerate(candidates)]


def _reference(study: Study, given: Reference | str | Path | None, progress: Callable[[str], None] | None) -> Reference:
    if isinstance(given, Reference):
        if given.study is not study and fingerprint(given.study) != (fingerprint(study) or ""):
            raise InputError("The reference belongs to another study.")
        # The same problem may have come from another file, whose program and notes are the ones to speak of.
        given.study = study
        return given
    reference = Reference(study, progress=progress)
    if given is not None:
        reference.reuse(given)
    return reference
