"""The whole of a check: read, solve, judge, diagnose, write."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ..convergence.series import coarsest_first
from ..errors import InputError
from ..output.result import RESULT_FILE
from ..solution import Solution
from ..study.loading import StudyLike, load_study
from ..study.model import Study
from .blunders.diagnosis import diagnose
from .candidate import Candidate
from .fields import read_field
from .fingerprint import fingerprint
from .judgement import Judgement
from .outcome import Check
from .quantities import FIELD, default_quantity, describe_shape
from .reference import Reference
from .tabulated import ARCHIVES, from_values, named_arrays, read_tabulated
from .trend import Trend

DEFAULT_TOLERANCE = 1e-3
# The reference's error, as a share of the tolerance: at first, and while a result is too close to call.
REFERENCE_SHARES = (0.25, 0.08)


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
    from .presentation import output_folder, write_check

    study = load_study(study)
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance must lie between 0 and 1, and is {tolerance:g}.")
    candidates = _in_series(_candidates(study, results, quantity, key, pattern), sizes, results)
    files = [Path(own) for own in results if isinstance(own, str | os.PathLike)]
    folder = None if output is None else output_folder(output, files)
    outcome = judge(_reference(study, reference, progress), candidates, tolerance)
    if folder:
        options = {"tolerance": tolerance, "quantity": quantity, "sizes": sizes, "key": key, "pattern": pattern}
        write_check(folder, outcome, files, options)
    return outcome


def judge(reference: Reference, candidates: Sequence[Candidate], tolerance: float) -> Check:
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
        notes += ["No known blunder explains the difference."] * (not diagnoses)
    if len(candidates) > 1 and not series:
        notes.append("The results have no mesh sizes, so each was judged alone. Give --sizes for their order.")
    return Check(reference, tuple(judgements), principal, trusted, tuple(diagnoses), trend, (*notes, *reference.notes))


def _is_transposed(judgement: Judgement) -> bool:
    """Whether a table of the transposed shape is at least near the answer, and so a blunder and not a wrong file."""
    values = judgement.candidate.values
    rows = len(values) if values.ndim == 2 else judgement.study.pattern_count
    return bool(abs(judgement.errors_of(values.reshape(-1, rows).T.reshape(values.shape))).max() < 0.2)


def _reference(study: Study, given: Reference | str | Path | None, progress: Callable[[str], None] | None) -> Reference:
    if isinstance(given, Reference):
        if given.study is not study and fingerprint(given.study) != (fingerprint(study) or ""):
            raise InputError("The reference belongs to another study.")
        return given
    reference = Reference(study, progress=progress)
    if given is not None:
        reference.reuse(given)
    return reference


def _is_mesh(path: Path) -> bool:
    # meshio also claims .dat, which is far more often a table.
    endings = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    return path.suffix.lower() != ".dat" and any(ending in meshio.extension_to_filetypes for ending in endings)


def _candidates(
    study: Study, results: Sequence[Any], quantity: str | None, key: str | None, pattern: int | None
) -> list[Candidate]:
    found: list[Candidate] = []
    tabulated = quantity or default_quantity(study)
    for number, result in enumerate(results, 1):
        name = f"result {number}" if len(results) > 1 else "the result"
        if isinstance(result, Solution):
            if tabulated not in result:
                raise InputError(f"The solution has no {tabulated}; it has {', '.join(result.estimates)}.")
            result = result[tabulated].value
        if not isinstance(result, str | os.PathLike):
            found.append(from_values(result, study, tabulated, name))
        elif _is_mesh(path := Path(result)):
            if quantity not in (None, FIELD):
                raise InputError(f"{path.name} is a mesh, which holds a potential field and no {quantity}.")
            found.append(read_field(path, study, key, pattern))
        else:
            found += read_tabulated(
                path / RESULT_FILE if (path / RESULT_FILE).is_file() else path, study, tabulated, key
            )
    if len({own.quantity for own in found}) != 1:
        raise InputError("Give one or more results: all of them tables, or all of them fields.")
    if pattern is not None and found[0].nodes is None:
        raise InputError("--pattern says which pattern a field belongs to. A table holds a row for every pattern.")
    if len({own.name for own in found}) < len(found) == len(results):
        found = [replace(own, name=str(result)) for own, result in zip(found, results)]
    return found


def _in_series(
    candidates: list[Candidate], sizes: Sequence[float] | str | None, results: Sequence[Any]
) -> list[Candidate]:
    """The candidates with their sizes, the coarsest first."""
    if isinstance(sizes, str):
        files = [Path(own) for own in results if isinstance(own, str | os.PathLike)]
        arrays = [named_arrays(own).get(sizes) for own in files if own.suffix.lower() in ARCHIVES]
        if not arrays or any(own is None for own in arrays):
            raise InputError(f"The sizes must be numbers, or the name of an array in each file; {sizes!r} is neither.")
        sizes = np.concatenate([np.ravel(own) for own in arrays if own is not None]).tolist()
    if sizes is not None:
        if len(sizes) != len(candidates):
            raise InputError(f"There are {len(candidates)} results and {len(sizes)} sizes. Give one size for each.")
        return [replace(candidates[index], size=float(sizes[index])) for index in coarsest_first(sizes)]
    stated = [own.size for own in candidates if own.size]
    if len(set(stated)) < len(candidates):
        return [replace(own, size=None) for own in candidates]
    return [candidates[index] for index in coarsest_first(stated)]
