"""The chart of the results asked for, with their error bars."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..analysis.result import Result
from ..model.accuracy import signed, sizes_of
from ..model.shapes import Array
from ..model.solution import UNITS, Solution
from ..model.study import Study
from ..solvers import registry
from .plots import draw_matrix
from .screen import error_meaning

_STYLES = [("#1f5fa8", "s"), ("#d9531e", "o"), ("#2a8a4a", "^"), ("#7b3fa0", "D"), ("#8a6d1d", "v"), ("#555555", "P")]
_AXES = {"probes": "probe", "power": "pattern"}


def draw_chart(result: Result, path: Path) -> None:
    """The values above; below, what is left when the first solver's are taken away, where error bars can be seen."""
    assert result.study is not None
    name = result.study.asked
    solutions = [own for own in result.solutions.values() if name in own]
    figure = Figure(figsize=(9, 9 if name == "measurements" else 6.5), dpi=110, layout="constrained")
    if name == "measurements":
        _draw_protocol(figure, result.study, solutions)
    else:
        _draw_pattern(figure, name, solutions, result.pattern - 1)
    pattern = (
        f", pattern {result.pattern}" if solutions[0][name].value.ndim == 2 and result.study.pattern_count > 1 else ""
    )
    figure.suptitle(result.study.name + pattern + (f": {result.verdict}" if result.verdict else ""), parse_math=False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    figure.savefig(path, format="png")


def _draw_pattern(figure: Figure, name: str, solutions: Sequence[Solution], pattern: int) -> None:
    row = pattern if solutions[0][name].value.ndim == 2 else slice(None)
    base, (above, below) = solutions[0][name].value[row], figure.subplots(2, 1, sharex=True)
    for place, solution in enumerate(solutions):
        x = np.arange(1, len(base) + 1) + 0.15 * (place - (len(solutions) - 1) / 2)
        value, bar = solution[name].value[row], solution.error_bar(name)[row]
        _draw_values(above, solution, x, value.real, bar, labelled=True)
        _draw_values(below, solution, x, signed(value - base), bar)
    above.set_ylabel(f"{name}{', real part' if np.iscomplexobj(base) else ''} ({UNITS[name]})")
    below.set(xlabel=_AXES.get(name, "electrode"), ylabel=f"minus {solutions[0].solver} ({UNITS[name]})")
    below.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)


def _draw_protocol(figure: Figure, study: Study, solutions: Sequence[Solution]) -> None:
    """Measurements span decades, so they go on a logarithmic scale, and differences are relative to each one's size."""
    base = solutions[0]["measurements"].value
    sizes, x = sizes_of(base), np.arange(1, len(base) + 1)
    panels: dict[str, Any] = figure.subplot_mosaic(
        [["values"] * 2, ["relative"] * 2, ["errors", "differences"]], height_ratios=(3, 2.5, 3.5)
    )
    for place, solution in enumerate(solutions):
        value, bar = solution["measurements"].value, solution.error_bar("measurements")
        shown = np.where(bar < sizes, bar, np.nan) if place > 1 else bar  # wider bars would hide all else
        _draw_values(panels["values"], solution, x, abs(value), shown, labelled=True, behind=place > 1)
        if place < 2:
            _draw_values(panels["relative"], solution, x, 100 * signed(value - base) / sizes, 100 * bar / sizes)
    panels["values"].set(yscale="log", ylim=(sizes.min() / 4, 2 * sizes.max()), ylabel="|measurement| (V)")
    panels["relative"].set(xlabel="measurement", ylabel=f"minus {solutions[0].solver} (% of its size)")
    first, errors = solutions[0].solver, 100 * solutions[0].error_bar("measurements") / sizes
    draw_matrix(panels["errors"], study, errors, f"stated error of {first} (% of its size)")
    if len(solutions) > 1:
        differences = 100 * signed(solutions[1]["measurements"].value - base) / sizes
        draw_matrix(panels["differences"], study, differences, f"{solutions[1].solver} minus {first} (% of its size)")
    else:
        draw_matrix(panels["differences"], study, np.log10(sizes), "log₁₀ of the size in volts")


def _draw_values(
    axes: Any, solution: Solution, x: Array, values: Array, bars: Array, labelled: bool = False, behind: bool = False
) -> None:
    colour, marker = _STYLES[registry.names().index(solution.solver) % len(_STYLES)]
    style = {"ms": 2.5, "lw": 0.5} if len(x) > 40 else {"ms": 5, "lw": 1.2, "capsize": 3}
    if behind:
        style |= {"alpha": 0.35, "zorder": 1}
    label = f"{solution.solver} (± is {error_meaning(solution)})" if labelled else None
    axes.errorbar(x, values, np.nan_to_num(bars, posinf=np.nan), fmt=marker, color=colour, label=label, **style)
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    axes.grid(axis="y", alpha=0.3)
