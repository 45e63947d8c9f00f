"""The steps by which a Jacobian, its check and a reconstruction leave their record, pictures and report."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..files.documents import FORMAT
from ..files.folder import OutputFolder
from ..files.outputs import REPORT_FILE, replace_result
from ..files.results import strict_json, study_record, versions
from ..model.study import Study
from .page import Page, Picture
from .repeating import command_line, how_to_repeat


def write_record(folder: OutputFolder, study: Study, entries: Mapping[str, Any]) -> None:
    about = {"solvers": {}, "notes": study.notes, **study_record(study, folder.path), "versions": versions()}
    replace_result(folder, strict_json({"format": FORMAT, **entries, **about}))


def picture(folder: OutputFolder, name: str, caption: str, png: bytes) -> Picture:
    with folder.writing(name) as path:
        path.write_bytes(png)
    return Picture(caption, png)


@contextmanager
def pictures_of(page: Page) -> Iterator[None]:
    """A picture that fails costs only itself."""
    try:
        yield
    except Exception as error:
        page.summary.append(f"Not all pictures could be drawn ({type(error).__name__}: {error}).")
        warnings.warn(page.summary[-1], stacklevel=1)


def write_page(
    folder: OutputFolder,
    page: Page,
    study: Study,
    command: str,
    inputs: Sequence[str] | None,
    options: Mapping[str, Any],
) -> None:
    """``inputs`` are the command's arguments after the study, or None where they were no files."""
    line = None if inputs is None else command_line(command, folder.path, list(inputs), options)
    sections = page.sections | {"To repeat this": how_to_repeat(study, folder.path, line, {})}
    folder.write_text(REPORT_FILE, replace(page, summary=[*page.summary, *study.notes], sections=sections).html())
