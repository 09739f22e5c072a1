"""Pictures of results, studies and models. Matplotlib is imported only when one is drawn."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ..model import Model
from ..model.errors import InputError
from ..model.output import check_writable, whole_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ..result import Result

FORMATS = ("png", "svg", "pdf")


def plot(
    thing: "Result | pd.DataFrame | Model", path: str | os.PathLike[str] | None = None
) -> "Figure":
    """Draw a result, a study's table, or a model's state diagram, and save it if given a path.

    The path ends in .png, .svg or .pdf. The figure belongs to no window, and pyplot never sees it.
    """
    import pandas as pd

    from ..result import Result

    if path is not None:
        check_path(path)
    if isinstance(thing, Result):
        from .results import draw_result

        figure = draw_result(thing)
    elif isinstance(thing, pd.DataFrame):
        from .studies import draw_study

        figure = draw_study(thing)
    elif isinstance(thing, Model):
        from .diagram import draw_diagram

        figure = draw_diagram(thing)
    else:
        raise InputError(
            f"plot: this {type(thing).__name__} cannot be drawn. "
            "Give a result, a study's table, or a model from kofn.load."
        )
    if path is not None:
        _save(figure, path)
    return figure


def check_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that no picture could be saved to, before any work is spent."""
    if _format_of(path) not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    check_writable(path)


def _format_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower().removeprefix(".")


def _save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    from .canvas import render

    content, legible = render(figure, _format_of(path))
    with whole_file(path) as temporary:
        temporary.write_bytes(content)
    if not legible:
        advice = "no installed font has every letter of the names. Save it as .svg instead."
        warnings.warn(f"{path}: {advice}", stacklevel=3)
