"""The entry points: check the options, choose a scheme, and run it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .estimation.budget import Goal
from .estimation.checkpoint import Checkpoint, merged
from .estimation.fingerprint import alike, fingerprint_of
from .estimation.tally import Sums, columns_of
from .problem import Problem
from .run import Options, Run, assessed, solution_of
from .schemes.choice import chosen_scheme
from .schemes.protocol import Scheme
from .schemes.records import GROUPS
from .solution import Solution
from .workers import caught_interrupt

DEFAULT_TOLERANCE = 1e-2
PATIENCE = 3600.0  # seconds, for a tolerance that has no other limit: a result of zero can never meet it
LARGEST_CHECKPOINT = 4e9  # bytes


def solve(
    problem: Problem,
    *,
    tolerance: float | None = None,
    relative: float | None = None,
    paths: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    max_seconds: float | None = None,
    scheme: str = "auto",
    step: float | None = None,
    local_time: str = "pullback",
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Solution:
    """Walk until two standard errors plus the bias are within ``tolerance``, or for ``paths`` from each source.

    The tolerance is relative to the largest current, voltage or measurement, whichever is solved for, and for
    probes to the largest potential. ``relative`` holds each of those values to its own size instead, or as well if
    both are given. A value's size is the largest of |v|, a tenth of the median |v| and 1e-6 of the largest |v|.

    With none of the three, the tolerance is 1e-2. Beside either of the others, ``paths`` is a cap; without that cap a
    run is given an hour, unless ``max_seconds`` says otherwise. Ctrl-C keeps what has been walked.

    ``scheme`` is ``"exact"`` (a plain ball), ``"stars"`` (anything), ``"network"`` (stars among many hubs, for
    small differences), ``"strip"`` (Zhou and Cai's, whose
    ``local_time`` is ``"pullback"`` or ``"occupation"``), or ``"auto"``. All but the first have a ``step``, relative to
    the local feature and to the ball's radius; without one, it follows the tolerance.

    A ``seed`` gives the same bits on any ``threads`` or ``executor`` (anything with ``submit``, such as a Dask
    client), and after ``resume`` from the file ``checkpoint``.
    """
    start = time.perf_counter()
    _check_options(tolerance, relative, paths, seed, threads, max_seconds)
    goal = Goal(tolerance, relative) if tolerance or relative or paths else Goal(DEFAULT_TOLERANCE)
    file = None if checkpoint is None else Path(checkpoint)
    if resume and file is None:
        raise InputError("There is nothing to resume from. Name the checkpoint.")
    if resume and file is not None and file.exists():
        walker, state = _resumed(file, problem, scheme, local_time, seed, step)
    else:
        walker, state = chosen_scheme(problem, scheme, local_time), None
    if step is not None and not 0 < step <= walker.largest_step * 1.000001:
        raise InputError(
            f"Give the {walker.name} scheme a step above 0 and at most {walker.largest_step:.3g}, not {step}."
        )
    default_step = walker.default_step(min(filter(None, goal), default=DEFAULT_TOLERANCE))
    state = state or _empty_checkpoint(problem, walker, local_time, default_step and (step or default_step), seed)
    deadline = start + (max_seconds or (np.inf if paths else PATIENCE))
    earlier, solutions = state.seconds, []
    with caught_interrupt() as interrupt:
        options = Options(goal, paths, deadline, threads, executor, progress or (lambda _: None), file, interrupt)
        while True:
            run = Run(problem, walker, state, options, step_is_free=step is None and local_time == "pullback")
            try:
                solutions.append(run.finished())
            except KeyboardInterrupt:
                if not solutions:
                    raise
            if not run.too_coarse or interrupt.is_set() or time.perf_counter() > deadline:
                break
            state = _empty_checkpoint(problem, walker, local_time, state.step / 2, seed)
            options.progress(f"the bias is too large; starting again at step {state.step:.2g}")
    best = min(solutions, key=lambda solution: (not solution.converged, solution.relative_error))
    return replace(best, interrupted=interrupt.is_set(), seconds=earlier + time.perf_counter() - start)


def require_resumable(
    problem: Problem,
    checkpoint: str | Path,
    *,
    seed: int = 0,
    scheme: str = "auto",
    step: float | None = None,
    local_time: str = "pullback",
) -> None:
    """Raise the ``InputError`` with which ``solve`` would refuse to resume from a checkpoint, without walking."""
    _resumed(Path(checkpoint), problem, scheme, local_time, seed, step)


def merge(problem: Problem, checkpoints: Sequence[str | Path]) -> Solution:
    """Pool the checkpoints of runs that differ only in their seeds, and perhaps their lengths."""
    if not checkpoints:
        raise InputError("There is nothing to merge. Name the checkpoints.")
    first = Checkpoint.load(Path(checkpoints[0]))
    walker = chosen_scheme(problem, first.scheme, first.local_time)
    state = merged(
        [_fitting(Checkpoint.load(file), file, problem, walker, first.local_time) for file in map(Path, checkpoints)]
    )
    if state.paths.min() < 2:
        raise InputError("The runs were stopped before every electrode and point had paths. Resume one of them.")
    return solution_of(walker.layout, state, *assessed(problem, walker, state, Goal()))


def _check_options(
    tolerance: float | None,
    relative: float | None,
    paths: int | None,
    seed: int,
    threads: int | None,
    max_seconds: float | None,
) -> None:
    for name, number, least in (("paths", paths, 2), ("seed", seed, 0), ("threads", threads, 1)):
        if number is not None and not (isinstance(number, int | np.integer) and number >= least):
            raise InputError(f"Give {name} as a whole number of at least {least}, not {number}.")
    for name, amount in (("tolerance", tolerance), ("relative", relative), ("max_seconds", max_seconds)):
        if amount is not None and not amount > 0:
            raise InputError(f"Give a positive {name}, not {amount}.")


def _empty_checkpoint(problem: Problem, scheme: Scheme, local_time: str, step: float, seed: int) -> Checkpoint:
    layout = scheme.layout
    shape = (len(scheme.variants(step)), len(layout.kinds), GROUPS)
    if (needed := 8.0 * np.prod(shape) * columns_of(problem, layout.kept)) > LARGEST_CHECKPOINT:
        raise InputError(f"The tallies of so many points would take {needed / 1e9:.1f} GB. Ask for fewer at a time.")
    arrays = (
        [[Sums.of(np.zeros(0))] * shape[1] for _ in range(shape[0])],
        np.zeros(shape, np.int64),
        np.zeros(shape[:2], np.int64),
    )
    return Checkpoint(fingerprint_of(problem, scheme), scheme.name, local_time, step, [int(seed)], *arrays)


def _fitting(state: Checkpoint, file: Path, problem: Problem, scheme: Scheme, local_time: str) -> Checkpoint:
    if (state.scheme, state.local_time) != (scheme.name, local_time):
        raise InputError(f"{file} was walked with another scheme. Give the same, or start afresh.")
    if not alike(state.fingerprint, fingerprint_of(problem, scheme)):
        raise InputError(f"{file} holds the walks of another problem. Give the same study, or start afresh.")
    return state


def _resumed(
    file: Path, problem: Problem, scheme: str, local_time: str, seed: int, step: float | None
) -> tuple[Scheme, Checkpoint]:
    state = Checkpoint.load(file)
    # These two solve the same problems, and an earlier release may have chosen between them differently.
    walker = chosen_scheme(
        problem, state.scheme if scheme == "auto" and state.scheme in ("stars", "network") else scheme, local_time
    )
    _fitting(state, file, problem, walker, local_time)
    if state.seeds != [seed] or (step and state.step and state.step != step):
        raise InputError(f"{file} was walked with another seed or step. Give the same, or start afresh.")
    return walker, state
