"""The best design, its runners-up, and the front of cost against availability."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from ...model import Model
from ...model.errors import InputError
from ...model.measures import Row
from ...model.plan import Plan, Prices
from .goals import Candidate, Goal, column_of
from .points import EXACT, MOST_POINTS, SIMULATED, Evaluator, variant
from .search import Box, refine
from .sweep import Design, Grid, design_cells, designs, first_valid

Ranges = Mapping[str, tuple[float, float]]

LEVEL = 0.05  # the chance of claiming a wrong winner
_LOOKS = 4  # at the close designs, each with four times the runs of the last
_MOST_CONTINUOUS = 6
_RUNNERS_UP = 3


def optimize(
    model: Model,
    vary: Grid,
    between: Ranges,
    minimize: str | None,
    maximize: str | None,
    require: str | Iterable[str],
    evaluator: Evaluator,
) -> pd.DataFrame:
    combinations, box = _space(model, vary, between)
    wanted = [
        (each | box.design(at), i) for i, each in enumerate(combinations) for at in box.grid()
    ]
    variants = evaluator.variants(model, [design for design, _ in wanted])
    plan: Plan = variants[first_valid(model, variants)]  # type: ignore[assignment]
    goal = Goal.parse(plan, wanted[0][0], minimize, maximize, require)
    axes = _front_axes(plan, goal)
    rows = list(dict.fromkeys([*goal.rows, *(axis for axis in axes if isinstance(axis, Row))]))

    def assess(chosen: Sequence[tuple[Design, int]], runs: int | None = None) -> list[Candidate]:
        plans = variants if chosen is wanted else [variant(model, design) for design, _ in chosen]
        points = evaluator.evaluate(plans, rows, "Optimize", runs=runs)
        return [Candidate(d, p, family) for (d, family), p in zip(chosen, points, strict=True)]

    candidates = assess(wanted)
    families = defaultdict(list)
    for each in candidates if box.ranges else []:
        families[each.family].append(each)
    for family in families.values():
        candidates += refine(box, goal, family, assess)
    candidates = list({repr(each.design): each for each in candidates}.values())
    doubtful = _decide(goal, candidates, evaluator, assess)
    front = _front(candidates, axes)
    table = _table(goal, candidates, doubtful, front, rows)
    table.attrs = evaluator.about("optimize", model, _conclusion(goal, candidates, doubtful))
    table.attrs |= {
        "varied": list(design_cells(wanted[0][0])),
        "front": [_column(axis) for axis in axes],
        "requirements": [[column_of(need.row), need.bound] for need in goal.requirements],
    }
    return table


def _space(model: Model, vary: Grid, between: Ranges) -> tuple[list[Design], Box]:
    """A range is of whole numbers if its ends are and the model takes nothing between."""
    listed, ranges = dict(vary), {}
    for key, values in listed.items():
        if isinstance(values, tuple) and len(values) == 2:
            raise InputError(
                f"vary: {key} = {values!r} has two readings. Put a range in between=, "
                "or give just these two values as a list."
            )
    for key, ends in between.items():
        pair = isinstance(ends, Sequence) and len(ends) == 2
        if key in vary or not (pair and all(isinstance(end, Real) for end in ends)):
            raise InputError(f"between: {key} = {ends!r} must be (low, high), and not in vary too.")
        low, high = map(float, ends)
        if not -math.inf < low < high < math.inf:
            raise InputError(f"between: {key} = {ends!r} must run from a lower number to a higher.")
        inside = variant(model, {key: low + (high - low) / math.pi})
        if low.is_integer() and high.is_integer() and "whole number" in str(inside):
            listed[key] = range(int(low), int(high) + 1)
        else:
            ranges[key] = low, high
    if not listed and not ranges:
        raise InputError("vary: nothing is varied. Give a parameter or dotted key and its values.")
    combinations, box = designs(model, listed), Box(ranges)
    if len(ranges) > _MOST_CONTINUOUS or len(combinations) * len(box.grid()) > MOST_POINTS:
        raise InputError(
            f"vary: this is past the limit of {_MOST_CONTINUOUS} continuous values, "
            f"or of {MOST_POINTS:,} designs. Vary less."
        )
    return combinations, box


def _front_axes(plan: Plan, goal: Goal) -> list[Row | str]:
    """What a design costs and what it gives, or nothing if it has no cost."""
    gives = [row for row in goal.rows if row.measure.endswith(("availability", "reliability"))]
    benefit = gives[0] if gives else Row("availability", math.inf)
    objective = goal.objective
    if isinstance(objective, str) and goal.sign > 0:
        return [objective, benefit]
    if isinstance(objective, Row) and objective.measure == "cost":
        return [objective, benefit]
    return [Row("cost_rate", math.inf), benefit] if plan.prices != Prices() else []


def _column(axis: Row | str) -> str:
    return column_of(axis) if isinstance(axis, Row) else next(iter(design_cells({axis: 0})))


def _front(candidates: list[Candidate], axes: list[Row | str]) -> set[int]:
    """The ids of the candidates that no other beats on both axes."""
    if not axes:
        return set()
    cost, benefit = axes
    assert isinstance(benefit, Row)
    sign = 1 if benefit.measure.startswith("un") else -1
    places = [
        (
            each.design[cost] if isinstance(cost, str) else each.point[cost].number,
            sign * each.point[benefit].number,
            id(each),
        )
        for each in candidates
    ]
    front, best = set(), math.inf
    for _, loss, identity in sorted(p for p in places if not math.isnan(p[0] + p[1])):
        if loss < best:
            best = loss
            front.add(identity)
    return front


def _decide(
    goal: Goal, candidates: list[Candidate], evaluator: Evaluator, assess: Any
) -> list[Candidate]:
    """Rank the candidates in place, and return those that remain in doubt.

    Unless the user fixed the effort, the doubtful ones get more runs first.
    """
    options = evaluator.options
    looks = 1 if options.runs or options.precision else _LOOKS
    for look in range(1, looks + 1):
        candidates.sort(key=goal.rank)
        if not goal.is_known(candidates[0]):
            return []
        doubtful = goal.undecided(candidates, LEVEL / looks)
        if not doubtful or look == looks or evaluator.stopped:
            break
        estimates = [each.point[row].estimate for each in doubtful for row in goal.rows]
        runs = 4 * max(estimate.runs for estimate in estimates if estimate)
        sharper = assess([(each.design, each.family) for each in doubtful], runs)
        for old, new in zip(doubtful, sharper, strict=True):
            old.point = new.point if goal.is_known(new) else old.point
    return doubtful


def _table(
    goal: Goal, ranked: list[Candidate], doubtful: list[Candidate], front: set[int], rows: list[Row]
) -> pd.DataFrame:
    """The best of each family, and any other candidate that is in doubt or on the front."""
    open_, lines = {id(each) for each in doubtful}, []
    families: set[int] = set()
    simulated = any(value.method == SIMULATED for each in ranked for value in each.point.values())
    for each in ranked:
        heads = each.family not in families
        if not (heads or id(each) in open_ | front):
            continue
        status = _status(goal, each, len(families) if heads else math.inf, bool(doubtful))
        families.add(each.family)
        line = {**design_cells(each.design), "status": "undecided" if id(each) in open_ else status}
        for row in rows:
            cells, name = each.point[row].cells(), column_of(row)
            line[name] = cells["value"]
            line |= {f"{name}_{end}": cells[end] for end in ("low", "high") if simulated}
        worst = max(each.point.values(), key=lambda v: (v.estimate is None, v.method != EXACT))
        lines.append(
            line | {"front": id(each) in front, "method": worst.method, "note": worst.note}
        )
    return pd.DataFrame(lines)


def _status(goal: Goal, candidate: Candidate, place: float, in_doubt: bool) -> str:
    if not goal.is_known(candidate):
        return "no value"
    if not goal.qualifies(candidate):
        return "closest" if place == 0 else "falls short"
    if place == 0:
        return "best"
    return "runner-up" if place <= _RUNNERS_UP and not in_doubt else "qualifies"


def _conclusion(goal: Goal, ranked: list[Candidate], doubtful: list[Candidate]) -> str:
    def named(candidate: Candidate) -> str:
        cells = design_cells(candidate.design).items()
        return ", ".join(
            f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in cells
        )

    leader = ranked[0]
    methods = [each.point[row].method for each in ranked for row in goal.rows]
    gaps = " Some designs have no value, and were not compared." * bool(
        {"refused", "stopped"} & set(methods)
    )
    if not goal.is_known(leader):
        return "No design has a value. The notes say why."
    if doubtful:
        return (
            f"No winner is claimed: the intervals leave {len(doubtful)} undecided. "
            f"The estimates favour {named(leader)}. More runs may decide it.{gaps}"
        )
    if not goal.qualifies(leader):
        return f"No design qualifies. The closest is {named(leader)}.{gaps}"
    sure = f", with {1 - LEVEL:.0%} confidence" if SIMULATED in methods else ""
    return f"The best design is {named(leader)}{sure}.{gaps}"
