"""The main job: solve a model, simulate it, and judge one against the other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from .. import analytic, sim
from ..analytic.solution import stated_error
from ..model import Model
from ..model.errors import RefusedError, SolverError
from ..model.measures import Row
from ..model.plan import Plan
from ..model.progress import SILENT, Progress
from .cautions import cautions
from .crosscheck import (
    AGREE,
    DISAGREE,
    UNCHECKED,
    Evidence,
    against_estimate,
    against_exact,
    judge,
    overall,
)
from .defaults import Measures, Times, choose_rows
from .twin import STATE_BUDGET, solve_twin


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A table of measures, and how its numbers were found."""

    model: Model
    table: pd.DataFrame
    verdict: str | None = None  # on the whole table; None unless both kinds of engine were asked
    method: str | None = None  # of the exact values
    states: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # those that repeat the simulation
    runs: int | None = None
    partial: bool = False  # stopped early by Ctrl-C
    complete: bool = True  # False if a measure that was asked for by name has no value
    notes: tuple[str, ...] = ()

    @property
    def seed(self) -> int | None:
        return self.options.get("seed")


def solve(
    model: Model,
    *,
    times: Times = None,
    measures: Measures = None,
    method: str = "auto",
    max_states: int = analytic.MAX_STATES,
    progress: Progress = SILENT,
) -> Evaluation:
    rows = choose_rows(model.plan, times, measures)
    try:
        found = analytic.solve(
            model.plan, rows, method=method, max_states=max_states, progress=progress
        )
    except analytic.TooLargeError:
        raise  # there is a solution, and the message says how to reach it
    except RefusedError as error:
        raise RefusedError(f"Found no exact solution; `run` gives estimates. {error}") from None
    rows = _expanded(rows, found.values)
    if measures is None:
        rows = [row for row in rows if row in found.values]
    return Evaluation(
        model,
        _table(rows, exact=found.values),
        method=found.method,
        states=found.states,
        complete=measures is None or not found.unsolved,
        notes=(*cautions(model.plan, rows), *found.notes, *_gaps("No exact value", found.unsolved)),
    )


def simulate(
    model: Model,
    *,
    times: Times = None,
    measures: Measures = None,
    progress: Progress = SILENT,
    **options: Any,
) -> Evaluation:
    """`options` are those of `sim.Options`."""
    chosen = sim.Options(**options)
    plan = model.plan
    if chosen.processes:
        from ..sim.process import attach

        plan = attach(plan, chosen.processes)
    rows = choose_rows(plan, times, measures, chosen.rare)
    seen = sim.simulate(plan, rows, chosen, progress)
    rows = _expanded(rows, seen.values)
    if measures is None:
        rows = [row for row in rows if row in seen.values]
    return Evaluation(
        model,
        _table(rows, **_estimate_columns(seen), **_weight_columns(seen, chosen)),
        options=_repeating(chosen, seen),
        runs=seen.runs,
        partial=seen.partial,
        complete=measures is None or not seen.refused,
        notes=(*cautions(plan, rows), *seen.notes, *_gaps("No estimate", seen.refused)),
    )


