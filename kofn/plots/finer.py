"""Asking a result's engines for more than its table holds: smooth curves, and causes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..analytic import MAX_STATES
from ..experiments import evaluate
from ..experiments.defaults import choose_rows
from ..experiments.twin import STATE_BUDGET, solve_twin
from ..model.errors import KofnError
from ..model.progress import Progress
from ..progress import shown

if TYPE_CHECKING:
    from ..result import Result

SHARES = ("downtime_share", "outage_share")
ENOUGH_TIMES = 25  # a table with so many is a curve already
GRID_TIMES = 120
MOST_RUNS = 2**18  # a picture cannot show more precision, so it must not double a long job
COLUMNS = ["measure", "time", "exact", "estimate", "low", "high", "twin"]


@dataclass(frozen=True)
class Extra:
    table: pd.DataFrame  # has COLUMNS, and is empty if nothing more was found
    note: str = ""


def spans_decades(times: Sequence[float]) -> bool:
    """Whether the times call for a log axis. An even grid does not, however fine."""
    ordered = sorted(times)
    return len(ordered) > 2 and ordered[0] > 0 and ordered[len(ordered) // 3] < ordered[-1] / 50


def curves(result: "Result", measures: Sequence[str]) -> Extra:
    """These measures on a fine grid up to the table's last time, unless it has one."""
    times = sorted({time for time in result.table["time"] if math.isfinite(time)})
    if not measures or len(times) >= ENOUGH_TIMES:
        return Extra(pd.DataFrame(columns=COLUMNS))
    if spans_decades(times):
        grid = np.geomspace(times[0], times[-1], GRID_TIMES)
    else:  # closer near 0, where a repairable system settles
        grid = times[-1] * np.linspace(0, 1, GRID_TIMES) ** 1.5
    return _ask(result, measures, grid.tolist())


def causes(result: "Result") -> Extra:
    """Each cause's share of the down time and of the outages."""
    if not result.model.plan.causes:
        return Extra(pd.DataFrame(columns=COLUMNS), "Nothing can take this system down.")
    return _ask(result, SHARES, [])


def _ask(result: "Result", measures: Sequence[str], times: list[float]) -> Extra:
    if result.partial or result._asked.get("processes"):
        why = "was stopped early" if result.partial else "had processes of its own"
        note = f"Only the table's rows are shown, because the run {why}."
        return Extra(pd.DataFrame(columns=COLUMNS), note)
    engines = {"exact": _solved, "estimate": _simulated, "twin": _twin}
    table, notes = pd.DataFrame(columns=COLUMNS[:2]).astype({"time": float}), []
    with shown(True) as bar:
        for column, engine in engines.items():
            if column not in result.table or result.table[column].isna().all():
                continue
            wanted = list(measures)
            if column == "twin":  # it stands in only where there is no exact value
                known = table.reindex(columns=COLUMNS).dropna(subset="exact")["measure"]
                wanted = [name for name in wanted if name not in set(known)] if times else []
            try:
                if wanted:
                    found, note = engine(result, {"measures": wanted, "times": times}, bar)
                    table = table.merge(found, how="outer", on=COLUMNS[:2])
                    notes.append(note)
            except KofnError as error:
                notes.append(str(error) if column == "estimate" or not result.verdict else "")
    return Extra(table.reindex(columns=COLUMNS), " ".join(filter(None, notes)))


def _solved(result: "Result", rows: dict[str, Any], bar: Progress) -> tuple[pd.DataFrame, str]:
    how = {name: result._asked[name] for name in ("method", "max_states") if name in result._asked}
    # Near 1 the sum of the up states is all rounding noise, and its complement is smooth.
    near_one = [name for name in rows["measures"] if name in ("availability", "reliability")]
    names = [*rows["measures"], *(f"un{name}" for name in near_one)]
    table = evaluate.solve(
        result.model, times=rows["times"], measures=names, progress=bar, **how
    ).table
    for name in near_one:
        own, other = (table["measure"] == each for each in (name, f"un{name}"))
        short = table.loc[other, "exact"].to_numpy()
        table.loc[own, "exact"] = np.where(short < 0.5, 1 - short, table.loc[own, "exact"])
    return table, ""


def _simulated(result: "Result", rows: dict[str, Any], bar: Progress) -> tuple[pd.DataFrame, str]:
    options = {**result.options, "workers": result._asked.get("workers")}
    if options.pop("precision", None) or "runs" in options:
        options["runs"] = min(result.runs or 1, MOST_RUNS)
    seen = evaluate.simulate(result.model, progress=bar, **rows, **options)
    what = "bands" if rows["times"] else "simulated shares"
    return seen.table, f"The {what} come from {seen.runs:,} runs, and are not part of any verdict."


def _twin(result: "Result", rows: dict[str, Any], bar: Progress) -> tuple[pd.DataFrame, str]:
    plan = result.model.plan
    budget = min(result._asked.get("max_states", MAX_STATES), STATE_BUDGET)
    values = solve_twin(plan, choose_rows(plan, **rows), budget, bar).solution.values
    lines = [(row.name, row.time, value) for row, value in values.items()]
    return pd.DataFrame(lines, columns=["measure", "time", "twin"]), ""
