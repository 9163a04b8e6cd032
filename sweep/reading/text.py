"""A text file, in any encoding that people save it in."""

import codecs
from pathlib import Path

from sweep.errors import BadInputError

#: How a zip archive, such as .xlsx, and an old Office file begin.
ZIP, OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 with no mark: every other byte of ASCII is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_bytes(path: Path, most: int) -> bytes:
    """Return a file's bytes, or refuse one that cannot be read or has more than `most`."""
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        raise BadInputError(f"{path}: there is no such file; check the path") from None
    except IsADirectoryError:
        raise BadInputError(f"{path}: this is a folder; name a file") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise BadInputError(f"{path}: it cannot be read: {cause}") from None
    if len(data) > most:
        raise BadInputError(f"{path}: it is larger than the limit of {most // 10**6} MB")
    return data


def decode(data: bytes) -> str:
    """Text with plain newlines. What is not Unicode is taken as Windows-1252."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
