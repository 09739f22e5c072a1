"""A DataFrame as a readable table, as CSV and as JSON."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from . import __version__
from .model.output import plain_cell

RESULT_FORMAT = 1

_ESTIMATED = ("estimate", "value", "low", "high", "simpy", "fast")


def _is_blank(value: object) -> bool:
    return value is None or value is pd.NA or value != value


def _significant(value: float, digits: int = 8) -> str:
    """Near 1, more digits: an availability is read by how far it falls short."""
    if 0.9999 < value < 1:
        digits = min(16, 4 + math.ceil(-math.log10(1 - value)))
    return f"{value:.{digits}g}"


def _to_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if not (math.isfinite(value) and value and 0 < error < math.inf):
        return _significant(value)
    decimals = 1 - math.floor(math.log10(error))
    digits = min(16, max(2, decimals + 1 + math.floor(math.log10(abs(value)))))
    if 1e-4 <= abs(value) < 1e8:
        return (
            f"{value:.{digits - 1 - math.floor(math.log10(abs(value)))}f}"
            if decimals > 0
            else f"{round(value, decimals):.0f}"
        )
    return f"{value:.{digits - 1}e}"


def _interval_of(column: str) -> tuple[str, str]:
    """The columns that would bound this one."""
    if column in _ESTIMATED:
        return "low", "high"
    stem = column.removesuffix("_low").removesuffix("_high")
    return f"{stem}_low", f"{stem}_high"


def _readable(column: str, row: Mapping[Any, Any]) -> str:
    value = row[column]
    if _is_blank(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if column == "std_error":
        return f"{value:.2g}"
    if column == "ess":
        return f"{value:.0f}"
    if column == "twin":  # an approximation, which must not look surer than the estimate
        return _to_error(value, max(abs(value - row["estimate"]), row["std_error"]))
    low, high = (row.get(name, math.nan) for name in _interval_of(column))
    if high > low:
        return _to_error(value, (high - low) / 4)
    return _significant(value)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text, each number rounded to the digits that mean something."""
    rows = [[_readable(column, row) for column in row] for row in table.to_dict("records")]
    return pd.DataFrame(rows, columns=table.columns, dtype=object)


def to_text(table: pd.DataFrame) -> str:
    cells = readable(table)
    columns = []
    for name in table.columns:
        texts = [str(name), *cells[name]]
        width = max(map(len, texts))
        numeric = pd.api.types.is_numeric_dtype(table[name])
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def to_csv(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if _is_blank(value):
            return ""
        return (
            repr(value).removesuffix(".0") if isinstance(value, float) else plain_cell(str(value))
        )

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, table.columns))
    writer.writerows(map(cell, row.values()) for row in table.to_dict("records"))
    return text.getvalue()


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become "inf" and null."""
    if isinstance(value, Mapping):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if _is_blank(value):
        return None
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def to_json(table: pd.DataFrame, about: Mapping[str, Any]) -> str:
    head = {"format": RESULT_FORMAT, "kofn": __version__}
    document = _strict({**head, **about, "rows": table.to_dict("records")})
    return json.dumps(document, indent=2, allow_nan=False, default=str) + "\n"


def print_notes(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        print(note, file=sys.stderr)


def print_table(table: pd.DataFrame, form: str) -> None:
    """Print a table, and the notes in its `attrs`. JSON holds all of its `attrs`."""
    if form == "table":
        print(to_text(table))
    else:
        sys.stdout.write(to_csv(table) if form == "csv" else to_json(table, table.attrs))
    print_notes(table.attrs.get("notes", ()))
