"""The two experiments for the long run: regenerative cycles, and windows past a warm-up."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.laws import Array, Discrete
from ..model.measures import BY_CREW, Row
from ..model.plan import DiagramPlan, Plan
from .estimate import Estimate
from .fate import Fate
from .intervals import ratios
from .limits import Limits
from .quantities import OF_LEVELS, weights
from .sampler import Bench, Edges, Effort, Exhausted, Findings, Sampler, Sums
from .scales import memory, pace
from .simulator import CONDITION, HORIZON, LEVELS, RENEWAL, STATES, Experiment, renews_intact
from .states import Classifier, busy_periods, label_of
from .tally import LEVEL_NAMES, NO_CLASSES, OUTAGES, OVER_SPANS, new_cursor, over_spans

CYCLE_STREAM, WINDOW_STREAM = 2, 3
CYCLE_EVENTS = 64  # roughly the least in one run, which is a whole number of cycles
CYCLE_SHARE = 256  # cycles are given up if a trial run needs this part of the usual effort
WARM_UP, DECAY_WARM_UP = 10, 40  # in units of the plan's memory
DRIFT = 4  # standard errors, beyond which a mean is taken to be still moving
FOREVER = 2.0**400  # a warm-up that only a run that has come to rest can outlast

# Each run's window opens at its own time, spread as a sum of three uniforms, so that a system
# that keeps a rhythm is seen evenly in all its phases.
_SHIFTS = (np.arange(4099)[:, None] * np.sqrt([2, 3, 5]) % 1).mean(axis=1)


def long_run(
    plan: Plan, rows: tuple[Row, ...], fate: Fate, effort: Effort, processes: Sequence[Any]
) -> Sampler:
    """The first experiment to try."""
    if processes:
        from .process import ProcessModel

        usual = _windows(plan, rows, fate, effort)
        warm_up = ProcessModel(plan, processes).warm_up(usual.warm_up, effort.trial)
        return replace(usual, warm_up=_round(warm_up))
    if fate.course == "stops":
        return Windows(plan, rows, fate, effort, FOREVER)
    if fate.course == "recurrent" and _can_renew(plan):
        return Cycles(plan, rows, fate, effort)
    return _windows(plan, rows, fate, effort)


def _can_renew(plan: Plan) -> bool:
    if isinstance(plan, DiagramPlan) or renews_intact(plan):
        return True
    return plan.restore is not None or any(shock.restore for shock in plan.shocks)


def _round(time: float) -> float:
    """Up to a power of two, so that like models get the same experiment."""
    return 2.0 ** math.ceil(math.log2(time))


def _windows(plan: Plan, rows: tuple[Row, ...], fate: Fate, effort: Effort) -> "Windows":
    decays = fate.course != "recurrent"
    warm_up = (DECAY_WARM_UP if decays else WARM_UP) * memory(plan, decays)
    return Windows(plan, rows, fate, effort, _round(warm_up))


def _is_moving(drift: Estimate) -> bool:
    """A false alarm costs only time, so this is less cautious than the test of a verdict."""
    if drift.conclusive:
        return abs(drift.value) > DRIFT * drift.std_error + 1e-9
    return drift.p_value(0.0, tolerance=1e-9) < 1e-4


@dataclass(frozen=True)
class _Spans(Sampler):
    """Runs that are cut into spans of time, the last of which stands for the long run."""

    plan: Plan
    rows: tuple[Row, ...]
    fate: Fate
    effort: Effort

    @cached_property
    def _watch(self) -> int:
        if any(row.measure in ("state", *BY_CREW) for row in self.rows):
            return STATES
        needed = {name for row in self.rows for name in weights(self.plan, row)}
        return LEVELS if needed & OF_LEVELS else CONDITION

    @cached_property
    def _lengths(self) -> Array:
        """Where the distribution of busy periods is wanted."""
        return np.unique([row.time for row in self.rows if row.measure == "busy_period_cdf"])

    @cached_property
    def _named(self) -> set[str | None]:
        return {row.subject for row in self.rows if row.measure == "state"}

    def _tally_spans(
        self,
        bench: Bench,
        experiment: Experiment,
        edges: Edges,
        stop: threading.Event,
        marks: Array,
        shifts: Array,
    ) -> Sums:
        slices, columns = len(edges) - 1, len(OVER_SPANS) + 2 * len(self.plan.causes)
        totals, events = np.zeros((slices, len(marks) - 1, columns)), np.zeros(slices)
        by_state, sums = np.zeros((slices, 2, 0)), {"totals": totals, "events": events}
        horizon = experiment.horizon if experiment.until == HORIZON else math.inf
        order = new_cursor(edges), edges, marks, shifts, horizon
        states, classes = Classifier(self._classify), NO_CLASSES
        crews = list(self._crew_tallies(edges, marks, shifts, sums))
        for log in bench.play(experiment, edges, stop):
            if experiment.watch == STATES:
                classes = states.read(log)
                by_state = states.widen(by_state)
            if (reached := over_spans(log.records, *order, classes, totals, by_state, events)) >= 0:
                raise Exhausted(reached)
            for column, arguments in crews:
                busy_periods(log.records, log.states[:, column], *arguments)
        sums["outages"], sums["decaying"] = totals[:, :, OUTAGES].sum(axis=1), np.zeros(slices)
        for (label, final), index in states.classes.items():
            if label:
                sums[f"state {label}"] = by_state[:, :, index].sum(axis=1)
            if not final:
                sums["decaying"] += by_state[:, 0, index] > 0
        return sums

    def _classify(self, condition: int, state: list[int]) -> tuple[str | None, bool]:
        """The state's label if a row wants it, and whether any decay is over there."""
        label = label_of(self.plan, condition, state)
        wanted = None in self._named or label in self._named
        return label if wanted else None, self.fate.is_final(self.plan, condition, state)

    def _crew_tallies(
        self, edges: Edges, marks: Array, shifts: Array, sums: Sums
    ) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Each wanted crew's column in the states, and what `busy_periods` needs for it."""
        if isinstance(self.plan, DiagramPlan):
            return
        named = {row.subject for row in self.rows if row.measure in BY_CREW}
        # A fixed length would otherwise come out a little to either side of itself.
        slack = 1e-14 * any(isinstance(law, Discrete) for law in self.plan.laws())
        shape, order = (len(edges) - 1, 2), (edges, marks, shifts, self._lengths, slack)
        for column, crew in enumerate(self.plan.crews, len(self.plan.groups)):
            if crew.name in named:
                work = sums[f"work {crew.name}"] = np.zeros(shape)
                periods = sums[f"periods {crew.name}"] = np.zeros((*shape, len(self._lengths) + 1))
                yield column, (new_cursor(edges), *order, work, periods)


