"""Marks that several kinds of picture use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .canvas import GREY, Look, wrapped

MOST_BARS = 12


def dots(
    axes: Axes, x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any
) -> Any:
    """Points with vertical intervals, which need not be centred or even be there."""
    axes.vlines(x, low, high, color=look["color"], linewidth=1.1, zorder=3)
    usual: Look = {"marker": "o", "markersize": 4, "linestyle": "none", "zorder": 3}
    return axes.plot(x, y, **usual | look)[0]


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, 2 from the top down."""
    lines = 1 if len(names) > 10 else 2 if len(names) > 5 else 3
    axes.set_yticks(range(len(names)), [wrapped(name, 36, lines) for name in names])
    axes.set_ylim(max(len(names), 3) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def bars(
    axes: Axes,
    names: Sequence[str],
    values: ArrayLike,
    interval: tuple[ArrayLike, ArrayLike],
    texts: Sequence[str],
    colour: Any,
) -> None:
    """Horizontal bars from 0, each with its interval and its value in words."""
    sizes, low, high = (np.asarray(each, dtype=float) for each in (values, *interval))
    sizes = np.where(np.isfinite(sizes), sizes, 0)
    rows = np.arange(len(names))
    axes.barh(rows, sizes, height=0.62, color=colour)
    axes.hlines(rows, low, high, color="black", linewidth=1.1)
    axes.axvline(0, color=GREY, linewidth=0.8)
    right = np.fmax(np.where(np.isfinite(high), high, 0), np.maximum(sizes, 0))
    left = np.fmin(np.where(np.isfinite(low), low, 0), np.minimum(sizes, 0))
    for row, text in enumerate(texts):
        place: Look = {"xytext": (4, 0), "textcoords": "offset points", "va": "center", "size": 8}
        axes.annotate(text, (right[row], row), **place)
    span = right.max() - left.min() or 1.0
    axes.set_xlim(left.min() - 0.04 * span * (left.min() < 0), right.max() + 0.3 * span)
    axes.locator_params(axis="x", nbins=4)
    axes.spines["left"].set_visible(False)
    name_rows(axes, names)
