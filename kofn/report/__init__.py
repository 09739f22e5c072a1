"""A result as one self-contained web page, and as a table for a notebook."""

import os
from pathlib import Path

from ..model.errors import InputError
from ..model.output import check_writable


def check_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that no report could be saved to, before any work is spent."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html.")
    check_writable(path)
