"""Each solver's options, as the study's tables, the command line and ``solve`` take them."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .sections import Context, Section


def _numbers(section: Section, key: str) -> list[int]:
    expected = "a list of whole numbers from 1 up"
    values = np.atleast_1d(section.array(key, expected))
    if values.ndim > 1 or (values != np.round(values)).any() or (values < 1).any() or (values > 1e9).any():
        raise section.wrong(key, expected)
    return [int(value) for value in values]


def _four(section: Section, key: str) -> list[float]:
    expected = "four positive numbers, one for each layer"
    values = section.array(key, expected)
    if values.shape != (4,) or (values <= 0).any():
        raise section.wrong(key, expected)
    return values.tolist()


_Readers = dict[str, Callable[..., Any]]
_positive = partial(Section.number, positive=True)
_COMMON: _Readers = {"tolerance": _positive, "max_seconds": _positive, "threads": Section.integer}
PAPER_MESH: _Readers = {
    "resolution": _positive,
    "layers": _four,
    "rings": _four,
    "ratios": _four,
    "divisions": partial(Section.integer, least=6),
    "size": _positive,
}
OPTIONS: dict[str, _Readers] = {
    "bem": {
        **_COMMON,
        "assembler": partial(Section.word, choices=("auto", "fast", "compressed", "fmm", "numba", "opencl")),
        "level": partial(Section.integer, least=0),
        "graded": Section.flag,
        "max_triangles": Section.integer,
        "preset": partial(Section.word, choices=("paper",)),
        **PAPER_MESH,
    },
    "pimc": {
        **_COMMON,
        "paths": Section.integer,
        "seed": partial(Section.integer, least=0),
        "scheme": partial(Section.word, choices=("auto", "exact", "stars", "strip")),
        "step": _positive,
        "local_time": partial(Section.word, choices=("pullback", "occupation")),
        "only_electrodes": _numbers,
        "only_probes": _numbers,
    },
    "spectral": _COMMON,
}


def checked_options(solver: str, given: Mapping[str, Any], title: str) -> dict[str, Any]:
    """The options that are not None, each of the right type and range."""
    section = Section(title, given, list(OPTIONS[solver]), Context(Path()))
    return {key: OPTIONS[solver][key](section, key) for key in section.entries}