@dataclass(frozen=True)
class Cycles(_Spans):
    """Runs that end with all as at time 0. A ratio of their sums needs no warm-up."""

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        experiment = Experiment(
            CYCLE_STREAM,
            until=RENEWAL,
            horizon=_round(CYCLE_EVENTS / pace(self.plan)),
            watch=self._watch,
            most_events=max(int(self.effort.usual) // CYCLE_SHARE, 64 * CYCLE_EVENTS),
        )
        marks = np.array([0.0, math.inf])
        return self._tally_spans(bench, experiment, edges, stop, marks, np.zeros(1))

    def estimate(self, sums: Sums) -> Findings:
        return Limits(self.plan, self.fate, sums, self._lengths).estimate(self.rows)

    def retry(self, reached: float | None) -> tuple[Sampler, str]:
        return _windows(self.plan, self.rows, self.fate, self.effort), ""


@dataclass(frozen=True)
class Windows(_Spans):
    """Independent runs, each of which is watched for three times as long as it has warmed up."""

    warm_up: float

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        # What shows whether the warm-up is enough is watched whatever the rows are.
        checks = LEVELS if self.fate.course == "recurrent" else STATES
        experiment = Experiment(
            WINDOW_STREAM,
            horizon=4.5 * self.warm_up,
            watch=self._watch if self.warm_up == FOREVER else max(self._watch, checks),
            most_events=self.effort.trial,
        )
        marks = self.warm_up * np.array([0, 0.25, 0.5, 3.5])
        return self._tally_spans(bench, experiment, edges, stop, marks, self.warm_up * _SHIFTS)

    def adequate(self, sums: Sums) -> bool:
        """No run is still decaying, and the end of the warm-up already looks like the window."""
        if self.warm_up == FOREVER:
            return True
        if sums["decaying"].any():
            return False
        means = sums["totals"][:, 1:, : len(LEVEL_NAMES)] / [[0.25], [3.0]] / self.warm_up
        runs = sums["runs"]
        drifts = ratios(means[:, 0] - means[:, 1], runs, runs, least=-math.inf, reach=0.0)
        return not any(map(_is_moving, drifts))

    def estimate(self, sums: Sums) -> Findings:
        found = Limits(self.plan, self.fate, sums, self._lengths).estimate(self.rows)
        if not self.adequate(sums):  # only a job that was stopped can end so
            reason = "the job was stopped before the warm-up was long enough"
            return Findings(refused=dict.fromkeys(self.rows, reason))
        return found

    def retry(self, reached: float | None) -> tuple[Sampler | None, str]:
        if reached is None and self.warm_up < FOREVER / 8:
            return replace(self, warm_up=4 * self.warm_up), ""
        limit = f"within {self.effort.trial:,} events of one run"
        if self.fate.course == "recurrent":
            return None, f"the system does not forget its start {limit}. Ask for a finite time"
        return None, (
            f"the system changes for good, so its long run is where it ends, and it does not get "
            f"there {limit}. Ask for a finite time, or give every unit and halt a repair or restore"
        )
