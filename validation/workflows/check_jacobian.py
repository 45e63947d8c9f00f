"""The check of a Jacobian: read, compute, judge, write."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..analysis.checking.reference import Answer
from ..analysis.jacobians.judging import JacobianFindings, judge_jacobian
from ..files.candidates.jacobians import read_jacobian
from ..model.accuracy import Accuracy
from ..model.errors import InputError
from ..report.check import output_folder
from ..report.jacobian_check import page_of, record, summary, write_jacobian_check
from ..solvers.interface import Runtime
from .jacobian import DEFAULT_RELATIVE, differentiable


class JacobianCheck(JacobianFindings):
    """The outcome of ``check`` on a Jacobian. ``print`` shows its table."""

    def summary(self) -> list[str]:
        """The findings, a paragraph each."""
        return summary(self)

    def record(self) -> dict[str, Any]:
        """What the result file keeps."""
        return record(self)

    def __str__(self) -> str:
        return page_of(self).text()


def check_jacobian(
    reference: Answer,
    results: Sequence[Any],
    asked: Accuracy,
    key: str | None,
    normalise: bool | None,
    replay: bool,
    output: str | Path | None,
) -> JacobianCheck:
    """The ``reference`` gives the study, and says how to solve it."""
    study = differentiable(reference.study)
    if len(results) != 1:
        raise InputError("Jacobians are judged one at a time, since each belongs to its own mesh. Give one.")
    normalised = bool(study.source and study.source.normalised) if normalise is None else normalise
    given = read_jacobian(study, results[0], key, normalised)
    accuracy = asked or (None if replay else Accuracy(relative=DEFAULT_RELATIVE))
    options = reference.options | {"max_seconds": reference.max_seconds}
    files = [Path(own) for own in results if isinstance(own, str | os.PathLike)]
    with nullcontext() if output is None else output_folder(output, files) as folder:
        found = judge_jacobian(given, accuracy, replay, options, Runtime(progress=reference.progress), reference.vouch)
        outcome = JacobianCheck(**vars(found))
        if folder:
            flags = {"quantity": "jacobian", **vars(asked), "key": key, "replay": replay, "normalise": normalise}
            write_jacobian_check(folder, outcome, results, flags | {"no_normalise": normalise is False})
    return outcome
