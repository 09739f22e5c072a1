"""Drawing the papers' figures."""

import math
import textwrap
from pathlib import Path
from typing import Any

from matplotlib import figure as canvas
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .experiments.papers.figures import Figure, Panel
from .plots.canvas import COLOURS as PALETTE

# Each colour has its own dashes and marker, for print in grey.
COLOURS = PALETTE[:5]
DASHES = ("-", (0, (5, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (2, 1)), (0, (9, 2)))
MARKERS = "os^Dv"
PANEL_INCHES = (4.2, 3.1)
LEGEND: dict[str, Any] = {"fontsize": 8, "handlelength": 3, "edgecolor": "none"}


def draw(figure: Figure, citation: str, path: Path) -> None:
    """Write the figure as PNG, whatever style the user has set for matplotlib."""
    with style.context("default"):
        rows = math.ceil(len(figure.panels) / figure.columns)
        scale = 1.5 if len(figure.panels) == 1 else 1
        width, height = PANEL_INCHES[0] * figure.columns * scale, PANEL_INCHES[1] * rows * scale
        caption = textwrap.wrap(figure.caption, int(width * 14))
        above, below = 0.45, 0.17 * len(caption) + 0.05
        height += above + below
        page = canvas.Figure(figsize=(width, height))
        # Fixed margins, in inches: a layout engine would take longer than the drawing.
        margins = {
            "left": 0.8 / width,
            "right": 1 - 0.15 / width,
            "top": 1 - (above + 0.35) / height,
            "bottom": (below + 0.5) / height,
        }
        spacing = {"wspace": 0.26, "hspace": 0.36}
        axes = page.subplots(rows, figure.columns, squeeze=False, gridspec_kw=margins | spacing)
        handles = [_draw_panel(*pair) for pair in zip(axes.flat, figure.panels, strict=True)]
        if figure.panels[0].title:
            for each, its_handles in zip(axes.flat, handles, strict=True):
                each.legend(handles=its_handles, **LEGEND)
        else:  # the panels show the same cases, and one legend takes the place of their titles
            where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, margins["top"])}
            page.legend(handles=handles[0], ncols=len(handles[0]), **where, **LEGEND)
        page.text(0.5, 1 - 0.1 / height, figure.title, ha="center", va="top", size=12)
        page.text(0.5, 1 - 0.32 / height, citation, ha="center", va="top", size=9, color="0.35")
        page.text(0.5, 0.06 / height, "\n".join(caption), ha="center", size=8.5, color="0.25")
        page.savefig(path, format="png", dpi=130, pil_kwargs={"compress_level": 3})


def _draw_panel(axes: Axes, panel: Panel) -> list[Line2D]:
    """Draw the curves, and return the entries of their legend."""
    lined = any(curve.kind == "exact" for curve in panel.curves)
    handles = []
    keys: dict[str, dict[str, Any]] = {}
    for curve in panel.curves:
        look: dict[str, Any] = {"linestyle": DASHES[curve.colour], "linewidth": 1.6}
        if curve.kind == "printed":
            look = {"marker": MARKERS[curve.colour], "markersize": 4.5, "fillstyle": "none"}
            look |= {"linestyle": "none"} if lined else {"linewidth": 0.6}
            keys["As printed"] = look | {"marker": "o"}
        elif curve.kind == "fitted":
            # Halfway between the times that it was trained on.
            look = {"linestyle": "none", "marker": ".", "markevery": (2, 4), "markersize": 6}
            keys["ANFIS"] = {"linestyle": "none", "marker": "."}
        [line] = axes.plot(curve.x, curve.y, color=COLOURS[curve.colour], label=curve.label, **look)
        if curve.kind == "exact" or not lined:
            handles.append(line)
    if lined:
        handles += [Line2D([], [], color="0.2", label=name, **look) for name, look in keys.items()]
    axes.set_title(panel.title, size=10)
    axes.set_xlabel(panel.x_label, size=9)
    axes.set_ylabel(panel.y_label, size=9)
    axes.tick_params(labelsize=8)
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return handles
