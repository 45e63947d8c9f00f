"""The format number of study and result files, and the JSON of a result."""

import json
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from .text import read_text

FORMAT = 1


def require_format(given: Any, what: str) -> None:
    if isinstance(given, bool) or not isinstance(given, int | float | str) or given not in (FORMAT, str(FORMAT)):
        if isinstance(given, int | float) and FORMAT < given < 1e9:
            raise InputError(f"{what} has format {given}, and this eit-bempp reads format {FORMAT}. Upgrade eit-bempp.")
        raise InputError(f"{what} must have format = {FORMAT}.")


def read_result_document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path, "bytes in a result file"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Give a result.json of eit-bempp.") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a result of eit-bempp: it has no format number.")
    require_format(document["format"], str(path))
    return document
