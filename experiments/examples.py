"""The bundled models, and finding a model by path or by name."""

import os
from pathlib import Path

from ..model import Model
from ..model.errors import InputError, suggest
from ..model.reading import loads
from ..model.text import read_text

FOLDER = Path(__file__).parent / "models"


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(model: str | os.PathLike[str], /, **parameters: object) -> Model:
    """Read a model file or a bundled model, and set its parameters or dotted keys.

    A file of that name comes before a bundled model.
    """
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model = {model!r}: give a path, or the name of a bundled model.")
    source = path = os.fspath(model)
    if not os.path.isfile(path) and source.lower() in names():
        path = os.fspath(FOLDER / f"{source.lower()}.toml")
    elif not os.path.exists(path):
        nearby = [os.fspath(each) for each in Path(os.path.dirname(path)).glob("*.toml")]
        fix = suggest(source, nearby + names())
        raise InputError(f"{source}: there is no such file or bundled model. {fix}")
    return loads(read_text(path), source).replace(parameters)
