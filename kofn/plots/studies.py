"""A study's table as panels: curves, heat maps, tornado charts and the front."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.errors import InputError
from . import finer
from .canvas import BLUE, COLOURS, GREEN, GREY, RED, Key, Look, Panel, message, page, wrapped
from .marks import MOST_BARS, bars, dots, name_rows
from .results import by_subject
from .scales import choose_scale, finite, from_nines, number, set_scale, titled, to_nines

MOST_LINES = 5  # more designs than this are easier to read in a heat map
FEWEST_TIMES = 5  # that are drawn as a curve over time
NO_VALUE = "No point has a finite value."


def draw_study(table: pd.DataFrame) -> Figure:
    layouts: dict[Any, Callable[[pd.DataFrame], list[Panel]]] = {
        "sweep": _sweep,
        "sensitivity": _sensitivity,
        "optimize": _optimize,
        "distributions": lambda table: [partial(_families, *block) for block in _blocks(table)],
    }
    if table.attrs.get("study") not in layouts or table.empty:
        raise InputError(
            "plot: this is not a study's table, or it is empty. Give what sweep, sensitivity, "
            "optimize or distributions returned, or a result itself rather than its table."
        )
    try:
        panels = layouts[table.attrs["study"]](table)
        return page(table.attrs["name"], panels, table.attrs["notes"])
    except KeyError as error:
        raise InputError(f"plot: this table has lost its column {error}.") from None


def _blocks(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each measure and time, with their title."""
    groups: Any = table.groupby(["measure", "time"], sort=False, dropna=False)
    return [(titled(name, table.attrs["time_unit"], time), rows) for (name, time), rows in groups]


def _designs(rows: pd.DataFrame, keys: Sequence[str], named: bool = True) -> list[str]:
    """Each row's values of these keys, in words. Numbers get the digits that tell them apart."""
    columns = []
    for key in keys:
        floats = {value for value in rows[key] if isinstance(value, float)}
        digits = next(
            d for d in (4, 8, 17) if d == 17 or len({f"{v:.{d}g}" for v in floats}) == len(floats)
        )
        cells = (f"{v:.{digits}g}" if isinstance(v, float) else str(v) for v in rows[key])
        columns.append([f"{key} = " * named + cell for cell in cells])
    return [", ".join(cells) for cells in zip(*columns, strict=True)] or [""] * len(rows)


