"""Finding the same rows for many variants of a model: exactly if possible, else by simulation."""

import math
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from ... import analytic, sim
from ...model import Model
from ...model.errors import InputError, RefusedError, SolverError, suggest
from ...model.measures import Row
from ...model.plan import Plan
from ...model.progress import SILENT, Progress

EXACT, SIMULATED, INVALID, REFUSED, STOPPED = "exact", "simulated", "invalid", "refused", "stopped"
METHODS = (*analytic.METHODS, "simulate")
MOST_POINTS = 100_000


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


@dataclass
class _Relay(Progress):
    """Passes on an engine's announcements, and stops it from another thread."""

    listener: Progress
    stop: threading.Event = field(default_factory=threading.Event)
    beat: Callable[[], None] = lambda: None

    def advance(self, task: str, fraction: float | None) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt
        self.beat()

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
        self._open = ExitStack()

    def __enter__(self) -> Self:
        if isinstance(self.options.client, str):
            client = self._open.enter_context(closing(sim.connect(self.options.client)))
            self.options = replace(self.options, client=client)
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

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
        if exact := [name for name in self._methods if name != SIMULATED]:
            lines.append(f"Exact values: {'; '.join(exact)}.")
        if simulated := SIMULATED in self._methods:
            lines.append(f"Simulated values share their random numbers: seed {self.options.seed}.")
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
        solutions = self._solutions([plan for plan, _ in jobs], rows, task)
        for found, (_, point) in zip(solutions, jobs, strict=False):
            point.update({row: Value(REFUSED, note=why) for row, why in found.unsolved.items()})
            point.update({row: Value(EXACT, sim.certain(x)) for row, x in found.values.items()})
            self._methods.update([found.method] if found.values else [])

    def _solutions(
        self, plans: list[Plan], rows: Sequence[Row], task: str
    ) -> Iterator[analytic.Solution]:
        relay, client = _Relay(self.progress), self.options.client
        listener = SILENT if client else relay
        workers = self.options.workers or os.cpu_count()
        pool: Executor = client.get_executor(pure=False) if client else ThreadPoolExecutor(workers)
        try:
            futures = [
                pool.submit(_solve, plan, rows, self.method, self.max_states, listener)
                for plan in plans
            ]
            for done, future in enumerate(futures):
                self.progress.advance(f"{task}: solving", done / len(futures))
                yield future.result()
        finally:
            relay.stop.set()
            pool.shutdown(wait=False, **({} if client else {"cancel_futures": True}))

    def _simulate_all(
        self, jobs: list[tuple[Plan, Point]], options: sim.Options, task: str
    ) -> None:
        """One after another, since each simulation fills the cores or the cluster by itself."""
        open_jobs = [job for job in jobs if not all(v.estimate for v in job[1].values())]
        relay = _Relay(self.progress)
        for done, (plan, point) in enumerate(open_jobs):
            relay.beat = partial(
                self.progress.advance, f"{task}: simulating", done / len(open_jobs)
            )
            relay.beat()
            needed = [row for row, value in point.items() if not value.estimate]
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


def _solve(
    plan: Plan, rows: Sequence[Row], method: str, max_states: int, progress: Progress
) -> analytic.Solution:
    try:
        return analytic.solve(plan, rows, method=method, max_states=max_states, progress=progress)
    except (RefusedError, SolverError) as error:
        return analytic.Solution({}, "", unsolved=dict.fromkeys(rows, str(error)))
