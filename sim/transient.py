"""The measures at finite times, and over the intervals up to them."""

import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.laws import Array, Discrete
from ..model.measures import CUMULATIVE, Row
from ..model.plan import Plan
from .estimate import Estimate, certain
from .intervals import proportions, ratios
from .quantities import OF_LEVELS, bounds, ceiling, weights
from .sampler import BLOCKS, Bench, Edges, Effort, Exhausted, Findings, Sampler, Sums
from .scales import longest_outage, most_hazard, unit_hazard
from .simulator import CONDITION, FAILURE, HORIZON, LEVELS, STATES, Experiment
from .states import Classifier, label_of
from .tally import AT_TIMES, NO_CLASSES, at_times, guide_to, new_cursor

STREAM = 0
OF_FIRST_FAILURE = ("reliability", "unreliability")
CHANCES = (*OF_FIRST_FAILURE, "availability", "unavailability", "busy", "vacation")
MOST_CELLS = 2**17  # blocks times points, which memory and merging grow with
FEWEST_BLOCKS = 32
LONGEST_RUN = 1000  # in trial budgets, for a user who names an effort


@dataclass(frozen=True)
class Transient(Sampler):
    """Runs from time 0 to the last of the rows' times."""

    plan: Plan
    rows: tuple[Row, ...]
    effort: Effort
    most_events: int
    closed: bool  # the plan tells all: no process of the user's is attached
    reached: float | None = None  # where a run was exhausted with fewer events

    @cached_property
    def times(self) -> Array:
        return np.unique([row.time for row in self.rows])

    @property
    def blocks(self) -> int:
        return max(FEWEST_BLOCKS, min(BLOCKS, MOST_CELLS >> (len(self.times) - 1).bit_length()))

    @cached_property
    def _series(self) -> dict[Row, list[Row]]:
        """The rows that differ only in time, under that row with no time."""
        found: dict[tuple[str, str | None], list[Row]] = {}
        for row in self.rows:
            found.setdefault((row.measure, row.subject), []).append(row)
        return {Row(measure, None, subject): rows for (measure, subject), rows in found.items()}

    @cached_property
    def _columns(self) -> list[str]:
        """What the rows need counted, after a first column that takes everything else."""
        needed = set()
        for series in self._series:
            needed |= {"first failures"} if series.measure in OF_FIRST_FAILURE else set()
            for name in weights(self.plan, series).keys() - {"time"}:
                name = "down" if name == "up" else name
                if _is_count(name):
                    needed |= {name} if _is_total(series) else {"hazard", "at risk", "doomed"}
                else:
                    needed |= {name, f"{name} moment"} if _is_total(series) else {name}
        return ["", *sorted(needed)]

    @cached_property
    def _experiment(self) -> Experiment:
        measures = {series.measure for series in self._series}
        levels = not OF_LEVELS.isdisjoint(self._columns)
        return Experiment(
            STREAM,
            until=FAILURE if measures <= set(OF_FIRST_FAILURE) else HORIZON,
            horizon=float(self.times[-1]),
            watch=STATES if "state" in measures else LEVELS if levels else CONDITION,
            probes=tuple(self.times.tolist()) if "hazard" in self._columns else (),
            most_events=self.most_events,
        )

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        names = [*AT_TIMES, *(f"by {cause}" for cause in range(len(self.plan.causes)))]
        columns = np.array([self._columns.index(n) if n in self._columns else 0 for n in names])
        slices, times, watch = len(edges) - 1, self.times, self._experiment.watch
        steps = np.zeros((slices, len(times), len(self._columns)))
        by_state, counts = np.zeros((slices, len(times), 0)), np.zeros((2, slices))
        order = new_cursor(edges), edges, times, guide_to(times), columns, watch != CONDITION
        states, classes = Classifier(self._classify), NO_CLASSES
        for log in bench.play(self._experiment, edges, stop):
            if watch == STATES:
                classes = states.read(log)
                by_state = states.widen(by_state)
            reached = at_times(log.records, *order, classes, steps, by_state, counts[0], counts[1])
            if reached >= 0:
                raise Exhausted(reached)
        sums = {f"state {label}": by_state[:, :, i] for label, i in states.classes.items() if label}
        return {**sums, "steps": steps[:, :, 1:], "events": counts[0], "outages": counts[1]}

    def _classify(self, condition: int, state: list[int]) -> str | None:
        label = label_of(self.plan, condition, state)
        wanted = Row("state") in self._series or Row("state", None, label) in self._series
        return label if wanted else None

    def estimate(self, sums: Sums) -> Findings:
        runs = sums["runs"]
        counted = np.moveaxis(np.cumsum(sums["steps"], axis=1), 2, 0)
        values: dict[Row, Estimate] = {}
        for series, rows in self._series.items():
            points = np.searchsorted(self.times, [row.time or 0.0 for row in rows])
            if series.measure == "state":
                values |= _states(sums, rows, points)
                continue
            at = _Columns(self._columns[1:], counted, points)
            found = self._estimate_series(series, at, self.times[points], runs)
            values |= dict(zip(rows, found, strict=True))
        if self.closed and not any(_can_be_instant(law) for law in self.plan.laws()):
            values |= {row: certain(each.value) for row, each in values.items() if row.time == 0}
        return Findings(values)

    def _estimate_series(
        self, series: Row, at: "_Columns", times: Array, runs: Array
    ) -> list[Estimate]:
        weighted, each = weights(self.plan, series), runs[:, None]
        if series.measure in OF_FIRST_FAILURE:
            failed = at["first failures"]
            return proportions(each - failed if series.measure == "reliability" else failed, runs)
        if series.measure in CHANCES:
            return proportions(_level(next(iter(weighted)), at, each), runs)
        if _is_total(series):
            return self._totals(series, at, times, runs)
        total = sum((w * _level(name, at, each) for name, w in weighted.items()), 0 * times * each)
        jump, reach = np.zeros(len(times)), np.zeros(len(times))
        for name in weighted.keys() - {"time"}:
            size, top = np.ones(1), np.full(1, ceiling(self.plan, name))
            if name == "failures":
                size, top = unit_hazard(self.plan, times), most_hazard(self.plan, times)
            jump = np.maximum(jump, abs(weighted[name]) * size)
            reach += abs(weighted[name]) * top
        least, most = bounds(self.plan, weighted)
        doomed = at["doomed"].sum(axis=0) if "failures" in weighted else np.zeros(len(times))
        found = ratios(total, runs, runs, least=least, most=most, jump=jump, reach=reach)
        return [
            certain(weighted["failures"] * math.inf) if infinite else estimate
            for estimate, infinite in zip(found, doomed, strict=True)
        ]

    def _totals(self, series: Row, at: "_Columns", times: Array, runs: Array) -> list[Estimate]:
        weighted, each = weights(self.plan, series), runs[:, None]
        total, jump, reach = 0 * times * each, np.zeros(len(times)), np.zeros(len(times))
        outage = np.minimum(times / 2, longest_outage(self.plan))
        for name, weight in weighted.items():
            total += weight * _integral(name, at, each, times)
            if _is_count(name):
                jump, reach = np.maximum(jump, abs(weight)), reach + 2 * abs(weight)
            elif name != "time":
                jump = np.maximum(jump, abs(weight) * outage * (name in ("up", "down", "busy")))
                reach += abs(weight) * ceiling(self.plan, name) * times
        least, most = (
            end * times if math.isfinite(end) else np.full(len(times), end)
            for end in bounds(self.plan, weighted)
        )
        if series.measure == "mean_availability":
            length = np.where(times > 0, times, 1.0)
            total, jump = np.where(times > 0, total / length, each), jump / length
            reach, most = np.sign(times), np.ones(len(times))
        return ratios(total, runs, runs, least=least, most=most, jump=jump, reach=reach)

    def retry(self, reached: float | None) -> tuple[Sampler | None, str]:
        stalled, reached, horizon = reached == self.reached, reached or 0.0, self.times[-1]
        allowed = self.effort.trial * (LONGEST_RUN if self.effort.insistent else 1)
        # Keep the times that seem well within reach, at the rate of events seen so far.
        limit = reached if stalled else reached * (allowed / self.most_events) / 2
        rows = tuple(row for row in self.rows if (row.time or 0.0) < limit)
        if allowed == self.most_events and limit > horizon / 4:
            rows = tuple(row for row in rows if row.time != horizon)
        advice = "" if self.effort.insistent else ", or give a number of runs to allow longer ones"
        reason = (
            f"the model makes no progress: events go on without end at time {reached:g}"
            if stalled
            else f"a run had reached only time {reached:.3g} after {self.most_events:,} events or "
            f"more. Ask for an earlier time or for inf{advice}"
        )
        most = min(allowed, 4 * self.most_events)
        return replace(self, rows=rows, most_events=most, reached=reached) if rows else None, reason


