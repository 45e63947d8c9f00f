"""Refine until the estimated error meets a tolerance."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import numpy as np

from .cost import Cost, cost_of, expected_level, forecast
from .equation import ACCURACY, require_assembler
from .errors import InputError, OutOfTime
from .estimation import coarsest_shows_trend
from .geometry.bodies import PaperBall
from .geometry.proximity import crossings
from .geometry.sizing import COARSEST
from .geometry.surface import Surface, joined
from .level import Level, solve_level
from .machine import available_cores
from .pacing import Pace, awaited
from .problem import Problem
from .solution import Solution

LARGE = 3000  # triangles at level 0, beyond which the sequence starts one level coarser for any tolerance
LEAST_GROWTH = 1.5  # of the time, from the first mesh to the second
BRIEF = 1.5  # seconds of work that are never cut short


def solve(
    problem: Problem,
    *,
    tolerance: float | None = None,
    relative: float | None = None,
    assembler: str = "auto",
    level: int | None = None,
    graded: bool = True,
    max_seconds: float | None = None,
    max_triangles: int = 120_000,
    threads: int | None = None,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve on finer and finer meshes, until the error estimate is within ``tolerance`` and ``relative``.

    The tolerance is relative to the largest current, voltage or measurement, whichever is solved for, and for
    probes to the largest potential. ``relative`` holds each of those values to its own size: its modulus, but at least
    a tenth of the median and 1e-6 of the largest. Either applies alone; with neither, the tolerance is 1e-3.
    With ``level``, the levels up to that one are solved instead, side by side if there is an ``executor`` (anything
    with ``submit``, such as a Dask client).

    ``assembler`` is ``"fast"`` (dense), ``"compressed"``, ``"fmm"``, Bempp's own ``"numba"`` or ``"opencl"``, or
    ``"auto"``, which is the quickest of the first three that fits. No mesh is started that would not fit in the memory.
    None is started that would pass ``max_seconds`` or ``max_triangles``, except the two that an estimate needs.
    Any mesh is given up at 1.1 times ``max_seconds`` plus 2 s; if it is the first, ``OutOfTime`` is raised.
    Ctrl-C after two meshes keeps those that are done.
    """
    require_assembler(assembler)
    if tolerance is None and relative is None:
        tolerance = 1e-3
    if (tolerance is not None and not 0 < tolerance < np.inf) or (level is not None and level < COARSEST):
        raise InputError("The tolerance must be positive, and the level at least −1.")
    if relative is not None and not 0 < relative < np.inf:
        raise InputError(f"The relative tolerance must be positive and finite, not {relative}.")
    level = 2 if level is None and isinstance(problem.body, PaperBall) else level
    deadline = 1.1 * (max_seconds or np.inf) + 2
    start, pace = time.perf_counter(), Pace(progress)
    if assembler in ("numba", "opencl"):
        pace.say("Bempp compiles its own assembly in every new process, which takes 30 to 60 s")
    # Quadrature, compression and iteration are refined with the mesh, so that the estimate sees their errors too.
    accuracy = (
        ACCURACY if level is None else float(np.clip((tolerance or 1) / 100 * 2 ** min(level, 40), 1e-8, ACCURACY))
    )
    coarse = expected_level(problem, tolerance, relative) < 2 and coarsest_shows_trend(problem)
    meshes = _meshes(problem, level, graded, coarse)
    levels: list[Level] = []
    notes: list[str] = []
    waiting: list[Callable[[], Level]] = []
    costs: list[Cost] = []
    # Half of a small mesh's time is Python's own, which one thread can spend while another is in the compiled loops.
    beside = ThreadPoolExecutor(3) if (threads or available_cores()) > 1 else None

    def started(k: int, surfaces: list[Surface], cost: Cost) -> Callable[[], Level]:
        limit, pool = (np.inf, executor or beside) if cost.work < BRIEF else (deadline, executor)
        arguments = (problem, k, surfaces, cost.assembler, threads, accuracy * 0.5**k)
        job = pool.submit(_solved_within, limit - pace.elapsed, *arguments) if pool else None

        def result() -> Level:
            pace.task, pace.limit = f"level {k}, {cost.triangles:,} triangles", limit
            return solve_level(*arguments) if job is None else awaited(job.result)

        return result

    def why_not(cost: Cost) -> str:
        reason = cost.refusal()
        if reason and (not costs or level is not None):
            raise InputError(reason)
        if reason or level is not None or len(costs) < 2:
            return reason
        expected = levels[-1].seconds * cost.work / costs[-1].work if levels else 0.0
        return _past_a_limit(cost.triangles, max_triangles, expected, (max_seconds or np.inf) - pace.elapsed)

    def next_is_brief() -> bool:
        """A brief third mesh is solved whatever two show, since three give a far sharper estimate."""
        return 0 < len(costs) < 3 and _is_brief(costs[-1])

    def start_meshes() -> None:
        """One, or with it those that are likely to be needed and can run side by side."""
        ahead = executor and (max_seconds is None or level is not None)
        while not notes and (not waiting or next_is_brief() or (ahead and len(costs) < 3)):
            pace.task, pace.limit = "meshing", np.inf if next_is_brief() else deadline
            if len(levels) == len(costs) == 1 and (1 + LEAST_GROWTH) * pace.elapsed > pace.limit:
                raise OutOfTime
            if (mesh := next(meshes, None)) is None:
                return
            if reason := why_not(cost := cost_of(problem, mesh[1], assembler)):
                notes.append(reason)
            else:
                costs.append(cost)
                waiting.append(started(*mesh, cost))

    try:
        with pace.running():
            large = level is not None and (level > 3 or isinstance(problem.body, PaperBall))
            if large and (reason := forecast(problem, [level or 0], graded, assembler)[0].refusal()):
                raise InputError(reason)
            start_meshes()
            while waiting:
                levels.append(waiting.pop(0)())
                solution = Solution(problem, levels, tolerance, relative=relative, graded=graded)
                pace.say(_line_about(solution))
                if level is None and solution.settled and not (len(levels) == 2 and _is_brief(costs[1]) and waiting):
                    notes.clear()
                    break
                start_meshes()
    except KeyboardInterrupt:
        if len(levels) < 2:
            raise
        notes.append("interrupted")
    except OutOfTime:
        if not levels:
            raise OutOfTime(
                f"Not even the coarsest mesh was solved within max_seconds = {max_seconds:g}. Allow more time."
            ) from None
        lacking = ", and one mesh gives no error estimate" if len(levels) < 2 else ""
        notes.append(f"the next mesh was given up at max_seconds{lacking}")
    finally:
        if beside:
            beside.shutdown(wait=False, cancel_futures=True)
    if not levels[-1].converged:
        notes.append("the iterative solver did not converge")
    return Solution(problem, levels, tolerance, time.perf_counter() - start, notes, relative, graded)


