"""A disk cache for compiled loops that notices a change to any source that they use.

Numba's own looks at a loop's file alone, and so runs stale code after an edit of a function or a constant that the
loop takes from another.
"""

import ast
import hashlib
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_ROOT = Path(__file__).parents[1]


class SourceCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources, waiting = {}, [function.__module__]
        while waiting:
            if (module := waiting.pop()) not in sources:
                sources[module], imported = _source(module)
                waiting += imported
        if not sources[function.__module__]:
            raise RuntimeError("The loop's source is not a file of this package.")
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, sorted(sources.items()))


@cache
def _source(module: str) -> tuple[str, list[str]]:
    """The digest of a module of this package and the names that it imports, or nothing for any other name."""
    stem = _ROOT.joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    if module.partition(".")[0] != __package__ or not path.is_file():
        return "", []
    content, imported = path.read_bytes(), []
    for node in ast.walk(ast.parse(content)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), ".".join(path.relative_to(_ROOT).parts[:-1]))
            imported += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return hashlib.sha256(content).hexdigest(), [name for name in imported if name.partition(".")[0] == __package__]
