"""A user's model again, on a mesh that is fine enough for first-order elements."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..analysis.comparison import percent
from ..analysis.meshing.bisection import Refined
from ..analysis.meshing.indicator import TRACED
from ..analysis.meshing.refinement import MOST_CELLS, MeshCost, cost_of, refine
from ..files.candidates.tabulated import named_arrays
from ..files.folder import atomic, require_writable
from ..files.models.writing import write_cells, write_eidors, write_pyeit
from ..files.study.loading import StudyLike, load_study, study_of
from ..files.study.sections import canonical
from ..model.accuracy import Accuracy
from ..model.cells import cell_conductivities, own_cells
from ..model.errors import InputError, StudyWarning
from ..model.quantities import infinite
from ..model.study import Study
from ..solvers import registry
from .reference import Reference

REFERENCE_SHARES = {2: 0.05, 3: 0.2}  # of the error that is asked for, by the dimension: flat bodies are cheap


@dataclass(frozen=True)
class Refinement:
    """What the mesh cost ``before`` and ``after``. ``reached`` says that every value is within what was asked."""

    path: Path
    before: MeshCost
    after: MeshCost
    notes: tuple[str, ...]

    @property
    def reached(self) -> bool:
        return self.after.within

    def __str__(self) -> str:
        lines = [
            f"{when}: {own.cells:,} cells. The median value is {percent(own.median)} off, "
            f"and the worst {percent(own.worst)} (at most {percent(own.bound)})."
            for when, own in (("Before", self.before), ("After", self.after))
        ]
        return "\n".join([*lines, *self.notes, f"The model is in {self.path}"])


def refine_model(
    study: StudyLike,
    path: str | Path,
    *,
    relative: float | None = None,
    tolerance: float | None = None,
    max_cells: int = MOST_CELLS,
    max_seconds: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Refinement:
    """Write the study's model to ``path``, refined until first-order elements are within ``relative`` of each value.

    ``max_seconds`` limits the converged answer that the errors are measured against.
    """
    study, path, accuracy = load_study(study), Path(path), Accuracy(tolerance, relative)
    _require_refinable(study, path, accuracy)
    wanted = accuracy * REFERENCE_SHARES[study.dimension]
    expected = Reference(study, False, max_seconds, progress).values(study.asked, **vars(wanted))
    mesh, costs = refine(study, expected, accuracy, max_cells, progress or (lambda _: None))
    notes, after = [], costs[-1]
    with atomic(path) as scratch:
        if dropped := _write(study, scratch, mesh):
            notes.append(f"Left out, as they may belong to the old mesh: {', '.join(dropped)}.")
        if path.suffix.lower() != ".vtu":  # What is stated is measured on the file itself.
            again = _read_back(study, scratch)
            after = cost_of(study, registry.solve(again, registry.REPLAY, {}), expected, accuracy)
    if left := infinite(study, study.asked).sum():
        notes.append(f"{left} values take the voltage of a driven point. They have no limit, and do not count.")
    if not after.within and (expected.error > accuracy.allowed(expected.value) / 2).any():
        notes.append(f"The converged answer is not known well enough for {accuracy}. Raise --max-seconds.")
    elif not after.within:
        notes.append(f"This is not within {accuracy}: it stopped near --max-cells {max_cells}. Raise that.")
    return Refinement(path, costs[0], after, tuple(notes))


def _require_refinable(study: Study, path: Path, accuracy: Accuracy) -> None:
    if not accuracy or not all(0 < own < 1 for own in vars(accuracy).values() if own is not None):
        raise InputError("Give the error to refine toward, between 0 and 1, such as --relative 1e-2.")
    if reason := registry.named(registry.REPLAY).why_unsupported(study):
        raise InputError(f"Only a finite element model can be refined toward an error, and here {reason}.")
    if study.asked not in TRACED or infinite(study, study.asked).all():
        raise InputError("Every value takes the voltage of a driven point, which no mesh makes converge.")
    source = study.source
    endings = [source.path.suffix.lower()] if source and source.path else [".npz"] if source else []
    if path.suffix.lower() not in (*endings, ".vtu"):
        raise InputError(f"This model is written as {' or '.join([*endings, '.vtu'])}. Give -o that ending.")
    named = study.origin.files if study.origin else ()
    if study.origin and any((study.origin.folder / name).resolve() == path.resolve() for name in named):
        raise InputError(f"{path} is one of the study's own files. Choose another name with -o.")
    if path.suffix.lower() == ".vtu" and np.iscomplexobj(_conductivities(study)):
        raise InputError("A .vtu file cannot hold complex conductivities. Write an EIDORS or pyEIT model.")
    if path.suffix.lower() != ".vtu" and source and source.regrouped:
        raise InputError("The study regroups the model's electrodes. Refine the model itself, or write a .vtu file.")
    require_writable(path.parent)


def _conductivities(study: Study) -> np.ndarray:
    found = own_cells(study)
    assert found is not None
    values = cell_conductivities(study, found[1])
    return values if values.imag.any() else values.real


def _write(study: Study, path: Path, mesh: Refined) -> list[str]:
    if path.suffix.lower() == ".vtu":
        write_cells(path, mesh, _conductivities(study), study.unit)
        return []
    source = study.source
    assert study.origin is not None and source is not None
    if source.path and source.program == "EIDORS":
        return write_eidors(path, source.path, source.variable, mesh, study.unit)
    if source.path:
        return write_pyeit(path, named_arrays(source.path, flags=True), mesh, study.unit)
    protocol = study.origin.content.get("drive", {}).get("protocol")
    arrays = study.origin.content["body"]["mesh"] | (vars(protocol) if hasattr(protocol, "ex_mat") else {})
    return write_pyeit(path, arrays, mesh, study.unit)


def _read_back(study: Study, path: Path) -> Study:
    assert study.origin is not None
    tables = {canonical(key): table for key, table in study.origin.content.items()}
    body = {key: own for key, own in tables["body"].items() if canonical(key) not in ("mesh", "variable")}
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        return study_of(tables | {"body": body | {"mesh": path.resolve()}}, study.origin.folder, study.name)
