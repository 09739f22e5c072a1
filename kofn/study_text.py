"""Studies laid out for a terminal. CSV and JSON hold the whole table instead."""

import pandas as pd

from .experiments.studies.sensitivity import SHARES
from .tables import print_notes, print_table, readable, to_text

_MOST_DESIGNS = 12


def print_study(table: pd.DataFrame, form: str) -> None:
    if form != "table":
        print_table(table, form)
        return
    layout = {"sensitivity": _sensitivity, "optimize": _designs}.get(table.attrs["study"], _points)
    print("\n\n".join(layout(table)))
    print_notes(table.attrs["notes"])


def _filled(table: pd.DataFrame) -> str:
    """The table without the columns that are empty."""
    return to_text(table.loc[:, (table.notna() & (table != "")).any()])


def _points(table: pd.DataFrame) -> list[str]:
    """One block for each measure and time, so that the points can be compared down a column."""
    if table.attrs["study"] == "sweep" and table["difference_low"].isna().all():
        table = table.drop(columns="difference")
    return [
        f"{_heading(block)}\n{_filled(block.drop(columns=['measure', 'time', 'std_error']))}"
        for _, block in table.groupby(["measure", "time"], sort=False, dropna=False)
    ]


def _heading(block: pd.DataFrame) -> str:
    measure, time = block.iloc[0][["measure", "time"]]
    return measure if pd.isna(time) else f"{measure} at {time:g}"


def _sensitivity(table: pd.DataFrame) -> list[str]:
    parts = []
    for (measure, _), block in table.groupby(["measure", "time"], sort=False, dropna=False):
        rest = block.drop(columns=["measure", "time", "std_error"])
        if measure in SHARES:
            parts.append(_filled(rest.rename(columns={"input": "cause", "value": measure})))
            continue
        first = readable(block).iloc[0]
        interval = f", from {first['low']} to {first['high']}" if first["low"] else ""
        heading = f"{_heading(block)} = {first['value']} ({first['method']}{interval})"
        parts.append(f"{heading}\n{_filled(rest.drop(columns=['value', 'low', 'high', 'method']))}")
    return parts


def _designs(table: pd.DataFrame) -> list[str]:
    shown = max(_MOST_DESIGNS, int((table["status"] == "undecided").sum()))
    parts = [_filled(table.head(shown).drop(columns="front"))]
    if len(table) > shown:
        parts[0] += f"\n... and {len(table) - shown} more, which --format csv lists."
    if table["front"].any():
        cost, benefit = table.attrs["front"]
        front = table[table["front"]].sort_values(cost).drop(columns=["front", "method", "note"])
        parts.append(f"The front of {cost} against {benefit}\n{_filled(front)}")
    return parts
