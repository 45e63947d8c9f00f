"""An output folder, in which every file appears whole or not at all, and other people's files are left alone."""

import hashlib
import os
import re
import shutil
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Self

from ..model.errors import InputError
from .lock import Lock

_LIST, _LOCK = ".eit-bempp-files", ".eit-bempp-lock"  # the first has a line for each file of ours: its name and digest
_UNKNOWN = ""  # the digest of a file that the first release listed, or that a run was killed while writing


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


def _digest(path: Path) -> str | None:
    """Of an ordinary file's content."""
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """Opened in a ``with`` before the work starts, and held by one run at a time.

    It refuses a folder that cannot be written, or in which one of ``names`` is a file that is not ours.
    """

    def __init__(self, path: str | Path, names: Iterable[str] = ()) -> None:
        self.path = Path(path)
        require_writable(self.path)
        self._lock = self._locked()
        self._claimed: set[str] = set()
        self._copies: Path | None = None
        try:
            listed = self._listed()
            self._ours = {name: own for name in listed if (own := self._matched(name, listed[name])) is not None}
            for name in (name for name in names if name not in self._ours and os.path.lexists(self.path / name)):
                fate = "has changed since eit-bempp wrote it" if name in listed else "was not written here by eit-bempp"
                raise InputError(
                    f"{self.path / name} {fate}, so it is not replaced. Move it, or choose another folder with -o."
                )
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            if self._claimed and self._lock.held:
                with suppress(OSError):  # Without a digest they count as unknown, which loses nothing.
                    digests = {name: _digest(self.path / name) for name in self._claimed}
                    self._ours = {name: own for name, own in (self._ours | digests).items() if own is not None}
                    self._list()
        finally:
            self._lock.release()

    def holds(self, name: str) -> bool:
        """Whether a file of ours is here."""
        return name in self._ours and (self.path / name).exists()

    def claim(self, name: str) -> Path:
        """The path of a file that something else writes for us, perhaps many times, until the folder is closed."""
        self._keep_unless_ours(name)
        self._claimed.add(name)
        self._ours[name] = _UNKNOWN
        self._list()
        return self.path / name

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        with atomic(self.path / name) as scratch:
            yield scratch
            if (digest := _digest(scratch)) is None:
                return
            self._keep_unless_ours(name)
            # A kill may leave the old content or the new, so for a moment both are listed.
            self._list((name, digest))
        self._ours[name] = digest
        self._list()

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace", newline="")

    def discard_all_but(self, *kept: str) -> None:
        """Remove an earlier run's files, which would pass for this one's."""
        if stale := sorted(self._ours.keys() - kept):
            for name in stale:
                self._keep_unless_ours(name)
                (self.path / name).unlink(missing_ok=True)
                del self._ours[name]
            self._list()

    def _locked(self) -> Lock:
        try:
            return Lock(self.path / _LOCK)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it to end, or choose another folder with -o."
            ) from None

    def _listed(self) -> dict[str, set[str]]:
        listing, listed = self.path / _LIST, defaultdict(set)
        for line in listing.read_text(errors="replace").splitlines() if listing.is_file() else ():
            name, _, digest = line.partition("\t")
            if re.fullmatch(r"\w[\w.-]{0,99}", name):  # only plain names, whatever the list has come to hold
                listed[name].add(digest)
        return listed

    def _matched(self, name: str, listed: set[str]) -> str | None:
        if (digest := _digest(self.path / name)) is None or digest in listed:
            return digest
        return _UNKNOWN if _UNKNOWN in listed else None

    def _list(self, *coming: tuple[str, str]) -> None:
        with atomic(self.path / _LIST) as scratch:
            scratch.write_text("".join(f"{name}\t{own}\n" for name, own in sorted([*self._ours.items(), *coming])))

    def _keep_unless_ours(self, name: str) -> None:
        """Save a file that is about to go, unless it is known to hold only what we wrote."""
        if not self._lock.held:  # The folder was removed and made again, perhaps by another run.
            self._lock.release()
            self._lock = self._locked()
        path = self.path / name
        if name in self._claimed or not os.path.lexists(path) or _digest(path) == self._ours.get(name, _UNKNOWN):
            return
        if self._copies is None or os.path.lexists(self._copies / name):
            self._copies = next(own for n in count(1) if not os.path.lexists(own := self.path / f"kept-{n}"))
            self._copies.mkdir()
            warnings.warn(f"Replaced files that may hold your edits are kept in {self._copies}.", stacklevel=1)
        shutil.copy2(path, self._copies / name, follow_symlinks=False)