def _is_brief(before: Cost) -> bool:
    """Whether the mesh after this one will be."""
    return 2.2 * before.work < BRIEF


def _solved_within(seconds: float, *arguments: Any) -> Level:
    with Pace(None, seconds).running():
        return solve_level(*arguments)


def _line_about(solution: Solution) -> str:
    done = solution.levels[-1]
    line = f"level {done.level}: {len(done.surface.triangles):,} triangles, {done.seconds:.1f} s"
    if len(solution.levels) > 1:
        line += f", error about {solution.relative_error:.1e}"
        if solution.relative is not None:
            line += f", and up to {solution.error_over_size:.1e} of a value's own size"
    return line


def _past_a_limit(triangles: int, max_triangles: int, seconds: float, seconds_left: float) -> str:
    if triangles > max_triangles:
        return f"the next mesh has {triangles:,} triangles, more than max_triangles = {max_triangles:,}"
    return (
        f"the next mesh would take about {max(seconds, 1):.0f} s, and pass max_seconds"
        if seconds > seconds_left
        else ""
    )


def _meshes(problem: Problem, last: int | None, graded: bool, coarse: bool) -> Iterator[tuple[int, list[Surface]]]:
    """The three levels up to ``last``, or else all that differ enough from the one before, from −1 or 0."""

    def size(surfaces: list[Surface]) -> int:
        return sum(len(surface.triangles) for surface in surfaces)

    ready = {} if last is not None or coarse else {0: problem.surfaces(0, graded)}
    before, first = 0, COARSEST if coarse or size(ready.get(0, [])) > LARGE else 0
    for k in range(max(last - 2, COARSEST), last + 1) if last is not None else count(first):
        surfaces = ready.pop(k, None) or problem.surfaces(k, graded)
        if last is None and size(surfaces) < 1.1 * before:
            continue
        if len(surfaces) > 1 and crossings(joined(surfaces)).any():
            if last is None and k < 3:  # coarse facets can cross where the shapes do not
                continue
            raise InputError("Two surfaces are too close to be meshed apart. Widen the gap between them.")
        before = size(surfaces)
        yield k, surfaces
