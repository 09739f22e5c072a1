"""A result as panels: curves over time, bars by state or cause, and single values."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.measures import split_measure
from . import finer
from .canvas import AMBER, BLUE, COLOURS, GREY, PURPLE, RED, Key, Look, Panel, legend, page, wrapped
from .marks import MOST_BARS, bars, dots
from .scales import choose_scale, family, finite, number, set_scale, titled, unit_of

if TYPE_CHECKING:
    from ..result import Result

EXACT, BAND, TWIN = "exact", "simulated, 95% band", "twin (approximation)"
ESTIMATE, LONG_RUN, ALARM = "estimate, 95% interval", "long run", "disagrees"
MOST_CURVES = 6
MOST_VALUES = 6
EARLY = 0.04  # of the horizon: a chance that starts at 0 must not stretch a log axis for ever


def draw_result(result: "Result") -> Figure:
    titled_panels, note = panels_of(result)
    panels = [panel for _, panel in titled_panels]
    return page(
        result.model.name or result.model.source,
        panels,
        [*result.summary().splitlines(), note, *result.notes],
    )


def panels_of(result: "Result") -> tuple[list[tuple[str, Panel]], str]:
    """Each panel with the name of what it shows, and a note on how the curves were found."""
    table = result.table.reindex(columns=[*finer.COLUMNS, "verdict"])
    unit, curved, single = result.model.time_unit, {}, []
    panels: list[tuple[str, Panel]] = []
    for measure, rows in table.groupby(table["measure"].map(family), sort=False):
        timed = rows["time"].between(0, math.inf, inclusive="neither") & _best(rows).notna()
        if timed.any():
            sizes = _best(rows).groupby(rows["measure"], sort=False).max()
            curved[str(measure)] = rows, list(sizes.nlargest(MOST_CURVES).index)
        elif rows["measure"].nunique() > 1 or measure in finer.SHARES:
            for time, block in rows.groupby("time", dropna=False):
                name = titled(str(measure), unit, time)  # type: ignore[arg-type]
                panels.append((name, partial(by_subject, name, block)))
        else:
            single += rows.to_dict("records")
    extra = finer.curves(result, [name for _, names in curved.values() for name in names])
    for start in range(0, len(single), MOST_VALUES):
        some = single[start : start + MOST_VALUES]
        panels.append(("single values", partial(_single_values, some, unit)))
    over_time: list[tuple[str, Panel]] = [
        (f"{measure} over time", partial(_over_time, rows, names, extra.table, unit))
        for measure, (rows, names) in curved.items()
    ]
    return [*over_time, *panels], extra.note


def _best(rows: pd.DataFrame) -> pd.Series:
    return rows["exact"].astype(float).fillna(rows["estimate"].astype(float))


def _subject(measure: str) -> str:
    return split_measure(measure)[1] or measure


def _over_time(
    table: pd.DataFrame, names: list[str], fine: pd.DataFrame, unit: str, axes: Axes
) -> Key:
    measure, times = family(names[0]), np.unique(finite(table["time"]))
    logged = finer.spans_decades(times.tolist())
    beyond = times[-1] * ((times[-1] / times[0]) ** 0.12 if logged else 1.12)
    key: Key = {}
    subjects: Key = {}
    for name, colour in zip(names, COLOURS, strict=False):
        rows, curve = (each[each["measure"] == name].sort_values("time") for each in (table, fine))
        look = (BLUE, AMBER) if name == measure else (colour, colour)
        drawn = _curve(axes, curve, rows[rows["time"] < math.inf], look)
        drawn |= _long_run(axes, rows[rows["time"] == math.inf], beyond, look)
        if drawn:
            subjects[_subject(name)], key = next(iter(drawn.values())), drawn | key
    start = 0 if logged else EARLY * times[-1]
    if len(times) < finer.ENOUGH_TIMES:
        start = min(start, times[times > 0][0])
    own, more = (t[t["measure"].isin(names) & (t["time"] >= start)] for t in (table, fine))
    span = np.append(finite(own[finer.COLUMNS[2:]]), finite(more[["exact", "estimate", "twin"]]))
    # With no event seen, the estimates are all 0 or 1, and only the bounds say anything.
    centres = np.append(_best(own), _best(more))
    set_scale(
        axes,
        "y",
        choose_scale(measure, span if np.isin(centres, (0, 1)).all() else centres),
        span,
        least=10,
    )
    _time_axis(axes, times, logged, beyond if LONG_RUN in key else None)
    left_out = table["measure"].nunique() > len(names)
    axes.set_title(wrapped(titled(measure, unit) + f", the {len(names)} largest" * left_out, 30, 2))
    axes.set_xlabel(f"time ({wrapped(unit, 40, 1)})" if unit else "time")
    axes.grid()
    if names != [measure]:
        if BAND in key:  # the page has one legend, and these bands are not amber
            key[f"{BAND} in its curve's colour"] = key.pop(BAND)
        legend(axes, subjects, loc="best", fontsize=7, frameon=True, edgecolor="none")
    elif len(limit := own[own["time"] == math.inf]) and 0 < abs(_best(limit).iloc[0]) != 1:
        sign = "=" if limit["exact"].notna().all() else "≈"
        text = f"long run {sign} {number(_best(limit).iloc[0])}"
        axes.set_title(text, loc="right", size=8, weight="normal", color=GREY)
    return key


def _curve(axes: Axes, fine: pd.DataFrame, own: pd.DataFrame, colours: tuple[str, str]) -> Key:
    """Exact over simulated. A line is drawn only through a fine grid; few points stay points."""
    dense = len(own) >= finer.ENOUGH_TIMES
    curve = own if dense else fine
    key: Key = {}
    time, exact, estimate, low, high, twin = (curve[c].astype(float) for c in finer.COLUMNS[1:])
    if exact.notna().any():
        (key[EXACT],) = axes.plot(time, exact, color=colours[0], linewidth=1.4, zorder=4)
    elif own["exact"].notna().any():
        (key[EXACT],) = axes.plot(own["time"], own["exact"], "_", color=colours[0], markersize=12)
    if estimate.notna().any():
        band = axes.fill_between(time, low, high, color=colours[1], alpha=0.35, linewidth=1.5)
        thin = 0.9 if exact.isna().all() else 0
        key[BAND] = band, axes.plot(time, estimate, color=colours[1], linewidth=thin)[0]
    if twin.notna().any():
        (key[TWIN],) = axes.plot(time, twin, "--", color=PURPLE, linewidth=1.3, zorder=4)
    if not dense and own["estimate"].notna().any():
        key[ESTIMATE] = _estimates(axes, own["time"], own)
    return key | _alarms(axes, own["time"], own)


def _estimates(axes: Axes, x: Any, rows: pd.DataFrame) -> Any:
    look = {"color": "0.15", "markersize": 3, "zorder": 5}
    return dots(axes, x, rows["estimate"], rows["low"], rows["high"], **look)


def _alarms(axes: Axes, x: Any, rows: pd.DataFrame) -> Key:
    wrong = (rows["verdict"] == "disagree").to_numpy()
    if not wrong.any():
        return {}
    look: Look = {"color": RED, "markersize": 9, "markeredgewidth": 2, "zorder": 6}
    return {ALARM: axes.plot(np.asarray(x)[wrong], rows["estimate"][wrong], "x", **look)[0]}


def _long_run(axes: Axes, rows: pd.DataFrame, x: float, colours: tuple[str, str]) -> Key:
    """The value at infinity, at its own tick past the last time."""
    if not finite(_best(rows)).size:
        return {}
    value, exact = _best(rows).iloc[0], rows["exact"].notna().any()
    key = {LONG_RUN: axes.axhline(value, color=GREY, linewidth=0.8, linestyle=":")}
    if exact:
        axes.plot(x, value, "_", color=colours[0], markersize=12, markeredgewidth=1.4, zorder=4)
    if rows["estimate"].notna().any():
        key[ESTIMATE] = _estimates(axes, [x], rows)
    return key | _alarms(axes, [x], rows)


def _time_axis(axes: Axes, times: np.ndarray, logged: bool, infinity: float | None) -> None:
    last = times[-1]
    if logged:
        set_scale(axes, "x", "log", [times[0], infinity or last])
    else:
        first = times[0] if len(times) >= finer.ENOUGH_TIMES else 0
        axes.set_xlim(first, (infinity or last) + 0.04 * (last - first))
        axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    if infinity:
        ticks = [t for t in axes.get_xticks() if axes.get_xlim()[0] <= t <= last * (1 + 1e-9)]
        axes.set_xticks([*ticks, infinity], [*(f"{tick:g}" for tick in ticks), "∞"])


def by_subject(title: str, rows: pd.DataFrame, axes: Axes) -> None:
    """Bars for the largest states, causes or crews. A simulated one has its interval."""
    rows = rows.assign(best=_best(rows)).sort_values("best", ascending=False, kind="stable")
    top, shares = rows.head(MOST_BARS), family(rows["measure"].iloc[0]) in finer.SHARES
    scale, simulated = 100 if shares else 1, top["exact"].isna()
    values = top["best"] * scale
    texts = ["no value" if math.isnan(v) else number(v, 3) + "%" * shares for v in values]
    interval = tuple(top[end].astype(float) * scale for end in ("low", "high"))
    colours = [AMBER if each else BLUE for each in simulated]
    bars(axes, list(map(_subject, top["measure"])), values, interval, texts, colours)  # type: ignore[arg-type]
    axes.set_title(title + f", the {MOST_BARS} largest" * (len(rows) > MOST_BARS), loc="center")
    lined = ["lines: simulated, 95%"] * bool(top["low"].notna().any())
    axes.set_xlabel("; ".join([*["bars: exact"] * (not simulated.all()), *lined]), color=GREY)


def _single_values(rows: list[dict[Any, Any]], unit: str, axes: Axes) -> Key:
    """Each value in figures, and beside it its interval, on a scale of its own."""
    axes.set(xlim=(0, 1), ylim=(max(len(rows), 4), 0))
    axes.set_axis_off()
    axes.set_title("single values")
    key: Key = {}
    for y, row in enumerate(rows):
        exact = not math.isnan(row["exact"])
        value = row["exact"] if exact else row["estimate"]
        name = wrapped(titled(row["measure"], "", row["time"]), 34, 1)
        figures = f"{number(value, 5 if exact else 4)} {unit_of(row['measure'], unit)}"
        axes.text(0, y + 0.36, name, color=GREY, size=8.5)
        figures = "no value" if math.isnan(value) else "≈ " * (not exact) + figures
        if not exact and value == math.inf > row["low"]:  # no failure was seen
            figures = f"over {number(row['low'], 3)} {unit_of(row['measure'], unit)}"
        axes.text(0, y + 0.46, wrapped(figures, 24, 1), size=11, va="top")
        if math.isfinite(row["high"] - row["low"]) and row["high"] > row["low"]:
            key |= _interval(axes, row, y + 0.45)
    return key


def _interval(axes: Axes, row: dict[Any, Any], y: float) -> Key:
    span = finite([row[column] for column in finer.COLUMNS[2:]])
    x = {c: 0.62 + 0.3 * (row[c] - span.min()) / np.ptp(span) for c in finer.COLUMNS[2:]}
    axes.plot([x["low"], x["high"]], [y, y], color="0.15", linewidth=1.1)
    key = {ESTIMATE: axes.plot(x["estimate"], y, "o", color="0.15", markersize=3)[0]}
    for column, label, look in (("exact", EXACT, "-"), ("twin", TWIN, "--")):
        if math.isfinite(x[column]):
            colour = BLUE if column == "exact" else PURPLE
            (key[label],) = axes.plot([x[column]] * 2, [y - 0.2, y + 0.1], look, color=colour)
    if row["verdict"] == "disagree":
        key |= _alarms(axes, [x["estimate"]], pd.DataFrame([row | {"estimate": y}]))
    digits = next(
        d
        for d in range(3, 18)
        if number(row["low"], d - 1) != number(row["high"], d - 1) or d == 17
    )
    ends = f"{number(row['low'], digits)} to {number(row['high'], digits)}"
    axes.text(0.77, y + 0.16, ends, size=7.5, color=GREY, ha="center", va="top")
    return key
