"""The part of a report that lets its reader run it again."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..files.results import RESULT_FILE, strict_json, study_record, versions
from ..model.study import Study
from .page import Block, Listing, Table


def command_line(command: str, folder: Path, arguments: list[str], options: Mapping[str, Any]) -> str:
    words = ["eit-bempp", command, str(folder / RESULT_FILE), *arguments, "-o", "again"]
    for name, value in options.items():
        if value is not None and value is not False:
            values = [] if value is True else [value] if isinstance(value, str | float | int) else value
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


def how_to_repeat(study: Study, folder: Path, command: str | None, settings: Mapping[str, Any]) -> list[Block]:
    blocks: list[Block] = ["The study was built in Python, so only that program can repeat the run."]
    if study.origin:
        blocks = [f"{RESULT_FILE} records the study, and stands in for its file."]
        blocks += [Listing(command)] if command else []
    record = {"settings": settings} | (study_record(study, folder) if study.origin else {})
    return [*blocks, Table("Versions", list(zip(*versions().items()))), Listing(strict_json(record))]
