"""The results of a run."""

from dataclasses import dataclass

from .estimation.uncertainty import Estimate


@dataclass(frozen=True, eq=False)
class Solution:
    """Index it by the name of a result, for an ``Estimate``.

    ``currents``, ``mean_current_density``, ``voltages``, ``probes`` and ``current_density`` are ``[pattern][electrode
    or point]``; there are also ``power``, ``measurements``, ``conductance`` and ``resistance``.

    ``relative_error`` is the largest of two standard errors plus bias, on the scale of ``tolerance``, or of
    ``relative`` if that alone was given. ``converged`` says whether the run did all that was asked, and ``notes`` says
    why not. ``trusted`` is false where too few paths got away for the error bars to hold. ``paths`` and ``steps`` count
    all the work, also that on the bias. ``degrees_of_freedom`` belongs to the standard errors, for Student's t.
    """

    _estimates: dict[str, Estimate]
    relative_error: float
    converged: bool
    trusted: bool
    interrupted: bool
    notes: list[str]
    scheme: str
    step: float | None
    paths: int
    steps: int
    degrees_of_freedom: int
    seconds: float

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"The walks gave no {name}. They gave {', '.join(self._estimates)}.")
        return self._estimates[name]

    @property
    def names(self) -> list[str]:
        return list(self._estimates)
