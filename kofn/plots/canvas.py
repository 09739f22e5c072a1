"""The page that panels are drawn on. Its text is always plain, because users name things."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib import font_manager, rc_context, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PURPLE, GREY, AMBER = COLOURS[:6]
PANEL_INCHES = (4.6, 3.2)
MOST_PANELS = 24

Look = dict[str, Any]  # keywords for an artist
Key = dict[str, Any]  # a legend's labels, and the artist for each
Panel = Callable[[Axes], Key | None]  # draws itself, and may add to the page's legend

_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.edgecolor": "0.4",
    "grid.color": "0.92",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "text.parse_math": False,
}


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been started."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)[0]


@contextmanager
def drawing(width: float, height: float, **options: Any) -> Iterator[Figure]:
    """A new figure, whatever style the user has set for matplotlib."""
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    with style.context(["default", _STYLE | {"font.family": fonts}]):
        figure = Picture(figsize=(width, height), **options)
        yield figure
        for text in figure.findobj(Text):
            letters = (c if c.isprintable() or c == "\n" else "\ufffd" for c in text.get_text())
            text.set_text("".join(letters))


def page(title: str, panels: Sequence[Panel], notes: Sequence[str] = ()) -> Figure:
    """The panels in a grid, under the title and over one legend and the notes."""
    if len(panels) > MOST_PANELS:
        notes = [*notes, f"Only the first {MOST_PANELS} of {len(panels):,} panels are drawn."]
        panels = panels[:MOST_PANELS]
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    scale = 1.4 if len(panels) == 1 and title else 1
    width = PANEL_INCHES[0] * columns * scale
    heading = wrapped(title, int(width * 11), 2)
    footing = wrapped(" ".join(filter(None, notes)), int(width * 17), 8)
    above = 0.22 * len(heading.splitlines()) + 0.1 * bool(title)
    below = 0.15 * len(footing.splitlines()) + 0.1 * bool(footing)
    with drawing(width, 1, layout="constrained") as figure:
        key: Key = {}
        for index, panel in enumerate(panels, 1):
            key |= panel(figure.add_subplot(rows, columns, index)) or {}
        longest = max(map(len, key), default=1)
        across = max(1, min(len(key), int(width * 15 / (longest + 7))))
        keyed = 0.19 * math.ceil(len(key) / across) + 0.1 * bool(key)
        height = PANEL_INCHES[1] * rows * scale**0.6 + above + below + keyed
        figure.set_figheight(height)
        if key:
            where = {"loc": "lower center", "bbox_to_anchor": (0.5, below / height)}
            legend(figure, key, ncols=across, borderaxespad=0, **where)
        figure.text(0.1 / width, 1 - 0.08 / height, heading, va="top", size=12)
        figure.text(0.1 / width, 0.07 / height, footing, va="bottom", size=7.5, color="0.35")
        room = (0, (below + keyed) / height, 1, 1 - (above + below + keyed) / height)
        figure.set_layout_engine("constrained", rect=room, w_pad=0.1, h_pad=0.08)
    return figure


def legend(owner: Axes | Figure, key: Mapping[str, Any], **options: Any) -> None:
    # The labels go in afterwards: matplotlib drops one that begins with an underscore.
    drawn = owner.legend(list(key.values()), ["-"] * len(key), **options)
    for text, label in zip(drawn.get_texts(), key, strict=True):
        text.set_text(wrapped(label, 56, 2))


def wrapped(text: object, width: int, lines: int) -> str:
    """The text in at most so many lines. A cut is in the middle, since names differ at the end."""
    whole = str(text)
    room = width * lines
    while len(pieces := textwrap.wrap(whole, width)) > lines:
        room -= 1
        whole = f"{str(text)[: room // 2]}…{str(text)[-(room // 2) :]}"
    return "\n".join(pieces)


def message(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, wrapped(text, 48, 8), ha="center", color=GREY, transform=axes.transAxes)


def render(figure: Figure, form: str, dpi: int = 130) -> tuple[bytes, bool]:
    """The file's content, the same each time, and whether the fonts had every letter."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    content = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "kofn", "pdf.fonttype": 42}
    with style.context("default"), rc_context(settings):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figure.savefig(content, format=form, dpi=dpi, metadata=undated)
    missing = any("missing from" in str(each.message) for each in caught)
    return content.getvalue(), form == "svg" or not missing
