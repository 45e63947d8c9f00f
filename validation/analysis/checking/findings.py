"""All that a check found."""

from dataclasses import dataclass

from ..causes.diagnosis import Diagnosis
from .judgement import Judgement
from .reference import Answer
from .replay import Replayed
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Findings:
    """The results held against their reference.

    ``judgements`` has one entry for each result, the coarsest first. In a series, the ``verdict``, the ``error`` and
    the ``diagnoses`` are the finest result's; among results with no sizes, they are the worst one's. ``trend`` is
    None unless the results form a series. ``confirmed`` says that a second method gives the same verdict. ``replay``
    holds the result against first-order elements on the study's own mesh, where it should come from those.
    """

    reference: Answer
    judgements: tuple[Judgement, ...]
    principal: Judgement
    trusted: bool
    diagnoses: tuple[Diagnosis, ...] = ()
    trend: Trend | None = None
    notes: tuple[str, ...] = ()
    confirmed: bool = False
    replay: Replayed | None = None

    @property
    def verdict(self) -> str:
        if self.principal.broken_laws:
            return "disagree"
        return self.principal.verdict if self.trusted else "inconclusive"

    @property
    def error(self) -> float:
        """The largest error, relative to the largest value."""
        return self.principal.error

    @property
    def relative_error(self) -> float:
        """The largest error over its value's size."""
        return self.principal.relative_error

    @property
    def replay_error(self) -> float | None:
        """The largest difference from first-order elements on the user's mesh, relative to the largest value."""
        return self.replay.code.error if self.replay else None

    @property
    def resolution(self) -> float:
        """Any error above this gets ``disagree``."""
        return self.principal.resolution

    @property
    def exit_status(self) -> int:
        return {"agree": 0, "disagree": 1, "inconclusive": 3}[self.verdict]
