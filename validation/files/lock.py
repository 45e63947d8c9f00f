"""A lock that the operating system lifts when its process ends, however that happens."""

import errno
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path


class Lock:
    """Raises BlockingIOError while another holds ``path``, in this process or any other."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        while True:
            self._file = path.open("ab")
            try:
                _hold(self._file.fileno())
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    self._file.close()
                    raise BlockingIOError from None
                warnings.warn(f"{path.parent} cannot be locked, so see that no other run writes there.", stacklevel=1)
            if self.held:  # or else its last holder has just removed the file
                return
            self._file.close()

    @property
    def held(self) -> bool:
        try:
            return not self._file.closed and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except OSError:
            return False

    def release(self) -> None:
        if self.held:
            with suppress(OSError):  # Windows removes no open file, and one that stays does no harm
                self._path.unlink()
        self._file.close()


def _hold(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
