"""How near a value must come: within a share of the largest value, or of its own size, or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .shapes import Array


def largest_of(values: Array) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


def signed(differences: Array) -> Array:
    """Real differences as they are, and complex ones by their modulus."""
    return abs(differences) if np.iscomplexobj(differences) else differences


def sizes_of(values: Array) -> Array:
    """What each value's error is relative to. The floors spare a value that is nearly zero."""
    known = abs(values[np.isfinite(values)])
    floor = max(np.median(known) / 10, 1e-6 * known.max()) if known.any() else 1.0
    return np.fmax(abs(values), floor)


@dataclass(frozen=True)
class Accuracy:
    """``tolerance`` is a share of the largest value, and ``relative`` one of each value's size. Both may apply."""

    tolerance: float | None = None
    relative: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Accuracy":
        return cls(settings.get("tolerance"), settings.get("relative"))

    def __bool__(self) -> bool:
        return bool(self.tolerance or self.relative)

    def __mul__(self, factor: float) -> "Accuracy":
        return Accuracy(*(own and own * factor for own in (self.tolerance, self.relative)))

    def __str__(self) -> str:
        parts = {"of each value's size": self.relative, "of the largest value": self.tolerance}
        return " and ".join(f"{share:.2g} {text}" for text, share in parts.items() if share)

    @property
    def settings(self) -> dict[str, float]:
        return {key: own for key, own in vars(self).items() if own}

    @property
    def finest(self) -> float:
        return min(self.settings.values())

    def allowed(self, values: Array, largest: float | None = None) -> Array:
        """The error that each value may have. ``largest`` stands in for the largest of them."""
        allowed = np.full(values.shape, (self.tolerance or np.inf) * (largest or largest_of(values) or 1.0))
        return np.minimum(allowed, self.relative * sizes_of(values)) if self.relative else allowed