def run(
    model: Model,
    *,
    times: Times = None,
    measures: Measures = None,
    method: str = "auto",
    max_states: int = analytic.MAX_STATES,
    progress: Progress = SILENT,
    **options: Any,
) -> Evaluation:
    """`options` are those of `sim.Options`."""
    plan, chosen = model.plan, sim.Options(**options)
    rows = choose_rows(plan, times, measures, chosen.rare)
    try:
        found = analytic.solve(plan, rows, method=method, max_states=max_states, progress=progress)
    except (RefusedError, SolverError) as error:
        found = analytic.Solution({}, "", None, dict.fromkeys(rows, str(error)), ())
    # States that the simulation never visits are named, so that they are judged too.
    seen = sim.simulate(plan, list(dict.fromkeys([*rows, *found.values])), chosen, progress)
    rows = _expanded(rows, {**found.values, **seen.values})
    exact = _exact_values(found, rows)
    unchecked = {row: seen.values[row] for row in rows if row in seen.values and row not in exact}
    second = _SecondOpinion()
    if unchecked and not seen.partial:
        follow_up = replace(chosen, seed=seen.seed, checkpoint=None)
        second = _second_opinion(plan, unchecked, follow_up, max_states, progress)
    verdicts, second_verdicts = judge(_evidence(exact, seen, found.errors), second.evidence)
    columns = {"exact": exact, **_estimate_columns(seen)}
    columns["verdict"] = {row: verdicts.get(row, UNCHECKED) for row in rows}
    columns |= _weight_columns(seen, chosen)
    if second.name:
        columns |= {second.name: second.values, f"{second.name}_verdict": second_verdicts}
    alarms = [verdict for verdict in second_verdicts.values() if verdict == DISAGREE]
    gaps = (*_gaps("No exact value", found.unsolved), *_gaps("No estimate", seen.refused))
    agreed = {row: exact[row] for row, verdict in verdicts.items() if verdict == AGREE}
    notes = (*cautions(plan, rows), *found.notes, *seen.notes, *_chance_misses(agreed, seen))
    return Evaluation(
        model,
        _table(rows, **columns),
        verdict=overall([*verdicts.values(), *alarms]),
        method=found.method or None,
        states=found.states,
        options=_repeating(chosen, seen),
        runs=seen.runs,
        partial=seen.partial or second.partial,
        complete=measures is None or all(row in exact or row in seen.values for row in rows),
        notes=tuple(dict.fromkeys([*notes, *gaps, *second.notes])),
    )


@dataclass(frozen=True)
class _SecondOpinion:
    """A check of the simulator on rows that have no exact value."""

    name: str = ""
    values: Mapping[Row, float] = field(default_factory=dict)
    evidence: Mapping[Row, Evidence] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    partial: bool = False


def _second_opinion(
    plan: Plan,
    unchecked: Mapping[Row, sim.Estimate],
    options: sim.Options,
    max_states: int,
    progress: Progress,
) -> _SecondOpinion:
    try:
        return _ask_twin(plan, unchecked, options, min(max_states, STATE_BUDGET), progress)
    except (RefusedError, SolverError) as error:
        no_twin = f"The model has no Markov twin: {str(error).rstrip('.')}."
    if options.rare:
        return _SecondOpinion(notes=(no_twin, "SimPy cannot check rare events."))
    engine = "simpy" if options.engine == "fast" else "fast"
    sample = replace(options, engine=engine, runs=None, precision=None, seed=_next_seed(options))
    try:
        other = sim.simulate(plan, list(unchecked), sample, progress)
    except RefusedError as error:
        return _SecondOpinion(notes=(no_twin, f"The {engine} engine cannot check it: {error}"))
    note = (
        f"{no_twin} So the two simulators check each other: `{engine}` is that engine's estimate "
        f"from a sample of {other.runs:,} runs, and `{engine}_verdict` compares the two."
    )
    return _SecondOpinion(
        engine,
        {row: estimate.value for row, estimate in other.values.items()},
        {row: against_estimate(other.values.get(row), ours) for row, ours in unchecked.items()},
        (note,),
        other.partial,
    )


def _ask_twin(
    plan: Plan,
    unchecked: Mapping[Row, sim.Estimate],
    options: sim.Options,
    budget: int,
    progress: Progress,
) -> _SecondOpinion:
    rows = list(unchecked)
    twin = solve_twin(plan, rows, budget, progress)
    exact = _exact_values(twin.solution, rows)
    seen = sim.simulate(twin.plan, list(exact), options, progress)
    note = (
        "`twin` is an approximation, with no bound on its error: the value for a Markov twin in "
        f"which each general time is fitted by a phase-type one of order up to {twin.order} "
        f"({twin.solution.states:,} states). `twin_verdict` judges a simulation of the twin "
        "against it, and says nothing of how near the twin is."
    )
    (gaps,) = judge({row: against_exact(unchecked.get(row), x, 0.0) for row, x in exact.items()})
    far = dict.fromkeys(row.measure for row, verdict in gaps.items() if verdict == DISAGREE)
    warning = f"The twin is measurably off for {', '.join(far)}: go by the estimate."
    notes = (note, warning) if far else (note,)
    return _SecondOpinion("twin", exact, _evidence(exact, seen, {}), notes, seen.partial)


