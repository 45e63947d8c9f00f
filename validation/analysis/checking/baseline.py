"""The state that a difference is taken from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.cells import cell_conductivities, own_cells
from ...model.errors import InputError
from ...model.fingerprint import fingerprint
from ...model.posing import nesting
from ...model.quantities import expected_shape, infinite, place
from ...model.shapes import Array, Ball, Cells, Cylinder, Disc, Mesh, Shape
from ...model.solution import Solution
from ...model.study import Inclusion, Study
from .candidate import Candidate


@dataclass(frozen=True, eq=False)
class Baseline:
    """The difference is a value less that of ``study``, and if ``normalised`` over it. Only ``kept`` ones count."""

    study: Study
    normalised: bool = False
    kept: Array | None = None
    description: str = ""

    @classmethod
    def of(cls, study: Study, given: Study | None, normalise: bool | None) -> "Baseline":
        base, source = given or uniform(study), study.source
        normalised = bool(source and source.normalised) if normalise is None else normalise
        if not study.electrode_count or base.asked != study.asked:
            raise InputError(f"A difference needs two studies with electrodes, and the {study.asked} of both.")
        if expected_shape(base, base.asked) != (shape := expected_shape(study, study.asked)):
            raise InputError(f"The baseline's study has other {study.asked}. Give it the same electrodes and drive.")
        if normalised and study.asked == "voltages":
            raise InputError("Normalised voltages depend on the ground. Give a protocol, or leave out --normalise.")
        if (given is None and not varies(study)) or fingerprint(base) == (fingerprint(study) or ""):
            raise InputError(
                "The study is its own baseline, so the difference is 0. Name another with --baseline-study."
            )
        # EIDORS' difference keeps only what meas_select picks.
        kept = source.selection if source and source.selection is not None and source.selection.shape == shape else None
        value = "its most common tensor" if np.ndim(base.conductivity) else f"{base.conductivity:.6g} S/m"
        return cls(base, normalised, kept, given.name if given else f"the same body, all at {value}")

    def marked(self, solution: Solution) -> Solution:
        """A solver's difference, with only the values that count, and marked so that it cannot pass for a state."""
        estimates = {
            name: own if self.kept is None else own._replace(value=np.where(self.kept, own.value, np.nan))
            for name, own in solution.estimates.items()
        }
        details = {**solution.details, "baseline": self.description, "normalised": self.normalised}
        return replace(solution, estimates=estimates, details=details)

    def difference(self, after: Candidate, before: Candidate) -> Candidate:
        if before.turned:
            raise InputError(f"{before.name} has its rows and columns swapped. Give a row for each pattern.")
        unit = before.values if self.normalised else np.ones(before.values.shape)
        if (wrong := (unit == 0) & (after.values != 0) & ~infinite(self.study, after.quantity)).any():
            where = place(after.quantity, tuple(np.argwhere(wrong)[0]))
            raise InputError(f"{before.name} is 0 in {where}, so the difference cannot be normalised.")
        unit = np.where(unit == 0, 1, unit)
        gain = abs(after.values / unit) if self.normalised else 1
        return replace(
            after,
            values=(after.values - before.values) / unit,
            rounding=(after.rounding + gain * before.rounding) / abs(unit),
            baseline=before.name,
            notes=(*after.notes, *before.notes),
        )


def varies(study: Study) -> bool:
    """Whether the study differs from its uniform body."""
    return bool(np.ndim(study.conductivity)) or len(_cavities(study)) < len(study.inclusions)


def uniform(study: Study) -> Study:
    """The same body, all at the conductivity that fills most of it. The cavities of its mesh stay."""
    value, kept = _most_common(study), _cavities(study)
    if isinstance(study.body, Mesh) and study.body.cells is not None:
        # The mesh's materials keep their surfaces, so that its cells still match them.
        kept += [replace(own, conductivity=value) for own in study.inclusions if _is_material(own)]
    if any(own.kind == "fixed" for own in study.inclusions):
        raise InputError("The study has a fixed inclusion, so it has no uniform baseline. Give --baseline-study.")
    return replace(study, conductivity=value, inclusions=tuple(kept), name=f"{study.name}, uniform")


def _is_material(inclusion: Inclusion) -> bool:
    return inclusion.kind == "conductive" and isinstance(inclusion.shape, Mesh)


def _cavities(study: Study) -> list[Inclusion]:
    voids = [(n, own) for n, own in enumerate(study.inclusions, 1) if own.kind == "insulating"]
    found = own_cells(study) if any(isinstance(own.shape, Mesh) for _, own in voids) else None
    return [own for n, own in voids if found and isinstance(own.shape, Mesh) and n not in found[1]]


def _most_common(study: Study) -> Any:
    if np.ndim(study.conductivity):
        assert isinstance(study.body, Cells)
        values, volumes = cell_conductivities(study, np.zeros(len(study.body.simplices), int)), study.body.volumes
    else:
        inside, whole = nesting(study), np.array([_volume(own.shape) for own in study.inclusions])
        # Each region less those that lie directly in it.
        direct = inside & ~(inside.astype(int) @ inside).astype(bool)
        volumes = np.r_[_volume(study.body) - whole[~inside.any(axis=1)].sum(), whole - whole @ direct]
        values = np.array([study.conductivity, *(own.conductivity or 0 for own in study.inclusions)])
        volumes = np.where(values != 0, volumes, 0)
    distinct, labels = np.unique(values, axis=0, return_inverse=True)
    value = distinct[np.bincount(labels.ravel(), volumes).argmax()]
    value = value if value.imag.any() else value.real
    if value.ndim and (value != value[0, 0] * np.eye(len(value))).any():
        return np.broadcast_to(value, values.shape)
    return value.flat[0].item()


def _volume(shape: Shape) -> float:
    if isinstance(shape, Ball | Disc):
        return np.pi * shape.radius**2 * (4 / 3 * shape.radius if isinstance(shape, Ball) else 1)
    if isinstance(shape, Cylinder):
        return np.pi * shape.radius**2 * shape.height
    if isinstance(shape, Cells):
        return float(shape.volumes.sum())
    return float(abs(np.linalg.det(shape.vertices[shape.triangles] - shape.vertices[0]).sum()) / 6)
