"""What the page says. The templates lay it out, and escape all of it."""

import base64
import math
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from .. import tables
from ..model.errors import InputError, RefusedError
from ..model.measures import split_measure
from ..model.plan import DiagramPlan
from . import glossary, recipe
from .words import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..result import Result

MOST_STATES = 12  # a larger diagram would not be legible in the page
MOST_ROWS = {"notebook": 60, "page": 2000}
MOST_HEADLINES = 8


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def notebook_html(result: "Result") -> str:
    return _templates().get_template("notebook.html").render(_basics(result, "notebook"))


def page_html(result: "Result") -> str:
    from ..plots.canvas import page
    from ..plots.results import panels_of

    panels, curves_note = panels_of(result)
    drawn = [(name, panel) for name, panel in panels if name != "single values"]
    model_text = None
    with suppress(InputError):  # a scipy distribution has no file form
        model_text = result.model.to_toml()
    measures = dict.fromkeys(split_measure(name)[0] for name in result.table["measure"])
    return (
        _templates()
        .get_template("page.html")
        .render(
            **_basics(result, "page"),
            **_causes(result),
            verdict=glossary.verdict(result),
            headlines=_headlines(result),
            passages=describe(result.model),
            diagram=_diagram(result),
            curves=[(name, _image(page("", [panel]))) for name, panel in drawn],
            curves_note=curves_note,
            terms={name: glossary.MEASURES[name] for name in measures}
            | {name: text for name, text in glossary.COLUMNS.items() if name in result.table},
            model_file=recipe.MODEL_FILE,
            model_text=model_text,
            command=recipe.command(result),
            has_processes=bool(result._asked.get("processes")),
            versions=recipe.versions(),
        )
    )


def _basics(result: "Result", where: str) -> dict[str, Any]:
    return {
        "result": result,
        "title": result.model.name or result.model.source or "A k-out-of-n system",
        "table": _table(result.table, MOST_ROWS[where]),
    }


def _table(table: pd.DataFrame, most: int) -> dict[str, Any]:
    return {
        "columns": list(table.columns),
        "numeric": [pd.api.types.is_numeric_dtype(table[name]) for name in table.columns],
        "rows": tables.readable(table.head(most)).to_numpy().tolist(),
        "more": max(len(table) - most, 0),
    }


def _image(figure: "Figure") -> str:
    """As an image rather than inline, a picture can run nothing and share no id with another."""
    from ..plots.canvas import render

    return f"data:image/svg+xml;base64,{base64.b64encode(render(figure, 'svg')[0]).decode()}"


def _headlines(result: "Result") -> list[dict[str, str]]:
    """Each measure's value at its last time."""
    from ..plots.scales import number, titled, unit_of

    table, unit = result.table, result.model.time_unit
    valued = table[table.filter(["exact", "estimate"]).notna().any(axis=1)]
    last = valued.sort_values("time", kind="stable").drop_duplicates("measure", keep="last")
    last = last.sort_index().head(MOST_HEADLINES)
    headlines = []
    for row, text in zip(
        *(t.to_dict("records") for t in (last, tables.readable(last))), strict=True
    ):
        exact = not math.isnan(row.get("exact", math.nan))
        when = titled("", unit, row["time"]).strip(", ")
        how = "exact" if exact else f"simulated: {text['low']} to {text['high']}"
        headlines.append(
            {
                "name": row["measure"],
                "value": number(row["exact"], 5) if exact else text["estimate"],
                "unit": unit_of(row["measure"], unit),
                "how": "; ".join(filter(None, [when, how])),
            }
        )
    return headlines


def _causes(result: "Result") -> dict[str, Any]:
    from ..plots import finer
    from ..plots.canvas import page
    from ..plots.results import by_subject
    from ..plots.scales import family

    found = finer.causes(result)
    table = found.table.dropna(subset=["exact", "estimate"], how="all")
    table = table.assign(value=table["exact"].where(table["exact"].notna(), table["estimate"]))
    table = table.sort_values("value", ascending=False, kind="stable")
    pictures = []
    lines: dict[str | None, dict[str, Any]] = {}
    for measure, title in zip(
        finer.SHARES, ("share of down time", "share of outages"), strict=True
    ):
        rows = table[table["measure"].map(family) == measure]
        if len(rows) > 1:
            pictures.append((title, _image(page("", [partial(by_subject, title, rows)]))))
        for row in rows.to_dict("records"):
            cause = split_measure(row["measure"])[1]
            interval = f" ({100 * row['low']:.3g} to {100 * row['high']:.3g})"
            share = f"{100 * row['value']:.3g}%" + interval * pd.isna(row["exact"])
            lines.setdefault(cause, {"cause": cause})[title] = share
    causes = _table(pd.DataFrame(list(lines.values())), MOST_ROWS["page"]) if lines else None
    return {"causes": causes, "cause_pictures": pictures, "causes_note": found.note}


def _diagram(result: "Result") -> str | None:
    from ..plots.diagram import draw_diagram

    if isinstance(result.model.plan, DiagramPlan) or 0 < (result.states or 0) <= MOST_STATES:
        with suppress(RefusedError):
            return _image(draw_diagram(result.model, MOST_STATES, titled=False))
    return None
