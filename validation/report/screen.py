"""A run's results as text for the screen."""

import cmath
import math
import textwrap
from collections.abc import Sequence

import numpy as np

from ..analysis.result import Result
from ..model.accuracy import Accuracy
from ..model.solution import UNITS, Solution
from .verdict import paragraphs

SCREEN_ROWS = 40
_KINDS = {"probes": "probe", "measurements": "measurement", "power": "pattern"}


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  " + "   ".join(cell.rjust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def with_error(values: Sequence[complex], errors: Sequence[float]) -> list[str]:
    """A column of values ± errors, to two digits of the typical error."""
    known = [error for error in errors if 0 < error < np.inf]
    size = max((abs(value) for value in values if cmath.isfinite(value)), default=0) or 1.0
    power = 0 if 1e-2 <= size < 1e4 else 3 * math.floor(math.log10(size) / 3)
    last = max(float(np.median(known)) if known else 0.0, 1e-9 * size) / 10**power
    digits, suffix = max(1 - math.floor(math.log10(last)), 0), f"e{power}" if power else ""
    form = "({:.{}f})" if suffix and np.iscomplexobj(values) else "{:.{}f}"
    return [
        f"{form.format(value / 10**power, digits)}{suffix} ± {error:.1e}" if cmath.isfinite(value) else "-"
        for value, error in zip(values, errors)
    ]


def _quantity(result: Result, name: str) -> list[str]:
    solutions = [own for own in result.solutions.values() if name in own and own[name].value.size]
    if not solutions:
        return []
    shape = solutions[0][name].value.shape
    wanted = np.any([np.isfinite(own[name].value) for own in solutions], axis=0)
    if wanted.sum() > SCREEN_ROWS and len(shape) == 2:
        wanted[np.arange(shape[0]) != result.pattern - 1] = False
    places = tuple(index[:SCREEN_ROWS] for index in np.nonzero(wanted))
    if not len(places[0]):
        return []
    columns = [["pattern", *map(str, places[0] + 1)]] if len(shape) == 2 and shape[0] > 1 else []
    columns.append([_KINDS.get(name, "electrode"), *map(str, places[-1] + 1)])
    for own in solutions:
        columns.append(
            [own.solver, *with_error(own[name].value[places].tolist(), own.error_bar(name)[places].tolist())]
        )
    for difference in [own for own in (result.comparison.differences if result.comparison else ()) if own.name == name][
        :1
    ]:
        columns.append([" - ".join(difference.solvers[::-1]), *(f"{own:+.1e}" for own in difference.value[places])])
        columns.append(["allowed", *(f"{own:.1e}" for own in difference.allowed[places])])
        columns.append(["", *("differs" if own > 1 else "" for own in difference.excess[places])])
    total = math.prod(shape)
    shown = f", {len(places[0])} of {total:,}" if len(places[0]) < total else ""
    return [f"{name.capitalize()} ({UNITS[name]}){shown}", aligned(list(zip(*columns))), ""]


def error_meaning(solution: Solution) -> str:
    if solution.statistical:
        return "two standard errors plus bias"
    return "a proved bound" if solution.proved else "its error estimate"


def _effort(solution: Solution) -> str:
    details = solution.details
    parts = [f"{solution.seconds:.1f} s"]
    parts += [f"{details[key]:,} {key}" for key in ("triangles", "cells", "paths") if key in details]
    parts += [f"{details[key]} {key}" for key in ("assembler", "scheme") if key in details]
    meaning = error_meaning(solution)
    return f"{solution.solver}: {', '.join(parts)}; relative error {solution.relative_error:.1e} (± is {meaning})"


def screen_text(result: Result) -> str:
    assert result.study is not None
    lines = [line for name in dict.fromkeys([result.study.asked, "probes"]) for line in _quantity(result, name)]
    return "\n".join([*lines, summary_text(result)])


def summary_text(result: Result) -> str:
    """What each solver spent and reached, and the verdict."""
    lines = list(map(_effort, result.solutions.values()))
    lines += [f"{solver} failed: {reason}" for solver, reason in result.failures.items()]
    for own in result.missed:
        if not own.partial and (wanted := Accuracy.of(own.settings)):
            sized = [key for key in ("max_triangles", "max_cells") if any(key in note for note in own.notes)]
            more = (
                f"Raise {sized[0]} in the study's [{own.solver}] table" if sized else "Allow it more with --max-seconds"
            )
            lines.append(f"{own.solver} did NOT reach the tolerance of {wanted}. {more}, or ask for less.")
    if result.partial:
        lines.append("The run was interrupted, so this result is partial. Add --resume to go on with the walks.")
    found = list(map(wrapped, paragraphs(result)))
    return "\n".join([*lines, *(["", f"Verdict: {result.verdict}"] if result.verdict else []), *found])


def wrapped(paragraph: str) -> str:
    lines = textwrap.fill(paragraph.replace(" %", "\0%"), 100, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")
