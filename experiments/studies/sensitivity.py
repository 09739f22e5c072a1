"""What to improve first: how each measure answers to each input, and what causes the outages."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ...model import Model
from ...model.lists import names_in
from ...model.measures import Row, make_rows
from ..defaults import Measures, Times, study_rows
from .derivatives import Slope, Stencil, exact_slopes, find_stencil, scaled, simulated_slopes
from .inputs import default_inputs, find_input
from .points import EXACT, SIMULATED, Evaluator, Point, Value, combine, row_cells

SHARES = ("outage_share", "downtime_share")
COLUMNS = (
    *("measure", "time", "input", "at", "value", "std_error", "low", "high"),
    *("derivative", "derivative_low", "derivative_high"),
    *("elasticity", "elasticity_low", "elasticity_high", "method", "note"),
)


def sensitivity(
    model: Model,
    inputs: str | Iterable[str] | None,
    times: Times,
    measures: Measures,
    evaluator: Evaluator,
) -> pd.DataFrame:
    names = default_inputs(model) if inputs is None else names_in(inputs)
    chosen = [find_input(model, name) for name in names]
    placed = {each.name: find_stencil(model, each) for each in chosen}
    stencils = [stencil for stencil in placed.values() if stencil]
    rows = study_rows(model.plan, times, measures, evaluator.options.rare)
    shares = make_rows(model.plan, SHARES, []) if model.plan.causes else []
    (base,) = evaluator.evaluate([model.plan], rows, "Sensitivity")
    (causes,) = evaluator.evaluate([model.plan], shares, "Causes") if shares else [{}]
    slopes = _slopes(stencils, base, evaluator)
    lines = []
    for row in rows:
        ranked = [
            _line(row, base[row], s, *found[row]) for s, found in zip(stencils, slopes, strict=True)
        ]
        lines += sorted(ranked, key=lambda line: _largest_first(line["elasticity"]))
    lines += _share_lines(model, causes)
    table = pd.DataFrame(lines, columns=list(COLUMNS))
    counts = [name for name, stencil in placed.items() if stencil is None]
    notes = [f"No derivative for the whole numbers {', '.join(counts)}: sweep them."] * bool(counts)
    table.attrs = evaluator.about("sensitivity", model, *notes)
    return table


def _slopes(
    stencils: list[Stencil], base: Point, evaluator: Evaluator
) -> list[dict[Row, tuple[Slope, Slope]]]:
    """For each input, each row's derivative and elasticity."""
    finite = {row: value for row, value in base.items() if math.isfinite(value.number)}
    exact, simulated = (
        {row: value for row, value in finite.items() if value.method == method}
        for method in (EXACT, SIMULATED)
    )
    slopes = simulated_slopes(stencils, simulated, evaluator)
    derivatives = exact_slopes(stencils, exact, evaluator)
    for stencil, found, each in zip(stencils, slopes, derivatives, strict=True):
        for row, value in base.items():
            if row in exact:
                ratio = stencil.input.at / value.number if value.number else math.nan
                found[row] = each[row], scaled(each[row], ratio)
            elif row not in simulated:
                found[row] = Slope(note=value.note or "the measure has no finite value"), Slope()
    return slopes


def _line(
    row: Row, value: Value, stencil: Stencil, derivative: Slope, elasticity: Slope
) -> dict[str, Any]:
    line = {**row_cells(row), "input": stencil.input.name, "at": stencil.input.at, **value.cells()}
    exact, note = value.method == EXACT, derivative.note
    nothing = exact and derivative.low <= 0 <= derivative.high and elasticity.error < 1e-10
    if nothing:
        note = ""
    elif exact and not derivative.is_accurate:
        note = note or "fewer than six digits hold"
    for name, slope in (("derivative", derivative), ("elasticity", elasticity)):
        line[name] = 0.0 if nothing else slope.value
        if not exact or note:
            line |= {f"{name}_low": slope.low, f"{name}_high": slope.high}
    return line | {"method": value.method, "note": note}


def _largest_first(number: float) -> float:
    return math.inf if math.isnan(number) else -abs(number)


def _share_lines(model: Model, causes: Point) -> list[dict[str, Any]]:
    """The share of each cause, and of each group that has several."""
    lines: list[dict[str, Any]] = []
    for measure in SHARES:
        shares = {str(row.subject): v for row, v in causes.items() if row.measure == measure}
        for group in model.groups:
            own = [v for cause, v in shares.items() if f"{cause}.".startswith(f"{group}.")]
            if len(own) > 1:
                shares[group] = combine(own, [1.0] * len(own))
        for cause, value in sorted(shares.items(), key=lambda item: _largest_first(item[1].number)):
            about = {"method": value.method, "note": value.note}
            lines.append({"measure": measure, "input": cause, **value.cells(), **about})
    return lines
