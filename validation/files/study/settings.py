"""Each solver's options, as the study's tables, the command line and ``solve`` take them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers import registry
from ...solvers.interface import Option
from .sections import Context, Section


def _numbers(section: Section, key: str) -> list[int]:
    expected = "a list of whole numbers from 1 up"
    values = np.atleast_1d(section.array(key, expected))
    if values.ndim > 1 or (values != np.round(values)).any() or (values < 1).any():
        raise section.wrong(key, expected)
    return [int(value) for value in values]


def _four(section: Section, key: str) -> list[float]:
    expected = "four positive numbers, one for each layer"
    values = section.array(key, expected)
    if values.shape != (4,) or (values <= 0).any():
        raise section.wrong(key, expected)
    return values.tolist()


def _bounded(section: Section, key: str, option: Option) -> Any:
    value = _read(section, key, option)
    if option.kind not in ("word", "flag"):
        least = option.least if option.least is not None else 1 if "integer" in option.kind else 1e-16
        if not all(least <= own <= option.most for own in (value if isinstance(value, list) else [value])):
            raise section.wrong(key, f"from {least:g} to {option.most:g}")
    return value


def _read(section: Section, key: str, option: Option) -> Any:
    match option.kind:
        case "positive":
            return section.number(key, positive=True)
        case "integer":
            return section.integer(key, least=1 if option.least is None else int(option.least))
        case "word":
            return section.word(key, option.choices)
        case "flag":
            return section.flag(key)
    return _numbers(section, key) if option.kind == "integers" else _four(section, key)


def checked_options(solver: str, given: Mapping[str, Any], title: str) -> dict[str, Any]:
    """The options that are not None, each of the right type and range."""
    options = registry.named(solver).options
    section = Section(title, given, list(options), Context(Path()))
    return {key: _bounded(section, key, options[key]) for key in section.entries}
