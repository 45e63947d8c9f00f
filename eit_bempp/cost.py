"""What a mesh will cost in memory and time, and which assembler suits it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .assembly.assemblers import fmm_is_installed
from .discretisation import conducting_tags, tagged_surface
from .geometry.bodies import Ball, PaperBall
from .geometry.sizing import COARSEST
from .geometry.surface import Surface
from .level import solves_patterns_directly
from .linear import BLOCK, RESTART
from .machine import available_bytes
from .problem import Problem

DENSE_UP_TO = 7000  # unknowns; beyond this, compressing pays in time too
GROWTH = 1.9  # in triangles, from one level to the next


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


def cost_of(problem: Problem, surfaces: list[Surface], assembler: str, growth: float = 1.0) -> Cost:
    """The cost with ``assembler``, or with the quickest that fits, of a mesh with ``growth`` times the triangles."""
    surface = tagged_surface(problem, surfaces)
    triangles = round(growth * len(surface.tags))
    corners = np.unique(surface.patches[:, None] * len(surface.vertices) + surface.triangles, return_index=True)[1]
    unknowns, conducting = growth * len(corners), conducting_tags(problem)
    sizes = growth * np.bincount(surface.tags[corners // 3], minlength=len(conducting))[conducting]
    columns = unknowns + sizes.sum() + (problem.flux is not None) * growth * surface.wall[corners // 3].sum()
    parts = 2 if np.iscomplexobj(np.r_[problem.region_conductivities, problem.impedances]) else 1
    near, iterating = 1e-4 * triangles, 8 * (sizes * np.minimum(sizes, BLOCK)).sum() + 2.5e4 * unknowns
    loads = parts * (problem.body.electrode_count + len(problem.inclusions) + 1)
    iterating = parts * iterating + 8 * 16 * unknowns * loads  # the fields, here and on coarser meshes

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


def forecast(problem: Problem, levels: Iterable[int], graded: bool, assembler: str) -> list[Cost]:
    """The costs of some levels, from a mesh that is quick to make."""
    known = -4 if isinstance(problem.body, PaperBall) else COARSEST
    surfaces = problem.surfaces(known, graded)
    return [cost_of(problem, surfaces, assembler, GROWTH ** min(level - known, 40)) for level in levels]


def expected_level(problem: Problem, tolerance: float | None, relative: float | None) -> int:
    """The last level that will be needed, from the usual stated errors at level 1, and how they fall."""
    excess = max(3e-4 / (tolerance or (np.inf if relative else 1e-3)), 2e-3 / (relative or np.inf), 1)
    return 1 + int(np.ceil(np.log(excess) / np.log(3.2 if isinstance(problem.body, Ball) else 2)))


def expected_seconds(
    problem: Problem, *, tolerance: float | None = None, relative: float | None = None, level: int | None = None
) -> float:
    """Roughly what ``solve`` takes on two cores. It is infinite where the error is out of reach, or the memory is."""
    if level is None:
        level = expected_level(problem, tolerance, relative)
        costs = forecast(problem, range(COARSEST, level + 1), True, "auto")
        if costs[-1].triangles > 120_000 and level > 1:
            return np.inf
    else:
        costs = forecast(problem, range(max(level - 2, COARSEST), level + 1), True, "auto")
    return np.inf if costs[-1].refusal() else 0.3 + 0.8 * sum(cost.work for cost in costs)
