"""The whole of a check: read, solve, judge, diagnose, write."""

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..analysis.checking.findings import Findings
from ..analysis.checking.judge import judge
from ..files.candidates.series import in_series, read_candidates
from ..files.study.loading import StudyLike, load_study
from ..model.errors import InputError
from ..model.fingerprint import fingerprint
from ..model.study import Study
from ..report.check import output_folder, page_of, write_check
from ..report.summary import record, summary
from .reference import Reference

DEFAULT_TOLERANCE = 1e-3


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
    tolerance: float = DEFAULT_TOLERANCE,
    quantity: str | None = None,
    sizes: Sequence[float] | str | None = None,
    key: str | None = None,
    pattern: int | None = None,
    reference: Reference | str | Path | None = None,
    output: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
) -> Check:
    """Judge another program's ``results``: files, arrays in SI units, or ``Solution``s. Several form a series.

    ``tolerance`` is the error that is allowed, relative to the largest value. ``quantity`` says what the results
    are, if not those that the study solves for. ``sizes`` are the meshes' sizes, or the name of their array in the
    file. ``key`` picks an array in a file, and ``pattern`` (from 1) says which one a field belongs to.
    ``reference`` is a ``Reference``, or a stored result. With ``output``, the report and its files are written there.
    """
    study = load_study(study)
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance must lie between 0 and 1, and is {tolerance:g}.")
    candidates = in_series(read_candidates(study, results, quantity, key, pattern), sizes, results)
    files = [Path(own) for own in results if isinstance(own, str | os.PathLike)]
    with nullcontext() if output is None else output_folder(output, files) as folder:
        outcome = Check(**vars(judge(_reference(study, reference, progress), candidates, tolerance)))
        if folder:
            options = {"tolerance": tolerance, "quantity": quantity, "sizes": sizes, "key": key, "pattern": pattern}
            write_check(folder, outcome, files, options)
    return outcome


def _reference(study: Study, given: Reference | str | Path | None, progress: Callable[[str], None] | None) -> Reference:
    if isinstance(given, Reference):
        if given.study is not study and fingerprint(given.study) != (fingerprint(study) or ""):
            raise InputError("The reference belongs to another study.")
        return given
    reference = Reference(study, progress=progress)
    if given is not None:
        reference.reuse(given)
    return reference
