"""The independence method: find each row at ever finer tolerances until two results agree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...model.compiled import announcing
from ...model.errors import RefusedError, SolverError
from ...model.measures import PROBABILITIES, Row
from ...model.plan import Plan
from ...model.progress import Progress
from ..solution import Solution, stated_error
from .labels import Labels
from .measures import Measures
from .scope import Scope
from .system import System

TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12)
NEGLIGIBLE = 1e-22  # an error that is always allowed at a finite time
MOST_LABELS = 100_000


def solve_independent(
    plan: Plan, rows: Sequence[Row], *, max_states: int, progress: Progress
) -> Solution:
    scope = Scope(plan)
    asked: dict[System, list[Row]] = defaultdict(list)
    unsolved: dict[Row, str] = {}
    for row in rows:
        try:
            asked[scope.system(row)].append(row)
        except RefusedError as reason:
            unsolved[row] = str(reason)
    values: dict[Row, float] = {}
    failures: list[SolverError] = []
    with announcing(progress, "the renewal solver"):
        for system, own in asked.items():
            labels, parts = Labels(system), {}
            for row in own:
                try:
                    every = row.measure == "state" and row.subject is None
                    subjects = (
                        labels.every(min(max_states, MOST_LABELS)) if every else [row.subject]
                    )
                    parts[row] = [replace(row, subject=subject) for subject in subjects]
                except RefusedError as reason:
                    unsolved[row] = str(reason)
            named = list(dict.fromkeys(part for each in parts.values() for part in each))
            found = dict(_converge(system, labels, named, progress))
            for row, each in parts.items():
                results = {part: found[part] for part in each}
                errors = [error for error in results.values() if isinstance(error, Exception)]
                if errors:
                    unsolved[row] = str(errors[0])
                    failures += [error for error in errors if isinstance(error, SolverError)]
                else:
                    values |= {part: x for part, x in results.items() if isinstance(x, float)}
    if failures and not values:
        raise failures[0]
    bounds = {row: _allowed(x, row.time not in (None, math.inf)) for row, x in values.items()}
    return Solution(values, "independent units", unsolved=unsolved, errors=bounds)


def _converge(
    system: System, labels: Labels, rows: list[Row], progress: Progress
) -> Iterator[tuple[Row, float | Exception]]:
    """Each row's value, or why it has none."""
    coarse: dict[Row, float] = {}
    for tolerance in TOLERANCES:
        measures = Measures(
            system, labels, rows, tolerance, lambda done: progress.advance("Renewals", done)
        )
        fine: dict[Row, float] = {}
        broken: dict[bool, SolverError] = {}  # rows at finite times stand or fall together
        for row in rows:
            timed = row.time not in (None, math.inf)
            try:
                if timed in broken:
                    raise broken[timed]
                value = float(measures.value(row))
            except RefusedError as reason:
                yield row, reason
                continue
            except SolverError as error:
                broken |= {True: error} if timed else {}
                yield row, SolverError(f"independence cannot give it accurately: {error}")
                continue
            if row in coarse and _agree(coarse[row], value, timed):
                yield row, min(value, 1.0) if row.measure in PROBABILITIES else value
            elif tolerance == TOLERANCES[-1]:
                spread = f"the last two tries gave {coarse[row]:.10g} and {value:.10g}"
                yield row, SolverError(f"independence cannot give {row} accurately: {spread}")
            else:
                fine[row] = value
        coarse, rows = fine, list(fine)


def _agree(coarse: float, fine: float, timed: bool) -> bool:
    """Their difference is about the coarse value's error, and so far above the fine one's."""
    if not math.isfinite(fine):
        return coarse == fine or (math.isnan(coarse) and math.isnan(fine) and not timed)
    return abs(coarse - fine) <= _allowed(fine, timed) / 4


def _allowed(value: float, timed: bool) -> float:
    return stated_error(value, timed) + timed * NEGLIGIBLE
