"""What every solver returns, in one shape."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .shapes import Array

UNITS = {
    "currents": "A",
    "mean_current_density": "A/m²",
    "current_density": "A/m²",
    "voltages": "V",
    "probes": "V",
    "measurements": "V",
    "power": "W",
    "conductance": "S",
    "resistance": "Ω",
}


class Estimate(NamedTuple):
    """Values with their errors. NaN marks a value that was not asked for, or that is infinite in the limit.

    From the walks, ``error`` is one standard error and ``bias`` bounds the systematic part.
    From the others, ``error`` is meant to bound the modulus of the true error and ``bias`` is zero.
    """

    value: Array
    error: Array
    bias: Array

    @classmethod
    def of(cls, value: ArrayLike, error: ArrayLike = 0.0, bias: ArrayLike | None = None) -> "Estimate":
        """From anything that broadcasts to the shape of ``value``."""
        values = np.array(value, complex if np.iscomplexobj(value) else float)
        zeros = np.zeros(values.shape)
        return cls(values, zeros + np.asarray(error), zeros if bias is None else zeros + np.asarray(bias))

    def at(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.error[index], self.bias[index])


@dataclass(frozen=True, eq=False)
class Solution:
    """One solver's results, in SI units. Index it by a result's name.

    ``currents``, ``mean_current_density``, ``voltages`` and ``probes`` are ``[pattern][electrode or point]``;
    there are also ``measurements``, ``power``, ``conductance`` and ``resistance``.

    ``degrees_of_freedom`` is that of the standard errors, and None where the errors are bounds. ``converged`` says
    whether the tolerance was met, ``partial`` that the run was interrupted, and ``trusted`` that the errors rest on
    enough paths. ``native`` is the solver's own solution, and ``potential_at`` takes points ``(n, 3)``; neither
    survives in a result file. ``proved`` says that the errors are mathematical bounds, for the meshed geometry.
    """

    solver: str
    estimates: Mapping[str, Estimate]
    seconds: float = 0.0
    converged: bool = True
    relative_error: float = 0.0
    degrees_of_freedom: float | None = None
    largest_potential: float = 0.0
    partial: bool = False
    trusted: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    native: Any = field(default=None, repr=False)
    potential_at: Callable[[Array], Estimate] | None = field(default=None, repr=False)
    proved: bool = False

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.estimates:
            raise KeyError(f"This solution has no {name}; it has {', '.join(self.estimates)}.")
        return self.estimates[name]

    def __contains__(self, name: str) -> bool:
        return name in self.estimates

    @property
    def statistical(self) -> bool:
        return self.degrees_of_freedom is not None

    def error_bar(self, name: str) -> Array:
        """What a tolerance is held against: the estimate, or two standard errors plus the bias."""
        return (1 + self.statistical) * self[name].error + self[name].bias
