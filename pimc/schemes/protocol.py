"""What a run asks of a scheme."""

from typing import NamedTuple, Protocol

import numpy as np

from ..layout import Layout
from ..numerics.compiled import Array


class Variant(NamedTuple):
    """One setting of a scheme. Its difference from the variant before, over ``divisor``, bounds that one's bias.

    It walks a ``share`` of the first variant's paths.
    """

    step: float = 0.0
    divisor: float = 1.0
    occupation: bool = False
    share: float = 1.0


class Scheme(Protocol):
    name: str
    layout: Layout
    hubs: Array  # where they are, if the scheme has a choice; tallies can be pooled only if that is the same
    steps_per_task: float  # about a tenth of a second of work
    batch: int  # paths at a time, so that their records stay in the processor's cache

    @property
    def largest_step(self) -> float: ...

    def default_step(self, tolerance: float) -> float: ...

    def variants(self, step: float) -> list[Variant]:
        """The first gives the results, and the others its bias."""

    def walk(
        self, variant: Variant, source: int, key: np.uint64, first: int, starts: Array, events: Array, halt: Array
    ) -> tuple[int, int]:
        """Fill in the paths from number ``first``, unless ``halt[0]`` is set. Returns the events and steps made.

        The count of events may pass their room. Then the paths have to be walked again.
        """


class Unbiased:
    """What the schemes without a step have in common."""

    name = "exact"
    hubs = np.zeros(0)
    largest_step = np.inf
    batch = 16384

    def default_step(self, tolerance: float) -> float:
        return 0.0

    def variants(self, step: float) -> list[Variant]:
        return [Variant()]
