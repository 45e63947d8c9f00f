"""Roughly how long the walks take. The figures are measured on the examples, and hold to a factor of about five."""

import numpy as np

from ...model.shapes import Ball, Cylinder
from ...model.study import Study

SET_UP = 2.0
# Seconds on two cores times the square of the error: over the largest value, and over the worst value's own size.
EXACT, STEPPED, PROTOCOL = (2e-6, 2e-5), (2e-4, 2e-3), (1e-3, 5e-2)
TRIANGLES = 3  # times dearer than round shapes
SMALLER_MEASUREMENTS = 10  # a body that is no tank has some far below the median


def seconds_to_walk(study: Study, exact: bool, tolerance: float = np.inf, relative: float = np.inf) -> float:
    many = max(study.electrode_count, 8)
    if study.asked == "measurements":
        largest, own = PROTOCOL[0] * many / 16, PROTOCOL[1] * (many / 16) ** 3
        own *= 1 if isinstance(study.body, Cylinder) else SMALLER_MEASUREMENTS
    else:
        largest, own = (many / 8 * each for each in (EXACT if exact else STEPPED))
    shapes = [study.body, *(inclusion.shape for inclusion in study.inclusions)]
    sigmas = np.r_[
        np.ravel(study.conductivity), [one.conductivity for one in study.inclusions if one.kind == "conductive"]
    ]
    slowness = (1 if all(isinstance(shape, Ball | Cylinder) for shape in shapes) else TRIANGLES) * np.sqrt(
        sigmas.max() / sigmas.min()
    )
    slowness *= len(np.unique(study.conductivity))  # each region of a model adds its staircase of faces
    return SET_UP + float(slowness * max(largest / tolerance**2, own / relative**2))
