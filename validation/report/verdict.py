"""A run's verdict in words."""

import numpy as np

from ..analysis.comparison import Comparison, Difference, percent
from ..analysis.pairing import are_independent
from ..analysis.result import Result
from ..model.quantities import infinite, measurement_name
from ..model.study import Study

HIDDEN = 0.05  # of a value's own size: an agreement that cannot see this much says so


def paragraphs(result: Result) -> list[str]:
    """The findings, without the verdict's own word."""
    comparison, study = result.comparison, result.study
    assert study is not None
    if not result.verdict:
        return _left_out(study)
    if comparison is None or comparison.verdict != result.verdict:
        return ["The solvers did not both finish.", *result.notes]
    asked = [own for own in comparison.differences if own.name == study.asked and own.compared.any()]
    sentence = str(comparison).partition(": ")[2]
    lines = [sentence if comparison.verdict == "disagree" else sentence[0].upper() + sentence[1:]]
    if asked and study.asked == "measurements":
        lines.insert(0, _each_measurement(study, asked[0]))
    if asked and comparison.verdict == "agree":
        lines += [*_pair(result, asked[0]), *_hidden(comparison, asked[0]), *_walks(result, comparison)]
    return [*lines, *_left_out(study), *result.notes]


def _each_measurement(study: Study, own: Difference) -> str:
    shares = own.over_sizes(own.value)
    worst = measurement_name(study, int(np.flatnonzero(own.compared)[shares.argmax()]))
    return (
        f"Relative to each measurement's size, {' and '.join(own.solvers)} differ by {percent(np.median(shares))} in "
        f"the median, and by {percent(shares.max())} at the worst, which is {worst}."
    )


def _pair(result: Result, own: Difference) -> list[str]:
    names, proved = " and ".join(own.solvers), [name for name in own.solvers if result[name].proved]
    lines = [f"The errors of {' and '.join(proved)} are proved bounds, for the meshed geometry."] if proved else []
    if not are_independent(*own.solvers):
        lines.append(
            f"The verdict rests on {names}, which share their mesh and code, so a fault in those can escape it."
        )
    return lines


def _hidden(comparison: Comparison, own: Difference) -> list[str]:
    if comparison.per_value or own.name != "measurements" or own.relative_resolution < HIDDEN:
        return []
    return [
        f"A small measurement could still be {percent(own.relative_resolution)} of its own size off. "
        "--relative holds each to its size."
    ]


def _walks(result: Result, comparison: Comparison) -> list[str]:
    """How finely the walks confirm a verdict that does not rest on them."""
    first, *others = result.solutions.values()
    lines = []
    for walks in (own for own in others[1:] if own.statistical):
        found = {own.name: own for own in comparison.differences if own.solvers == (first.solver, walks.solver)}
        reaches = []
        if (own := found.get("measurements")) and (median := np.median(own.over_sizes(own.allowed))) < 1:
            reaches.append(f"the median measurement to {percent(median)} of its size")
        for name in ("voltages", "currents"):
            if (own := found.get(name)) and own.resolution < 1:
                reaches.append(f"the electrodes' {name} to {percent(own.resolution)} of the largest")
        confirm = f"confirm {', and '.join(reaches)}" if reaches else "are too rough to confirm anything"
        lines.append(f"After {walks.seconds:.0f} s the walks {confirm}.")
    return lines


def _left_out(study: Study) -> list[str]:
    if study.asked not in ("voltages", "measurements") or not (count := int(infinite(study, study.asked).sum())):
        return []
    return [f"{count:,} of the {study.asked} are left out: the voltage of a point that carries current is infinite."]
