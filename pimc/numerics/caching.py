"""Numba's disk cache, keyed on a kernel's module and on all that it imports from this package, however indirectly.

Keyed on the kernel's own file, as Numba has it, the cache would outlive a change to an inlined function.
"""

import ast
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        files = [Path(function.__code__.co_filename)]
        for file in files:
            files += sorted(_read(file)[1].difference(files))
        stamp = [_read(file)[0] for file in files]
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


@cache
def _read(file: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the files of this package that it imports."""
    content = file.read_bytes()
    stems = [stem for stem in _imported(ast.parse(content), file) if stem.is_relative_to(_PACKAGE)]
    candidates = (path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py"))
    return hashlib.sha256(content).digest(), set(filter(Path.is_file, candidates))


def _imported(tree: ast.Module, file: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (_PACKAGE.parent.joinpath(*alias.name.split(".")) for alias in names)
            case ast.ImportFrom(module, names, level):
                origin = (file.parents[level - 1] if level else _PACKAGE.parent).joinpath(*(module or "").split("."))
                yield from (origin, *(origin / alias.name for alias in names))
