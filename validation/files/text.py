"""The one reader of text files."""

import codecs
from pathlib import Path

from ..model.errors import InputError
from ..model.limits import require_within

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def require_file(path: Path, limit: str) -> None:
    """Refuse what is missing, is no ordinary file, or is past the size ``limit``."""
    try:
        if not path.is_file():
            raise InputError(
                f"{path} is a folder or a device, not a file. Name a file."
                if path.exists()
                else f"The file {path} does not exist. Check its name."
            )
        require_within(limit, path.stat().st_size, str(path))
    except OSError as error:
        raise InputError(f"{str(path)[:200]} cannot be read: {error.strerror}.") from None


def read_text(path: str | Path, limit: str = "bytes in a text file") -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end as ``\\n``."""
    path = Path(path)
    require_file(path, limit)
    try:
        text = _decoded(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding} at byte {error.start}. Save it as UTF-8.") from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, such as CSV.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:400]
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > 0.6 * len(half):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages differ only outside ASCII, so in comments and names, never in a number.
        return data.decode("cp1252", errors="replace")
