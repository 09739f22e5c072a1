"""Finding the same rows for many variants of a model: exactly if possible, else by simulation."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

from ... import analytic, sim
from ...model import Model
from ...model.errors import InputError, RefusedError, suggest
from ...model.measures import Row
from ...model.plan import Plan
from ...model.progress import SILENT, Progress
from ..cautions import cautions
from .solving import Solvers

EXACT, SIMULATED, INVALID, REFUSED, STOPPED = "exact", "simulated", "invalid", "refused", "stopped"
METHODS = (*analytic.METHODS, "simulate")
MOST_POINTS = 100_000
MANY_POINTS = 2_000  # the user is told of more, which may be a slip


@dataclass(frozen=True)
class Value:
    """One row of one variant. Without an estimate, `note` says why."""

    method: str
    estimate: sim.Estimate | None = None  # an exact value is an estimate with no error
    note: str = ""

    @property
    def number(self) -> float:
        return self.estimate.value if self.estimate else math.nan

    def cells(self) -> dict[str, float]:
        """The value, and its uncertainty if it was simulated."""
        seen = self.estimate if self.method == SIMULATED else None
        spread = {name: getattr(seen, name, math.nan) for name in ("std_error", "low", "high")}
        return {"value": self.number, **spread}


Point = dict[Row, Value]
Variant = Plan | InputError


def variant(model: Model, changes: Mapping[str, object]) -> Variant:
    """The plan of the changed model, or what is wrong with it."""
    try:
        return model.replace(changes).plan
    except InputError as error:
        return InputError(str(error).removeprefix(f"{model.source or 'Model'}: "))


def combine(values: Sequence[Value], weights: Sequence[float]) -> Value:
    """A weighted sum, whose interval allows for the random numbers that its terms share."""
    if missing := next((value for value in values if value.estimate is None), None):
        return missing
    total = sim.contrast([value.estimate for value in values if value.estimate], weights)
    return Value(EXACT if all(value.method == EXACT for value in values) else SIMULATED, total)


def row_cells(row: Row) -> dict[str, Any]:
    return {"measure": row.name, "time": math.nan if row.time is None else row.time}


class _Relay(Progress):
    """Shows how far the study is, in place of how far an engine is with one point."""

    def __init__(self, listener: Progress, task: str, fraction: float) -> None:
        self.listener, self.shown = listener, (task, fraction)
        self.advance(task, fraction)

    def advance(self, task: str, fraction: float | None) -> None:
        self.listener.advance(*self.shown)

    def announce(self, message: str) -> None:
        self.listener.announce(message)


class Evaluator:
    """Evaluates the variants of one study. All simulations share a seed, and so their draws.

    Ctrl-C sets `stopped`, and marks the values that had not been found.
    """

    def __init__(
        self,
        *,
        method: str = "auto",
        max_states: int = analytic.MAX_STATES,
        progress: Progress = SILENT,
        **options: Any,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"method: {method!r} is not a method. {suggest(method, METHODS)}")
        self.method, self.max_states, self.progress = method, max_states, progress
        self.options = sim.Options(**options)
        if self.options.seed is None:
            self.options = replace(self.options, seed=sim.fresh_seed())
        self.stopped = False
        self._methods: Counter[str] = Counter()
        self._notes: dict[str, None] = {}
        self._why_simulated = ""  # for the first point that had no exact value
        self._open = ExitStack()

    def __enter__(self) -> Self:
        client = self._open.enter_context(sim.connected(self.options.client))
        self.options = replace(self.options, client=client)
        self._solvers = Solvers(self.method, self.max_states, self.options, self._open)
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def variants(self, model: Model, designs: Sequence[Mapping[str, object]]) -> list[Variant]:
        found: list[Variant] = []
        if len(designs) > MANY_POINTS:
            self.progress.announce(
                f"This has {len(designs):,} combinations. START:STOP:COUNT gives fewer values."
            )
        for design in designs:
            self.progress.advance("Checking the combinations", len(found) / len(designs))
            found.append(variant(model, design))
        return found

    def evaluate(
        self,
        variants: Sequence[Variant],
        rows: Sequence[Row],
        task: str,
        *,
        only: str | None = None,
        runs: int | None = None,
    ) -> list[Point]:
        """`only` restricts the work to EXACT or SIMULATED values. `runs` overrides the effort."""
        if wild := [row for row in rows if row.measure == "state" and row.subject is None]:
            raise InputError(f"measures: {wild[0].measure} needs a [LABEL] here. Name one state.")
        points: list[Point] = [
            dict.fromkeys(rows, Value(INVALID, note=str(each)))
            if isinstance(each, InputError)
            else dict.fromkeys(rows, Value(STOPPED))
            for each in variants
        ]
        jobs = [
            (v, p) for v, p in zip(variants, points, strict=True) if not isinstance(v, InputError)
        ]
        self._notes.update(dict.fromkeys(note for v, _ in jobs for note in cautions(v, rows)))
        try:
            if self.method != "simulate" and only != SIMULATED and not self.stopped:
                self._solve_all(jobs, rows, task)
            if self.method in ("auto", "simulate") and only != EXACT and not self.stopped:
                self._simulate_all(
                    jobs, replace(self.options, runs=runs or self.options.runs), task
                )
        except KeyboardInterrupt:
            self.stopped = True
        return points

    def about(self, kind: str, model: Model, *notes: str) -> dict[str, Any]:
        """The `attrs` of a study's table."""
        lines = []
        if exact := sorted(name for name in self._methods if name != SIMULATED):
            lines.append(f"Exact values: {'; '.join(exact)}.")
        if simulated := SIMULATED in self._methods:
            lines.append(f"Simulated values share their random numbers: seed {self.options.seed}.")
            lines += [f"No exact value: {self._why_simulated}"] if self._why_simulated else []
        if self.stopped:
            lines.append("PARTIAL: the study was stopped early.")
        return {
            "study": kind,
            "name": model.name or model.source,
            "time_unit": model.time_unit,
            "seed": self.options.seed if simulated else None,
            "partial": self.stopped,
            "notes": [*lines, *list(self._notes)[:5], *notes],
        }

    def _solve_all(self, jobs: list[tuple[Plan, Point]], rows: Sequence[Row], task: str) -> None:
        def progress(done: int) -> Progress:
            return _Relay(self.progress, f"{task}: solving", done / len(jobs))

        for index, found in self._solvers.solve([plan for plan, _ in jobs], rows, progress):
            point = jobs[index][1]
            point.update({row: Value(REFUSED, note=why) for row, why in found.unsolved.items()})
            point.update({row: Value(EXACT, sim.certain(x)) for row, x in found.values.items()})
            self._methods.update([found.method] if found.values else [])
            self._notes.update(dict.fromkeys(found.notes))

    def _simulate_all(
        self, jobs: list[tuple[Plan, Point]], options: sim.Options, task: str
    ) -> None:
        """One after another, since each simulation fills the cores or the cluster by itself."""
        open_jobs = [job for job in jobs if not all(v.estimate for v in job[1].values())]
        for done, (plan, point) in enumerate(open_jobs):
            relay = _Relay(self.progress, f"{task}: simulating", done / len(open_jobs))
            needed = [row for row, value in point.items() if not value.estimate]
            self._why_simulated = self._why_simulated or point[needed[0]].note
            try:
                seen = sim.simulate(plan, needed, options, relay)
            except RefusedError as error:
                point.update(dict.fromkeys(needed, Value(REFUSED, note=str(error))))
                continue
            if seen.partial:
                raise KeyboardInterrupt
            for row in needed:
                point[row] = _simulated(seen, row)
            self._methods[SIMULATED] += 1
            self._notes.update(dict.fromkeys(seen.notes))


def _simulated(seen: sim.Estimates, row: Row) -> Value:
    if row not in seen.values:
        return Value(REFUSED, note=seen.refused[row])
    estimate = seen.values[row]
    return Value(SIMULATED, estimate, "" if estimate.conclusive else "few events were seen")