@dataclass(frozen=True)
class _Columns:
    """The running sums of each column, by block, at some of the points."""

    names: list[str]
    counted: Array
    points: np.ndarray

    def __getitem__(self, name: str) -> Array:
        return self.counted[self.names.index(name)][:, self.points]


def _is_total(row: Row) -> bool:
    return row.measure in (*CUMULATIVE, "failures_by")


def _is_count(quantity: str) -> bool:
    return quantity == "failures" or quantity.startswith("by ")


def _can_be_instant(law: object) -> bool:
    return isinstance(law, Discrete) and law.values[0] == 0


def _level(name: str, at: _Columns, runs: Array) -> Array:
    if name == "failures":  # where no run is at risk, what is left of the sum is rounding
        return np.where(at["at risk"] > 0, at["hazard"], 0.0)
    return runs if name == "time" else runs - at["down"] if name == "up" else at[name]


def _integral(name: str, at: _Columns, runs: Array, times: Array) -> Array:
    if _is_count(name):
        return at[name]
    moment = 0.0 if name == "time" else -at["down moment"] if name == "up" else at[f"{name} moment"]
    return _level(name, at, runs) * times - moment


def _states(sums: Sums, rows: list[Row], points: np.ndarray) -> dict[Row, Estimate]:
    runs, subject = sums["runs"], rows[0].subject
    seen = sorted(key.removeprefix("state ") for key in sums if key.startswith("state "))
    values: dict[Row, Estimate] = {}
    for label in seen if subject is None else [subject]:
        steps = sums.get(f"state {label}", np.zeros((len(runs), points.max() + 1)))
        found = proportions(np.cumsum(steps, axis=1)[:, points], runs)
        values |= {Row("state", r.time, label): e for r, e in zip(rows, found, strict=True)}
    return values
