"""What a refinement study of our own solvers found."""

from dataclasses import dataclass, field

from ...model.accuracy import Accuracy
from ...model.solution import Estimate, Solution
from ...model.study import Study
from .meshes import MeshSeries
from .walks import WalkSeries


@dataclass(eq=False)
class Refinement:
    """The series that were solved.

    ``meshes`` may hold the series ``graded`` and ``uniform``, and ``walks`` the series ``paths`` and ``step``.
    ``spectral`` is that solver's answer, where it applies. ``failures`` says why a series is missing.
    """

    study: Study
    tolerance: float | None
    spectral: Solution | None = None
    meshes: dict[str, MeshSeries] = field(default_factory=dict)
    walks: dict[str, WalkSeries] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    partial: bool = False
    relative: float | None = None

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance, self.relative)

    @property
    def truth(self) -> tuple[str, Estimate]:
        """What errors are measured against, in words and in numbers."""
        if self.spectral:
            return "the spectral solution", self.spectral[self.study.asked]
        name, own = next(iter(self.meshes.items()))
        error = min(own.fit.uncertainty, own.solution[own.name].error.max())
        text = f"the limit of the {name} meshes" if own.fit.asymptotic else f"the finest {name} mesh"
        if not own.fit.asymptotic:
            return text, own.solution[own.name]
        return text, Estimate.of(own.fit.limit, error)

    @property
    def missed(self) -> bool:
        """Whether a tolerance was asked for, and the best mesh did not meet it."""
        return bool(self.accuracy and self.meshes and not any(own.solution.converged for own in self.meshes.values()))

    @property
    def exit_status(self) -> int:
        short = any(len(own.meshes) < 3 for own in self.meshes.values())
        return 3 if self.missed or short or self.failures or self.partial else 0
