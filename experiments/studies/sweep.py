"""A model's measures over a grid of values of its keys."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from typing import Any

import pandas as pd

from ...model import Model
from ...model.changes import locate
from ...model.errors import InputError
from ...model.fields import plain
from ...model.measures import MEASURES, Row
from ...model.times import frozen_keys, is_frozen
from ..defaults import Measures, Times, study_rows
from .points import MOST_POINTS, Evaluator, Point, Variant, combine, row_cells

Grid = Mapping[str, Iterable[Any]]
Design = dict[str, Any]

_TAKEN = {"measure", "time", "value", "std_error", "low", "high", "method", "note", "status"}
_TAKEN |= {"front", "difference", "difference_low", "difference_high", *MEASURES}


def sweep(
    model: Model, vary: Grid, times: Times, measures: Measures, evaluator: Evaluator
) -> pd.DataFrame:
    if not vary:
        raise InputError("vary: nothing is varied. Give a parameter or dotted key and its values.")
    grid = designs(model, vary)
    variants = evaluator.variants(model, grid)
    first = first_valid(model, variants)
    rows = study_rows(variants[first], times, measures, evaluator.options.rare)  # type: ignore[arg-type]
    points = evaluator.evaluate(variants, rows, "Sweep")
    table = compared([design_cells(design) for design in grid], points, points[first], rows)
    table.attrs = {**evaluator.about("sweep", model), "varied": list(design_cells(grid[0]))}
    return table


def designs(model: Model, vary: Grid) -> list[Design]:
    """Every combination of the values, the last key changing fastest."""
    axes = {}
    for key, values in vary.items():
        locate(model.to_dict(), key)
        many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[key] = [plain(each) for each in islice(values, MOST_POINTS + 1)] if many else [values]
        if not axes[key]:
            raise InputError(f"vary: {key} has no values. Give at least one.")
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"vary: this is past the limit of {MOST_POINTS:,} combinations.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def first_valid(model: Model, variants: Sequence[Variant]) -> int:
    """If no combination is valid, the mistake is in the key rather than in its values."""
    for index, each in enumerate(variants):
        if not isinstance(each, InputError):
            return index
    raise InputError(f"{model.source or 'Model'}: no combination is valid. {variants[0]}")


def design_cells(design: Design) -> dict[str, Any]:
    def cell(value: Any) -> Any:
        if value is None:
            return "none"
        if is_frozen(value):  # whose repr is an address
            keys = ", ".join(f"{name}={x:g}" for name, x in frozen_keys(value).items())
            return f"{value.dist.name}({keys})"
        return json.dumps(value, default=str) if isinstance(value, dict | list) else value

    return {f"parameters.{k}" if k in _TAKEN else k: cell(value) for k, value in design.items()}


def compared(
    labels: Sequence[Mapping[str, Any]], points: Sequence[Point], base: Point, rows: Sequence[Row]
) -> pd.DataFrame:
    """A line for each point and row, with its difference from the base point."""
    lines = []
    for label, point in zip(labels, points, strict=True):
        for row in rows:
            value, gap = point[row], combine([point[row], base[row]], [1, -1])
            spread = gap.cells() if point is not base else {"value": gap.number}
            lines.append(
                {
                    **label,
                    **row_cells(row),
                    **value.cells(),
                    "difference": spread["value"],
                    "difference_low": spread.get("low", math.nan),
                    "difference_high": spread.get("high", math.nan),
                    "method": value.method,
                    "note": value.note,
                }
            )
    return pd.DataFrame(lines)
