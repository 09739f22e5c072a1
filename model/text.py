"""Reading a text file however it was saved."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from .errors import InputError

MOST_BYTES = 8 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, if it is there and within the limit on size."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: this file cannot be read ({reason}).") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: this file is past the limit of {MOST_BYTES // 2**20} MiB.")
    return data


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with \\n line ends.

    A file that is not Unicode is read as Windows-1252. Keys and numbers are the same in every
    such code page, so a wrong guess can only misspell a name. In the East Asian ones a letter may
    end with the byte of a backslash, so those are tried where that seems to be so.
    """
    data = read_bytes(path)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = _from_code_page(data)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _from_code_page(data: bytes) -> str:
    if re.search(rb"[\x81-\xfe]\\", data):
        for page in ("cp932", "gbk", "cp950"):
            with suppress(UnicodeDecodeError):
                return data.decode(page)
    letters = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))
    return data.decode("latin-1").translate(letters)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:  # UTF-16 with no mark: every other byte is 0
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
