"""Values on triangles, for the report's viewer and for a still picture."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ..model.shapes import Array

FROM_ABOVE = np.array([0, -1e-6, 1])  # for a flat body, with x to the right


@dataclass(frozen=True, eq=False)
class Layer:
    """A value at each vertex; NaN is drawn grey. The colour scale reaches at least to ``reach``."""

    name: str
    unit: str
    values: Array
    reach: float = 0.0
    signed: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        """Signed values are centred on zero."""
        known = self.values[np.isfinite(self.values)]
        largest = float(max(abs(known).max(initial=0), self.reach)) or 1.0
        return -largest if self.signed or (known < 0).any() else 0.0, largest


@dataclass(frozen=True, eq=False)
class Map:
    """``labels`` are the places of the electrodes' numbers, and ``facing`` is the direction of the first view."""

    caption: str
    vertices: Array
    triangles: Array
    layers: Sequence[Layer]
    labels: Array
    facing: Array | None = None

    @classmethod
    def of_slice(cls, caption: str, vertices: Array, triangles: Array, layers: Sequence[Layer], labels: Array) -> "Map":
        """Seen face on, and with the numbers of only those electrodes that it cuts or nearly cuts."""
        middle = vertices.mean(axis=0)
        normal = np.linalg.svd(vertices - middle, full_matrices=False)[2][2]
        far = abs((labels - middle) @ normal) > 0.05 * np.ptp(vertices, axis=0).max()
        normal *= np.sign(normal[abs(normal).argmax()])
        return cls(caption, vertices, triangles, layers, np.where(far[:, None], np.nan, labels), normal)

    def normalised(self, points: Array) -> Array:
        """Points in the frame in which the map fills the unit ball."""
        centre = (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2
        return (points - centre) / np.linalg.norm(self.vertices - centre, axis=1).max()

    @property
    def view(self) -> tuple[float, float]:
        """Azimuth and elevation."""
        x, y, z = (1.0, 0.7, 0.6) if self.facing is None else self.facing
        return float(np.arctan2(y, x)), float(np.arctan2(z, np.hypot(x, y)))

    def html(self) -> str:
        layers = [
            {"unit": own.unit, "low": own.limits[0], "high": own.limits[1], "values": _packed(own.values, "<f4")}
            for own in self.layers
        ]
        data = {
            "vertices": _packed(self.normalised(self.vertices), "<f4"),
            "triangles": _packed(self.triangles, "<u4"),
            "labels": _packed(self.normalised(self.labels), "<f4"),
            "layers": layers,
        } | dict(zip(("azimuth", "elevation"), self.view))
        choices = "".join(f"<option>{escape(own.name)}</option>" for own in self.layers)
        encoded = json.dumps(data).replace("<", "\\u003c")
        return (
            f'<figure class=map><script type="application/json">{encoded}</script>'
            f'<select aria-label="What is shown">{choices}'
            f'</select><output></output><canvas width=800 height=600 tabindex=0 aria-label="{escape(self.caption)}">'
            "</canvas><div class=scale><span class=low></span><span class=bar></span><span class=high></span></div>"
            f"<figcaption>{escape(self.caption)} Drag to turn; click, then scroll to zoom.</figcaption></figure>"
        )


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()
