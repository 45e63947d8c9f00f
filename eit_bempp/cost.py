"""What a mesh will cost in memory and time, and which assembler suits it."""

from typing import NamedTuple

import numpy as np

from .assembly.assemblers import fmm_is_installed
from .geometry.surface import Surface
from .level import solves_patterns_directly
from .linear import BLOCK, RESTART
from .machine import available_bytes
from .problem import Problem

DENSE_UP_TO = 7000  # unknowns; beyond this, compressing pays in time too


class Cost(NamedTuple):
    assembler: str
    triangles: int
    bytes: float
    work: float  # roughly, seconds on one core; only its ratios are relied on

    def refusal(self) -> str:
        """Why the mesh does not fit in the memory, or nothing if it does."""
        if self.bytes <= (free := available_bytes()):
            return ""
        mend = "Use a coarser mesh"
        if self.assembler != "fmm":
            mend += ", or the fmm assembler" + ("" if fmm_is_installed() else " (pip install '.[fmm]')")
        return (
            f"A mesh of {self.triangles:,} triangles needs about {self.bytes / 1e9:.1f} GB, "
            f"and {free / 1e9:.1f} GB are free. {mend}."
        )


def cost_of(problem: Problem, surfaces: list[Surface], assembler: str) -> Cost:
    """The cost with ``assembler``; for ``"auto"``, with the quickest one that fits."""
    triangles = sum(len(s.triangles) for s in surfaces)
    unknowns = float(sum(len(s.vertices) + s.rims.sum() for s in surfaces))
    conductors = [len(s.vertices) for s, i in zip(surfaces[1:], problem.inclusions) if i.kind in ("fixed", "floating")]
    sizes = np.r_[np.bincount(surfaces[0].tags)[1:] * 0.55, conductors]
    columns = unknowns + sizes.sum() + (problem.flux is not None) * len(surfaces[0].vertices)
    near, iterating = 1e-4 * triangles, 8 * (sizes * np.minimum(sizes, BLOCK)).sum() + 2.5e4 * unknowns
    iterating += 8 * 8 * unknowns * len(problem.patterns)  # the traces of each pattern, here and on coarser meshes
    loads = len(sizes) + 1

    def stored(name: str, entries_per_row: float) -> Cost:
        size = 8 * unknowns * (entries_per_row + loads * RESTART / 2) + iterating
        return Cost(name, triangles, size, near + unknowns * (3e-8 * columns + 2e-9 * loads * entries_per_row))

    dense = stored("fast" if assembler == "auto" else assembler, columns)
    compressed = stored("compressed", columns * min(0.1 + 3200 / unknowns, 1))
    passes = len(problem.patterns) if solves_patterns_directly(problem) else loads
    size = (1e4 + 4 * passes * RESTART) * unknowns + iterating
    fmm = Cost("fmm", triangles, size, near + 6e-4 * triangles * (1 + passes))
    if assembler != "auto":
        return {"compressed": compressed, "fmm": fmm}.get(assembler, dense)
    choices = [dense if unknowns <= DENSE_UP_TO else compressed] + [fmm] * fmm_is_installed()
    free = available_bytes()
    return min(choices, key=lambda cost: (max(cost.bytes, free), cost.work))
