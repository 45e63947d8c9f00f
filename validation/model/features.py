"""What a study may have beyond nested regions of real conductivity in three dimensions, which every solver takes."""

import numpy as np

from .shapes import Cells, Cylinder
from .study import Study

FEATURES = {
    "flat": "the body is flat",
    "complex": "it has complex conductivities or contact impedances",
    "anisotropic": "its conductivity is anisotropic",
    "points": "it has point electrodes",
    "cylinders": "it has a cylinder as an inclusion",
    "cells": "its regions and electrodes are those of a finite element model, which need not be nested",
}


def features_of(study: Study) -> list[str]:
    """The keys of ``FEATURES`` that the study has."""
    found = {
        "flat": study.dimension == 2,
        "complex": study.is_complex,
        "anisotropic": np.ndim(study.conductivity) == 3,
        "points": study.point_electrodes.any(),
        "cylinders": any(isinstance(own.shape, Cylinder) for own in study.inclusions),
        "cells": isinstance(study.body, Cells),
    }
    return [key for key, present in found.items() if present]
