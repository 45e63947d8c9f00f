"""An output folder, in which every file appears whole or not at all, and other people's files are left alone."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..model.errors import InputError

_LIST = ".eit-bempp-files"  # the names of the files that are ours to replace


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path with the same name, whose file, and any companion that it needs, is moved in when complete."""
    scratch = Path(tempfile.mkdtemp(prefix=".eit-bempp-", dir=path.parent))
    try:
        yield scratch / path.name
        for written in sorted(scratch.iterdir(), key=lambda own: own.name == path.name):
            with written.open("r+b") as file:
                os.fsync(file.fileno())
            written.replace(path.parent / written.name)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\n")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"The output folder {folder} cannot be written: {reason}. Choose another with -o.") from None


class OutputFolder:
    """Made before the work starts, to find a folder that cannot be written or holds a stranger's file of ``names``."""

    def __init__(self, path: str | Path, names: Iterable[str] = ()) -> None:
        self.path = Path(path)
        require_writable(self.path)
        listing = self.path / _LIST
        self._ours = set(listing.read_text(errors="replace").splitlines()) if listing.is_file() else set()
        for name in names:
            self._require_free(name)

    def holds(self, name: str) -> bool:
        """Whether a file of ours is here."""
        return name in self._ours and (self.path / name).exists()

    def _require_free(self, name: str) -> None:
        if name not in self._ours and os.path.lexists(self.path / name):
            raise InputError(
                f"{self.path / name} was not written here by eit-bempp, so it is not replaced. "
                "Move it, or choose another folder with -o."
            )

    def claim(self, name: str) -> Path:
        """The path of a file that is ours from now on."""
        self._require_free(name)
        if name not in self._ours:
            self._list(self._ours | {name})
        return self.path / name

    def _list(self, names: set[str]) -> None:
        with atomic(self.path / _LIST) as scratch:
            scratch.write_text("".join(f"{name}\n" for name in sorted(names)))
        self._ours = names

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        with atomic(self.claim(name)) as scratch:
            yield scratch

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace", newline="")

    def discard_all_but(self, *kept: str) -> None:
        """Remove an earlier run's files, which would pass for this one's."""
        # Only plain names count, whatever the list has come to hold.
        if stale := {name for name in self._ours.difference(kept) if name == Path(name).name and name.strip(".")}:
            for name in stale:
                (self.path / name).unlink(missing_ok=True)
            self._list(self._ours - stale)
