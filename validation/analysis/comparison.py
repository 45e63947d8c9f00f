"""Do the solvers agree, and how small a difference could have been seen?"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..model.accuracy import Accuracy, largest_of, sizes_of
from ..model.errors import InputError
from ..model.quantities import measurement_name
from ..model.shapes import Array
from ..model.solution import Estimate, Solution
from ..model.study import Study

# The chance of a false alarm is shared out over all values compared. These add up to half of the promised 1 %,
# which leaves room for tails that are heavier than Student's.
RESULT_RISK, MAP_RISK = 0.004, 0.001
# An estimate from refinement is no proof: among thousands of values, one may pass it slightly.
ESTIMATE_MARGIN = 2.0
# Agreement needs a resolution of three times the tolerances asked for, within these bounds.
FINEST_REQUIRED, WIDEST_REQUIRED = 0.02, 0.2
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Difference:
    """One result of two solvers: the second less the first, its standard error, and a bound on its systematic part.

    ``scale`` is what relative figures refer to. ``quantile`` is the number of standard errors that is allowed.
    ``sizes`` are the values' own, for the figures that are relative to each.
    """

    name: str
    solvers: tuple[str, str]
    value: Array
    noise: Array
    bound: Array
    scale: float
    degrees_of_freedom: float
    quantile: float = 0.0
    sizes: Array | None = None

    @classmethod
    def between(cls, name: str, pair: Sequence[Solution], estimates: Sequence[Estimate], scale: float) -> "Difference":
        value = estimates[1].value - estimates[0].value
        variance, bound = np.zeros(value.shape), np.full(value.shape, _ROUNDING * scale)
        for solution, estimate in zip(pair, estimates):
            variance = variance + (estimate.error**2 if solution.statistical else 0)
            bound = bound + estimate.bias + (0 if solution.statistical else ESTIMATE_MARGIN * estimate.error)
        if not all(own.trusted for own in pair):
            variance = variance + np.inf
        freedom = min(np.inf if own.degrees_of_freedom is None else own.degrees_of_freedom for own in pair)
        return cls(name, (pair[0].solver, pair[1].solver), value, np.sqrt(variance), bound, scale, freedom)

    @property
    def compared(self) -> Array:
        return np.isfinite(self.value)

    @property
    def allowed(self) -> Array:
        """The largest difference that the errors explain. An error that is not known explains any."""
        return np.nan_to_num(self.quantile * self.noise + self.bound, nan=np.inf, posinf=np.inf)

    @property
    def excess(self) -> Array:
        """The difference over what is allowed: above 1, the solvers disagree."""
        return np.where(self.compared, abs(self.value), 0) / np.maximum(self.allowed, np.finfo(float).tiny)

    @property
    def resolution(self) -> float:
        return float(self.allowed[self.compared].max(initial=0) / self.scale)

    def over_sizes(self, amounts: Array) -> Array:
        """Those of the compared values, each relative to its value's size."""
        return (abs(amounts) / (self.scale if self.sizes is None else self.sizes))[self.compared]

    @property
    def relative_resolution(self) -> float:
        return float(self.over_sizes(self.allowed).max(initial=0))

    @property
    def place(self) -> str:
        """Where the excess is largest, counting from 1."""
        index = [int(i) + 1 for i in np.unravel_index(self.excess.argmax(), self.value.shape)]
        kinds = {"probes": "probe", "measurements": "measurement", "power": "pattern"}
        kind = kinds.get(self.name, "electrode" if len(index) == 2 else "point")
        return f"{kind} {index[-1]}" + (f" of pattern {index[0]}" if len(index) == 2 and len(self.value) > 1 else "")