def _chance_misses(agreed: Mapping[Row, float], seen: sim.Estimates) -> list[str]:
    missed = sum(
        seen.values[row].std_error > 0 and not seen.values[row].low <= x <= seen.values[row].high
        for row, x in agreed.items()
    )
    note = (
        f"Of the intervals that agree, {missed} of {len(agreed)} just miss{'es' * (missed == 1)} "
        "the exact value. One in twenty does so by chance, and rows that share runs miss together."
    )
    return [note] if missed else []


def _next_seed(options: sim.Options) -> int:
    """The engines share a sampler, so the second needs other draws to be independent."""
    return (options.seed or 0) ^ 1


def _exact_values(found: analytic.Solution, rows: Sequence[Row]) -> dict[Row, float]:
    """Where all states were solved, one that is not among them has no chance at all."""
    solved = {row.time for row in found.values if row.measure == "state"}
    unreachable = [
        row
        for row in rows
        if row.measure == "state" and row.time in solved and row not in found.unsolved
    ]
    return dict.fromkeys(unreachable, 0.0) | dict(found.values)


def _evidence(
    exact: Mapping[Row, float], seen: sim.Estimates, errors: Mapping[Row, float]
) -> dict[Row, Evidence]:
    return {
        row: against_exact(seen.values.get(row), x, max(stated_error(x), errors.get(row, 0)))
        for row, x in exact.items()
    }


def _expanded(rows: Sequence[Row], found: Mapping[Row, object]) -> list[Row]:
    """The rows, with each one that stands for every state replaced by the states found."""
    states: dict[float | None, list[Row]] = {}
    for row in found:
        if row.measure == "state":
            states.setdefault(row.time, []).append(row)
    wild = [row for row in rows if row == Row("state", row.time)]
    spelt = {row: states.get(row.time, [row]) for row in wild}
    return list(dict.fromkeys(each for row in rows for each in spelt.get(row, [row])))


def _estimate_columns(seen: sim.Estimates) -> dict[str, Mapping[Row, Any]]:
    columns = {"estimate": "value", "std_error": "std_error", "low": "low", "high": "high"}
    return {
        column: {row: getattr(estimate, name) for row, estimate in seen.values.items()}
        for column, name in columns.items()
    }


def _weight_columns(seen: sim.Estimates, options: sim.Options) -> dict[str, Mapping[Row, Any]]:
    sizes = {row: each.ess for row, each in seen.values.items() if each.ess is not None}
    return {"ess": sizes} if options.rare else {}


def _table(rows: Sequence[Row], **columns: Mapping[Row, Any]) -> pd.DataFrame:
    times = [math.nan if row.time is None else row.time for row in rows]
    cells = {name: [values.get(row, math.nan) for row in rows] for name, values in columns.items()}
    return pd.DataFrame({"measure": [row.name for row in rows], "time": times, **cells})


def _repeating(options: sim.Options, seen: sim.Estimates) -> dict[str, Any]:
    chosen = {"runs": options.runs, "precision": options.precision, "rare": options.rare or None}
    given = {name: value for name, value in chosen.items() if value is not None}
    return {"engine": options.engine, "seed": seen.seed, **given}


def _gaps(what: str, reasons: Mapping[Row, str]) -> list[str]:
    """One note for each reason, naming the measures that it holds for."""
    measures: dict[str, dict[str, None]] = {}
    for row, reason in reasons.items():
        measures.setdefault(reason.rstrip("."), {})[row.measure] = None
    return [f"{what} for {', '.join(names)}: {reason}." for reason, names in measures.items()]
