"""Writing files whole or not at all, and keeping users' names inert in them."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


def _beside(target: Path) -> Path:
    # The suffix is kept because some writers choose the format by it.
    return target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")


@contextmanager
def _reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: this file cannot be written ({reason}).") from None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `whole_file` could not write, before any work is spent on it."""
    with _reported(path):
        target = Path(path).resolve()
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: this is not a file. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {Path(path).parent} is not there. Create it.")
        trial = _beside(target)
        trial.touch()
        trial.unlink()


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` only if all goes well."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = _beside(target)
    try:
        with _reported(path):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def plain_cell(text: str) -> str:
    """The text as a CSV cell that a spreadsheet will not take for a formula."""
    if not text.lstrip().startswith(("=", "+", "-", "@")):
        return text
    try:
        float(text)
    except ValueError:
        return f"'{text}"
    return text