@dataclass(frozen=True, eq=False)
class Comparison:
    """``verdict`` is ``"agree"``, ``"disagree"`` or ``"inconclusive"``.

    ``resolution`` is the smallest difference that could have been detected in every result asked for, relative to
    the largest of them, and ``relative_resolution`` the same relative to each value's size. The verdict is never
    ``"agree"`` while the first, or with ``per_value`` the second, is above ``required``.
    """

    verdict: str
    resolution: float
    required: float
    differences: tuple[Difference, ...]
    relative_resolution: float = np.inf
    per_value: bool = False
    study: Study | None = None

    @property
    def detection_limit(self) -> float:
        """The resolution that the verdict goes by."""
        return self.relative_resolution if self.per_value else self.resolution

    @property
    def count(self) -> int:
        return int(sum(difference.compared.sum() for difference in self.differences))

    @property
    def worst(self) -> Difference:
        return max(self.differences, key=lambda difference: difference.excess.max(initial=0))

    def __str__(self) -> str:
        reach = f"The smallest difference that could be detected is {percent(self.detection_limit)} of "
        reach += "each value's size." if self.per_value else "the largest result."
        reach = reach if self.detection_limit < 10 else "No difference could be ruled out."
        if self.verdict == "disagree":
            worst, index = self.worst, int(self.worst.excess.argmax())
            unit = worst.sizes.flat[index] if self.per_value and worst.sizes is not None else worst.scale
            size, allowed = (abs(own).flat[index] / unit for own in (worst.value, worst.allowed))
            place = measurement_name(self.study, index) if self.study and worst.name == "measurements" else worst.place
            return (
                f"disagree: {' and '.join(worst.solvers)} differ by {percent(size)} in {worst.name.replace('_', ' ')} "
                f"at {place}, where their errors allow {percent(allowed)}. {reach}"
            )
        if self.verdict == "agree":
            return f"agree: all {self.count:,} compared values lie within their errors. {reach}"
        return (
            f"inconclusive: the error bars are too wide to tell. {reach} Agreement needs {percent(self.required)}: "
            f"{self._advice()}."
        )

    def _advice(self) -> str:
        for own in (each for each in self.differences if each.solvers == self.differences[0].solvers):
            noise = own.quantile * own.noise[own.compared].max(initial=0) / own.scale
            if own.resolution == self.resolution and self.resolution / 2 < noise < 10:
                factor = float(f"{(self.detection_limit / self.required) ** 2 + 0.05:.2g}")
                return f"that takes about {factor:,g} times the paths, so allow more paths or more time"
        walked = not self.differences or np.isfinite(self.differences[0].degrees_of_freedom)
        return "allow more paths or more time" if walked else "ask for a smaller error, or allow more time"

    def record(self) -> dict[str, Any]:
        """What the result file keeps."""
        return {
            "summary": str(self),
            "resolution": self.resolution,
            "relative_resolution": self.relative_resolution,
            "per_value": self.per_value,
            "required_resolution": self.required,
            "values_compared": self.count,
            "differences": [
                {
                    "result": own.name,
                    "solvers": own.solvers,
                    "largest_relative": abs(own.value[own.compared]).max(initial=0) / own.scale,
                    "largest_share_of_allowed": own.excess.max(initial=0),
                    "resolution": own.resolution,
                    "relative_resolution": own.relative_resolution,
                }
                for own in self.differences
            ],
        }


def percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 0.995 else f"{100 * share:.0f} %"


def potential_scale(solutions: Iterable[Solution]) -> float:
    """The largest potential on the electrodes or the surface, as far as the solutions tell."""
    largest = 0.0
    for own in solutions:
        sizes = [largest_of(own[name].value) for name in ("voltages", "probes") if name in own]
        largest = max(largest, own.largest_potential, *sizes)
    return largest or 1.0


def _scales(name: str, solutions: Sequence[Solution]) -> tuple[float, Array]:
    """The largest value and each one's size, by the most accurate solution: a noisy one would flatter itself."""
    best = min(
        (own for own in solutions if name in own),
        key=lambda own: (own.statistical, largest_of(own.error_bar(name))),
    )
    values = best[name].value
    return potential_scale(solutions) if name == "probes" else largest_of(values) or 1.0, sizes_of(values)


def _allowing(differences: Sequence[Difference], risk: float) -> list[Difference]:
    """Bonferroni's two-sided quantile of Student's t, so that all together raise a false alarm with ``risk``."""
    count = max(sum(int((own.compared & (own.noise > 0)).sum()) for own in differences), 1)
    return [
        replace(own, quantile=float(-stdtrit(min(max(own.degrees_of_freedom, 1), 1e9), risk / (2 * count))))
        for own in differences
    ]


def compare(
    study: Study, solutions: Iterable[Solution], *, points: Sequence[Difference] = (), resolution: float | None = None
) -> Comparison:
    """Hold every pair of solutions against each other.

    Any pair can disagree, and so can the walked ``points`` of the maps. The resolution is that of the first two
    solutions, in the results asked for and the probes. ``resolution`` sets how fine it must be for agreement: of each
    value's size if either of the two was asked for a ``relative`` error, and else of the largest value.
    """
    solutions = list(solutions)
    if len(solutions) < 2:
        raise InputError("A comparison needs at least two solutions.")
    names = [study.asked, "probes", "voltages"] if study.asked == "measurements" else [study.asked, "probes"]
    scales = {name: _scales(name, solutions) for name in names if any(name in own for own in solutions)}
    differences = [
        replace(Difference.between(name, pair, [own[name] for own in pair], scale), sizes=sizes)
        for pair in combinations(solutions, 2)
        for name, (scale, sizes) in scales.items()
        if all(name in own and own[name].value.size for own in pair)
    ]
    differences = _allowing(differences, RESULT_RISK)
    principal = sum(all(name in own and own[name].value.size > 0 for own in solutions[:2]) for name in scales)
    decisive = [own for own in differences[:principal] if own.name in (study.asked, "probes") and own.compared.any()]
    accuracies = [Accuracy.of(own.settings) for own in solutions[:2]]
    per_value = any(own.relative for own in accuracies)
    asked = sum((own.relative if per_value else own.tolerance) or 0 for own in accuracies)
    found = Comparison(
        "inconclusive",
        max((own.resolution for own in decisive), default=np.inf),
        resolution or float(np.clip(3 * asked, FINEST_REQUIRED, WIDEST_REQUIRED)),
        (*differences, *_allowing(points, MAP_RISK)),
        max((own.relative_resolution for own in decisive), default=np.inf),
        per_value,
        study,
    )
    if any((own.excess > 1).any() for own in found.differences):
        return replace(found, verdict="disagree")
    return replace(found, verdict="agree") if found.detection_limit <= found.required else found