def _levels(rows: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Which combination of these keys each row has, and the combinations in words."""
    if not keys:
        return np.zeros(len(rows), dtype=int), [""]
    index = rows.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    return index, _designs(rows.drop_duplicates(list(keys)), keys, named=False)


def _sweep(table: pd.DataFrame) -> list[Panel]:
    varied, unit = table.attrs["varied"], table.attrs["time_unit"]
    keys = [key for key in varied if table[key].nunique() > 1] or varied[:1]
    across = max(keys, key=lambda key: table[key].nunique())
    others = [key for key in keys if key != across]
    over_time = len(np.unique(finite(table["time"]))) >= FEWEST_TIMES
    # All panels share one legend, so only one kind of them may have several lines.
    few = len(_levels(table, others)[1]) <= (1 if over_time else MOST_LINES)
    panels: list[Panel] = []
    for measure, rows in table.groupby("measure", sort=False):
        timed = np.isfinite(rows["time"])
        if over_time and timed.any():
            draw = _lines if len(_levels(rows, keys)[1]) <= len(COLOURS) else _heat_map
            panels.append(partial(draw, titled(str(measure), unit), rows[timed], "time", keys))
            rows = rows[~timed]
        draw = _lines if few else _heat_map
        panels += [partial(draw, title, block, across, others) for title, block in _blocks(rows)]
    return panels


def _lines(title: str, rows: pd.DataFrame, across: str, others: list[str], axes: Axes) -> Key:
    axes.set_title(wrapped(title, 44, 2))
    if not finite(rows["value"]).size:
        message(axes, NO_VALUE)
        return {}
    x, key = rows[across], {}
    numeric = pd.api.types.is_numeric_dtype(x) and x.dtype != bool and np.isfinite(x).all()
    if not numeric:
        places, names = _levels(rows, [across])
        x = pd.Series(places, index=rows.index)
        axes.set_xticks(range(len(names)), [wrapped(n, max(6, 50 // len(names)), 4) for n in names])
        axes.set_xlim(-0.5, len(names) - 0.5)
    labels = _designs(rows.drop_duplicates(others), others) if others else [""]
    lines = rows.assign(**{" x": x}).groupby(_levels(rows, others)[0])
    for (index, line), colour, marker in zip(lines, COLOURS, "osD^v<>p", strict=False):
        look = {"color": colour if others else "0.15" if across != "time" else BLUE}
        look |= {"marker": marker if len(line) <= 25 else "", "linestyle": "-" if numeric else ""}
        key[labels[index]] = _points(axes, line.sort_values(" x"), " x", **look)
    if numeric and finer.spans_decades(x.unique().tolist()):
        set_scale(axes, "x", "log", x)
    elif numeric and (x % 1 == 0).all():
        axes.locator_params(axis="x", integer=True)
    unit = rows.attrs["time_unit"]
    axes.set_xlabel(wrapped(f"time ({unit})" if across == "time" and unit else across, 56, 2))
    _value_axis(axes, rows)
    return key if others else {}


def _points(axes: Axes, rows: pd.DataFrame, x: str, **look: Any) -> Any:
    return dots(axes, rows[x], rows["value"], rows["low"], rows["high"], **look)


def _value_axis(axes: Axes, rows: pd.DataFrame) -> None:
    scale = choose_scale(rows["measure"].iloc[0], rows["value"])
    set_scale(axes, "y", scale, rows[["value", "low", "high"]])
    axes.grid()


def _heat_map(title: str, rows: pd.DataFrame, across: str, others: list[str], axes: Axes) -> None:
    axes.set_title(wrapped(title, 44, 2))
    if not finite(rows["value"]).size:
        return message(axes, NO_VALUE)
    (x, columns), (y, lines) = _levels(rows, [across]), _levels(rows, others)
    values = np.full((len(lines), len(columns)), math.nan)
    values[y, x] = rows["value"]
    forth, back = {
        "linear": (np.asarray, float),
        "log": (lambda v: np.log10(np.maximum(v, finite(v[v > 0]).min())), lambda v: 10.0**v),
        "nines": (lambda v: np.minimum(to_nines(v), to_nines(v[v < 1]).max()), from_nines),
    }[choose_scale(rows["measure"].iloc[0], values)]
    colours = colormaps["viridis"].with_extremes(bad="0.9")
    shades = np.ma.masked_invalid(forth(values))  # type: ignore[operator]
    image = axes.imshow(shades, cmap=colours, origin="lower", aspect="auto", interpolation="none")
    bar = axes.figure.colorbar(image, ax=axes)
    middle = 0.4 * shades.min() + 0.6 * shades.max()
    marks = np.unique(np.linspace(shades.min(), shades.max(), 5))
    bar.set_ticks(marks.tolist(), labels=[number(float(back(mark)), 3) for mark in marks])  # type: ignore[operator]
    fitting = max(3, 52 // (1 + max(map(len, columns))))
    for axis, names, most in ((axes.xaxis, columns, fitting), (axes.yaxis, lines, 12)):
        shown = range(0, len(names), math.ceil(len(names) / most))
        axis.set_ticks(
            shown, [wrapped(names[i], 20 if axis is axes.yaxis else 12, 3) for i in shown]
        )
    axes.set(xlabel=wrapped(across, 50, 2), ylabel=wrapped(", ".join(others), 36, 3))
    for (row, column), value in np.ndenumerate(values if len(columns) <= 7 >= len(lines) else []):
        dark = math.isfinite(value) and shades[row, column] <= middle
        text = "none" if math.isnan(value) else number(value, 3)
        axes.text(column, row, text, ha="center", va="center", size=6.5, color="w" if dark else "k")
    return None


def _families(title: str, rows: pd.DataFrame, axes: Axes) -> Key:
    axes.set_title(wrapped(title, 44, 2))
    if not finite(rows["value"]).size:
        message(axes, NO_VALUE)
        return {}
    key, colours = {}, iter(zip(COLOURS, "osD^v<>p", strict=True))
    for name, line in rows.groupby("family", sort=False):
        if name in ("exponential", "fixed"):
            look = {"color": "black", "marker": "*" if name == "fixed" else "o", "markersize": 9}
            look |= {"fillstyle": "none", "zorder": 4}
        else:
            look = dict(zip(("color", "marker"), next(colours), strict=True), linestyle="-")
        key[str(name)] = _points(axes, line.sort_values("cv"), "cv", **look)
    for value in finite(rows["value"][rows["family"] == "exponential"]):
        axes.axhline(value, color=GREY, linewidth=0.8, linestyle=":")
    axes.set_xlabel("coefficient of variation")
    _value_axis(axes, rows)
    return key


def _sensitivity(table: pd.DataFrame) -> list[Panel]:
    panels: list[Panel] = []
    for title, rows in _blocks(table):
        if (measure := rows["measure"].iloc[0]) not in finer.SHARES:
            panels.append(partial(_tornado, title, rows))
            continue
        if len(rows) == 1 and panels:  # the one cause has it all
            continue
        exact = rows["value"].where(rows["method"] == "exact")
        names = [f"{measure}[{cause}]" for cause in rows["input"]]
        shares = rows.assign(measure=names, exact=exact, estimate=rows["value"])
        panels.append(partial(by_subject, title, shares))
    return panels


def _tornado(title: str, rows: pd.DataFrame, axes: Axes) -> None:
    axes.set_title(wrapped(title, 34, 2), loc="center")
    known = rows[np.isfinite(rows["elasticity"])]
    if known.empty:
        return message(axes, "There is no elasticity, since the value is 0, infinite or unknown.")
    top = known.sort_values("elasticity", key=abs, ascending=False, kind="stable").head(MOST_BARS)
    sizes, interval = top["elasticity"], (top["elasticity_low"], top["elasticity_high"])
    colours = [BLUE if size > 0 else RED for size in sizes]
    bars(
        axes,
        list(top["input"]),
        sizes,
        interval,
        [f"{size:+.2g}" if size else "0" for size in sizes],
        colours,
    )
    more = f"\n(the {MOST_BARS} largest of {len(known)})" * (len(known) > MOST_BARS)
    axes.set_xlabel(f"% change for +1% of the input{more}")
    return None


def _optimize(table: pd.DataFrame) -> list[Panel]:
    front, names = table.attrs["front"], list(table.columns)
    measures = names[names.index("status") + 1 : names.index("front")] if "status" in names else []
    measures = [name for name in measures if not name.endswith(("_low", "_high"))]
    ranked = [partial(_ranking, table, name) for name in measures if name not in front]
    return [*[partial(_front, table)] * bool(front), *ranked]


_STATUS_LOOKS: dict[str, Look] = {
    "best": {"color": GREEN, "marker": "*", "markersize": 15, "zorder": 5},
    "closest": {"color": RED, "marker": "D", "markersize": 7, "zorder": 5},
    "undecided": {"color": COLOURS[5], "marker": "s", "zorder": 4},
    "qualifies": {"color": BLUE, "marker": "o"},
    "falls short": {"color": GREY, "marker": "o", "fillstyle": "none"},
}


def _by_status(axes: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> Key:
    """Each design at its place, with the intervals of whichever coordinates have them."""
    key, status = {}, table["status"].replace("runner-up", "qualifies")
    for name, look in _STATUS_LOOKS.items():
        if not (chosen := status == name).any():
            continue
        (key[name],) = axes.plot(x[chosen], y[chosen], ls="", **look)
        for own, other, draw in ((x, y, axes.hlines), (y, x, axes.vlines)):
            if f"{own.name}_low" in table:
                low, high = (table.loc[chosen, f"{own.name}_{end}"] for end in ("low", "high"))
                draw(other[chosen], low, high, color=look["color"], linewidth=0.8)
    return key


def _measure_axis(axes: Axes, which: Any, table: pd.DataFrame, column: str) -> Key:
    """Name and scale an axis, and draw the requirements on its measure."""
    bounds = [bound for name, bound in table.attrs["requirements"] if name == column]
    line = axes.axvline if which == "x" else axes.axhline
    drawn = [line(bound, color=RED, linewidth=1, linestyle="--") for bound in bounds]
    values = pd.to_numeric(table[column], errors="coerce")
    set_scale(axes, which, choose_scale(column, values), [*values, *bounds])
    axes.set(**{f"{which}label": wrapped(titled(column, table.attrs["time_unit"]), 44, 2)})
    return {"requirement": drawn[0]} if drawn else {}


def _front(table: pd.DataFrame, axes: Axes) -> Key:
    cost, benefit = table.attrs["front"]
    front, varied = table[table["front"]].sort_values(cost), table.attrs["varied"]
    key = _by_status(axes, table, table[cost], table[benefit])
    (key["front"],) = axes.step(front[cost], front[benefit], where="post", color="0.6", zorder=1)
    axes.margins(0.14, 0.1)
    key |= _measure_axis(axes, "x", table, cost) | _measure_axis(axes, "y", table, benefit)
    axes.set_title(wrapped(f"designs by ({', '.join(varied)})", 44, 2))
    axes.grid()
    axes.autoscale_view()
    ranked = pd.concat([table.head(1), front, table.head(50)])
    # A continuous search leaves designs that differ only in their last digits.
    ranked[varied] = ranked[varied].map(lambda v: float(f"{v:.4g}") if isinstance(v, float) else v)
    ranked = ranked.drop_duplicates(varied)
    _name_points(axes, ranked[[cost, benefit]].to_numpy(float), _designs(ranked, varied, False))
    return key


def _name_points(axes: Axes, points: np.ndarray, names: list[str]) -> None:
    """Name each point at a corner that is free. Where none is, the earlier names have it."""
    places = (axes.transScale + axes.transLimits).transform(points)
    boxes = [(place, np.full(2, 0.015)) for place in places]
    for point, place, name in zip(points, places, names, strict=True):
        text = f"({wrapped(name, 30, 1)})"
        half = np.array([0.008 * len(text), 0.025])
        for corner in ((-1, 1), (1, -1), (1, 1), (-1, -1)):
            centre = place + (half + 0.016) * corner
            inside = (abs(centre - 0.5) + half < 0.52).all()
            if inside and not any((abs(centre - at) < half + size).all() for at, size in boxes):
                boxes.append((centre, half))
                where: Any = {"ha": "left" if corner[0] > 0 else "right", "va": "center"}
                offset = (4 * corner[0], 8 * corner[1])
                axes.annotate(text, point, offset, textcoords="offset points", size=7.5, **where)
                break


def _ranking(table: pd.DataFrame, column: str, axes: Axes) -> Key:
    top, varied = table.head(MOST_BARS), table.attrs["varied"]
    key = _by_status(axes, top, top[column], pd.Series(range(len(top)), index=top.index))
    name_rows(axes, _designs(top, varied, named=False))
    axes.set_title(wrapped(f"best first, by ({', '.join(varied)})", 44, 2))
    return key | _measure_axis(axes, "x", top, column)
