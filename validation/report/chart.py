"""The chart of the results asked for, with their error bars."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..analysis.result import Result
from ..model.solution import UNITS
from ..solvers import registry

_STYLES = [("#1f5fa8", "s"), ("#d9531e", "o"), ("#2a8a4a", "^"), ("#7b3fa0", "D"), ("#8a6d1d", "v"), ("#555555", "P")]
_AXES = {"measurements": "measurement", "probes": "probe", "power": "pattern"}


def draw_chart(result: Result, path: Path) -> None:
    """The values above; below, what is left when the first solver's are taken away, where error bars can be seen."""
    assert result.study is not None
    name = result.study.asked
    solutions = [own for own in result.solutions.values() if name in own]
    row = result.pattern - 1 if solutions[0][name].value.ndim == 2 else slice(None)
    base = solutions[0][name].value[row]
    figure = Figure(figsize=(8, 6), dpi=120, layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True)
    many = len(base) > 40
    for place, solution in enumerate(solutions):
        colour, marker = _STYLES[registry.names().index(solution.solver) % len(_STYLES)]
        x = np.arange(1, len(base) + 1) + 0.15 * (place - (len(solutions) - 1) / 2)
        value, bar = solution[name].value[row], np.nan_to_num(solution.error_bar(name)[row], posinf=np.nan)
        style = {
            "fmt": marker,
            "color": colour,
            "ms": 2 if many else 5,
            "capsize": 0 if many else 3,
            "lw": 0.6 if many else 1.2,
        }
        meaning = "2 standard errors + bias" if solution.statistical else "estimate"
        above.errorbar(x, value, bar, label=f"{solution.solver} (± {meaning})", **style)
        below.errorbar(x, value - base, bar, **style)
    for axes in (above, below):
        axes.axhline(0, color="0.7", lw=0.8, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    pattern = f", pattern {result.pattern}" * (isinstance(row, int) and result.study.pattern_count > 1)
    above.set_title(f"{result.study.name}{pattern}" + f": {result.verdict}" * bool(result.verdict), parse_math=False)
    above.set_ylabel(f"{name} ({UNITS[name]})")
    below.set(xlabel=_AXES.get(name, "electrode"), ylabel=f"minus {solutions[0].solver} ({UNITS[name]})")
    below.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    below.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    figure.savefig(path, format="png")
