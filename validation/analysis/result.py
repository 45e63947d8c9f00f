"""The outcome of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model.solution import Solution
from ..model.study import Study
from .comparison import Comparison


@dataclass(frozen=True, eq=False)
class Result:
    """The ``solutions`` by solver, and their ``verdict``, which is None after a single solver.

    ``failures`` says why a solver gave nothing, and ``partial`` that the run did not reach its end.
    ``pattern`` is the one that is drawn, counting from 1. One read from a file has no ``study`` or ``comparison``.
    """

    solutions: Mapping[str, Solution]
    verdict: str | None = None
    study: Study | None = None
    comparison: Comparison | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    partial: bool = False
    pattern: int = 1
    notes: tuple[str, ...] = ()

    def __getitem__(self, solver: str) -> Solution:
        return self.solutions[solver]

    @property
    def missed(self) -> list[Solution]:
        """The solutions that fell short of their tolerance. A third opinion has none to meet."""
        return [own for own in list(self.solutions.values())[:2] if not own.converged]

    @property
    def exit_status(self) -> int:
        if self.verdict == "disagree":
            return 1
        return 3 if self.verdict == "inconclusive" or self.partial or self.missed or not self.solutions else 0
