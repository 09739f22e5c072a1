"""The rows of a table: those that the user asks for, and otherwise ones that suit the model."""

import math
from collections.abc import Iterable

from ..model.errors import InputError
from ..model.lists import names_in, split_list
from ..model.measures import TIMELESS, Row, check_times, make_rows, split_measure, undefined
from ..model.plan import DiagramPlan, Group, Plan, Prices

Times = float | Iterable[float] | None
Measures = str | Iterable[str] | None


def listed_times(times: float | Iterable[float]) -> list[float]:
    if isinstance(times, str):
        return check_times(split_list(times))  # type: ignore[arg-type]
    return check_times(times if isinstance(times, Iterable) else [times])


def choose_rows(plan: Plan, times: Times, measures: Measures, rare: bool = False) -> list[Row]:
    """Defaults never include a row that the model does not have, or that says nothing."""
    moments = default_times(plan) if times is None else listed_times(times)
    names = default_measures(plan, rare) if measures is None else names_in(measures)
    rows: list[Row] = []
    for name in names:
        measure = split_measure(name)[0]
        at = moments
        if times is None and measure not in _SETTLING:
            at = [time for time in at if time < math.inf]
        if times is None and rare and measure in _SETTLING and math.inf in at:
            at = [math.inf]
        if measure not in TIMELESS and (times is None or measures is None):
            defined = [time for time in at if not undefined(plan, Row(measure, time))]
            at = defined if defined or measures is None else at
        rows += make_rows(plan, [name], at)
    if not rows:
        raise InputError("There is nothing to find. Give at least one measure and one time.")
    return list(dict.fromkeys(rows))


# The measures whose long-run value is worth a default row.
_SETTLING = (
    *("availability", "unavailability", "failure_frequency", "failed_units", "margin"),
    *("busy", "vacation", "cost_rate", "state"),
)


def study_rows(plan: Plan, times: Times, measures: Measures, rare: bool = False) -> list[Row]:
    """As `choose_rows`, with fewer defaults, since a study repeats them for every design."""
    lasting = can_recover(plan)
    if measures is None:
        wanted = "availability" if lasting else "reliability"
        priced = ["cost_rate"] if lasting and plan.prices != Prices() else []
        measures = [f"un{wanted}" if rare else wanted, *priced, "mttf"]
    rows = choose_rows(plan, times, measures, rare)
    if times is not None:
        return rows
    settled = {row.name for row in rows if row.time == math.inf}
    middle = default_times(plan)[1]
    return [r for r in rows if r.time in (None, math.inf if r.name in settled else middle)]


def default_measures(plan: Plan, rare: bool = False) -> list[str]:
    if rare:
        recovering = ["unavailability", "failure_frequency"] if can_recover(plan) else []
        return ["unreliability", *recovering, "mttf"]
    priced = ["cost_rate"] if plan.prices != Prices() else []
    if not can_recover(plan):
        return ["reliability", *priced, "mttf"]
    return ["availability", "reliability", "failure_frequency", *priced, "mttf", "mut", "mdt"]


def default_times(plan: Plan) -> list[float]:
    """Three round times around the time that the system would last with no repairs."""
    if isinstance(plan, DiagramPlan):
        leaving = [arc.law.mean for arc in plan.arcs if arc.source == 0 and arc.law.mean > 0]
        scale = 2 / sum(1 / mean for mean in leaving) if leaving else math.inf
    else:
        shocks = [shock.interval.mean for shock in plan.shocks if shock.interval]
        scale = min([*map(_endurance, plan.groups), *shocks])
    scale = scale if scale < math.inf else 1.0
    spread = (0.5, 2, 5) if can_recover(plan) else (0.2, 0.5, 1.2)
    times = list(dict.fromkeys(_round(scale * factor) for factor in spread))
    return [*times, math.inf] if can_recover(plan) else times


def can_recover(plan: Plan) -> bool:
    """Whether anything can bring the system back up once it is down."""
    if isinstance(plan, DiagramPlan):
        return any(plan.down[arc.source] and not plan.down[arc.target] for arc in plan.arcs)
    repaired = any(kind.repair for group in plan.groups for kind in group.kinds)
    restored = plan.restore or any(shock.restore for shock in plan.shocks)
    return bool(restored or (repaired and plan.on_failure != "halt"))


def _endurance(group: Group) -> float:
    rate = sum(kind.count / mode.law.mean for kind in group.kinds for mode in kind.modes) / group.n
    lives = math.log((group.n + 0.5) / (group.k - 0.5)) + group.spares.count / group.n
    return lives / rate if rate else math.inf


def _round(time: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on."""
    power = math.floor(math.log10(time))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / time)))
